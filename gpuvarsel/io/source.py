"""From a path to a finished table."""

import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from gpuvarsel.errors import FitWarning, InputError
from gpuvarsel.io.common.chunked import Chunked
from gpuvarsel.io.common.extras import why_unreadable
from gpuvarsel.io.common.lazy_table import LazyTable
from gpuvarsel.io.common.names import unique_names
from gpuvarsel.io.common.options import Kinds, Lines, MissingCodes, Options
from gpuvarsel.io.common.raw import Notes, Raw, listing
from gpuvarsel.io.common.sparse_frames import collector_paused
from gpuvarsel.io.common.sparse_table import SparseTable
from gpuvarsel.io.formats.detect import read_raw
from gpuvarsel.io.layouts import arrange
from gpuvarsel.io.steps.columns import type_columns
from gpuvarsel.io.steps.ids import take_ids
from gpuvarsel.io.steps.lazy import lazy_table
from gpuvarsel.io.steps.numeric import check_numbers
from gpuvarsel.io.steps.orientation import TRANSPOSE_HINT, hint_at_transpose, transpose
from gpuvarsel.io.steps.pivot import spread
from gpuvarsel.io.steps.selection import select_variables
from gpuvarsel.io.steps.tidy import drop_empty_columns, drop_summary_rows
from gpuvarsel.io.text.layout import NO_ROWS

_MISSING = ("", "na", "n/a", "nan", "null")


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
        Codes for a missing value (``--na``), beside the usual spellings.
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
        file, ``"raw"`` leaves out the compensation.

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
    """
    source = read_source(
        path,
        id=id,
        transpose=transpose,
        sep=sep,
        decimal=decimal,
        encoding=encoding,
        header=header,
        na_values=na_values,
        sheet=sheet,
        kinds=kinds,
        header_line=header_line,
        skip_lines=skip_lines,
        columns=columns,
        pivot=pivot,
        layer=layer,
    )
    for caution in source.cautions:
        warnings.warn(caution, FitWarning, stacklevel=2)
    return source.table


@collector_paused()
def read_source(path: str | os.PathLike[str], **arguments: Any) -> Source:
    """Read a table as ``read_table`` does, with the same arguments, and say how.

    ``keep`` also names columns that the caller will set aside. They may hold anything, and
    are never guessed to be the id. They may also be sample annotations, or columns that a tool's
    layout leaves out. Names that the file lacks are ignored. ``booleans`` names the columns that
    a saved model holds as True and False, since a few rows cannot show that they are tick boxes.
    ``as_matrix`` asks that a sparse file be given as ``Source.matrix``, and not split into columns.
    It is met unless another argument picks among those columns or gives them kinds. It also lets
    a wide file's counts take 32 bits.

    ``lazy_above`` is a number of bytes. An .h5ad, a Zarr folder or a .bed whose matrix would take
    more, or is beyond the limits, stays on disk, and ``Source.matrix`` is a ``LazyTable``. If Dask
    is missing, or ``id`` or ``keep`` names a variable, it is loaded if the limits allow.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not a {type(path).__name__}.")
    options, notes = Options.checked(**arguments), Notes()
    try:
        raw = _load(Path(os.path.expanduser(path)), options, notes)
        names = None if raw.matrix is None else pd.Index(unique_names(raw.names, notes))
        raw = (_finish if names is None else _beside_matrix)(raw, options, notes)
        index = pd.RangeIndex(len(raw.frame)) if raw.ids is None else raw.ids
        matrix = None if names is None else _variables(raw, index, names, options, notes)
    except InputError as error:
        hint = f" {TRANSPOSE_HINT}" if TRANSPOSE_HINT in notes.cautions else ""
        error.args = (f"{_printable(os.fspath(path))}: {error}{hint}",)
        raise
    rows = None if raw.oriented else raw.frame.index
    table = raw.frame if raw.is_final else raw.frame.copy(deep=False)
    table.columns = raw.names
    table.index = index
    annotations = None if raw.annotations is None else raw.annotations.set_axis(table.index)
    return Source(table, _id_column(raw), notes.all, notes.cautions, rows, annotations, matrix)


def _load(path: Path, options: Options, notes: Notes) -> Raw:
    try:
        return read_raw(path, options, notes)
    except InputError:
        raise
    except MemoryError as error:
        raise InputError("The table does not fit in memory. Save fewer rows or columns.") from error
    except Exception as error:
        # The readers of the many formats share no type of exception for a damaged file.
        raise InputError(why_unreadable(error)) from error


