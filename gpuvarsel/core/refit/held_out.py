"""Membership probabilities in which no row vouches for itself."""

from typing import Any

import numpy as np
import scipy
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core import settings
from gpuvarsel.core.models.model import Model
from gpuvarsel.core.models.objective import by_starts
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.features import Support


def held_out_scores(
    model: Model, membership: Float[Tensor, "cluster row"], support: Support, fold: np.ndarray
) -> Float[Tensor, "cluster row"]:
    """Each row's log density in each cluster, up to a constant, from the rows of other folds.

    The folds are one batch of starts. Each selects its own variables, where one step can.
    """
    n_folds, n_clusters = int(fold.max()) + 1, len(membership)
    folds, numbers = send(membership.device, fold, np.arange(n_folds)[:, None, None])
    is_rough = model.factors and model.table.effort.is_heavy
    if model.factors and model.fixed is None:
        model, support = _contenders(model, membership, support)
    if is_rough:
        model, membership, support = model.rough, membership.float(), support.float()
    supports = support.expand(n_folds, -1)

    def run(_: Model, some: slice) -> Tensor:
        is_held = folds == numbers[some]
        weights = membership * ~is_held
        step = model.step(weights, model.reselect(weights, supports[some]), "keep")
        return (step.affinity * is_held).sum(0, keepdim=True)

    return by_starts(model, supports, n_clusters, run).sum(0).double()


def _contenders(model: Any, membership: Tensor, support: Support) -> tuple[Model, Support]:
    """The model on the variables that gain most. No fold would select one from far below."""
    most = max(3 * int(support.sum()), settings.CONTENDERS)
    if 2 * most > model.table.n_variables:
        return model, support
    gains = model.power(membership[None], support)[1][0].add_(support[0], alpha=1e30)
    used = np.zeros(len(gains), bool)
    used[np.argsort(-gains.cpu().numpy(), kind="stable")[:most]] = True
    narrowed, kept = model.on_variables(used)
    return narrowed, support[:, kept]


def folds_of(labels: np.ndarray, twin: np.ndarray) -> np.ndarray:
    """Folds that share out each cluster evenly. A row goes with ``twin``, its first duplicate."""
    firsts = np.unique(twin)
    fold = np.zeros(len(labels), np.int64)
    places = np.arange(len(firsts)) % settings.n_folds(len(firsts))
    fold[firsts[np.argsort(labels[firsts], kind="stable")]] = places
    return fold[twin]


def temperature(
    scores: Float[np.ndarray, "cluster row"], log_weights: Float[np.ndarray, "cluster 1"]
) -> float:
    """How many times too large the log odds are, as they are when variables correlate.

    Honest log odds between two clusters vary, within either, by as much as their means differ.
    The ratio is pooled over pairs of clusters, and those that rows hesitate between count most.
    The ``scores`` are log densities, without the weights.
    """
    scores, heat = scores - scores.mean(0), 1.0
    for _ in range(settings.TEMPERATURE_ITERATIONS):
        membership = scipy.special.softmax(scores / heat + log_weights, 0)
        size = membership.sum(1, keepdims=True).clip(min=1e-9)
        mean = membership @ scores.T / size
        # Within cluster k, the mean and the sum of squares of score k less score l.
        odds, crossed = mean.diagonal()[:, None] - mean, (membership * scores) @ scores.T
        squares = crossed.diagonal()[:, None] - 2 * crossed + membership @ np.square(scores).T
        squares = (squares - size * np.square(odds)).clip(min=0)
        variance, gap = (squares + squares.T) / (size + size.T), (odds + odds.T).clip(min=1e-9)
        overlap = np.triu(membership @ membership.T + 1e-6 / gap, 1)
        before, heat = heat, max(float((overlap * variance).sum() / (overlap * gap).sum()), 1.0)
        if not abs(heat - before) > 1e-9 * heat:
            break
    return heat if np.isfinite(heat) else 1.0
