"""Which of a model's clusters a cohort has too.

Any cloud of rows can be cut into parts that resemble the model's clusters, and correlated columns
make the resemblance close. So a cluster must also be a mode of its own, along directions that the
discovery cohort fixed.
"""

from itertools import combinations

import numpy as np
import scipy
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.cohorts.features import Features
from gpuvarsel.core.explore.components import leading
from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.runtime.transfer import fetch, send
from gpuvarsel.results.cohort import CohortComparison

#: A cluster replicates under this p-value, if its profiles agree this well.
ALPHA, LEAST_AGREEMENT = 0.05, 0.8
#: Up to this many factors within clusters are allowed for, and one for this many rows.
N_FACTORS, ROWS_PER_FACTOR = 10, 10
#: They are estimated for each of this many folds, on at most this many rows.
N_FOLDS, FACTOR_ROWS = 5, 500
#: The profiles are kept for this many variables.
N_SHOWN = 40


def compare(
    features: Features,
    block: Float[Tensor, "row feature"],
    labels: np.ndarray,
    is_outlier: np.ndarray,
    weights: np.ndarray,
) -> CohortComparison:
    """Compare some aligned rows with the clusters of a model that had these ``weights``."""
    inside = (labels == np.arange(len(weights))[:, None]) & ~is_outlier
    # Indicators are spread over their step, or any two levels would have a valley between them.
    jitter = np.random.default_rng(0).uniform(
        -0.5, 0.5, (len(labels), features.log_chance.shape[1])
    )
    jitter = np.pad(jitter, ((0, 0), (features.n_numbers, 0))) / features.unit
    mean, members, noise = send(block.device, features.mean, inside.astype(float), jitter)
    filled = block.where(~block.isnan(), block.nanmean(0)).nan_to_num_(0.0) + noise
    points, centres, found = fetch(
        *_on_discriminants(features.whitened(filled), features.whitened(mean), labels),
        members @ block.nan_to_num(0.0) / (members @ (~block.isnan()).double()),
    )
    sd = np.sqrt(1 + (features.loadings**2).sum(0))
    profiles = np.stack([features.mean, found]) / sd
    agreement = _agreement(profiles, inside.sum(1))
    p_value = mode_p_values(points, centres, labels, is_outlier)
    shown = _leading(profiles[0], features.columns)
    return CohortComparison(
        agreement,
        p_value,
        (p_value < ALPHA) & (agreement >= LEAST_AGREEMENT),
        weights,
        features.columns[shown],
        profiles[..., shown] / np.sqrt(1 + weights @ profiles[0][:, shown] ** 2),
    )


