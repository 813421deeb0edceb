"""A prepared table without its batch effects, which are estimated within groups of like rows."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy
import torch
from jaxtyping import Float, Int
from torch import Tensor

from gpuvarsel.auto.batch_groups import Nesting, Points, nested_groups
from gpuvarsel.auto.space import Space
from gpuvarsel.core.explore.components import leading
from gpuvarsel.core.explore.random_effects import shrunk_effects
from gpuvarsel.core.explore.scores import FEW_COLUMNS
from gpuvarsel.core.models.build import level_counts
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.columns import summarise
from gpuvarsel.core.table.tally import tally
from gpuvarsel.preparation.batch_step import MOVED, BatchEffects, coordinates, placed
from gpuvarsel.preparation.blocks import look, over_columns
from gpuvarsel.preparation.covariates import WHOLLY
from gpuvarsel.preparation.table import PreparedTable
from gpuvarsel.preparation.ties import ROUNDED_SHARE, tied

#: The effects of all batches on all groups are kept as at most this many factors.
MOST_FACTORS = 100


class Corrected(NamedTuple):
    """A table after its step, and the columns that had to be left out of it."""

    table: PreparedTable
    step: BatchEffects
    left_out: np.ndarray


class _Sums(NamedTuple):
    """Of each group's rows in each batch. A missing cell counts as the mean of its kind."""

    size: Float[Tensor, "group batch"]
    sums: Float[Tensor, "group batch column"]
    squares: Float[Tensor, "group batch column"]


def without_batch_effects(
    table: PreparedTable, kept: np.ndarray, n_batches: int, seed: Any
) -> Corrected:
    """Estimate the effects on the ``kept`` rows, and subtract them from all.

    The batches are the last terms of the table's design. A category cannot be shifted, so it is
    left out if the batch moves it more than the groups do. Among many columns, ordered levels that
    the batch moves are shifted as numbers.
    """
    assert table.design is not None
    batch = table.design[:, -n_batches:]
    step, labels, families = _groups(table, kept, batch, np.random.default_rng(seed))
    inside, n_groups = table.take(kept), step.centres.shape[1]
    cell = labels * n_batches + batch[table.sent(kept)].argmax(1)
    own = one_hot(cell[None], n_groups * n_batches, torch.float32)[0]

    is_wide = len(table.columns) > FEW_COLUMNS
    numbers = np.setdiff1d(table.columns, table.unordered) if is_wide else table.continuous
    categories = np.setdiff1d(table.columns, numbers)
    columns, found = (
        np.concatenate([numbers, categories]),
        _of_numbers(inside, numbers, own, n_groups),
    )
    levels, starts = _of_levels(inside, categories, own, n_groups)
    tests = np.hstack([_tested(found), _by_column(_tested(levels), starts)])
    size, p_value, by_batch, by_group = tests
    q_value = scipy.stats.false_discovery_control(p_value)

    is_moved = q_value < MOVED
    is_shifted = np.isin(columns, table.continuous) | (is_moved & np.isin(columns, numbers))
    is_lost = (by_batch > WHOLLY) | (is_moved & ~is_shifted & (size > by_group))
    is_shifted &= ~is_lost & is_moved.any()
    effects = _effects(found, families) * table.sent(is_shifted[: len(numbers)])
    scores, loadings = _as_factors(effects, found)
    step = replace(
        step,
        scores=scores,
        loadings=over_columns(table.cells, numbers, loadings),
        size=over_columns(table.cells, columns, table.sent(size), np.nan),
        q_value=over_columns(table.cells, columns, table.sent(q_value), np.nan),
    )
    left_out = np.sort(columns[is_lost])
    table = table.on(np.setdiff1d(table.columns, left_out))
    if is_shifted.any():
        shifted = np.sort(columns[is_shifted])
        lattice = (
            shifted[tied(look(inside.cells, shifted, 300), ROUNDED_SHARE)]
            if table.depth is None
            else shifted[:0]
        )
        table = replace(
            table.as_numbers(shifted),
            cells=step.apply(table.cells, table.design),
            lattice=(*table.lattice, *lattice.tolist()),
            rescaling=None,
        )
    return Corrected(table, step, left_out)


def _groups(
    table: PreparedTable, kept: np.ndarray, batch: Tensor, random: np.random.Generator
) -> tuple[BatchEffects, Int[Tensor, " kept"], list[np.ndarray]]:
    """Return a step that places rows but has no effects yet, each row's group, and the families."""
    space, cells = Space.of(table, kept), table.cells
    rows, usual = table.sent(space.rows), summarise(cells).mean.nan_to_num(0.0)
    meters = usual.new_zeros(1, cells.shape[1])
    nesting = Nesting(np.zeros(len(rows), np.int64), [np.arange(1)])
    if space.screen.found and batch.shape[1] > 1:
        components, (centred, unit) = space.components.double(), space.centred
        mass = torch.ones_like(components[:, 0]) if cells.mass is None else cells.mass[rows]
        points = Points([*space.profile_geometries, components][0].double(), batch[rows], mass)
        nesting = nested_groups(points, random)
        duals = (components / components.square().sum(0).clamp(min=1e-30)).float()
        meters = product(duals.T, centred[:, : len(unit)]) / unit
        meters = over_columns(cells, space.numbers, meters)

    labels, where = table.sent(nesting.labels), coordinates(cells, usual, meters)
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
    step = BatchEffects(usual, meters / spread, centres, log_shares, none, none, least, none, none)
    return step, everyone.index_copy_(0, rows, labels)[table.sent(kept)], nesting.families


