"""The parametric bootstrap likelihood-ratio test of one cluster more.

A longer search finds a larger ratio. So the real table's ratio is not read from its thorough fits:
it comes from the very search that each simulated table gets.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpuvarsel.after.distinct_rows import DistinctStack, distinct
from gpuvarsel.after.indicators import Indicators
from gpuvarsel.after.maxima import Heat, Maxima, climb, on_a_sample, one_cluster
from gpuvarsel.after.soft_starts import scattered, splits
from gpuvarsel.core.batch_size import tables_per_batch
from gpuvarsel.core.fit import Plan
from gpuvarsel.core.models.build import JOINT, build_model
from gpuvarsel.core.models.diagonal import Diagonal
from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.core.models.model import Model
from gpuvarsel.core.prior import Prior
from gpuvarsel.core.runtime.generators import Generators
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import DenseCells
from gpuvarsel.core.table.features import Weights
from gpuvarsel.core.table.stack import Stack

#: Random starts of the smaller model, beside the fit that the table was drawn from.
N_NULL = 2
#: Random starts of the larger model, and the least of those that split a cluster of the smaller.
N_SCATTERED, N_SPLITS = 4, 6
#: Every start runs the first heat, and the best two the second.
HEATS = Heat(1 << 30, 3, 2e-3), Heat(2, 100, 2e-3)
#: Gains that are this close, in nats, are a tie, which counts against the larger model.
TIE = 0.01


class Gains(NamedTuple):
    """What one cluster more adds to the log-likelihood of the real table and the simulated ones."""

    real: float
    simulated: np.ndarray

    def p_value(self, handicap: float = 0.0) -> float:
        n_as_large = int((~(self.simulated < self.real - handicap - TIE)).sum())
        return (1 + n_as_large) / (1 + len(self.simulated))


def gains(
    model: Model,
    indicators: Indicators,
    null: Maxima,
    n_tables: int,
    seed: int,
    tick: Callable[[int], object],
) -> Gains:
    """The simulated tables are drawn from ``null``, the real table's fit."""
    table, n_clusters = model.table, null.weights.shape[1]
    real, *seeds = np.random.SeedSequence([seed, n_clusters]).spawn(1 + n_tables)
    (observed,) = _gains(model, null, Generators.of([np.random.default_rng(real)]))
    support = torch.ones(table.n_variables, dtype=torch.bool, device=table.device)
    mixture = model.likelihood(False).mixture(null.weights, support)
    on_host, size = mixture.to("cpu"), 1
    if indicators.covariance not in JOINT:
        plan = Plan((n_clusters + 1,), "bic", False, N_SCATTERED + N_SPLITS)
        size = tables_per_batch(
            table.n_rows, indicators.layout, plan, table.device, table.budget.total
        )

    found = []
    for batch in np.array_split(np.arange(n_tables), -(-n_tables // size)):
        randoms = [np.random.default_rng(seeds[place]) for place in batch]
        drawn = [simulated(on_host, indicators.values, random) for random in randoms]
        copies, generators = _model_of(model, indicators, drawn), Generators.of(randoms)
        found.append(_gains(copies, _null_fits(copies, mixture, generators), generators))
        tick(len(batch))
    return Gains(float(observed), np.concatenate(found))


def simulated(mixture: Mixture, like: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A table of the same shape, with the same missing values."""
    clusters = random.choice(len(mixture.weights), len(like), p=mixture.weights.numpy())
    return np.where(np.isnan(like), np.nan, mixture.draw(clusters, like.shape[1], random))


def _model_of(model: Model, indicators: Indicators, tables: list[np.ndarray]) -> Model:
    """They keep the real table's levels and scales, and are tallied if it is."""
    table = model.table
    if table.mass is None:
        (values,), masses = send(table.device, np.stack(tables)), None
    else:
        values, masses = send(table.device, *distinct(tables))
    if len(tables) > 1:
        assert isinstance(model, Diagonal)
        stack = Stack.of_copies(table, values)
        if masses is not None:
            stack = DistinctStack(stack.cells, stack.families, masses=masses)
        return model.on(stack)
    cells = DenseCells(values[0], table.budget, None if masses is None else masses[0])
    if isinstance(model, Diagonal):
        families = tuple(family.on(cells) for family in table.families)
        return model.on(replace(table, cells=cells, families=families))
    return build_model(cells, indicators.layout, Prior(), indicators.covariance, None)


def _null_fits(copies: Model, source: Mixture, generators: Generators) -> Maxima:
    """The mixture that they were drawn from is so good a start that few others are needed."""
    table, n_clusters = copies.table, len(source.weights)
    if n_clusters == 1:
        return one_cluster(copies)
    assert isinstance(table.cells, DenseCells)
    rows = DenseCells(table.cells.values.flatten(0, -2), table.budget)
    known = source.membership(rows).view(table.n_tables, -1, n_clusters).mT
    # A level that the source rules out must be able to come back.
    known, others = known * 0.99 + 0.01 / n_clusters, generators.times(N_NULL)
    starts = torch.cat([known, scattered(table, others, n_clusters)])
    return climb(copies, starts, np.append(generators.owner, others.owner), HEATS, True)


def _gains(model: Model, null: Maxima, generators: Generators) -> np.ndarray:
    """What each table's log-likelihood gains by one cluster more."""
    n_clusters = null.weights.shape[1]
    fresh, cut = generators.times(N_SCATTERED), generators.times(max(N_SPLITS, 2 * n_clusters))

    def search(some: Model, rows: Tensor | slice) -> Maxima:
        parts: list[Weights] = [
            scattered(some.table, fresh, n_clusters + 1),
            splits(some.table, cut, null.weights[..., rows]),
        ]
        return climb(some, torch.cat(parts), np.append(fresh.owner, cut.owner), HEATS, True)

    larger = on_a_sample(model, generators, search, HEATS[-1])
    # A table on which the smaller model collapsed counts against the larger.
    is_fitted = np.isfinite(null.gain)
    added = (larger.gain - np.where(is_fitted, null.gain, 0.0)).clip(min=0)
    return np.where(is_fitted, added, np.inf)