def _on_discriminants(rows: Tensor, mean: Tensor, labels: np.ndarray) -> tuple[Tensor, Tensor]:
    """Return the rows and the model's means, in the space that those means span.

    Rows are projected by generalised least squares, under the strongest factors within the
    cohort's clusters. Those come from the other folds, or they would draw a row to its cluster.
    """
    centres = mean @ torch.linalg.qr(mean.T).Q
    points, fold = rows.new_zeros(len(rows), centres.shape[1]), np.arange(len(rows)) % N_FOLDS
    for place in range(N_FOLDS):
        rest = np.flatnonzero(fold != place)[:FACTOR_ROWS]
        marks = np.eye(len(mean))[:, labels[rest]]
        shares = marks / marks.sum(1, keepdims=True).clip(min=1)
        held, others, inside, weights = send(
            rows.device, np.flatnonzero(fold == place), rest, marks.T, shares
        )
        residuals = rows[others] - product(inside, weights @ rows[others])
        scores, _ = leading(residuals, min(N_FACTORS, len(others) // ROWS_PER_FACTOR) + 1)
        sizes = scores.square().sum(0).clamp(min=1e-18)
        axes, damping = residuals.T @ scores / sizes, 1 - (sizes.amin() / sizes).clamp(min=0.003)
        coefficients = mean - product(mean @ axes * damping, axes.T)
        inverse = torch.linalg.pinv(coefficients @ mean.T, rtol=1e-6, hermitian=True)
        points[held] = rows[held] @ coefficients.T @ inverse @ centres
    return points, centres


def _agreement(profiles: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the cosine, between two cohorts, of each cluster's difference from the other rows."""
    others = np.where(np.eye(len(sizes)), 0, sizes)
    is_known = np.isfinite(profiles[1])
    with np.errstate(invalid="ignore", divide="ignore"):
        rest = others @ np.where(is_known, profiles, 0) / (others @ is_known)
        before, after = np.where(is_known, profiles - rest, np.nan)
        squares = np.nansum(before**2, 1) * np.nansum(after**2, 1)
        return (np.nansum(before * after, 1) / np.sqrt(squares)).clip(-1, 1)


def mode_p_values(
    points: Float[np.ndarray, "row axis"],
    centres: Float[np.ndarray, "cluster axis"],
    labels: np.ndarray,
    is_outlier: np.ndarray,
) -> np.ndarray:
    """Return for each cluster the p-value of its being no mode of its own.

    That is the largest p-value of a valley to any other cluster. The smallest cluster that lacks
    one is taken out, and the rest are tested again, with any of its rows that lie between them. So
    a mode is credited to its largest cluster, and the last of a single cloud keeps the p-value
    that left it alone. A cluster that is mostly outliers is out from the start.
    """
    p_values, sizes = np.ones(len(centres)), np.bincount(labels[~is_outlier], None, len(centres))
    left = np.flatnonzero(2 * sizes > np.bincount(labels, None, len(centres)))
    while len(left) > 1:
        p_values[left], is_loose = 0, ~np.isin(labels, left)
        for pair in map(list, combinations(left.tolist(), 2)):
            is_own = np.isin(labels, pair)
            rows, axis = is_own | is_loose, centres[pair[1]] - centres[pair[0]]
            is_own, is_kept = is_own[rows], ~is_outlier[rows]
            offsets = points[rows] - points[rows][is_own].mean(0)
            along = offsets @ axis / max(np.linalg.norm(axis), 1e-300)
            across = (offsets**2).sum(1) - along**2
            is_near = is_own | (across <= across[is_own & is_kept].max() + 1e-9)
            ends = [np.median(along[is_kept & (labels[rows] == k)]) for k in pair]
            found = valley_p_value(along[is_near], is_kept[is_near], *ends)
            p_values[pair] = np.maximum(p_values[pair], found)
        if not len(joined := left[p_values[left] >= ALPHA]):
            break
        left = left[left != joined[sizes[joined].argmin()]]
    return p_values


def valley_p_value(along: np.ndarray, is_kept: np.ndarray, low: float, high: float) -> float:
    """Return the p-value of one log-concave density, such as a Gaussian, against two modes.

    Three equal windows lie side by side, the outer ones around ``low`` and ``high``. Under a
    log-concave density the middle one expects at least the geometric mean of the others. The test
    is exact given the total and the difference of the outer counts. Outliers count in the middle
    only, since leaving them out there would dig a valley.
    """
    if high <= low:
        return 1.0
    window = np.floor(2 * (along - low) / (high - low) + 0.5)
    first, last = ((window[is_kept] == place).sum() for place in (0, 2))
    middle = (window == 1).sum()
    moved = np.arange(-min(first, last), middle // 2 + 1)
    counts = np.array([first + moved, middle - 2 * moved, last + moved])
    chances = scipy.special.softmax(-scipy.special.gammaln(counts + 1).sum(0))
    return min(float(chances[moved >= 0].sum()), 1.0)


def _leading(profiles: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return one feature for each of the variables that mark the clusters most, by cluster."""
    turns = np.argsort(-np.abs(profiles), 1, kind="stable").T.ravel()
    shown = turns[np.sort(np.unique(columns[turns], return_index=True)[1])[:N_SHOWN]]
    marked = np.abs(profiles[:, shown]).argmax(0)
    return shown[np.lexsort((-profiles[marked, shown], marked))]
