"""EM from a batch of starts, for a fixed support or selecting one by BIC or AIC."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Bool
from torch import Tensor

from gpuvarsel.core import settings
from gpuvarsel.core.models.model import Model
from gpuvarsel.core.models.objective import Labels, by_starts, normalise, one_hot
from gpuvarsel.core.refit.em import Runs, run_em
from gpuvarsel.core.runtime.generators import Generators
from gpuvarsel.core.search import SearchSpace, draw_sample, refit_starts, spread
from gpuvarsel.core.table.features import Support, Weights


class Refit(NamedTuple):
    """The best run of EM. The fields are those of ``Runs``."""

    weights: Weights
    support: Bool[Tensor, " variable"]
    value: float
    occurrence: int
    collapsed: bool
    settled: bool


def memberships(model: Model, weights: Weights, support: Support) -> Weights:
    """Memberships under the posterior. EM could never revive a level that a hard cluster lacks."""

    def run(part: Model, starts: slice) -> Weights:
        return normalise(part.step(weights[starts], support[starts], "keep").affinity)[0]

    return by_starts(model, support, weights.shape[1], run)


def _best(runs: Runs, eligible: np.ndarray, owner: np.ndarray | None = None) -> list[Refit]:
    """Return each table's best run of EM, among the eligible ones if it has any."""
    selected, values, found = runs.support > 0, np.nan_to_num(runs.value, nan=-np.inf), []
    owner = np.zeros(len(values), np.int64) if owner is None else owner
    for own in np.split(owner.argsort(kind="stable"), np.bincount(owner).cumsum()[:-1]):
        value = np.where(eligible[own] | ~eligible[own].any(), values[own], -np.inf)
        # Of runs that end together the first wins, so that rounding error does not choose.
        behind = value.max() - value
        tied = ~(behind > 3 * settings.EM_TOLERANCE * runs.weights.shape[2])
        ended = tied & runs.settled[own]
        best = int(own[np.argmax(ended if ended.any() else tied)])
        found.append(
            Refit(
                weights=runs.weights[best : best + 1],
                support=selected[best],
                value=float(runs.value[best]),
                occurrence=int((~(behind > settings.SAME_OPTIMUM)).sum()),
                collapsed=bool(runs.collapsed[best]),
                settled=bool(runs.settled[best]),
            )
        )
    return found


def runs_of_partitions(
    labels: Labels, support: Bool[Tensor, "table variable"], count: int
) -> list[Refit]:
    """Return hard partitions as finished runs of EM, without an iteration."""
    pairs = zip(one_hot(labels, count, torch.float64), support, strict=True)
    return [Refit(weights[None], selected, 0.0, 1, False, True) for weights, selected in pairs]


def refit(
    model: Model,
    partitions: Sequence[Labels],
    support: Bool[Tensor, "table variable"],
    n_clusters: int,
    mode: bool,
    generators: Generators,
) -> list[Refit]:
    """Fit each table's parameters from good partitions, the best first, and from random starts."""
    refits = runs_of_partitions(torch.stack([each[0] for each in partitions]), support, n_clusters)
    if n_clusters > 1 and len(tables := np.flatnonzero(support.any(1).cpu().numpy())):
        some, own = model.take_tables(tables), [partitions[table] for table in tables.tolist()]
        mask = torch.stack([refits[table].support for table in tables]).double()
        runs = _refit(some, own, mask, n_clusters, mode, generators.take(tables))
        for table, run in zip(tables, runs, strict=True):
            refits[table] = run._replace(support=refits[table].support)
    return refits


def _refit(
    model: Model,
    partitions: list[Labels],
    mask: Support,
    n_clusters: int,
    mode: bool,
    generators: Generators,
) -> list[Refit]:
    """Run EM on a fixed support from given and random starts, and return each table's best.

    A collapsed variance inflates the likelihood, so only the first start may win with one.
    """
    focused, kept = model.focus(mask)
    mask = mask if kept is None else mask[:, kept]
    sample, rows = draw_sample(focused, generators)
    best = torch.stack([each[0] for each in partitions])
    starts = refit_starts(
        sample.fix(mask > 0), best if rows is None else best[:, rows], n_clusters, generators
    )
    if rows is None:
        good = [each[: 1 + settings.N_RIVALS] for each in partitions]
        given = generators.times(np.array([len(each) for each in good]))
        weights = one_hot(torch.cat([*good, starts.labels]), n_clusters, mask.dtype)
        owner, firsts = np.append(given.owner, starts.owner), np.flatnonzero(given.rank == 0)
    else:
        weights = one_hot(starts.labels, n_clusters, mask.dtype)
        trial = _run(sample, weights, mask, mode, starts.owner)
        found = spread(_best(trial, ~trial.collapsed)[0].weights, rows, best.shape[1])
        weights = torch.cat([one_hot(best, n_clusters, mask.dtype), found])
        owner, firsts = np.zeros(2, np.int64), np.zeros(1, np.int64)
    runs = _run(focused, weights, mask, mode, owner)
    eligible = ~runs.collapsed
    eligible[firsts] = True
    return _best(runs, eligible, owner)


def refit_from(
    model: Model, labels: Labels, support: Bool[Tensor, " variable"], n_clusters: int
) -> Refit:
    """The posterior's mode nearest to one partition, which is not to be exchanged for another."""
    (first,) = runs_of_partitions(labels, support[None], n_clusters)
    if n_clusters == 1 or not support.any():
        return first
    mask, is_heavy = support[None].double(), model.table.effort.is_heavy
    tolerance = settings.HEAVY_EM_TOLERANCE if is_heavy else settings.EM_TOLERANCE
    weights = memberships(model, first.weights, mask)
    runs = run_em(model.likelihood(True), weights, mask, tolerance=tolerance)
    return _best(runs, ~runs.collapsed)[0]._replace(support=support)


def _run(model: Model, weights: Weights, mask: Support, mode: bool, owner: np.ndarray) -> Runs:
    placed = model.at(owner)
    support = placed.table.table_index.take(mask).expand(len(weights), -1)
    weights = memberships(placed, weights, support)
    return run_em(model.likelihood(mode), weights, support, race=owner)


def select_by_penalty(
    model: Model, n_clusters: int, penalty: float, n_starts: int, generators: Generators
) -> list[Refit]:
    """Maximise the log-likelihood, less ``penalty`` for each parameter, over supports too."""
    sample, rows = draw_sample(model, generators)
    search_space = SearchSpace(sample, generators)
    starts = search_space.starts(
        cuts := search_space.cuts(n_starts, n_clusters), n_starts, n_clusters
    )
    starts = starts.widened(search_space.explored(cuts.support)[1], sample.table.n_variables)
    support, weights = starts.support.double(), one_hot(starts.labels, n_clusters, torch.float64)
    weights = memberships(sample.at(starts.owner), weights, support)
    runs = run_em(sample.likelihood(False, penalty), weights, support, race=starts.owner)
    found = _best(runs, ~runs.collapsed, starts.owner)
    if rows is None:
        return found
    (best,) = found
    support = best.support[None].double()
    weights = memberships(model, spread(best.weights, rows, model.table.n_rows), support)
    runs = run_em(model.likelihood(False, penalty), weights, support)
    return [_best(runs, ~runs.collapsed)[0]._replace(occurrence=best.occurrence)]
