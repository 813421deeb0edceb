"""A prepared table without its batch effects, which are estimated within groups of like rows."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy
import torch
from jaxtyping import Float, Int
from torch import Tensor

from gpuvarsel.auto import settings
from gpuvarsel.auto.batch_groups import nested_groups
from gpuvarsel.auto.batch_sums import Sums, sums_of, tested, tested_levels
from gpuvarsel.core.explore.components import leading
from gpuvarsel.core.explore.random_effects import shrunk_effects
from gpuvarsel.core.explore.scores import FEW_COLUMNS
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.columns import summarise
from gpuvarsel.preparation.blocks import dense_subsample, over_columns
from gpuvarsel.preparation.covariates import WHOLLY
from gpuvarsel.preparation.steps.batch_effects import MOVED, BatchEffects, coordinates, placed
from gpuvarsel.preparation.table import PreparedTable
from gpuvarsel.preparation.ties import ROUNDED_SHARE, tied

#: The effects of all batches on all groups are kept as at most this many factors.
MOST_FACTORS = 100


class Corrected(NamedTuple):
    """A table after its step, and the columns that had to be left out of it."""

    table: PreparedTable
    step: BatchEffects
    left_out: np.ndarray


def without_batch_effects(
    table: PreparedTable, kept: np.ndarray, seed: Any, counts: np.ndarray | None = None
) -> Corrected:
    """Estimate the effects on the ``kept`` rows, and subtract them from all.

    A category cannot be shifted, so it is left out if the batch moves it more than the groups do.
    Among many columns, ordered levels that the batch moves are shifted as numbers instead. A model
    whose kinds are fixed gives its ``counts``, which are kept from falling below 0.
    """
    step, labels, families = _groups(table, kept, np.random.default_rng(seed))
    inside, n_groups = table.take(kept), step.centres.shape[1]
    cell = labels * table.n_batches + inside.batch.argmax(1)
    is_free = counts is None and len(table.columns) > FEW_COLUMNS
    numbers = np.setdiff1d(table.columns, table.unordered) if is_free else table.continuous
    categories = np.setdiff1d(table.columns, numbers)
    columns, found = np.concatenate([numbers, categories]), sums_of(inside, numbers, cell, n_groups)
    tests = np.hstack([tested(found), tested_levels(inside, categories, cell, n_groups)])
    size, p_value, share_between, size_of_groups = tests
    q_value = scipy.stats.false_discovery_control(p_value)

    is_moved = q_value < MOVED
    is_shifted = np.isin(columns, table.continuous) | (is_moved & np.isin(columns, numbers))
    is_lost = (share_between > WHOLLY) | (is_moved & ~is_shifted & (size > size_of_groups))
    is_shifted &= ~is_lost & is_moved.any()
    effects = _effects(found, families) * table.sent(is_shifted[: len(numbers)])
    scores, loadings = _as_factors(effects, found)
    step = replace(
        step,
        scores=scores,
        loadings=over_columns(table.cells, numbers, loadings),
        least=over_columns(table.cells, numbers[:0] if counts is None else counts, 0.0, -np.inf),
        size=over_columns(table.cells, columns, table.sent(size), np.nan),
        q_value=over_columns(table.cells, columns, table.sent(q_value), np.nan),
    )
    table = table.on(np.setdiff1d(table.columns, left_out := np.sort(columns[is_lost])))
    if not len(loadings):
        return Corrected(table, step, left_out)
    shifted = np.sort(columns[is_shifted])
    if table.depth is None:
        is_tied = tied(dense_subsample(inside.cells, shifted, 300), ROUNDED_SHARE)
        table = replace(table, lattice=(*table.lattice, *shifted[is_tied].tolist()))
    cells = step.apply(table.cells, table.design)
    return Corrected(
        replace(table.as_numbers(shifted), cells=cells, rescaling=None), step, left_out
    )


def _groups(
    table: PreparedTable, kept: np.ndarray, random: np.random.Generator
) -> tuple[BatchEffects, Int[Tensor, " kept"], list[np.ndarray]]:
    """Return a step that places rows but has no effects yet, each row's group, and the families."""
    nesting, batch = nested_groups(table, kept, random), table.batch
    rows, labels = send(batch.device, nesting.rows, nesting.labels)
    usual = summarise(table.cells).mean.nan_to_num(0.0)
    projection = torch.cat([torch.zeros_like(usual)[None], *nesting.projection])
    if len(projection) > settings.N_COMPONENTS:
        some = coordinates(table.cells.take_rows(rows), usual, projection)
        projection = product(_basis(some.T, settings.N_COMPONENTS).T, projection)
    where = coordinates(table.cells, usual, projection)
    own = one_hot(labels[None], len(nesting.families[0]), torch.float64)[0]
    both = batch[rows].T[:, None] * own
    # A group that a batch lacks lies where it does in the others, and is improbable there.
    pooled, size = product(own, where[rows]) / own.sum(1, True), both.sum(2) + 0.01
    centres = (product(both, where[rows]) + 0.01 * pooled) / size[..., None]
    offsets = where[rows] - centres[batch[rows].argmax(1), labels]
    spread = offsets.square().mean(0).amax().sqrt().clamp(min=1e-6 * where.abs().amax() + 1e-30)
    centres, log_shares = centres / spread, (size / size.sum(1, True)).log()
    everyone = placed(where / spread, batch, centres, log_shares).argmax(1)
    none, least = usual.new_zeros(0), torch.full_like(usual, -torch.inf)
    step = BatchEffects(
        usual, projection / spread, centres, log_shares, none, none, least, none, none
    )
    return step, everyone.index_copy_(0, rows, labels)[table.sent(kept)], nesting.families


def _effects(found: Sums, families: list[np.ndarray]) -> Float[Tensor, "group batch column"]:
    """Return each batch's effect on each group. A family's adds to those of the larger ones."""
    effects, rows = torch.zeros_like(found.sums), found.size[..., None]
    for family in send(rows.device, *families) if effects.shape[2] else ():
        size, before, given = rows[family], effects[family], found.sums[family]
        sums = given - size * before
        squares = (found.squares[family] - before * (given + sums)).sum((0, 1))
        shifts = shrunk_effects(size[..., 0], sums, squares).shifts
        effects[family] += shifts * (size.sum(0) > 0)
    return effects


def _as_factors(effects: Tensor, found: Sums) -> tuple[Tensor, Tensor]:
    """Return the scores and loadings whose product is the effects, or nearly."""
    flat, shape = effects.transpose(0, 1).flatten(0, 1), effects.shape[1::-1]
    if not bool(flat.any()):
        return flat.new_zeros(*shape, 0), flat[:0]
    unit = (found.squares.sum((0, 1)) / found.size.sum()).sqrt().clamp(min=1e-300)
    basis = _basis(flat / unit, MOST_FACTORS)
    return basis.unflatten(0, shape), product(basis.T, flat)


def _basis(matrix: Tensor, count: int) -> Tensor:
    """Return at most so many leading left singular vectors."""
    vectors = leading(matrix, count)[0]
    return vectors / vectors.norm(dim=0).clamp(min=1e-300)
