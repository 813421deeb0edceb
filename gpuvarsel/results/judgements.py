"""What the checks found, and how clusters agree with known groups."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

#: The share of the rows in each subsample.
SUBSAMPLE = 0.8


@dataclass(frozen=True)
class Significance:
    """The result of ``significance``.

    Attributes:
        p_value: The share of tables, the real one among them, that gain at least as much as it.
        gain: The best criterion with two or more clusters, less that with one.
        null_gains: The same for each shuffled table. For one that a brief search shows to be far
            behind, it is what that search found, which is less.
        stopped_early: If so, the p-value is the share among the shuffled tables alone.
    """

    p_value: float
    gain: float
    null_gains: np.ndarray
    stopped_early: bool = False


@dataclass(frozen=True)
class Stability:
    """The result of ``stability``.

    Attributes:
        selection_frequency: For each variable, the share of refits that selected it.
        cluster_stability: For each cluster, its mean Jaccard overlap with the nearest cluster of
            a refit. 1 means that it always comes back whole.
    """

    selection_frequency: pd.Series
    cluster_stability: pd.Series
    n_resamples: int


@dataclass(frozen=True)
class Checks:
    """The results of ``--check``. Each check has either a result or a reason for having none."""

    significance: Significance | None
    stability: Stability | None
    no_significance: str | None
    no_stability: str | None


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


@dataclass(frozen=True)
class Link:
    """How closely a clustering goes with a column that it was not fitted to.

    Attributes:
        strength: From 0 to 1: Cramér's V if ``kind`` is categorical, and else the correlation
            ratio of the ranks. Both are corrected for chance.
        follows: Whether it is strong enough, and sure enough, to be told.
    """

    column: str
    kind: str
    strength: float
    p_value: float
    follows: bool


@dataclass(frozen=True)
class ViewComparison:
    """One view, beside the known groups and the annotations."""

    agreement: Agreement | None
    links: list[Link]
