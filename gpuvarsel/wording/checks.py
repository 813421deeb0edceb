"""The checks, and the agreement with known groups."""

import numpy as np

from gpuvarsel.results.judgements import SUBSAMPLE, Agreement, Checks, Stability
from gpuvarsel.results.result import Result
from gpuvarsel.wording.phrases import counted, joined

LEVEL = 0.05
#: A cluster is stable from this mean Jaccard overlap, and a variable from this frequency.
STABLE_OVERLAP, STABLE_FREQUENCY = 0.75, 0.8

GIVEN_GROUPS = (
    "The checks repeat the search for clusters, and these groups were given. Read the verdict on "
    "their gaps instead."
)
WHAT_IS_TESTED = (
    "The p-value tests whether the columns are independent of each other. Clusters make columns "
    "dependent, but so does correlation without clusters, so a small p-value does not prove that "
    "the groups are distinct, or that their number is right. Clusters that lie in one column alone "
    "survive shuffling, and cannot be confirmed."
)
NO_NULL = (
    "significance does not apply to tied or full covariances. Shuffling columns removes their "
    "correlation too, so it is no null for a model that allows correlation. Use stability, and "
    "compare the MICL with that of one cluster."
)
NOTHING_TRIED = "Only one cluster was tried, so there is nothing to test. Widen --clusters."
NOTHING_FOUND = "There are no clusters whose stability could be measured."


def agreement(found: Agreement, view: int | None = None) -> str:
    """Return the adjusted Rand index in words. ``view`` counts from 1, if there are several."""
    if view is not None and view > 1:
        return f"Agreement of view {view} with {found.column!r}: ARI {found.ari:z.2f}."
    text = (
        f"Agreement{' of view 1' * bool(view)} with {found.column!r}: ARI {found.ari:z.2f} "
        "(the adjusted Rand index is 1 for the same groups, and about 0 by chance)."
    )
    if found.n_unknown:
        text += f" Left out of this: {counted(found.n_unknown, 'row')} with no known group."
    return text


def significance(checks: Checks) -> list[str]:
    """Return the outcome of the permutation test, and then what it tests."""
    if (test := checks.significance) is None:
        return [f"Not tested. {checks.no_significance}"]
    n_tables = len(test.null_gains)
    n_real = not test.stopped_early
    n_as_good = round(test.p_value * (n_tables + n_real)) - n_real
    text = (
        f"p = {test.p_value:.2g}: with each column shuffled on its own, {n_as_good:,} of "
        f"{counted(n_tables, 'table')} gained as much from clustering as the real one."
    )
    if n_as_good == 0:
        text += " No smaller p-value is possible without more --permutations."
    elif test.p_value > LEVEL:
        text += " Independent columns could well have given this result."
    return [text, WHAT_IS_TESTED]


def unstable(refits: Stability, result: Result) -> str:
    """Return a sentence on the clusters that seldom come back, or nothing if there are none."""
    overlaps = refits.cluster_stability[np.unique(result.labels)]
    weak = joined([f"cluster {k}" for k in overlaps.index[overlaps < STABLE_OVERLAP]])
    return weak and f"Treat {weak} with caution: a stability under {STABLE_OVERLAP} is low."


def stability(checks: Checks, result: Result) -> list[str]:
    """Return how the clusters came back, and then how the variables did."""
    if (refits := checks.stability) is None:
        return [f"Not measured. {checks.no_stability}"]
    overlaps = refits.cluster_stability[np.unique(result.labels)]
    each = joined([f"{overlap:.2f} for cluster {k}" for k, overlap in overlaps.items()])
    clusters = (
        f"In {counted(refits.n_resamples, 'refit')} on a random {SUBSAMPLE:.0%} of the rows, each "
        f"cluster's stability, which is its mean Jaccard overlap with its best match, was {each}."
    )
    clusters = f"{clusters} {unstable(refits, result)}".rstrip()
    frequency = refits.selection_frequency.to_numpy()[result.support]
    variables = (
        f"Selected again in at least {STABLE_FREQUENCY:.0%} of the refits: "
        f"{(frequency >= STABLE_FREQUENCY).sum():,} of {counted(len(frequency), 'variable')}."
    )
    return [clusters, variables]
