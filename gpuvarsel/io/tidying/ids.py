"""Find the column that labels the rows, and take it out of the variables."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from gpuvarsel.io.common.cells import is_gap, is_number
from gpuvarsel.io.common.names import (
    is_id_name,
    is_index_name,
    is_label_name,
    may_name_ids,
    may_name_quantity,
    position_of,
)
from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Notes, Raw, listing, quote
from gpuvarsel.io.tidying.units import is_quantity

# Fewer values than this are often all distinct by chance.
_MIN_ROWS = 8
_SAMPLE = 200
_LEAST_TIES = 15
_DATE_OR_QUANTITY = re.compile(
    r"\d{4}([-/.])\d\d?\1\d\d?\b|\d\d?([-/. ])(\d\d?|[A-Za-z]{3,9})\2\d{2,4}\b"
    r"|[A-Za-z]{3,9} \d\d?, \d{4}|[-+<>$€£]*\d+[.,]\d+\s*\D*$|[$€£]\s*[-\d]|[-+]?\d+\s*[%€]"
)
_WHOLE_NUMBERS = re.compile(r"(?>(?:(?:0|[1-9][0-9]{0,17})\n)*)")


def take_ids(raw: Raw, unnamed_first: bool, options: ReadOptions, notes: Notes) -> Raw:
    """Move the id column to ``ids``, and leave out any other column of ids or row numbers."""
    if options.id is False:
        return replace(raw, ids=None)
    found = [] if raw.oriented else _id_columns(raw, unnamed_first, options)
    stored = None if raw.ids is None else raw.ids.name
    chosen = found[0] if found and stored is None else None
    if raw.id_name in raw.names and not raw.oriented and not options.claims(str(raw.id_name)):
        chosen = raw.names.index(str(raw.id_name))
    if options.id is not None and options.id not in (stored, raw.corner):
        chosen = position_of(options.id, raw.names)

    if others := [raw.names[position] for position in found if position != chosen]:
        notes.add(f"Left out {listing(others)}: ids or row numbers. To use one, give it a --kind.")
    if chosen is None:
        return raw.without(found)
    is_unnamed = (chosen == 0 and unnamed_first) or is_index_name(raw.names[chosen])
    name = None if is_unnamed else raw.names[chosen]
    if options.id is None and name not in (None, raw.id_name) and not may_name_ids(str(name)):
        notes.caution(f"Took {quote(name)} as the id column. If it is a variable, pass --no-id.")
    if options.id is None and is_unnamed and _are_measurements(_sample(raw, chosen)):
        notes.caution("Took the unnamed first column as ids. If it is a variable, pass --no-id.")
    ids = as_ids(raw.frame.iloc[:, chosen], name, notes)
    return replace(raw.without([*found, chosen]), ids=ids)


def as_labels(column: pd.Series) -> list[str]:
    """Return a column's values as text: empty where missing, and 7 where a parser made it 7.0."""
    return [
        value.strip() if isinstance(value, str) else _label(value)
        for value in column.to_numpy(dtype=object).tolist()
    ]


def _label(value: object) -> str:
    if pd.isna(value):
        return ""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def as_ids(column: pd.Series, name: str | None, notes: Notes) -> pd.Index:
    """Return a column as ids: integers if that loses nothing, or else the text as written."""
    labels = column.to_numpy()
    if labels.dtype.kind not in "iu":
        if pd.api.types.infer_dtype(labels, skipna=False) != "string" or not all(labels):
            labels = np.array(_filled(as_labels(column), notes), dtype=object)
        if labels[0].isdigit() and _are_whole_numbers(labels.tolist()):
            labels = labels.astype(np.int64)
    ids = pd.Index(labels, name=name)
    if not ids.is_unique:
        notes.caution(f"Some ids occur more than once: {listing(ids[ids.duplicated()].unique())}.")
    return ids


def _filled(labels: list[str], notes: Notes) -> list[str]:
    if "" in labels:
        notes.caution("Some rows have no id. They are labelled by position, as in 'row 3'.")
    return [label or f"row {row + 1}" for row, label in enumerate(labels)]


