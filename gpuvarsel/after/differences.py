"""Tests of whether an outcome differs between the clusters.

The labels' means are a mixture of the clusters', which can be undone. So they are all equal just
if the clusters' are, and the tests compare the labels, where no error of the fit can mislead them.
Each takes the rows' labels, counted from 0 without a break, and their weights.
"""

import numpy as np
import scipy

from gpuvarsel.after.survival import Risks


def welch(values: np.ndarray, labels: np.ndarray, mass: np.ndarray) -> float:
    """Return the p-value of Welch's analysis of variance.

    A cluster without any spread borrows that of the others.
    """
    total, squares = np.bincount(labels, mass), np.bincount(labels, mass**2)
    means, sizes = np.bincount(labels, mass * values) / total, total**2 / squares
    spread = np.bincount(labels, (mass * (values - means[labels])) ** 2)
    count, freedom = len(total), (sizes - 1).clip(min=1)
    # A variance rests on the squared weights, which are less equal still.
    steadiness = (squares**2 / np.bincount(labels, mass**4) - 1).clip(min=1)
    is_flat = spread <= 1e-20 * squares * values.var()
    if is_flat.all():
        return 0.0 if len(values) > count else np.nan
    pooled = spread.sum() / squares.sum()
    precision = np.where(is_flat, sizes / pooled, total**2 * freedom / sizes / (spread + is_flat))
    between = precision @ (means - np.average(means, weights=precision)) ** 2 / (count - 1)
    unsure = ((1 - precision / precision.sum()) ** 2 / steadiness).sum() / (count**2 - 1)
    ratio = between / (1 + 2 * (count - 2) * unsure)
    return float(scipy.special.fdtrc(count - 1, 1 / (3 * unsure), ratio))


def pearson(codes: np.ndarray, labels: np.ndarray, mass: np.ndarray) -> float:
    """Return the p-value of Pearson's χ².

    Under survey weights, it has Rao and Scott's second-order correction.
    """
    clusters, categories = (_whitened(each, mass) for each in (labels, codes))
    crossed = clusters.T @ (categories * mass[:, None])
    statistic = np.square(crossed).sum() / mass.sum()
    if (mass == 1).all():
        return float(scipy.special.chdtrc(crossed.size, statistic))
    # The design effects, from the squared weights in each cell of the table.
    _, first, cell = np.unique(labels + 1j * codes, return_index=True, return_inverse=True)
    scores = (clusters[first, :, None] * categories[first, None]).reshape(len(first), -1)
    scores -= crossed.ravel() / mass.sum()
    effects = scores.T @ (scores * np.bincount(cell, mass**2)[:, None]) / mass.sum()
    if (total := effects.trace()) < 1e-9:
        return float(scipy.special.chdtrc(crossed.size, statistic))
    freedom = total**2 / np.square(effects).sum()
    return float(
        scipy.special.fdtrc(freedom, freedom * _design_freedom(labels, mass), statistic / total)
    )


def _design_freedom(labels: np.ndarray, mass: np.ndarray) -> float:
    """Return Satterthwaite's degrees of freedom for a variance of the clusters' weighted means.

    They are few if a few heavy rows carry that variance.
    """
    totals = np.bincount(labels, mass)
    shares = mass**2 * (1 / totals - 1 / totals.sum())[labels]
    return float(max(shares.sum() ** 2 / np.square(shares).sum() - 1, 1))


def _whitened(codes: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """Return contrasts of the categories that have mean 0 and variance 1, and are uncorrelated."""
    indicators = codes[:, None] == np.unique(codes)[1:]
    centred = indicators - np.average(indicators, 0, mass)
    lower = np.linalg.cholesky(centred.T @ (centred * mass[:, None]) / mass.sum())
    return np.linalg.solve(lower, centred.T).T


def log_rank(times: np.ndarray, events: np.ndarray, labels: np.ndarray, mass: np.ndarray) -> float:
    """Return the p-value of the log-rank test.

    Under survey weights, its variance comes from the rows' own scores.
    """
    inside = np.eye(labels.max() + 1)[labels]
    risks = Risks.of(times, events, inside * mass[:, None])
    at_risk, died = risks.at_risk.sum(1), risks.died.sum(1)
    shares, hazard = risks.at_risk / at_risk[:, None], died / at_risk
    excess = risks.died.sum(0) - died @ shares
    if (mass == 1).all():
        ties = died * (at_risk - died) / (at_risk - 1).clip(min=1)
        variance = np.diag(ties @ shares) - shares.T @ (shares * ties[:, None])
    else:
        exposure = inside * hazard.cumsum()[risks.place, None]
        exposure -= (shares * hazard[:, None]).cumsum(0)[risks.place]
        scores = (events[:, None] * (inside - shares[risks.place]) - exposure) * mass[:, None]
        variance = scores.T @ scores
    sizes, directions = np.linalg.eigh(variance)
    if not (is_real := sizes > 1e-9 * max(sizes[-1], 1e-3)).any():
        return np.nan
    statistic = ((excess @ directions[:, is_real]) ** 2 / sizes[is_real]).sum()
    if (mass == 1).all():
        return float(scipy.special.chdtrc(is_real.sum(), statistic))
    count = is_real.sum()
    return float(scipy.special.fdtrc(count, _design_freedom(labels, mass), statistic / count))
