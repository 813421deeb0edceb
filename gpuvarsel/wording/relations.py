"""Outcomes by cluster, in words."""

import numpy as np
import pandas as pd

from gpuvarsel.results.relations import CONFIDENCE, Relation, Relations
from gpuvarsel.wording.phrases import counted, joined, p_clause

ONE_CLUSTER = "There is one cluster, so the outcomes describe all rows, and nothing is tested."
UNCORRECTED = (
    "The clusters overlap so much that wrong labels cannot be corrected for. The estimates are "
    "those of the labels as they are. Fit fewer clusters."
)


def outliers(count: int) -> str:
    return f"The outcomes leave out {counted(count, 'outlier')}, which no cluster describes."


def missing(name: str, count: int) -> str:
    return f"{name!r} is missing in {counted(count, 'row')}, left out of that outcome only."


def unseen(name: str, clusters: list[str]) -> str:
    return f"Too few rows of {joined(clusters)} have {name!r} to give an estimate."


def no_events(name: str, clusters: list[str]) -> str:
    return (
        f"{name!r} has no events in {joined(clusters)}. The mean survival there is about the "
        "horizon itself, and its standard error understates the doubt."
    )


def thin(name: str) -> str:
    return f"Some categories of {name!r} have few rows, so its p-value is rough. Join rare ones."


def measure(relation: Relation) -> str:
    if relation.horizon is not None:
        return f"mean survival up to time {relation.horizon:.6g}"
    return "mean" if relation.categories is None else "share of each category"


def test_name(relation: Relation) -> str:
    if relation.horizon is not None:
        return "the log-rank test"
    return "Welch's test" if relation.categories is None else "Pearson's χ² test"


def p_value(relation: Relation) -> str:
    if np.isnan(p := relation.p_value):
        return "not tested"
    return f"{p_clause(p)} by {test_name(relation)}"


def about(relations: Relations) -> str:
    rate = relations.error_rate
    return (
        f"The model expects {'under 0.1%' if rate < 0.001 else f'{rate:.1%}'} of its labels to be "
        "wrong, and the estimates are corrected for that by the method of Bolck, Croon and "
        "Hagenaars (BCH). In brackets are "
        f"{CONFIDENCE:.0%} intervals. Each p-value tests whether any clusters differ."
    )


def cells(relation: Relation) -> pd.DataFrame:
    """Return each estimate with its interval, by category and cluster."""
    is_share = relation.categories is not None
    widths = (relation.high - relation.low)[relation.high > relation.low]
    typical = np.median(widths) if len(widths) else np.nan_to_num(abs(relation.estimates)).max()
    decimals = max(1 - int(np.floor(np.log10(typical or 1))), 0)

    def number(value: float) -> str:
        return f"{100 * value:z.1f}" if is_share else f"{value:z,.{decimals}f}"

    def cell(estimate: float, low: float, high: float) -> str:
        interval = "" if np.isnan(low) else f" ({number(low)} to {number(high)})"
        return "" if np.isnan(estimate) else number(estimate) + "%" * is_share + interval

    texts = np.vectorize(cell, [object])(relation.estimates, relation.low, relation.high)
    names = [str(each) for each in relation.categories or [relation.measure]]
    return pd.DataFrame(texts, names, relation.clusters.tolist())
