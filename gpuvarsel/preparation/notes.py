"""What was done to a table, in words."""

import numpy as np

from gpuvarsel.errors import counted, listing

NOT_PREPARED = "The values were taken as given, as asked."
NOTHING_NEEDED = "The values needed no scaling by row and no logarithms."
DEPTHS_IN_GROUPS = (
    "The rows' totals fall into separate groups, which the scaling removed. If that difference is "
    "what you are looking for, use prepare='log'."
)


def counts(n_columns: int, n_reference: int, depths: np.ndarray, asked: bool) -> str:
    why = "as asked" if asked else "since they are whole numbers in rows of unequal total"
    ratio = (
        f" The deepest row has {depths.max() / depths.min():,.1f} times the shallowest's."
        if len(depths)
        else ""
    )
    over = "" if n_reference == n_columns else f" over the {n_reference:,} steadiest columns"
    return (
        f"{counted(n_columns, 'column')} were taken as counts, {why}. Each row was scaled to the "
        f"median total{over}, and then logged as ln(1 + x).{ratio}"
    )


def logs(names: list[str], is_whole: bool, asked: bool) -> str:
    why = "as asked" if asked else "for being skewed to the right"
    if is_whole:
        return f"All {len(names):,} measurements were logged alike, {why}."
    return f"Logarithms were taken of {counted(len(names), 'column')}, {why}: {listing(names, 6)}."


def levelled(spread_too: bool) -> str:
    if spread_too:
        return "Each row was given the same mean and spread, since rows differ in overall gain."
    return "Each row was given the same mean, since rows differ in overall level."


def adjusted(names: list[str], explained: float, dropped: list[str]) -> str:
    text = (
        f"The effects of {listing(names)} were subtracted. They explain {explained:.0%} of a "
        "measurement's variance on average."
    )
    if dropped:
        text += (
            " Categories that follow them cannot be adjusted, and were left out: "
            f"{listing(dropped)}."
        )
    return text
