"""The finding in a sentence, and a few more that explain it."""

import numpy as np

from gpuvarsel.results.result import Result
from gpuvarsel.results.tables import names_of
from gpuvarsel.wording.phrases import counted, joined


def finding(result: Result) -> str:
    """The result in one sentence."""
    n_clusters, n_selected = len(np.unique(result.labels)), int(result.support.sum())
    size = f"{len(result.labels):,} rows"
    if n_clusters == 1:
        return f"No clusters found among {size} and {len(result.support):,} variables."
    some = f"{n_selected:,} of {len(result.support):,} variables"
    if names_of(result):
        return f"The {n_clusters} given groups of {size} are described by {some}."
    return f"Found {n_clusters} clusters among {size}, defined by {some}."


def explanation(result: Result) -> str:
    """A few sentences to follow the finding."""
    tried, criterion = result.models["n_components"], result.criterion.upper()
    asked = result.settings["n_components"]
    if not result.has_clusters:
        if asked == 1:
            return "Only one cluster was asked for, so no split of the rows was tried."
        if result.auto is not None:
            return (
                "The table gives no reason to split its rows. Differences that are weak, or "
                "confined to a few rows, may still exist."
            )
        return (
            "No split of the rows that was tried describes the table better than a single group "
            "does. Differences that are weak, or confined to a few rows, may still exist."
        )
    sizes = [f"{size:,}" for size in result.sizes if size]
    names = [result.schema.names[j] for j in result.ranked[:3]]
    sentences = [
        f"The clusters hold {joined(sizes)} rows, and differ "
        f"{'most ' * (len(names) > 1)}in {joined(names)}."
    ]
    if isinstance(asked, int) and not names_of(result):
        sentences.append(f"The number of clusters was fixed at {asked}, not chosen.")
    elif len(tried) > 1:
        how = f" by {criterion}," if result.auto is None else ""
        sentences.append(
            f"Their number was chosen{how} from {len(tried)} candidates between "
            f"{tried[0]} and {tried[-1]}."
        )
    if n_redundant := len(result.follows):
        verb = "follows" if n_redundant == 1 else "follow"
        sentences.append(
            f"{counted(n_redundant, 'more variable')} merely {verb} the selected ones."
        )
    return " ".join(sentences)
