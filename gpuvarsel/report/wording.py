"""Results in plain words, the same in the terminal and on the page."""

import numpy as np
import pandas as pd

from gpuvarsel import summaries
from gpuvarsel.checks import SUBSAMPLE
from gpuvarsel.errors import listing
from gpuvarsel.estimator import VarSelMixture
from gpuvarsel.report.run import Checks, Origin
from gpuvarsel.report.truth import Agreement

LEVEL = 0.05
#: A cluster is stable from this mean Jaccard overlap, and a variable from this frequency.
STABLE_OVERLAP, STABLE_FREQUENCY = 0.75, 0.8

WHAT_IS_TESTED = (
    "The p-value tests whether the columns are independent of each other. Clusters make columns "
    "dependent, but so does correlation without clusters, so a small p-value does not prove that "
    "the groups are distinct, or that their number is right. Clusters that lie in one column alone "
    "survive shuffling, and cannot be confirmed."
)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def joined(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def has_clusters(model: VarSelMixture) -> bool:
    return bool(np.count_nonzero(np.bincount(model.labels_)) > 1)


def finding(model: VarSelMixture) -> str:
    return summaries.finding(model._fitted)


def account(origin: Origin, table: pd.DataFrame, truth: str | None) -> list[str]:
    """What was read, and what was left out."""
    size = f"{counted(len(table), 'row')} and {counted(table.shape[1], 'variable')}"
    sentences = [f"Read {size} from {origin.name}."]
    if n_missing := _count_missing(table):
        share = n_missing / table.size
        sentences.append(f"Missing: {counted(n_missing, 'cell')} ({100 * share:.2g}%).")
    sentences.append(about_ids(origin.id_column))
    if truth is not None:
        sentences.append(f"{truth!r} is set aside for comparison.")
    if origin.excluded:
        sentences.append(f"Excluded: {listing(origin.excluded)}.")
    return [" ".join(sentences), *origin.notes]


def about_ids(id_column: str | None) -> str:
    if id_column is None:
        return "There is no id column, so rows are numbered from 1."
    places = {"(header)": "the header", "(row names)": "the row names"}
    return f"Ids come from {places.get(id_column, repr(id_column))}."


def _count_missing(table: pd.DataFrame) -> int:
    if all(isinstance(dtype, pd.SparseDtype) for dtype in set(table.dtypes)):
        return sum(int(pd.isna(column.array.sp_values).sum()) for _, column in table.items())
    return int(table.isna().to_numpy(bool).sum())


def explanation(model: VarSelMixture) -> str:
    """A few sentences to follow the finding."""
    tried, criterion = model.models_["n_components"].tolist(), model.criterion.upper()
    if not has_clusters(model):
        if tried == [1]:
            return "Only one cluster was asked for, so no split of the rows was tried."
        return (
            "No split of the rows that was tried describes the table better than a single group "
            "does. Differences that are weak, or confined to a few rows, may still exist."
        )
    sizes = [f"{size:,}" for size in np.bincount(model.labels_) if size]
    names = model.variables_.index[summaries.ranked(model._fitted)[:3]].tolist()
    sentences = [
        f"The clusters hold {joined(sizes)} rows, and differ "
        f"{'most ' * (len(names) > 1)}in {joined(names)}."
    ]
    if len(tried) == 1:
        sentences.append(f"The number of clusters was fixed at {tried[0]}, not chosen.")
    else:
        sentences.append(
            f"Their number was chosen by {criterion}, from {len(tried)} candidates between "
            f"{tried[0]} and {tried[-1]}."
        )
    if n_redundant := int((model.roles_ == "redundant").sum()):
        verb = "follows" if n_redundant == 1 else "follow"
        sentences.append(
            f"{counted(n_redundant, 'more variable')} merely {verb} the selected ones."
        )
    return " ".join(sentences)


def agreement(found: Agreement) -> str:
    text = (
        f"Agreement with {found.column!r}: ARI {found.ari:.2f} (the adjusted Rand index is 1 for "
        "the same groups, and about 0 by chance)."
    )
    if found.n_unknown:
        text += f" Left out of this: {counted(found.n_unknown, 'row')} with no known group."
    return text


def significance(checks: Checks) -> list[str]:
    """The outcome of the permutation test, and then what it tests."""
    if (test := checks.significance) is None:
        return [f"Not tested. {checks.no_significance}"]
    n_tables = len(test.null_gains)
    n_as_good = round(test.p_value * (n_tables + 1)) - 1
    text = (
        f"p = {test.p_value:.2g}: with each column shuffled on its own, {n_as_good:,} of "
        f"{counted(n_tables, 'table')} gained as much from clustering as the real one."
    )
    if n_as_good == 0:
        text += " No smaller p-value is possible without more --permutations."
    elif test.p_value > LEVEL:
        text += " Independent columns could well have given this result."
    return [text, WHAT_IS_TESTED]


def stability(checks: Checks, model: VarSelMixture) -> list[str]:
    """How the clusters came back, and then how the variables did."""
    if (refits := checks.stability) is None:
        return [f"Not measured. {checks.no_stability}"]
    overlaps = refits.cluster_stability[np.unique(model.labels_)]
    each = joined([f"{overlap:.2f} for cluster {k}" for k, overlap in overlaps.items()])
    clusters = (
        f"In {counted(refits.n_resamples, 'refit')} on a random {SUBSAMPLE:.0%} of the rows, each "
        f"cluster's mean overlap with its best match (1 if it always comes back whole) was {each}."
    )
    if weak := [f"cluster {k}" for k in overlaps.index[overlaps < STABLE_OVERLAP]]:
        clusters += f" Treat {joined(weak)} with caution: under {STABLE_OVERLAP} is unstable."
    frequency = refits.selection_frequency.to_numpy()[model.support_]
    variables = (
        f"Selected again in at least {STABLE_FREQUENCY:.0%} of the refits: "
        f"{(frequency >= STABLE_FREQUENCY).sum():,} of {counted(len(frequency), 'variable')}."
    )
    return [clusters, variables]
