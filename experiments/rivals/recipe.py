"""A rival for wide numeric tables that is told nothing about them.

It takes logarithms if the table is skewed, standardises the rows, keeps the most variable quarter
of the columns, and runs k-means on the directions of 50 principal components.
"""

import numpy as np
from scipy.stats import skew
from sklearn.cluster import KMeans
from sklearn.metrics import pairwise_distances, silhouette_score
from sklearn.preprocessing import normalize
from sklearn.utils.extmath import randomized_svd

N_COMPONENTS, N_STARTS, MOST_CLUSTERS, SILHOUETTE_ROWS = 50, 10, 12, 2000


def recipe_labels(table: np.ndarray, seed: int = 0, n_clusters: int | None = None) -> np.ndarray:
    """Return the clusters. Without ``n_clusters``, the number with the best silhouette is taken."""
    points = _points(table, seed)
    most = max(2, min(MOST_CLUSTERS, len(points) // 3))
    counts = [n_clusters] if n_clusters else range(2, most + 1)
    runs = [KMeans(g, n_init=N_STARTS, random_state=seed).fit_predict(points) for g in counts]
    some = np.random.default_rng(seed).permutation(len(points))[:SILHOUETTE_ROWS]
    between = pairwise_distances(points[some])
    return max(runs, key=lambda z: silhouette_score(between, z[some], metric="precomputed"))


def _points(table: np.ndarray, seed: int) -> np.ndarray:
    x = np.asarray(table, np.float32)
    x = x[:, ~np.isnan(x).all(0)]
    x = np.where(np.isnan(x), np.nanmean(x, 0), x)
    x = _logged(x[:, x.std(0) > 0])
    x = (x - x.mean(1, keepdims=True)) / x.std(1, keepdims=True).clip(1e-9)
    x = x[:, np.argsort(-x.var(0))[: int(np.clip(x.shape[1] / 4, 100, 2000))]]
    count = min(N_COMPONENTS, len(x) - 1, x.shape[1])
    vectors, sizes, _ = randomized_svd(x - x.mean(0), count, random_state=seed)
    return normalize(vectors * sizes)


def _logged(x: np.ndarray) -> np.ndarray:
    """Return the table's logarithms if its pooled cells have a long tail, and else the table."""
    some = x[:, :: max(1, x.shape[1] // 3000)]
    usual = np.median(np.abs(some[some != 0]))
    is_skewed = np.nanmedian(skew(some)) > 0.5 and some.max() > 25
    if not (is_skewed or np.quantile(some, 0.999) > 30 * usual) or skew(some.ravel()) <= 1.5:
        return x
    if x.min() < 0:
        return np.arcsinh(x / usual)
    totals = x.sum(1, keepdims=True).clip(1e-9)
    low = np.quantile(some[some > 0], 0.05 if (some == 0).mean() < 0.2 else 0.25)
    knee = 1 if (some == some.round()).all() else low
    return np.log1p(x / totals * np.median(totals) / knee)
