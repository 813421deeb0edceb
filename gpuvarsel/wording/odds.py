"""The regression of cluster membership on predictors, in words."""

import numpy as np
import pandas as pd

from gpuvarsel.errors import listing
from gpuvarsel.results.names import Names
from gpuvarsel.wording.phrases import counted, joined, p_text

ONE_CLUSTER = "There is one cluster, so there is no membership to predict."


def about(reference: str, baselines: dict[str, object], is_doubtful: bool) -> str:
    compared = joined([f"{name} = {category}" for name, category in baselines.items()])
    return (
        f"The odds of each cluster against {reference}, from a multinomial logit on all the "
        f"predictors together{', corrected for misclassification' * is_doubtful}. A number's odds "
        f"ratio is for one unit{f', and a category is compared with {compared}' * bool(compared)}."
    )


def missing(names: list[str], n_rows: int) -> str:
    return f"The odds leave out {counted(n_rows, 'row')} with no value of {listing(names)}."


def no_complete_row(cluster: str, names: list[str]) -> str:
    return f"Every row of {cluster} lacks a value of {listing(names)}. Leave that predictor out."


def constant(name: str, n_rows: int) -> str:
    return (
        f"The predictor {name!r} does not vary in the {n_rows:,} rows that have all the "
        "predictors. Leave it out, or the one with many missing values."
    )


def collinear(name: str, others: list[str]) -> str:
    return (
        f"The predictor {name!r} is collinear with {listing(others)}, so their effects cannot be "
        "told apart. Leave one of them out."
    )


def separates(alone: list[str], together: list[str]) -> str:
    who = listing(alone) if alone else f"the combination of {listing(together)}"
    return (
        f"Some odds ratios have no finite estimate, and are empty: {who} separates clusters "
        "perfectly, as when a cluster has no row of a category. Join rare categories, or leave "
        "that predictor out."
    )


def unit_too_large(name: str) -> str:
    return (
        f"The odds ratio for one unit of {name!r} is too large to write, since its values vary by "
        "far less than 1. Multiply it by a power of ten."
    )


def cells(odds: pd.DataFrame, names: Names) -> pd.DataFrame:
    """Return the lines of the table as text."""

    def ratio(estimate: float, low: float, high: float) -> str:
        if np.isnan(estimate):
            return "no estimate"
        # A ratio for a small unit lies so near 1 that three digits would hide it.
        digits = int(np.clip(2 - np.floor(np.log10(max(np.log(high) - np.log(low), 1e-9))), 3, 9))
        return f"{estimate:.{digits}g} ({low:.{digits}g} to {high:.{digits}g})"

    lines = [
        (
            line.predictor if line.category is None else f"{line.predictor} = {line.category}",
            names.short(line.cluster),
            ratio(line.odds_ratio, line.low, line.high),
            p_text(line.p_value),
        )
        for line in odds.itertuples()
    ]
    return pd.DataFrame(lines, columns=["predictor", "cluster", "odds ratio (95% interval)", "p"])
