"""Which of a model's clusters a cohort has too.

Any cloud of rows can be cut into parts that resemble the model's clusters, and correlated columns
make the resemblance close. So a cluster must also be a mode of its own, along directions that the
discovery cohort fixed.
"""

from itertools import combinations

import numpy as np
import scipy
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.cohorts.features import Features
from gpuvarsel.core.runtime.transfer import fetch, send
from gpuvarsel.results.cohort import Comparison

#: A cluster replicates under this p-value, if its profiles agree this well.
LEVEL, LEAST_AGREEMENT = 0.05, 0.6
#: The profiles are kept for this many variables.
N_SHOWN = 40


def compare(
    features: Features,
    block: Float[Tensor, "row feature"],
    labels: np.ndarray,
    is_outlier: np.ndarray,
    weights: np.ndarray,
) -> Comparison:
    """Compare some aligned rows with the clusters of a model that had these ``weights``."""
    inside = (labels == np.arange(len(weights))[:, None]) & ~is_outlier
    # Indicators are spread over their step, or any two levels would have a valley between them.
    jitter = np.random.default_rng(0).uniform(
        -0.5, 0.5, (len(labels), features.log_chance.shape[1])
    )
    jitter = np.pad(jitter, ((0, 0), (features.n_numbers, 0))) / features.unit
    mean, members, noise = send(block.device, features.mean, inside.astype(float), jitter)
    filled = block.where(~block.isnan(), block.nanmean(0)).nan_to_num_(0.0) + noise
    white = features.whitened(mean)
    scores, found = fetch(
        features.whitened(filled) @ white.T - white.square().sum(1) / 2,
        members @ block.nan_to_num(0.0) / (members @ (~block.isnan()).double()),
    )
    sd = np.sqrt(1 + (features.loadings**2).sum(0))
    profiles = np.stack([features.mean, found]) / sd
    agreement = _agreement(profiles, inside.sum(1))
    p_value = mode_p_values(scores, labels, is_outlier)
    shown = _leading(profiles[0], features.columns)
    return Comparison(
        agreement,
        p_value,
        (p_value < LEVEL) & (agreement >= LEAST_AGREEMENT),
        weights,
        features.columns[shown],
        profiles[..., shown] / np.sqrt(1 + weights @ profiles[0][:, shown] ** 2),
    )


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
    scores: Float[np.ndarray, "row cluster"], labels: np.ndarray, is_outlier: np.ndarray
) -> np.ndarray:
    """Return for each cluster the p-value of its being no mode of its own.

    That is the largest p-value of a valley to any other cluster. The smallest cluster that lacks
    one gives its rows to the others, and all are tested again. So a mode is credited to the largest
    cluster at it, and the last cluster of a single cloud keeps the p-value that left it alone.
    """
    p_values, labels = np.ones(scores.shape[1]), labels.copy()
    while len(left := np.unique(labels[~is_outlier])) > 1:
        labels = np.where(np.isin(labels, left), labels, left[scores[:, left].argmax(1)])
        p_values[left] = 0
        for pair in map(list, combinations(left.tolist(), 2)):
            rows = np.isin(labels, pair)
            along = scores[rows, pair[1]] - scores[rows, pair[0]]
            found = valley_p_value(along, labels[rows] == pair[1], ~is_outlier[rows])
            p_values[pair] = np.maximum(p_values[pair], found)
        if not len(joined := left[p_values[left] >= LEVEL]):
            break
        smallest = joined[np.bincount(labels[~is_outlier])[joined].argmin()]
        left = left[left != smallest]
        labels = np.where(labels == smallest, left[scores[:, left].argmax(1)], labels)
    return p_values


def valley_p_value(along: np.ndarray, is_second: np.ndarray, is_kept: np.ndarray) -> float:
    """Return the p-value of one log-concave density, such as a Gaussian, against two modes.

    Three equal windows lie side by side, the outer ones around the two groups' medians. Under a
    log-concave density the middle one expects at least the geometric mean of the others. The test
    is exact given the total and the difference of the outer counts. Outliers count in the middle
    only, since leaving them out there would dig a valley.
    """
    low, high = (np.median(along[is_kept & (is_second == side)]) for side in (False, True))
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
