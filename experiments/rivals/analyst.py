"""A rival who knows the kind of table: the usual preparation for that kind, and then k-means."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import is_bool_dtype, is_numeric_dtype
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score, silhouette_score
from sklearn.preprocessing import StandardScaler

from experiments.framework.config import check_choice
from gpuvarsel import InputError

Points = NDArray[np.float64]
Labels = NDArray[np.int64]

N_STARTS = 30
MOST_CLUSTERS = 12
N_COMPONENTS = 50
N_COUNT_COLUMNS = 2000
#: Expression values are logged if the median skewness of their columns is above this.
SKEWED = 0.5


def prepare(table: pd.DataFrame, kind: str, seed: int = 0) -> Points:
    """The points that the analyst clusters, one for each row."""
    check_choice("The kind of table", kind, _RECIPES)
    return _RECIPES[kind](table, seed)


def cluster(points: Points, n_clusters: int | None = None, seed: int = 0) -> Labels:
    """k-means. Without ``n_clusters``, the number from 2 to 12 that has the best silhouette."""
    if n_clusters is not None:
        kmeans = KMeans(n_clusters, n_init=N_STARTS, random_state=seed)
        return kmeans.fit_predict(points).astype(np.int64)
    most = min(MOST_CLUSTERS, len(points) - 1, len(np.unique(points, axis=0)))
    return max(
        (cluster(points, count, seed) for count in range(2, most + 1)),
        key=lambda labels: silhouette_score(points, labels),
        default=np.zeros(len(points), np.int64),
    )


def views(
    points: Points, n_clusters: int | None = None, seed: int = 0, n_views: int = 3
) -> list[Labels]:
    """Several clusterings, each of what is left once the last one's means are subtracted."""
    found = []
    for _ in range(n_views):
        found.append(cluster(points, n_clusters, seed))
        points = points - pd.DataFrame(points).groupby(found[-1]).transform("mean").to_numpy()
    return found


def best_ari(clusterings: Iterable[Labels], truth: Labels) -> float:
    """The ARI of the clustering that is nearest the known groups. A truth of -1 is not known."""
    known = truth >= 0
    return max(float(adjusted_rand_score(truth[known], labels[known])) for labels in clusterings)


def _expression(table: pd.DataFrame, seed: int) -> Points:
    x = _numbers(table)
    if pd.DataFrame(x[:, np.ptp(x, axis=0) > 0]).skew().median() > SKEWED:
        x = np.log(x) if x.min() > 0 else np.arcsinh(x)
    x = _standardised(x.T).T
    return _components(x, max(x.shape[1] // 4, 1), seed)


def _counts(table: pd.DataFrame, seed: int) -> Points:
    x = _numbers(table)
    if x.min() < 0:
        raise InputError("Counts cannot be negative. Give the table another kind.")
    totals = x.sum(axis=1, keepdims=True)
    x *= np.median(totals) / np.where(totals > 0, totals, 1)
    return _components(np.log1p(x, out=x), N_COUNT_COLUMNS, seed)


def _narrow(table: pd.DataFrame, seed: int) -> Points:
    return _standardised(_numbers(table))


def _mixed(table: pd.DataFrame, seed: int) -> Points:
    blocks = [
        _standardised(_numbers(column.to_frame()))
        if is_numeric_dtype(column) and not is_bool_dtype(column)
        else pd.get_dummies(column).to_numpy(dtype=float)
        for _, column in table.items()
    ]
    return np.hstack(blocks)


_RECIPES: dict[str, Callable[[pd.DataFrame, int], Points]] = {
    "expression": _expression,
    "counts": _counts,
    "narrow": _narrow,
    "mixed": _mixed,
}


def _numbers(table: pd.DataFrame) -> Points:
    """A copy of the cells, with each missing value at its column's mean."""
    if not all(map(is_numeric_dtype, table.dtypes)):
        raise InputError("This table has columns that are not numbers. Give it the kind mixed.")
    x = table.to_numpy(dtype=float, na_value=np.nan, copy=True)
    missing = np.isnan(x)
    x[missing] = 0
    np.copyto(x, x.sum(axis=0) / np.maximum((~missing).sum(axis=0), 1), where=missing)
    return x


def _standardised(x: Points) -> Points:
    return StandardScaler().fit_transform(x)


def _components(x: Points, n_columns: int, seed: int) -> Points:
    """The leading principal components of the ``n_columns`` most variable columns."""
    x = x[:, np.argsort(-x.var(axis=0), kind="stable")[:n_columns]]
    return PCA(min(N_COMPONENTS, *x.shape), random_state=seed).fit_transform(x)
