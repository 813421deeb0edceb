"""From a path to a finished table."""

import os
import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from gpuvarsel.errors import FitWarning, InputError
from gpuvarsel.io.common.chunked import Chunked
from gpuvarsel.io.common.lazy_table import LazyTable
from gpuvarsel.io.common.names import unique_names
from gpuvarsel.io.common.options import Kinds, Lines, MissingCodes, ReadOptions
from gpuvarsel.io.common.patterns import HOW, expanded, is_pattern, matching, only_match
from gpuvarsel.io.common.raw import Notes, Raw, quote
from gpuvarsel.io.common.sparse_frames import collector_paused, to_frame
from gpuvarsel.io.common.sparse_table import SparseTable
from gpuvarsel.io.formats.detect import load
from gpuvarsel.io.layouts import arrange
from gpuvarsel.io.sample_sheet import SampleSheet, joined, names_the_columns, read_sheets
from gpuvarsel.io.text.header import NO_ROWS
from gpuvarsel.io.tidying.annotations import with_annotations, with_id_annotation, with_sheet
from gpuvarsel.io.tidying.columns import type_columns
from gpuvarsel.io.tidying.controls import control_probes
from gpuvarsel.io.tidying.design import variable_labels, with_respondent_id, without_design
from gpuvarsel.io.tidying.ids import as_ids, take_ids
from gpuvarsel.io.tidying.lazy import lazy_table, wanted_columns
from gpuvarsel.io.tidying.margins import drop_empty_columns, drop_summary_rows
from gpuvarsel.io.tidying.numeric import check_numbers, without_column_codes
from gpuvarsel.io.tidying.orientation import TRANSPOSE_HINT, hint_at_transpose, transpose
from gpuvarsel.io.tidying.pivot import pivot_wider
from gpuvarsel.io.tidying.selection import select_variables


@dataclass(frozen=True)
class Source:
    """A table, and an account of how it was read."""

    table: pd.DataFrame
    id_column: str | None
    """Where the ids came from: a column's name, ``"(row names)"`` or ``"(header)"``; or None."""
    notes: list[str]
    """What was skipped, renamed, left out or hinted at, one sentence or two each."""
    cautions: list[str] = field(default_factory=list)
    """The notes that a user must not miss."""
    rows: pd.Index | None = None
    """Each row's number in the file, unless the table was turned or pivoted."""
    annotations: pd.DataFrame | None = None
    """The sample annotations that were left out of the table, with its index; or None."""
    matrix: SparseTable | LazyTable | None = None
    """The variables, by ``as_matrix`` or ``lazy_above``. The table has only those to ``keep``."""
    from_sheet: list[str] = field(default_factory=list)
    """The columns of the sample sheet, be they annotations or kept in the table."""
    excluded: list[str] = field(default_factory=list)
    """The variables that ``exclude`` took out of ``matrix``."""

    @property
    def plain_notes(self) -> list[str]:
        """The notes that are no cautions."""
        return [note for note in self.notes if note not in self.cautions]


