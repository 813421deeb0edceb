"""Remove what surrounds a table in a spreadsheet: empty columns and rows of totals."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from gpuvarsel.io.common.raw import Notes, Raw, quote

_SUMMARY = re.compile(
    r"((grand |sub)?totals?|totale|totaal|sum|summe|suma|gesamt|mean|average|mittelwert):?",
    re.IGNORECASE,
)
_MIN_SUMMED_ROWS = 5
_SUMMED_COLUMNS = 50


def drop_empty_columns(raw: Raw) -> Raw:
    """Drop columns with neither name nor values. Without a header, only those at the end."""
    empty = []
    for position in reversed(range(len(raw.names))):
        if not raw.names[position] and _is_empty(raw.frame.iloc[:, position]):
            empty.append(position)
        elif not raw.has_header:
            break
    return raw.without(empty)


def _is_empty(column: pd.Series) -> bool:
    return all(value == "" for value in column.dropna())


def drop_summary_rows(raw: Raw, notes: Notes) -> Raw:
    """Drop closing rows that are labelled as a total or a mean, or that are the column sums."""
    while raw.ids is None and len(raw.frame) > 2:
        label = _summary_label(raw.frame)
        if label is None and not _is_unlabelled_total(raw.frame):
            break
        what = "the column totals" if label is None else f"a summary ({quote(label)})"
        notes.caution(f"Left out {raw.unit} {raw.frame.index[-1]}, which holds {what}.")
        raw = replace(
            raw,
            frame=raw.frame.iloc[:-1],
            annotations=None if raw.annotations is None else raw.annotations.iloc[:-1],
        )
    return raw


def _summary_label(frame: pd.DataFrame) -> str | None:
    """Return the last row's first value, if it says "Total" or the like and is not a category."""
    for position in range(min(3, frame.shape[1])):
        column = frame.iloc[:, position]
        value = column.iloc[-1]
        if isinstance(value, str) and _SUMMARY.fullmatch(value.strip()):
            return value if (column == value).sum() == 1 else None
        if not pd.isna(value) and value != "":
            break
    return None


def _is_unlabelled_total(frame: pd.DataFrame) -> bool:
    if len(frame) <= _MIN_SUMMED_ROWS:
        return False
    n_matches = 0
    for _, column in frame.iloc[:, :_SUMMED_COLUMNS].items():
        last = column.iloc[-1]
        if pd.isna(last) or last == "":
            continue
        if column.dtype.kind not in "iuf" or not np.isclose(last, column.iloc[:-1].sum(), atol=0):
            return False
        # A mostly zero column equals its own sum by chance.
        n_matches += (column.iloc[:-1].abs() > 0).sum() >= _MIN_SUMMED_ROWS
    return n_matches >= 2