def _are_whole_numbers(labels: list[str]) -> bool:
    text = "\n".join(labels) + "\n"
    return text.count("\n") == len(labels) and _WHOLE_NUMBERS.fullmatch(text) is not None


def _id_columns(raw: Raw, unnamed_first: bool, options: ReadOptions) -> list[int]:
    """Return the columns that hold ids, best first. Bare row numbers come last."""
    labels: list[int] = []
    counters: list[int] = []
    for position, name in enumerate(raw.names):
        is_index = is_index_name(name) or (position == 0 and unnamed_first)
        # A column of row numbers does not cost the next one its place as the first.
        is_first = position == len(counters)
        if options.claims(name) or not (is_index or is_first or may_name_ids(name)):
            continue
        column, sample = raw.frame.iloc[:, position], _sample(raw, position)
        if not sample or _are_measurements(sample):
            # Row names may be dates, or the 7.1 that R makes of a repeated row 7.
            if is_id_name(name) or (is_index and len(set(sample)) == len(sample) > 0):
                labels.append(position)
        elif is_index:
            (counters if all(map(str.isdigit, sample)) else labels).append(position)
        elif _holds_labels(name, column, sample, is_first=is_first):
            labels.append(position)
        elif position == 0 and (counts_rows(column) or _is_serial_number(raw)):
            counters.append(position)
    return labels + counters


def _sample(raw: Raw, position: int) -> list[str]:
    labels = as_labels(raw.frame.iloc[:_SAMPLE, position])
    return [label for label in labels if not is_gap(label)]


def _are_measurements(sample: list[str]) -> bool:
    n_measurements = sum(
        (is_number(label) and not label.isdigit())
        or _DATE_OR_QUANTITY.match(label) is not None
        or is_quantity(label)
        for label in sample
    )
    return n_measurements > len(sample) / 2


def _holds_labels(name: str, column: pd.Series, sample: list[str], *, is_first: bool) -> bool:
    if is_id_name(name):
        return True
    is_long = len(sample) >= _MIN_ROWS
    distinct_share = len(set(sample)) / len(sample)
    is_text = sum(map(is_number, sample)) < len(sample) / 2
    if is_label_name(name) and not is_text and may_name_quantity(name):
        return counts_rows(column)
    if is_label_name(name):
        return distinct_share >= 0.75 and (is_long or (is_first and is_text))
    is_padded = len(set(map(len, sample))) == 1 and any(label[0] == "0" for label in sample)
    is_candidate = may_name_ids(name) or is_text or is_padded
    return is_candidate and is_long and distinct_share == 1 and _is_distinct(column)


def _is_distinct(column: pd.Series) -> bool:
    """Return whether values beyond the sample stay nearly all distinct."""
    start = column.iloc[: 100 * _SAMPLE]
    return start.nunique() >= 0.95 * len(start)


def _is_serial_number(raw: Raw) -> bool:
    """Return whether only the first column has whole numbers that never tie, as ids do."""

    def never_ties(column: pd.Series) -> bool:
        if column.dtype.kind not in "iuf" or (column % 1 != 0).any() or not column.is_unique:
            return False
        # Two of n numbers that fall at random, g apart on average, tie about n / 2g times.
        gaps = np.diff(np.sort(column.to_numpy(float)))
        return len(gaps) > 0 and len(gaps) / (2 * np.median(gaps) / np.log(2)) > _LEAST_TIES

    return [never_ties(cells) for _, cells in raw.frame.iloc[:, :2].items()] == [True, False]


def counts_rows(column: pd.Series, least: int = _MIN_ROWS) -> bool:
    """Return whether a column goes up by one on every row."""
    if column.dtype.kind not in "iufO" or len(column) < least:
        return False
    parts = (column.iloc[:_SAMPLE], column)
    numbers = (pd.to_numeric(part, errors="coerce").to_numpy(dtype=float) for part in parts)
    return all((np.diff(values) == 1).all() for values in numbers)
