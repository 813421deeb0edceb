"""Whether clusters are apart, and what the further views are."""

import numpy as np

from gpuvarsel.core.explore.separation import LEVEL, UNJOINED_LEVEL, Split
from gpuvarsel.results.auto import View
from gpuvarsel.results.names import NUMBERS, Names
from gpuvarsel.wording.phrases import counted, joined

#: Under this many rows in a cluster, only a very wide gap can be told from chance.
FEW_ROWS = 8


def verdict(view: View, names: Names = NUMBERS) -> str:
    """One sentence, or none if there are no clusters."""
    n_clusters, n_separate = len(np.unique(view.labels_[view.labels_ >= 0])), view.n_separate_
    if n_clusters == 1:
        return ""
    if names and n_separate < n_clusters:
        return _about_given(view, names)
    if n_separate == 1:
        is_few = np.sort(np.bincount(view.labels_[view.labels_ >= 0]))[-2] < FEW_ROWS
        return (
            f"No gap was found between these {n_clusters} clusters: they may be slices of one "
            f"continuous cloud{', or have too few rows to show a gap' * bool(is_few)}."
        )
    if n_separate == n_clusters:
        return f"{'Both' if n_clusters == 2 else f'All {n_clusters}'} clusters are clearly apart."
    groups = view.separate_labels_
    members = (np.unique(view.labels_[groups == group]).tolist() for group in range(n_separate))
    named = joined(["+".join(map(str, each)) for each in members])
    return f"{n_clusters} clusters, of which {n_separate} groups are clearly apart: {named}."


def to_merge(view: View) -> list[list[int]]:
    """Return each set of clusters that have no gap between them."""
    groups, labels = view.separate_labels_, view.labels_
    members = (np.unique(labels[groups == group]).tolist() for group in range(view.n_separate_))
    return [each for each in members if len(each) > 1]


def _about_given(view: View, names: Names) -> str:
    sets = "; ".join(" + ".join(map(names.short, each)) for each in to_merge(view))
    left = f" That leaves {view.n_separate_} groups that are clearly apart." * (
        view.n_separate_ > 1
    )
    is_few = np.bincount(view.labels_).min() < FEW_ROWS
    return (
        f"No gap was found within {sets}: these may be slices of one continuous cloud"
        f"{', or have too few rows to show a gap' * bool(is_few)}, and get no q-values. "
        f"Merge them, unless something outside this table tells them apart.{left}"
    )


def further_view(place: int, view: View, names: list[str]) -> str:
    """``place`` counts from 1."""
    sizes = [f"{size:,}" for size in np.bincount(view.labels_[view.labels_ >= 0]) if size]
    leading = joined([names[j] for j in view.ranked[:3]])
    return (
        f"View {place} has {counted(len(sizes), 'cluster')} of {joined(sizes)} rows, defined by "
        f"{counted(len(view.ranked), 'variable')}, led by {leading}. {verdict(view)}"
    )


def split_outcome(split: Split) -> str:
    """A few words. The verdict on a split is not its p-value's alone."""
    p_value = "p < 0.001" if split.p_value < 0.001 else f"p = {split.p_value:.2g}"
    if split.apart:
        return f"gap, {p_value}" if split.p_value < UNJOINED_LEVEL else "gaps between their parts"
    return f"no gap, {p_value}" if split.p_value >= LEVEL else "a dip, but no gap"
