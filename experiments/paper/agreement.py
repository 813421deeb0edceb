"""Whether one of our figures agrees with the paper's, given the sampling error of both."""

import math

import pandas as pd
from scipy import stats

LEVEL = 0.01
"""A difference is marked when chance alone would give one as large less often than this."""


def means_differ(ours: pd.Series, published: float, n_published: int, digits: int = 2) -> bool:
    """A t-test that lends our spread to the paper's mean, and allows for its rounding."""
    if ours.count() < 2:
        return False
    error = ours.std() * math.sqrt(1 / ours.count() + 1 / n_published)
    margin = stats.t.isf(LEVEL / 2, ours.count() - 1) * error + 10**-digits / 2
    return bool(abs(ours.mean() - published) > margin)


def counts_differ(hits: int, total: int, published_hits: int, published_total: int) -> bool:
    """Fisher's exact test on two success counts."""
    counts = [[hits, total - hits], [published_hits, published_total - published_hits]]
    return bool(stats.fisher_exact(counts).pvalue < LEVEL)


def beside(ours: str, published: str | None, differs: bool = False) -> str:
    """A table cell: our figure, then the paper's in brackets. A difference is set in bold."""
    cell = ours if published is None else f"{ours} [{published}]"
    return f"**{cell}**" if differs else cell
