"""A user's first questions: what was found, how sure it is, and what to do next."""

from collections.abc import Iterator

import numpy as np

from gpuvarsel.results.result import Result
from gpuvarsel.results.tables import names_of
from gpuvarsel.wording import choices, cohorts
from gpuvarsel.wording.models import first_count
from gpuvarsel.wording.phrases import counted, joined
from gpuvarsel.wording.verdicts import explained

#: A criterion's lead is a near tie under this.
NEAR_TIE = 3.0

#: Each piece of advice, how to follow it in Python, and how to follow it with the command.
_ADVICE = {
    "force": ("To look for weak clusters, fix their number: {}.", "n_components=2", "--clusters 2"),
    "check": (
        "Test whether the clusters come back in subsamples: {}.",
        "gpuvarsel.stability",
        "add --check",
    ),
    "merge": (
        "For distinct types only, merge the clusters that have no gap: {}.",
        "separate_labels_",
        "the column 'separate' of labels.csv",
    ),
    "levels": (
        "For coarser or finer clusters, take another level: {}.",
        "levels_",
        "the columns level_1, level_2, ... of labels.csv",
    ),
    "indices": (
        "Compare numbers of clusters by AIC, BIC and entropy: {}.",
        "gpuvarsel.fit_indices",
        "add --indices",
    ),
    "relate": (
        "Relate the clusters to an outcome that the fit did not see: {}.",
        "gpuvarsel.relate",
        "add --outcome COLUMN",
    ),
    "transfer": (
        "Look for the same clusters in an independent cohort: {}.",
        "gpuvarsel.transfer",
        "'gpuvarsel transfer'",
    ),
}
_MOST_ADVICE = 3


def finding(result: Result) -> str:
    """Return the result in one sentence."""
    if result.comparison is not None:
        return cohorts.finding(result)
    n_clusters, n_selected = np.count_nonzero(result.sizes), int(result.support.sum())
    size, variables = counted(len(result.labels), "row"), counted(len(result.support), "variable")
    if n_clusters == 1:
        return f"No clusters found among {size} and {variables}."
    some = f"{n_selected:,} of {variables}"
    if n_selected == len(result.support):
        some = {1: "the one variable", 2: "both variables"}.get(n_selected, f"all {variables}")
    if names_of(result):
        return f"The {n_clusters} given groups of {size} are described by {some}."
    return f"Found {n_clusters} clusters among {size}, defined by {some}."


def how_sure(result: Result) -> Iterator[str]:
    """Yield what is known of the clusters' separation, of their number and of the rows' labels."""
    if not result.has_clusters:
        yield _why_none(result)
        return
    if result.auto is not None:
        yield explained(result.auto.views[0], result.auto.names)
    if names_of(result):
        return
    yield from _about_the_number(result)
    # The entropy of a weighted fit is a sum over a mass that the result does not keep.
    if "weighting" not in result.settings:
        most = len(result.labels) * np.log(result.n_clusters)
        yield (
            f"The relative entropy is {max(1 - result.scores['entropy'] / most, 0):.2f}, on a "
            "scale from 0, where the rows' labels are guesses, to 1, where all are certain."
        )


def _why_none(result: Result) -> str:
    if result.settings["n_components"] == 1:
        return "Only one cluster was asked for, so no split of the rows was tried."
    why = "The table gives no reason to split its rows."
    if result.auto is None:
        why = "No split of the rows that was tried describes the table better than one group does."
    return f"{why} Differences that are weak, or confined to a few rows, may still exist."


def _about_the_number(result: Result) -> Iterator[str]:
    counts, count = result.models["n_components"], result.n_clusters
    if isinstance(result.settings["n_components"], int) or len(counts) == 1:
        yield f"The number of clusters was fixed at {count}, not chosen."
    elif result.auto is None:
        scores = dict(zip(counts, result.models[result.criterion], strict=True))
        best = scores.pop(count)
        second = max(scores, key=scores.__getitem__)
        lead = max(best - scores[second], 0)
        yield (
            f"Of the {len(counts)} numbers tried, {result.criterion.upper()} prefers {count} "
            f"clusters to the next best, {second}, by {lead:,.1f} on a log scale. "
            + ("That is a near tie." if lead < NEAR_TIE else f"Under {NEAR_TIE:g} is a near tie.")
        )
    else:
        if others := [str(v.n_components_) for v in result.auto.levels if v.n_components_ != count]:
            yield (
                "The number of clusters is the least certain choice. The rows also fall into "
                f"{joined(others, 'or')} nested clusters."
            )
        doubts = choices.AT_THE_LIMIT, *[choices.CLOSE] * (first_count(result) == count)
        yield from (each for each in result.choices if any(words in each for words in doubts))


def next_steps(result: Result, *, is_command: bool, done: tuple[str, ...] = ()) -> list[str]:
    """Return the first few pieces of advice that apply, but for those that are ``done``."""
    auto, is_found = result.auto, result.has_clusters and not names_of(result)
    applies = {
        "force": not result.has_clusters and not isinstance(result.settings["n_components"], int),
        "check": is_found,
        "merge": auto is not None and 1 < auto.views[0].n_separate_ < result.n_clusters,
        "levels": auto is not None and len(auto.levels) > 1,
        "indices": is_found and auto is None,
        "relate": result.has_clusters,
        "transfer": result.has_clusters,
    }
    advice = (_ADVICE[name] for name in applies if applies[name] and name not in done)
    return [text.format(ways[is_command]) for text, *ways in advice][:_MOST_ADVICE]
