"""Turn a long table, which has a row for each measurement, into one with a row for each id."""

import csv
import io
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd

from gpuvarsel.errors import InputError, counted
from gpuvarsel.io.common import limits
from gpuvarsel.io.common.names import position_of
from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Notes, Raw, listing, quote
from gpuvarsel.io.tidying.ids import as_ids, as_labels


def pivot_flag(*columns: str) -> str:
    """Return the flag for these columns, as it is typed."""
    text = io.StringIO()
    csv.writer(text, lineterminator="").writerow(columns)
    return f"--pivot {shlex.quote(text.getvalue())}"


def pivot_wider(raw: Raw, options: ReadOptions, notes: Notes) -> Raw:
    """Return a long table as a wide one.

    Ids and names keep the order in which they first appear.
    """
    id_columns, name_columns = (_positions(part, raw.names) for part in options.pivot[:2])
    others = [j for j in range(len(raw.names)) if j not in (*id_columns, *name_columns)]
    has_one_value = len(options.pivot) == 3
    values = [position_of(options.pivot[2], raw.names, "--pivot")] if has_one_value else others
    if not values or len({*id_columns, *name_columns, *values}) < len(options.pivot):
        raise InputError("--pivot needs different columns for the ids, the names and the values.")
    rows, ids = _codes(raw, id_columns, may_be_empty=False)
    places, names = _codes(raw, name_columns, may_be_empty=not has_one_value)
    limits.check_width(len(names) * len(values))
    limits.check_size(8 * len(ids) * len(names) * len(values))
    _refuse_repeats(raw, rows, places, ids, names)

    source = np.full((len(ids), len(names)), -1)
    source[rows, places] = np.arange(len(rows))
    frame = pd.concat([_gathered(raw.frame.iloc[:, j], source) for j in values], axis=1)
    frame.index = pd.RangeIndex(1, len(ids) + 1)
    if not has_one_value:
        names = [
            f"{raw.names[j]}_{name}" if name else raw.names[j] for j in values for name in names
        ]
    wide = Raw(frame, names, decimal=raw.decimal, oriented=True)
    if not has_one_value:
        is_empty = (frame.isna() | frame.isin([""])).all().to_numpy()
        wide = wide.without(
            j for j in np.flatnonzero(is_empty).tolist() if not options.claims(names[j])
        )
    notes.add(f"Pivoted {counted(len(rows), 'row')} into one for each {quote(options.pivot[0])}.")
    return replace(
        wide,
        ids=as_ids(pd.Series(ids, dtype=object), options.pivot[0], notes),
        annotations=_facts(raw, [j for j in others if j not in values], rows, notes),
    )


def _positions(part: str, names: list[str]) -> list[int]:
    """Return one column, or several that are joined by plus signs."""
    parts = [part] if part in names else part.split("+")
    return [position_of(name.strip(), names, "--pivot") for name in parts]


def _codes(raw: Raw, positions: list[int], *, may_be_empty: bool) -> tuple[np.ndarray, list[str]]:
    columns = [as_labels(raw.frame.iloc[:, j]) for j in positions]
    keys = ["_".join(filter(None, parts)) for parts in zip(*columns, strict=True)]
    if not may_be_empty and "" in keys:
        raise InputError(
            f"The cell in {raw.locate(keys.index(''), positions[0])} is empty, so --pivot has no "
            "place for that row. Fill it in, or leave the row out."
        )
    codes, distinct = pd.factorize(np.array(keys, dtype=object))
    return codes, distinct.tolist()


def _refuse_repeats(
    raw: Raw, rows: np.ndarray, places: np.ndarray, ids: list[str], names: list[str]
) -> None:
    cells = pd.Series(rows * len(names) + places)
    for second in np.flatnonzero(cells.duplicated())[:1]:
        first = np.argmax(cells == cells[second])
        raise InputError(
            f"{raw.unit.capitalize()}s {raw.frame.index[first]} and {raw.frame.index[second]} both "
            f"give {quote(names[places[second]])} for {quote(ids[rows[second]])}. Keep one, or "
            "join a column that tells them apart to the ids or the names, as in "
            "--pivot sample+visit,assay,value."
        )


def _gathered(column: pd.Series, source: np.ndarray) -> pd.DataFrame:
    """Return the column's cell for each entry of ``source``, where -1 is a missing value."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return pd.DataFrame(
            dict(enumerate(column.array.take(s, allow_fill=True) for s in source.T))
        )
    is_plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf"
    cells = column.to_numpy(None if is_plain else object)
    return pd.DataFrame((np.append(cells, np.nan) if (source < 0).any() else cells)[source])


def _facts(raw: Raw, positions: list[int], rows: np.ndarray, notes: Notes) -> pd.DataFrame | None:
    """Return the other columns that have one value for each id."""
    facts, varying = {}, []
    for position in positions:
        groups = raw.frame.iloc[:, position].groupby(rows)
        if groups.nunique().max() <= 1:
            facts[raw.names[position]] = groups.first()
        else:
            varying.append(raw.names[position])
    if varying:
        notes.add(f"Left out {listing(varying)}, which --pivot does not name.")
    return pd.DataFrame(facts) if facts else None