def _finish(raw: Raw, options: Options, notes: Notes) -> Raw:
    if raw.frame.empty:
        raise InputError(NO_ROWS)
    if raw.oriented and options.pivot:
        raise InputError("This format holds a matrix, not a long table. Leave out --pivot.")
    row_numbers = None
    if raw.has_row_numbers:
        row_numbers, raw = pd.Series(raw.ids, raw.frame.index), replace(raw, ids=None)
    if not raw.oriented:
        raw = arrange(raw, options, notes)
        options = replace(options, na_values=options.na_values | raw.missing)
        raw = _oriented(raw, options, notes)
    unnamed_first = raw.has_header and raw.names[:1] == [""]
    raw = _with_annotations(replace(raw, names=unique_names(raw.names, notes)), options, notes)
    raw = take_ids(raw, unnamed_first, options, notes)
    if row_numbers is not None and raw.ids is None and not raw.oriented and options.id is not False:
        raw = replace(raw, ids=pd.Index(row_numbers.loc[raw.frame.index].to_numpy()))
    if options.columns and not raw.transposed:
        raw = select_variables(raw, options, notes)
    if not raw.names:
        raise InputError(
            "There are no variables, only ids. Name the separator with --sep if the columns ran "
            "together, or pass --no-id."
        )
    if not raw.is_final:
        raw = check_numbers(type_columns(raw, options, notes), options, notes)
        hint_at_transpose(raw, notes)
    return raw


def _beside_matrix(raw: Raw, options: Options, notes: Notes) -> Raw:
    """The ids, and the annotations to keep as the only columns."""
    raw = take_ids(_with_annotations(replace(raw, names=[]), options, notes), False, options, notes)
    return check_numbers(type_columns(raw, options, notes), options, notes)


def _variables(
    raw: Raw, index: pd.Index, names: pd.Index, options: Options, notes: Notes
) -> SparseTable | LazyTable:
    if isinstance(raw.matrix, Chunked):
        return lazy_table(raw, index, names, options, notes)
    return SparseTable(raw.matrix, index, names)


def _oriented(raw: Raw, options: Options, notes: Notes) -> Raw:
    """The table with the things to cluster in its rows."""
    if raw.frame.empty:
        raise InputError("Nothing is left of the table but what its tool adds to the data.")
    raw = drop_summary_rows(drop_empty_columns(raw), notes)
    if options.pivot:
        return spread(raw, options, notes)
    is_turned = options.transpose or raw.in_columns
    return transpose(raw, options, notes) if is_turned and raw.names else raw


def _with_annotations(raw: Raw, options: Options, notes: Notes) -> Raw:
    """Add as columns the sample annotations that the user asked for by name. The others stay."""
    if raw.annotations is None:
        return raw
    taken = set(raw.names)
    offered = [name for name in raw.annotations.columns if name not in taken]
    wanted = [name for name in offered if options.claims(name) or name == options.id]
    if unused := [name for name in offered if name not in wanted]:
        notes.add(
            f"Left out the sample annotations {listing(unused)}. --truth, --adjust or --weights "
            "can name one."
        )
    added = raw.annotations[wanted].set_axis(raw.frame.index)
    raw = replace(raw, annotations=_blanked(raw.annotations[unused], options) if unused else None)
    if not wanted:
        return raw
    if raw.is_final:
        # concat would slice each of the sparse columns.
        frame = raw.frame.copy(deep=False)
        for name, column in added.items():
            frame.insert(frame.shape[1], name, column)
    else:
        frame = pd.concat([raw.frame, added], axis=1)
    return replace(raw, frame=frame, names=raw.names + wanted, is_final=False)


def _blanked(annotations: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Annotations with the usual spellings of a missing value, and the user's, made missing."""
    codes = {*_MISSING, *(str(code).lower() for code in options.na_values)}

    def blanked(column: pd.Series) -> pd.Series:
        if column.dtype.kind in "biuf" and not options.na_values:
            return column
        found = [value for value in column.unique() if str(value).strip().lower() in codes]
        return column.mask(column.isin(found)) if found else column

    return pd.DataFrame({name: blanked(column) for name, column in annotations.items()})


def _id_column(raw: Raw) -> str | None:
    if raw.ids is None:
        return None
    if raw.ids.name is not None:
        return str(raw.ids.name)
    return "(header)" if raw.transposed else "(row names)"


def _printable(text: str) -> str:
    return text if text.isprintable() else repr(text)
