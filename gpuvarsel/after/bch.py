"""Bolck, Croon and Hagenaars's correction for rows that were given the wrong cluster.

With Mₖⱼ the probability of cluster k summed over the rows labelled j, a row labelled j counts for
(M⁻¹)ⱼₖ in cluster k. Some of these weights are negative, and take out what the wrong rows put in.
It works on the host, since it sees only the rows' probabilities.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

#: Two clusters that share less than this many rows have a boundary whose error cannot matter.
LEAST_OVERLAP = 0.01
#: Beyond this condition number, the labels do not tell the clusters apart.
WORST_CONDITION = 1e8


@dataclass(frozen=True)
class BchWeights:
    """Over the clusters that label any row.

    Attributes:
        mass: Each row's own weight.
        weights: What it counts for in each cluster. They add up to the cluster's size.
        drift: For each cluster, the variance of the share that the fit's own errors move across
            the boundary of each pair of clusters.
    """

    membership: np.ndarray
    labels: np.ndarray
    mass: np.ndarray
    weights: np.ndarray
    drift: np.ndarray

    @classmethod
    def of(cls, membership: np.ndarray, mass: np.ndarray) -> "BchWeights | None":
        """Return the weights for these probabilities, or None if the errors cannot be undone."""
        membership = membership / membership.sum(1, keepdims=True)
        labels, count = membership.argmax(1), membership.shape[1]
        shared = (membership * mass[:, None]).T @ np.eye(count)[labels]
        errors = shared / shared.sum(1, keepdims=True)
        if np.linalg.cond(errors) > WORST_CONDITION:
            return None
        weights = np.linalg.inv(errors)[labels] * mass[:, None]
        drift = np.zeros((count, count, count))
        for a, b in combinations(range(count), 2):
            drift[:, a, b] = boundary_variance(membership[:, a], membership[:, b], mass, weights)
        return cls(membership, labels, mass, weights, drift)

    def standard_errors(self, influence: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the errors of one estimate for each cluster, from the ``influence`` of these rows.

        The usual sandwich takes M as known, and its intervals are too short for an outcome that
        differs much. So this one adds the errors of M: from the sample, and from the fit.
        """
        own = np.zeros_like(self.weights)
        own[rows] = influence
        # What a row of cluster a adds to the estimate for cluster k, on average.
        expected = self.weights.T @ own / self.weights.sum(0)[:, None]
        sizes = np.bincount(self.labels[rows], minlength=own.shape[1])
        unbiased = (sizes / (sizes - 1).clip(min=1))[self.labels]
        sampling = unbiased @ np.square(self.weights * (own - self.membership @ expected))
        steps = expected.T[:, :, None] - expected.T[:, None]
        return np.sqrt(sampling + (self.drift * np.square(steps)).sum((1, 2)))


def boundary_variance(
    a: np.ndarray, b: np.ndarray, mass: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return the variance of the weight that errors in the fit move between two clusters.

    Whatever the model, to first order only errors along the log odds matter. So they are taken to
    be those of two Gaussians of one variance, fitted to the log odds, by the delta method.
    """
    if mass @ np.minimum(a, b) < LEAST_OVERLAP:
        return np.zeros(weights.shape[1])
    near = a + b > 1e-3
    a, b, mass, weights = a[near], b[near], mass[near], weights[near]
    both, odds = a + b, np.log(a.clip(min=1e-300)) - np.log(b.clip(min=1e-300))
    odds /= max(odds.std(), 1e-12)
    from_a, from_b = (odds - np.average(odds, weights=mass * p + 1e-300) for p in (a, b))
    zero = np.zeros(len(odds))
    # The scores for the proportion, the two means and the variance, if a row's cluster were known.
    if_a = np.column_stack([zero + 1, from_a, zero, from_a**2])
    if_b = np.column_stack([zero, zero, from_b, from_b**2])
    scores = (a[:, None] * if_a + b[:, None] * if_b) / both[:, None]
    scores -= np.average(scores, 0, mass * both)
    information, noise = (scores.T @ (scores * (mass**i * both)[:, None]) for i in (1, 2))
    slopes = weights.T @ ((if_a - if_b) * (a * b / both)[:, None])
    slopes = slopes @ np.linalg.pinv(information, 1e-10, hermitian=True)
    return (slopes @ noise * slopes).sum(1)
