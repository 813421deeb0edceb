"""Markdown tables, and the figures that go in their cells."""

from collections.abc import Iterable, Sequence

import pandas as pd

ABSENT = "–"


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(
        "| " + " | ".join(str(cell).replace("|", r"\|") for cell in line) + " |" for line in lines
    )


def number(value: float | None, digits: int = 2) -> str:
    """A number to so many decimals, or a dash where there is none."""
    if value is None or pd.isna(value):
        return ABSENT
    return f"{round(value, digits) + 0.0:.{digits}f}"


def mean_and_error(values: pd.Series, digits: int = 2) -> str:
    """The mean, and its standard error where there are two values or more."""
    known = values.dropna().astype(float)
    if len(known) < 2:
        return number(known.mean(), digits)
    return f"{number(known.mean(), digits)} ± {number(known.sem(), digits)}"


def span(values: pd.Series, digits: int = 2) -> str:
    """The least and the greatest value, or one number where they agree to so many decimals."""
    least, greatest = number(values.min(), digits), number(values.max(), digits)
    return least if least == greatest else f"{least} to {greatest}"
