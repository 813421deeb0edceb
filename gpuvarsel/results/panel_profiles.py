"""The clusters' distributions in a panel's variables, by which it judges and aligns new rows."""

import numpy as np
import scipy
import torch
from jaxtyping import Float

from gpuvarsel.core.models.full import JointGaussian
from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.core.table.families import CategoricalMarginals, Marginals
from gpuvarsel.results.terms import Terms

#: This share of each variable's whole variance is added to its variance within clusters.
RIDGE = 0.01
#: The share of a cluster that the model has and the panel's rows did not.
ABSENT = 1e-12


def measured(
    terms: Terms, cells: np.ndarray, inside: Float[np.ndarray, "cluster row"], clusters: np.ndarray
) -> Mixture:
    """Return the profiles of rows with these weights in the ``clusters``.

    A cluster's covariance is at most half its own, and otherwise the pooled one.
    """
    is_number, sizes = terms.levels[:, 0].isnan().numpy(), inside.sum(1)
    numbers = (terms.numbers(torch.from_numpy(cells)) - terms.mean) / terms.sd
    scores = numbers.numpy()[:, is_number]
    means = inside @ np.nan_to_num(scores) / (inside @ np.isfinite(scores)).clip(min=1e-300)
    residuals = np.nan_to_num(scores - means[inside.argmax(0)])
    scatter = np.stack([(residuals.T * each) @ residuals for each in inside])
    prior = np.maximum(sizes, 5 * is_number.sum())[:, None, None]
    covariances = (scatter + prior * scatter.sum(0) / sizes.sum()) / (sizes[:, None, None] + prior)
    counts = np.tensordot(inside, cells[..., None] == terms.levels.numpy(), 1) + 0.5
    return _mixture(terms, clusters, sizes / sizes.sum(), means, covariances, counts)


def implied(
    terms: Terms, slopes: np.ndarray, intercepts: np.ndarray, clusters: np.ndarray
) -> Mixture:
    """Return the profiles for which a panel's logistic regression is the discriminant analysis.

    The variables are taken to be independent within clusters. A standardised number's mean is then
    its slope times its variance within clusters, and those two variances add up to 1.
    """
    is_number, count = terms.levels[:, 0].isnan().numpy(), len(clusters)
    linear, weights = slopes[is_number, 0].T, np.full(count, 1 / count)
    for _ in range(20):
        centred = linear - weights @ linear
        within = 2 / (1 + np.sqrt(1 + 4 * weights @ centred**2))
        suggested = scipy.special.softmax(intercepts + (centred**2 * within).sum(1) / 2)
        weights = 0.5 * weights + 0.4 * suggested + 0.1 / count
    counts = terms.centre.numpy().clip(min=1e-3) * np.exp(
        slopes - (slopes @ weights)[..., None]
    ).transpose(2, 0, 1)
    covariances = np.tile(np.diag(within), (count, 1, 1))
    return _mixture(terms, clusters, weights, centred * within, covariances, counts)


def _mixture(
    terms: Terms,
    clusters: np.ndarray,
    weights: np.ndarray,
    means: Float[np.ndarray, "cluster number"],
    covariances: Float[np.ndarray, "cluster number number"],
    counts: Float[np.ndarray, "cluster variable level"],
) -> Mixture:
    """Return a mixture that is numbered as the model is, from standardised moments."""
    levels = terms.levels.numpy()
    is_level, is_number = np.isfinite(levels), np.isnan(levels[:, 0])
    numbers = np.arange(clusters.max() + 1)
    place, parts = np.searchsorted(clusters, numbers), list[Marginals]()
    if is_number.any():
        centre, sd = terms.mean.numpy()[is_number], terms.sd.numpy()[is_number]
        lower = sd[:, None] * np.linalg.cholesky(covariances + RIDGE * np.eye(len(sd)))
        joint = np.flatnonzero(is_number), (centre + sd * means)[place], lower[place]
        parts.append(JointGaussian(*(torch.from_numpy(each.copy()) for each in joint)))
    if not is_number.all():
        totals = (counts * is_level).sum(2, keepdims=True).clip(min=1e-300)
        chances = (counts / totals)[:, is_level][place]
        own = np.flatnonzero(~is_number), is_level.sum(1)[~is_number], levels[is_level], chances
        parts.append(CategoricalMarginals(*(torch.from_numpy(each.copy()) for each in own)))
    shares = np.where(np.isin(numbers, clusters), weights[place], ABSENT)
    return Mixture(torch.from_numpy(shares), tuple(parts), ())
