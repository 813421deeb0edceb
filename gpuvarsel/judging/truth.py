"""Clusters set beside groups that were known in advance."""

import numpy as np
import pandas as pd

from gpuvarsel.results.judgements import Agreement
from gpuvarsel.results.overlap import adjusted_rand

#: Beyond this many groups, the smallest share one line of the table.
MAX_GROUPS = 20


def compare(truth: pd.Series, labels: np.ndarray) -> Agreement:
    """Return how far the labels agree with known groups. A label of −1 leaves its row out."""
    values, n_clusters, labels = (
        truth.to_numpy(object)[labels >= 0],
        labels.max() + 1,
        labels[labels >= 0],
    )
    is_known = pd.notna(values)
    codes, groups = pd.factorize(values[is_known], sort=True)
    clusters = labels[is_known]
    counts = np.zeros((len(groups), n_clusters), np.int64)
    np.add.at(counts, (codes, clusters), 1)
    names = [str(g).removesuffix(".0") if isinstance(g, float) else str(g) for g in groups]
    table = pd.DataFrame(counts, index=names)
    if len(table) > MAX_GROUPS:
        table = table.iloc[np.argsort(-counts.sum(1), kind="stable")]
        shown, rest = table.iloc[: MAX_GROUPS - 1], table.iloc[MAX_GROUPS - 1 :]
        table = pd.concat([shown, rest.sum().to_frame(f"({len(rest):,} others)").T])
    ari = adjusted_rand(counts)
    return Agreement(str(truth.name), ari, table, len(clusters), int((~is_known).sum()))