def read_table(
    path: str | os.PathLike[str],
    *,
    id: str | Literal[False] | None = None,
    transpose: bool = False,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    na_values: MissingCodes = (),
    sheet: str | None = None,
    kinds: Kinds = None,
    header_line: int | None = None,
    skip_lines: Lines = (),
    columns: str | Iterable[str] = (),
    pivot: str | Sequence[str] | None = None,
    layer: str | None = None,
    samples: str | os.PathLike[str] | None = None,
    include: str | Iterable[str] = (),
) -> pd.DataFrame:
    """Read a table from a file, or from a 10x or Zarr folder.

    The formats are delimited text, Excel, Parquet, .npy, ARFF, SPSS, Stata, SAS, R's .rds and .rda,
    .h5ad, Zarr, 10x, GCT, GEO series matrices, VCF, PLINK and FCS.

    Options left at ``None`` are detected. Messages call each option by its command-line flag.

    Parameters
    ----------
    path : str or path
        The file, which may be compressed. Its content decides the format.
    id : str or False, optional
        The column that labels the rows, or ``False`` (``--no-id``) if there is none.
    transpose : bool, default False
        The file has variables in rows. Formats that always do are transposed in any case.
    sep : str, optional
        The separator: one character, ``"tab"`` or ``"space"``.
    decimal : {".", ","}, optional
        The decimal mark. The other mark may then group thousands.
    encoding : str, optional
        The text encoding, by any name that Python knows.
    header : bool, optional
        Whether the table's first row holds column names. Titles above it are skipped either way.
    na_values : str, number or list of them
        Codes for a missing value (``--na``), beside the usual spellings. One such as ``"Q*=0"``
        holds only in the columns that its pattern matches.
    sheet : str, optional
        The name of the workbook's sheet, or of the object in an R file.
    kinds : str or dict, optional
        As for ``VarSelMixture`` (``--kind``). A categorical column may mix numbers and words.
    header_line : int, optional
        The line that holds the column names, counted from 1. Lines above it are skipped.
    skip_lines : int, str or list of int
        Lines to leave out, counted from 1, as in ``[2, 3]`` or ``"2-3"``.
    columns : str or list of str
        Patterns for the columns to keep, in which ``*`` stands for any text. The ids stay.
    pivot : sequence of str, optional
        For a long table, the columns of the ids, of the variables' names and of the values.
        Without the third, every other column is spread over the names.
    layer : str, optional
        A layer of an AnnData, or ``"raw"``; or a type of feature in 10x data. For an FCS
        file, ``"raw"`` leaves out the compensation, and ``"compensated"`` insists on it.
    samples : str or path, optional
        A sample sheet in any of these formats, joined by id. If its ids are in the table's header,
        the table is transposed. Its columns stay out of the table, and ``id`` may name one.
        ``gpuvarsel.io.read_source`` takes the same arguments, and gives them as ``annotations``.
    include : str or list of str
        Patterns for columns to keep although they seem to be no measurements: a survey's design,
        statistics beside the samples, or control probes.

    Returns
    -------
    pandas.DataFrame
        Ids as the index, and unique strings as column names. Columns of numbers are numeric, and
        a sparse matrix gives sparse columns.

    Raises
    ------
    InputError
        If the file is missing, damaged, ambiguous or too large, or has a word among numbers.

    Warns
    -----
    FitWarning
        If reading made a guess that is worth checking.

    Examples
    --------
    >>> from gpuvarsel import read_table
    >>> with open("birds.csv", "w") as file:
    ...     for line in ["id;mass;wing", "A;1,5;7", "B;-99;9"]:
    ...         print(line, file=file)
    >>> read_table("birds.csv", na_values=[-99]).to_dict("list")
    {'mass': [1.5, nan], 'wing': [7, 9]}
    """
    source = read_source(**locals())
    for caution in source.cautions:
        warnings.warn(caution, FitWarning, stacklevel=2)
    return source.table