def _of_numbers(table: PreparedTable, columns: np.ndarray, own: Tensor, n_groups: int) -> _Sums:
    centre = summarise(table.cells).mean.nan_to_num(0.0).cpu().numpy()
    found = tally(table.cells, own.double(), centre).take(columns)
    return _filled(
        *send(own.device, found.size, found.seen.copy(), found.first, found.second), n_groups
    )


def _of_levels(
    table: PreparedTable, columns: np.ndarray, own: Tensor, n_groups: int
) -> tuple[_Sums, np.ndarray]:
    """Return the sums of an indicator for each level, and where each column's levels start."""
    layout, mass = table.on(columns).layout, table.cells.mass
    size = (own.double() if mass is None else own * mass).sum(1, True)
    starts = layout.n_levels.cumsum() - layout.n_levels
    counts = seen = np.zeros((len(own), 0))
    if len(columns):
        counts = level_counts(table.cells, own.double(), layout)
        seen = np.add.reduceat(counts, starts, 1).repeat(layout.n_levels, 1)
    return _filled(size, *send(own.device, seen, counts, counts), n_groups), starts


def _filled(size: Tensor, seen: Tensor, first: Tensor, second: Tensor, n_groups: int) -> _Sums:
    """Scale the sums of the observed cells up to all cells. With none, the group's mean stands."""
    size, seen, first, second = (
        t.unflatten(0, (n_groups, -1)) for t in (size, seen, first, second)
    )
    is_seen, in_group = seen > 1e-9, seen.sum(1, True).clamp(min=1e-9)
    first, second = (
        size * (each / seen).where(is_seen, each.sum(1, True) / in_group)
        for each in (first, second)
    )
    return _Sums(size[..., 0], first, second)


def _tested(found: _Sums) -> np.ndarray:
    """Return for each column the size and p-value of the batches' differences within groups, the
    share of its variance that is between batches, and the size of the groups' differences.
    """
    size, sums, squares = found
    total, n_rows = squares.sum((0, 1)), size.sum()

    def left_by(*pooled: int) -> Tensor:
        rows, own = (each.sum(pooled, True) if pooled else each for each in (size[..., None], sums))
        return (total - (own.square() / rows.clamp(min=1e-12)).sum((0, 1))).clamp(min=0)

    left = left_by(), left_by(1), left_by(0), left_by(0, 1)
    noise, in_groups, in_batches, everything = torch.stack(left).cpu().numpy() + 1e-300
    n_cells, n_groups = int((size > 0).sum()), int((size.sum(1) > 0).sum())
    freedom = max(n_cells - n_groups, 1), max(float(n_rows) - n_cells, 1)
    noise = np.maximum(noise, 1e-12 * everything)
    ratio = (in_groups - noise).clip(min=0) / freedom[0] / (noise / freedom[1])
    scale = freedom[1] / float(n_rows) / noise
    by_batch = np.sqrt((ratio - 1).clip(min=0) * freedom[0] / float(n_rows))
    by_group = np.sqrt((in_batches - noise).clip(min=0) * scale)
    p_value = scipy.special.fdtrc(*freedom, ratio)
    return np.stack([by_batch, p_value, 1 - in_batches / everything, by_group])


def _by_column(tests: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return for each categorical column the most extreme of its levels' results."""
    if not len(starts):
        return tests
    found, n_levels = np.maximum.reduceat(tests, starts, 1), np.diff(starts, append=tests.shape[1])
    found[1] = (np.minimum.reduceat(tests[1], starts) * (n_levels - 1)).clip(max=1)
    found[2] = np.minimum.reduceat(tests[2], starts)
    return found


def _effects(found: _Sums, families: list[np.ndarray]) -> Float[Tensor, "group batch column"]:
    """Return each batch's effect on each group. A family's adds to those of the larger ones."""
    effects, rows = torch.zeros_like(found.sums), found.size[..., None]
    for family in send(rows.device, *families) if effects.shape[2] else ():
        size, before, given = rows[family], effects[family], found.sums[family]
        sums = given - size * before
        squares = (found.squares[family] - before * (given + sums)).sum((0, 1))
        shifts = shrunk_effects(size[..., 0], sums, squares).shifts
        effects[family] += shifts * (size.sum(0) > 0)
    return effects


def _as_factors(effects: Tensor, found: _Sums) -> tuple[Tensor, Tensor]:
    """Return the scores and loadings whose product is the effects, or nearly."""
    flat, shape = effects.transpose(0, 1).flatten(0, 1), effects.shape[1::-1]
    if not bool(flat.any()):
        return flat.new_zeros(*shape, 0), flat[:0]
    unit = (found.squares.sum((0, 1)) / found.size.sum()).sqrt().clamp(min=1e-300)
    basis = leading(flat / unit, MOST_FACTORS)[0]
    basis = basis / basis.norm(dim=0)
    return basis.unflatten(0, shape), product(basis.T, flat)
