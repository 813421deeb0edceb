"""The model that each criterion chooses among all the models (g, ω) of a narrow table.

BIC and ICL need every model's maximum-likelihood fit. For each g, all the supports and all their
starts are one batch of the package's EM. MICL needs no fit: the package's search maximises it.
"""

import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from gpuvarsel.core.fit import Plan
from gpuvarsel.core.models.likelihood import Likelihood
from gpuvarsel.core.models.model import Model
from gpuvarsel.core.models.objective import Labels, best_cluster, normalise, one_hot
from gpuvarsel.core.refit.em import Runs, run_em
from gpuvarsel.core.runtime.generators import Generators
from gpuvarsel.core.search import search_each

CRITERIA = ("bic", "icl", "micl")
#: Cycles of EM, of about three iterations each, that every start gets.
_TRIAL_CYCLES = 4


class Choice(NamedTuple):
    score: float
    n_clusters: int
    support: Bool[Tensor, " variable"]
    labels: Int[Tensor, " row"]


class Fits(NamedTuple):
    """The best run of EM for each support, at one number of clusters."""

    supports: Float[Tensor, "support variable"]
    labels: Labels
    bic: np.ndarray
    icl: np.ndarray


def choose_by_micl(model: Model, plan: Plan, generators: Generators) -> list[dict[str, Choice]]:
    """The best model under MICL, for each table of a stack."""
    found = search_each(model, plan.cluster_counts, plan.n_starts, generators)
    winners = [max(optima, key=lambda optimum: optimum.score) for optima in found]
    return [
        {"micl": Choice(null + best.score, best.n_clusters, best.support, best.labels)}
        for null, best in zip(model.null_scores, winners, strict=True)
    ]


def choose_by_fits(
    model: Model, plan: Plan, n_starts: int, tolerance: float, random: np.random.Generator
) -> dict[str, Choice]:
    """The best model under BIC and under ICL. One cluster goes with the empty support."""
    table = model.table
    nothing = torch.zeros(table.n_variables, dtype=torch.bool, device=table.device)
    together = torch.zeros(table.n_rows, dtype=torch.long, device=table.device)
    choices = {
        "bic": Choice(_bic(model.likelihood(False), 0.0, 1, nothing), 1, nothing, together),
        "icl": Choice(model.null_score, 1, nothing, together),
    }
    for count in (count for count in plan.cluster_counts if count > 1):
        fits = fit_all_supports(model, count, n_starts, tolerance, random)
        for name, scores in (("bic", fits.bic), ("icl", fits.icl)):
            best = int(scores.argmax())
            if scores[best] > choices[name].score:
                support = fits.supports[best] > 0
                choices[name] = Choice(float(scores[best]), count, support, fits.labels[best])
    return choices


def fit_all_supports(
    model: Model, n_clusters: int, n_starts: int, tolerance: float, random: np.random.Generator
) -> Fits:
    """Fit every support but the empty one. Both scores are −∞ where a variance collapses.

    Every start takes a few steps, and the best for each support goes on to converge.
    """
    table = model.table
    supports = torch.tensor(list(_supports(table.n_variables)), device=table.device).double()
    repeated = supports.repeat_interleave(n_starts, dim=0)
    drawn = random.integers(table.n_rows, size=(len(repeated), n_clusters))
    nearest = best_cluster(model.closeness(torch.as_tensor(drawn, device=table.device), repeated))
    affinity = model.step(one_hot(nearest, n_clusters, torch.float64), repeated, "keep").affinity
    likelihood = model.likelihood(False)
    trials = run_em(
        likelihood,
        normalise(affinity)[0],
        repeated,
        race=np.arange(len(repeated)) // n_starts,
        tolerance=tolerance,
        limit=_TRIAL_CYCLES,
    )
    each = np.arange(len(supports))
    best = n_starts * each + _gains(trials).reshape(-1, n_starts).argmax(axis=1)
    weights = trials.weights[torch.as_tensor(best, device=table.device)]
    runs = run_em(likelihood, weights, supports, race=each, tolerance=tolerance)
    gains, labels = _gains(runs), best_cluster(runs.weights)
    score, _ = model.assess(one_hot(labels, n_clusters, torch.float64), supports, "keep")
    icl = np.where(np.isinf(gains), -np.inf, model.null_score + score.cpu().numpy())
    bic = [
        _bic(likelihood, gain, n_clusters, mask)
        for gain, mask in zip(gains, supports > 0, strict=True)
    ]
    return Fits(supports, labels, np.array(bic), icl)


def _gains(runs: Runs) -> np.ndarray:
    return np.where(runs.collapsed | np.isnan(runs.gain), -np.inf, runs.gain)


def _supports(n_variables: int) -> Iterator[tuple[bool, ...]]:
    return filter(any, product((False, True), repeat=n_variables))


def _bic(
    likelihood: Likelihood, gain: float, n_clusters: int, support: Bool[Tensor, " variable"]
) -> float:
    penalty = likelihood.n_parameters(n_clusters, support) * math.log(likelihood.table.n_rows) / 2
    return likelihood.null_log_likelihoods[0] + gain - penalty
