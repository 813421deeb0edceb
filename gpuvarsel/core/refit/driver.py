"""EM from a batch of starts, for a fixed support or selecting one by BIC or AIC."""

from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Bool
from torch import Tensor

from gpuvarsel.core import settings
from gpuvarsel.core.models.model import Model
from gpuvarsel.core.models.objective import Labels, by_starts, normalise, one_hot
from gpuvarsel.core.refit.em import Runs, run_em
from gpuvarsel.core.search import Terrain, draw_sample, refit_starts, spread
from gpuvarsel.core.table.features import Support, Weights


class Refit(NamedTuple):
    """The best run of EM. The fields are those of ``Runs``."""

    weights: Weights
    support: Bool[Tensor, " variable"]
    value: float
    occurrence: int
    collapsed: bool
    settled: bool


def _memberships(model: Model, weights: Weights, support: Support) -> Weights:
    """Memberships under the posterior. EM could never revive a level that a hard cluster lacks."""

    def run(starts: slice) -> Weights:
        return normalise(model.step(weights[starts], support[starts], "keep").affinity)[0]

    return by_starts(model, support, weights.shape[1], run)


def _best(runs: Runs, eligible: np.ndarray) -> Refit:
    value = np.where(eligible | ~eligible.any(), np.nan_to_num(runs.value, nan=-np.inf), -np.inf)
    # Of runs that end together the first wins, so that rounding error does not choose.
    behind = value.max() - value
    tied = ~(behind > 3 * settings.EM_TOLERANCE * runs.weights.shape[2])
    best = int(np.argmax(tied & runs.settled if (tied & runs.settled).any() else tied))
    return Refit(
        weights=runs.weights[best : best + 1],
        support=runs.support[best] > 0,
        value=float(runs.value[best]),
        occurrence=int((~(behind > settings.SAME_OPTIMUM)).sum()),
        collapsed=bool(runs.collapsed[best]),
        settled=bool(runs.settled[best]),
    )


def refit(
    model: Model,
    partitions: Labels,
    support: Bool[Tensor, " variable"],
    n_clusters: int,
    mode: bool,
    random: np.random.Generator,
) -> Refit:
    """Fit one model's parameters from good partitions, the best first, and from random starts.

    A collapsed variance inflates the likelihood, so only the first start may win with one.
    """
    first = one_hot(partitions[:1], n_clusters, torch.float64)
    if n_clusters == 1 or not support.any():
        return Refit(first, support, 0.0, 1, False, True)
    mask = support[None].double()
    focused, kept = model.focus(mask)
    mask = mask if kept is None else mask[:, kept]

    sample, rows = draw_sample(focused, random)
    best = partitions[:1] if rows is None else partitions[:1, rows]
    labels = refit_starts(sample.fix(mask[0] > 0), best, n_clusters, random)
    if rows is None:
        weights = one_hot(
            torch.cat([partitions[: 1 + settings.N_RIVALS], labels]), n_clusters, mask.dtype
        )
    else:
        trial = _run(sample, one_hot(labels, n_clusters, mask.dtype), mask, mode)
        found = _best(trial, ~trial.collapsed).weights
        weights = torch.cat([first, spread(found, rows, first.shape[2])])
    runs = _run(focused, weights, mask, mode)
    eligible = ~runs.collapsed | (np.arange(len(weights)) == 0)
    return _best(runs, eligible)._replace(support=support)


def refit_from(
    model: Model, labels: Labels, support: Bool[Tensor, " variable"], n_clusters: int
) -> Refit:
    """The posterior's mode nearest to one partition, which is not to be exchanged for another."""
    first = one_hot(labels, n_clusters, torch.float64)
    if n_clusters == 1 or not support.any():
        return Refit(first, support, 0.0, 1, False, True)
    mask, is_heavy = support[None].double(), model.table.effort.is_heavy
    tolerance = settings.HEAVY_EM_TOLERANCE if is_heavy else settings.EM_TOLERANCE
    weights = _memberships(model, first, mask)
    runs = run_em(model.likelihood(True), weights, mask, tolerance=tolerance)
    return _best(runs, ~runs.collapsed)._replace(support=support)


def _run(model: Model, weights: Weights, mask: Support, mode: bool) -> Runs:
    support = mask.expand(len(weights), -1)
    return run_em(model.likelihood(mode), _memberships(model, weights, support), support)


def select_by_penalty(
    model: Model,
    n_clusters: int,
    penalty: float,
    n_starts: int,
    random: np.random.Generator,
) -> Refit:
    """Maximise the log-likelihood, less ``penalty`` for each parameter, over supports too."""
    sample, rows = draw_sample(model, random)
    terrain = Terrain(sample, random)
    starts = terrain.starts(cuts := terrain.cuts(n_starts, n_clusters), n_starts, n_clusters)
    kept = terrain.explored(cuts.support)[1]
    support = starts.widened(kept, sample.table.n_variables).support.double()
    weights = _memberships(sample, one_hot(starts.labels, n_clusters, torch.float64), support)
    runs = run_em(sample.likelihood(False, penalty), weights, support)
    best = _best(runs, ~runs.collapsed)
    if rows is None:
        return best
    support = best.support[None].double()
    weights = _memberships(model, spread(best.weights, rows, model.table.n_rows), support)
    runs = run_em(model.likelihood(False, penalty), weights, support)
    return _best(runs, ~runs.collapsed)._replace(occurrence=best.occurrence)
