"""Read a sample sheet, and join it to a table's rows by their ids."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpuvarsel.errors import InputError, counted, printable
from gpuvarsel.io.common.cells import any_number
from gpuvarsel.io.common.id_matching import match_ids
from gpuvarsel.io.common.names import may_name_ids, unique_names
from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Notes, Raw, listing, quote
from gpuvarsel.io.formats.detect import load
from gpuvarsel.io.formats.excel import SeveralSheetsError
from gpuvarsel.io.layouts import arrange
from gpuvarsel.io.tidying.columns import type_columns
from gpuvarsel.io.tidying.ids import as_labels, counts_rows
from gpuvarsel.io.tidying.margins import drop_empty_columns, drop_summary_rows
from gpuvarsel.io.tidying.numeric import check_numbers
from gpuvarsel.io.tidying.orientation import name_columns

_SENTENCE_END = re.compile(r"(?<=[.?])\s+(?=[A-Z-])")
_FLAG_FOR_THE_TABLE = re.compile(r"(?<![\w-])--(?!na\b)[a-z]")


@dataclass(frozen=True)
class SampleSheet:
    """Facts about the samples, a row for each.

    Attributes:
        name: The file, as messages call it.
        written: The same cells before they were typed, so that an id such as 007 is whole.
    """

    name: str
    facts: pd.DataFrame
    written: pd.DataFrame
    cautions: list[str]


class _Key(NamedTuple):
    """A column of a sheet that may hold the ids.

    Attributes:
        codes, values: Each of its cells, as a place among its distinct values.
        places: For each distinct id of the table, its place among those values, or −1.
    """

    sheet: SampleSheet
    column: str
    codes: np.ndarray
    values: list[str]
    places: np.ndarray

    @property
    def n_matched(self) -> int:
        return int((self.places >= 0).sum())

    @property
    def rows(self) -> np.ndarray:
        """Each id's first row in the sheet, or −1."""
        return np.append(np.unique(self.codes, return_index=True)[1], -1)[self.places]


def read_sheets(table: Path, options: ReadOptions) -> list[SampleSheet]:
    """Read ``options.samples``. A workbook gives each worksheet that holds another table."""
    if options.samples is None:
        return []
    path, name = Path(os.path.expanduser(options.samples)), printable(options.samples)
    # A 0 that is missing among intensities is a value among batches and events.
    codes = [code for code in options.na_values if any_number(code) != 0]
    own = ReadOptions.checked(id=False, na_values=codes, is_sample_sheet=True)
    try:
        try:
            return [_read(path, name, own)]
        except SeveralSheetsError as error:
            pages = [p for p in error.names if p != options.sheet or not path.samefile(table)]
            return [_read(path, f"{name} ({page})", replace(own, sheet=page)) for page in pages]
    except InputError as error:
        remedy = "Save the sheet as a CSV file, with one line of column names at the top."
        error.args = (f"The sample sheet {name}: {_without_flags(str(error), remedy)}",)
        raise


def _read(path: Path, name: str, options: ReadOptions) -> SampleSheet:
    notes = Notes()
    raw = load(path, options, notes)
    if raw.oriented and raw.annotations is not None:
        # A format such as .h5ad keeps its facts beside its matrix.
        facts = raw.annotations.reset_index(drop=True)
        raw = Raw(facts, list(map(str, facts.columns)), ids=raw.ids)
    else:
        raw = arrange(raw, replace(options, include=frozenset("*")), Notes())
    if raw.ids is not None:
        frame = pd.concat([pd.Series(raw.ids, raw.frame.index), raw.frame], axis=1)
        raw = replace(raw, frame=frame, names=[str(raw.ids.name or ""), *raw.names], ids=None)
    raw = drop_summary_rows(drop_empty_columns(raw), notes)
    raw = replace(raw, names=unique_names(raw.names, notes))
    lenient = replace(options, keep=frozenset(raw.names), na_values=options.na_values | raw.missing)
    typed = check_numbers(type_columns(raw, lenient, notes), lenient, notes)
    cautions = [f"In the sample sheet {name}: {_without_flags(each)}" for each in notes.cautions]
    facts, written = (each.frame.set_axis(raw.names, axis=1) for each in (typed, raw))
    return SampleSheet(name, facts, written, cautions)


