"""Whether clusters are apart, and what the further views are."""

import numpy as np

from gpuvarsel.core.explore.gap_test import LEVEL, UNJOINED_LEVEL, Split
from gpuvarsel.results.auto import View
from gpuvarsel.results.names import NUMBERS, Names
from gpuvarsel.wording.phrases import counted, joined, p_clause

#: Under this many rows in a cluster, only a very wide gap can be told from chance.
FEW_ROWS = 8

ABOUT_VIEWS = (
    "A view is another clustering of the same rows, which cuts across the result above. That "
    "result is view 1."
)


def verdict(view: View, names: Names = NUMBERS) -> str:
    """Return which clusters are apart, or nothing if there are no clusters."""
    n_clusters, n_separate = len(np.unique(view.labels_[view.labels_ >= 0])), view.n_separate_
    if n_clusters == 1:
        return ""
    if names and n_separate < n_clusters:
        return _about_given(view, names)
    if n_separate == 1:
        is_few = np.sort(np.bincount(view.labels_[view.labels_ >= 0]))[-2] < FEW_ROWS
        return (
            f"No gap was found between these {n_clusters} clusters: they may be parts of one "
            f"continuum{', or have too few rows to show a gap' * bool(is_few)}."
        )
    if n_separate == n_clusters:
        return f"{'Both' if n_clusters == 2 else f'All {n_clusters}'} clusters are clearly apart."
    return (
        f"The {n_clusters} clusters form {n_separate} groups that are clearly apart. "
        f"{_without_gaps(view, names)}."
    )


def explained(view: View, names: Names) -> str:
    """Return the ``verdict``, and what it rests on."""
    meaning = "A gap is a valley with few rows between two clusters."
    if not to_merge(view):
        meaning = "A test finds a gap, which is a valley with few rows, between each pair."
    return f"{verdict(view, names)} {meaning}"


def _without_gaps(view: View, names: Names) -> str:
    sets = (
        f"{'between' if len(each) == 2 else 'among'} {'clusters ' * (not names)}"
        + joined(list(map(names.short, each)))
        for each in to_merge(view)
    )
    return f"No gap was found {', or '.join(sets)}"


def to_merge(view: View) -> list[list[int]]:
    """Return each set of clusters that have no gap between them."""
    groups, labels = view.separate_labels_, view.labels_
    members = (np.unique(labels[groups == group]).tolist() for group in range(view.n_separate_))
    return [each for each in members if len(each) > 1]


def _about_given(view: View, names: Names) -> str:
    left = f" That leaves {view.n_separate_} groups that are clearly apart." * (
        view.n_separate_ > 1
    )
    is_few = np.bincount(view.labels_).min() < FEW_ROWS
    return (
        f"{_without_gaps(view, names)}: these may be parts of one continuum"
        f"{', or have too few rows to show a gap' * bool(is_few)}, and get no q-values. "
        f"Merge them, unless something outside this table tells them apart.{left}"
    )


def further_view(place: int, view: View, names: list[str]) -> str:
    """Return a further view's sizes, variables and verdict. ``place`` counts from 1."""
    sizes = [f"{size:,}" for size in np.bincount(view.labels_[view.labels_ >= 0]) if size]
    leading = joined([names[j] for j in view.ranked[:3]])
    return (
        f"View {place} has {counted(len(sizes), 'cluster')} of {joined(sizes)} rows, defined by "
        f"{counted(len(view.ranked), 'variable')}, led by {leading}. {verdict(view)}"
    )


def split_outcome(split: Split) -> str:
    """Return a few words on one test for a gap, which its p-value does not decide alone."""
    p_value = p_clause(split.p_value)
    if split.apart:
        return f"gap, {p_value}" if split.p_value < UNJOINED_LEVEL else "gaps between their parts"
    return f"no gap, {p_value}" if split.p_value >= LEVEL else "a dip, but no gap"