@collector_paused()
def read_source(path: str | os.PathLike[str], **arguments: Any) -> Source:
    """Read a table as ``read_table`` does, with the same arguments, and say how.

    ``keep`` also names columns that the caller will set aside. They may hold anything, and
    are never guessed to be the id. They may also be sample annotations, or columns that a tool's
    layout leaves out. They may be patterns, and those that match nothing are ignored. ``exclude``
    says which of them the caller can do without. ``booleans`` names the columns that a saved model
    holds as True and False, since a few rows cannot show that they are tick boxes.
    ``as_matrix`` asks that a sparse file be given as ``Source.matrix``, and not split into columns.
    It is met unless ``id`` or ``keep`` names a variable that ``exclude`` does not, or ``kinds``
    makes one of an annotation. It also lets a wide file's counts take 32 bits.

    ``lazy_above`` is a number of bytes. An .h5ad, a Zarr folder or a .bed whose matrix would take
    more, or is beyond the limits, stays on disk, and ``Source.matrix`` is a ``LazyTable``. If Dask
    is missing, or ``id`` or ``keep`` names a variable that ``exclude`` does not, it is loaded if
    the limits allow.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not a {type(path).__name__}.")
    options, notes = ReadOptions.checked(**arguments), Notes()
    file = Path(os.path.expanduser(path))
    sheets = read_sheets(file, options)
    try:
        return _read(file, sheets, options, notes)
    except InputError as error:
        hint = f" {TRANSPOSE_HINT}" if TRANSPOSE_HINT in notes.cautions else ""
        error.args = (f"{_printable(os.fspath(path))}: {error}{hint}",)
        raise


def _read(file: Path, sheets: list[SampleSheet], options: ReadOptions, notes: Notes) -> Source:
    given = options
    # The table's own ids make the join, even if a column of the sheet is to label the rows.
    label = options.id if any(matching(options.id or "", each.facts) for each in sheets) else None
    raw = load(file, replace(options, id=None) if label else options, notes)
    label = None if label and matching(label, raw.names) else label
    options = _with_own_names(replace(options, id=None) if label else options, raw)
    may_turn = bool(sheets) and not (options.transpose or options.pivot or raw.transposed)
    if may_turn and names_the_columns(sheets, raw, options):
        if file.is_file() or file.is_dir():
            return _read_turned(file, sheets, given)
        options = replace(options, transpose=True)
    if sheets and raw.annotations is not None:
        stored = raw.annotations.drop(columns=[n for s in sheets for n in s.facts], errors="ignore")
        raw = replace(raw, annotations=stored)

    names = [] if raw.matrix is None else unique_names(raw.names, notes)
    raw = (_finish if raw.matrix is None else _beside_matrix)(raw, options, notes)
    try:
        facts = joined(sheets, raw, notes) if sheets else None
    except InputError:
        # A header such as "run1 Intensity" gives its ids only once the table is turned.
        if may_turn and file.is_file() and not raw.oriented:
            with suppress(InputError):
                return _read_turned(file, sheets, given)
        raise
    if facts is not None:
        # The sheet's own column of ids is no longer among these.
        if label and (name := only_match(label, list(facts), "--id")) in facts:
            raw = replace(raw, ids=as_ids(facts.pop(name), name, notes))
        raw = with_sheet(raw, facts, names, options, notes)
    _require_included(options, raw, names)
    source = _source(raw, names, options, notes)
    return source if facts is None else replace(source, from_sheet=list(facts))


def _read_turned(file: Path, sheets: list[SampleSheet], options: ReadOptions) -> Source:
    notes = Notes(["The sample sheet's ids are in the header, so the table was transposed."])
    return _read(file, sheets, replace(options, transpose=True), notes)


def _source(raw: Raw, in_matrix: list[str], options: ReadOptions, notes: Notes) -> Source:
    index = pd.RangeIndex(len(raw.frame)) if raw.ids is None else raw.ids
    excluded = expanded(options.exclude, in_matrix)
    matrix = _variables(raw, index, in_matrix, excluded, options, notes) if in_matrix else None
    rows = None if raw.oriented else raw.frame.index
    table = raw.frame if raw.is_final else raw.frame.copy(deep=False)
    table.columns = raw.names
    table.index = index
    if excluded and isinstance(matrix, SparseTable):
        # The clusters are compared with what is excluded, where that has been read.
        aside = to_frame(raw.matrix[:, pd.Index(in_matrix).get_indexer(excluded)].tocsc())
        table = pd.concat([aside.set_axis(excluded, axis=1).set_axis(index), table], axis=1)
    annotations = None if raw.annotations is None else raw.annotations.set_axis(table.index)
    said = notes.all, notes.cautions
    return Source(table, _id_column(raw), *said, rows, annotations, matrix, excluded=excluded)


def _with_own_names(options: ReadOptions, raw: Raw) -> ReadOptions:
    """Return the options with the file's own names for any patterns in ``id`` and ``pivot``."""
    if not any(map(is_pattern, [options.id or "", *options.pivot])):
        return options
    facts = () if raw.annotations is None else raw.annotations.columns
    names = [*raw.names, *facts, *([str(raw.ids.name)] if raw.ids is not None else [])]
    pivot = tuple(only_match(part, names, "--pivot") for part in options.pivot)
    return replace(options, id=options.id and only_match(options.id, names, "--id"), pivot=pivot)