def _without_flags(message: str, instead: str = "") -> str:
    """Drop the sentences that advise a reading flag, since those flags are for the table."""
    sentences = _SENTENCE_END.split(message)
    kept = [each for each in sentences if not _FLAG_FOR_THE_TABLE.search(each)]
    return message if kept == sentences else " ".join([*kept, instead]).strip()


def _keys(sheets: Sequence[SampleSheet], ids: list[str]) -> list[_Key]:
    """Return the columns that match the most ids, if that is half the table's or the sheet's."""

    def candidates(exact: bool) -> Iterator[_Key]:
        for sheet in sheets:
            for column, cells in sheet.written.items():
                codes, values = pd.factorize(np.array(as_labels(cells), object))
                places = match_ids(ids, values.tolist(), exact=exact)
                key = _Key(sheet, str(column), codes, values.tolist(), places)
                if 2 * key.n_matched >= max(min(len(ids), len(cells)), 1):
                    yield key

    # Respelling is slow on a million cells, and can add nothing to a full match.
    found = [key for key in candidates(True) if key.n_matched == len(ids)]
    if not found or all(map(_is_row_numbers, found)):
        found = list(candidates(False))
    most = max((key.n_matched for key in found), default=0)
    return [key for key in found if key.n_matched == most]


def _is_row_numbers(key: _Key) -> bool:
    return not may_name_ids(key.column) and counts_rows(key.sheet.written[key.column], least=2)


def _share_matched(sheets: Sequence[SampleSheet], labels: Sequence[str]) -> float:
    ids = list(dict.fromkeys(labels))
    return max((key.n_matched / len(ids) for key in _keys(sheets, ids)), default=0.0)


def names_the_columns(sheets: Sequence[SampleSheet], raw: Raw, options: ReadOptions) -> bool:
    """Return whether the sheet's ids are in a file's header, and not at the start of its rows."""
    if raw.transposed or not len(raw.frame) or not (share := _share_matched(sheets, raw.names)):
        return False
    if raw.ids is not None:
        return share > _share_matched(sheets, as_labels(raw.ids.to_series()))
    firsts = (as_labels(raw.frame.iloc[:, j]) for j in {0, *name_columns(raw, options)})
    return all(share > _share_matched(sheets, labels) for labels in firsts)


def has_ids(sheets: Sequence[SampleSheet], ids: pd.Index | None) -> bool:
    """Return whether a column of any sheet holds these ids."""
    return ids is not None and _share_matched(sheets, as_labels(ids.to_series())) > 0


def joined(sheets: Sequence[SampleSheet], raw: Raw, notes: Notes) -> pd.DataFrame:
    """Return the sheet's other columns, with a row for each of the table's."""
    if raw.ids is None:
        raise _no_match_error(sheets, raw)
    codes, distinct = pd.factorize(np.array(as_labels(raw.ids.to_series()), object))
    ids = distinct.tolist()
    if not (keys := _keys(sheets, ids)):
        raise _no_match_error(sheets, raw)
    key = _best(keys, raw.ids.name)
    sheet, rows = key.sheet, key.rows
    _refuse_repeats(key, notes)
    facts = sheet.facts.drop(columns=key.column).reset_index(drop=True)
    notes.add(
        f"Joined the sample sheet {sheet.name} by its column {quote(key.column)}. Its other "
        f"columns are annotations, and are not clustered: {listing(list(facts)) or 'none'}."
    )
    for caution in sheet.cautions:
        notes.caution(caution)
    _tell_of_ids(key, ids, raw.ids.name, notes)
    return facts.reindex(rows[codes]).reset_index(drop=True)


