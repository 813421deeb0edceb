"""Clusters set beside groups that were known in advance."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

#: Beyond this many groups, the smallest share one line of the table.
MAX_GROUPS = 20


@dataclass(frozen=True)
class Agreement:
    """The comparison, over the ``n_rows`` rows whose group is known.

    Attributes:
        ari: The adjusted Rand index.
        counts: Rows by known group and cluster.
    """

    column: str
    ari: float
    counts: pd.DataFrame
    n_rows: int
    n_unknown: int


def compare(truth: pd.Series, labels: np.ndarray) -> Agreement:
    values = truth.to_numpy(object)
    is_known = pd.notna(values)
    codes, groups = pd.factorize(values[is_known], sort=True)
    clusters = labels[is_known]
    counts = np.zeros((len(groups), labels.max() + 1), np.int64)
    np.add.at(counts, (codes, clusters), 1)
    names = [str(g).removesuffix(".0") if isinstance(g, float) else str(g) for g in groups]
    table = pd.DataFrame(counts, index=names)
    if len(table) > MAX_GROUPS:
        table = table.iloc[np.argsort(-counts.sum(1), kind="stable")]
        shown, rest = table.iloc[: MAX_GROUPS - 1], table.iloc[MAX_GROUPS - 1 :]
        table = pd.concat([shown, rest.sum().to_frame(f"({len(rest):,} others)").T])
    ari = float(adjusted_rand_score(codes, clusters))
    return Agreement(str(truth.name), ari, table, len(clusters), int((~is_known).sum()))