def _finish(raw: Raw, options: ReadOptions, notes: Notes) -> Raw:
    if raw.frame.empty:
        raise InputError(NO_ROWS)
    if raw.oriented and options.pivot:
        raise InputError("This format holds a matrix, not a long table. Leave out --pivot.")
    row_numbers, labels = None, variable_labels(raw)
    if raw.has_row_numbers:
        row_numbers, raw = pd.Series(raw.ids, raw.frame.index), replace(raw, ids=None)
    if not raw.oriented:
        raw = arrange(raw, options, notes)
        options = replace(options, na_values=options.na_values | raw.missing)
        raw = _oriented(raw, options, notes)
    unnamed_first = raw.has_header and raw.names[:1] == [""]
    raw = with_respondent_id(replace(raw, names=unique_names(raw.names, notes)), labels)
    raw, options = _with_ids(raw, unnamed_first, options, notes)
    if row_numbers is not None and raw.ids is None and not raw.oriented and options.id is not False:
        raw = replace(raw, ids=pd.Index(row_numbers.loc[raw.frame.index].to_numpy()))
    # Where the table was transposed, --columns has picked samples.
    of_variables = replace(options, columns=frozenset()) if raw.transposed else options
    if of_variables.columns:
        raw = select_variables(raw, options, notes)
    raw = without_design(raw, labels, of_variables, notes)
    is_control = control_probes(
        raw.names, raw.controls, of_variables, notes, is_export=raw.oriented
    )
    raw = raw.without(np.flatnonzero(is_control).tolist())
    if not raw.names:
        raise InputError(
            "There are no variables, only ids. Name the separator with --sep if the columns ran "
            "together, or pass --no-id."
        )
    raw = without_column_codes(raw, options)
    if not raw.is_final:
        raw = check_numbers(type_columns(raw, options, notes), options, notes)
        if options.samples is None:
            hint_at_transpose(raw, notes)
    return raw


def _beside_matrix(raw: Raw, options: ReadOptions, notes: Notes) -> Raw:
    """Return a table of the ids and the annotations to keep, for variables that stay a matrix."""
    raw, options = _with_ids(replace(raw, names=[]), False, options, notes)
    return check_numbers(type_columns(raw, options, notes), options, notes)


def _with_ids(
    raw: Raw, unnamed_first: bool, options: ReadOptions, notes: Notes
) -> tuple[Raw, ReadOptions]:
    """Take the ids, match the patterns with the other columns, and add the annotations named."""
    raw = take_ids(with_id_annotation(raw, options), unnamed_first, options, notes)
    options = options.for_columns(
        raw.names, [] if raw.annotations is None else list(raw.annotations)
    )
    return with_annotations(raw, options, notes), options


def _variables(
    raw: Raw,
    index: pd.Index,
    listed: list[str],
    excluded: list[str],
    options: ReadOptions,
    notes: Notes,
) -> SparseTable | LazyTable:
    names = pd.Index(listed)
    is_wanted = ~control_probes(listed, (), options.for_columns(listed, []), notes)
    kept = wanted_columns(raw, names, is_wanted & ~names.isin(excluded), options, notes)
    if isinstance(raw.matrix, Chunked):
        return lazy_table(raw.matrix, index, names, kept)
    if kept is None:
        return SparseTable(raw.matrix, index, names)
    return SparseTable(raw.matrix[:, kept], index, names[kept])


def _require_included(options: ReadOptions, raw: Raw, in_matrix: Iterable[str]) -> None:
    if not options.include:
        return
    samples = raw.ids.astype(str) if raw.transposed and raw.ids is not None else []
    names = dict.fromkeys([*raw.names, *in_matrix, *samples])
    if unmatched := sorted(each for each in options.include if not matching(each, names)):
        raise InputError(
            f"--include {quote(unmatched[0])} matches no column that can be clustered. {HOW}"
        )


def _oriented(raw: Raw, options: ReadOptions, notes: Notes) -> Raw:
    """Return the table with the things to cluster in its rows."""
    if raw.frame.empty:
        raise InputError("Nothing is left of the table but what its tool adds to the data.")
    raw = drop_summary_rows(drop_empty_columns(raw), notes)
    if options.pivot:
        return pivot_wider(raw, options, notes)
    is_turned = options.transpose or raw.in_columns
    return transpose(raw, options, notes) if is_turned and raw.names else raw


def _id_column(raw: Raw) -> str | None:
    if raw.ids is None:
        return None
    if raw.ids.name is not None:
        return str(raw.ids.name)
    return "(header)" if raw.transposed else "(row names)"


def _printable(text: str) -> str:
    return text if text.isprintable() else repr(text)