def _best(keys: list[_Key], id_name: object) -> _Key:
    """Choose, among columns that match equally many ids, the one that is named as holding them."""

    def merit(key: _Key) -> tuple[bool, bool, bool]:
        return not _is_row_numbers(key), key.column == id_name, may_name_ids(key.column)

    first, *others = (key for key in keys if merit(key) == max(map(merit, keys)))
    for other in others:
        if other.sheet is not first.sheet:
            raise InputError(
                f"Both {first.sheet.name} and {other.sheet.name} hold the table's ids. Save the "
                "sample sheet as a file of its own."
            )
        if not np.array_equal(other.rows, first.rows):
            raise InputError(
                f"Both {quote(first.column)} and {quote(other.column)} of the sample sheet "
                f"{first.sheet.name} hold the table's ids, in different rows. Remove the one that "
                "does not name each row's own sample."
            )
    return first


def _refuse_repeats(key: _Key, notes: Notes) -> None:
    """Refuse two different lines for one of the table's ids, and warn of two equal ones."""
    is_repeat = pd.Index(key.codes).duplicated(keep=False) & np.isin(key.codes, key.places)
    if not is_repeat.any():
        return
    facts, codes = key.sheet.facts[is_repeat], key.codes[is_repeat]
    facts = facts.loc[:, [not counts_rows(cells) for _, cells in key.sheet.facts.items()]]
    n_values = facts.astype(str).groupby(codes).nunique()
    if (is_clash := n_values > 1).any(axis=None):
        ids = [key.values[code] for code in n_values.index[is_clash.any(axis=1)]]
        raise InputError(
            f"The sample sheet {key.sheet.name} repeats the ids {listing(ids)}, in lines that "
            f"differ in {listing(list(facts.columns[is_clash.any()]))}. Keep one line for each id."
        )
    ids = [key.values[code] for code in n_values.index]
    notes.caution(f"The sample sheet repeats the lines of {listing(ids)}. Each was used once.")


def _tell_of_ids(key: _Key, ids: list[str], id_name: object, notes: Notes) -> None:
    pairs = [(ids[i], key.values[p]) for i, p in enumerate(key.places.tolist()) if p >= 0]
    if respelt := [pair for pair in pairs if pair[0] != pair[1]]:
        ours, theirs = map(quote, respelt[0])
        notes.add(
            f"Matched {counted(len(respelt), 'id')} in another spelling, such as {ours} with the "
            f"sheet's {theirs}."
        )
    if _is_row_numbers(key) and key.column != id_name:
        notes.caution(
            f"The sample sheet's {quote(key.column)} may only number its lines. Check that these "
            "numbers are the table's ids."
        )
    if absent := [ids[i] for i in np.flatnonzero(key.places < 0)]:
        notes.caution(
            f"The sample sheet lacks {len(absent):,} of the table's {len(ids):,} ids: "
            f"{listing(absent)}. They are still clustered, and their annotations are missing. Add "
            "them to the sheet, or remove them from the table."
        )
    matched = {theirs for _, theirs in pairs}
    if unused := [value for value in key.values if value and value not in matched]:
        notes.caution(
            f"The table lacks {len(unused):,} of the sample sheet's ids: {listing(unused)}."
        )


def _no_match_error(sheets: Sequence[SampleSheet], raw: Raw) -> InputError:
    sheet = sheets[0]
    shared = [name for name in sheet.facts if raw.matrix is None and name in raw.names]
    if usable := [name for name in shared if has_ids(sheets, pd.Index(raw.column(name)))]:
        name = max(usable, key=lambda name: raw.column(name).nunique())
        remedy = f"If both files name the samples in {quote(name)}, pass --id {quote(name)}."
    elif raw.transposed and has_ids(sheets, pd.Index(raw.names)):
        remedy = "Its ids are those of the file's rows, so leave out --transpose."
    else:
        column = max(sheet.written, key=lambda name: sheet.written[name].nunique())
        some = listing(as_labels(sheet.written[column].iloc[:3]))
        remedy = (
            f"Its {quote(column)} starts with {some}. Give both files a column of the same ids."
        )
    if raw.ids is None:
        return InputError(f"The table has no ids by which to join {sheet.name}. {remedy}")
    return InputError(
        f"No column of the sample sheet {sheet.name} holds half of the table's ids, which are "
        f"{listing(raw.ids.tolist(), 3)}. {remedy}"
    )
