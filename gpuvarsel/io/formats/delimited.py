"""Read delimited text.

pandas parses the cells. It pads short rows and swallows lines after a stray quotation mark without
a word, so it only ever gets rows that are known to be rectangular.
"""

import csv
import io
import re
import warnings
from collections.abc import Iterable, Iterator
from functools import partial
from typing import IO

import numpy as np
import pandas as pd

from gpuvarsel.errors import InputError
from gpuvarsel.io.common.cells import MISSING, PADDED, is_number
from gpuvarsel.io.common.names import may_name_ids
from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Notes, Raw
from gpuvarsel.io.formats.file import InputFile
from gpuvarsel.io.layouts import known_header, qualtrics, refuse_lookalikes
from gpuvarsel.io.text.counts import split_counts
from gpuvarsel.io.text.dialect import (
    BLANKS,
    Row,
    detect_decimal,
    detect_separator,
    first_lines,
    iter_lines,
    offset_of,
    split_rows,
)
from gpuvarsel.io.text.header import NO_ROWS, Header, find_header
from gpuvarsel.io.text.rows import data_rows

OPTIONS = ("header_line", "skip_lines")
_MISSING_SPELLINGS = MISSING | {word.upper() for word in MISSING} | {"NaN"}
_SEPARATOR_LINE = re.compile(rb'"?sep=([^\w\r\n"])"?[,;\t]*\r?\n')
_MAX_LABEL_COLUMNS = 20
# Padded codes are looked for in this much of the text.
_SEARCHED_BYTES = 2**22
_PANDAS_3 = int(pd.__version__.partition(".")[0]) >= 3
# pandas parses about a million cells at a time, which is slow when that is only a few rows.
_WIDE = 2_000
_MAX_ONE_PASS_BYTES = 2**29


def recognises(file: InputFile) -> bool:
    """Return whether this is delimited text, as any file is that no other format knows."""
    return True


def read(file: InputFile) -> Raw:
    """Find the separator and the header, and parse the rows below it."""
    data, options, notes = file.text, file.options, file.notes
    sep, head = _head(data, options)
    refuse_lookalikes(head, file.path.name, options, notes)
    header = known_header(head, sep, options)
    if header is None:
        header = find_header(list(_closed(head, sep)), options, notes, "line")
    return read_body(data, sep, header, options, notes)


def separator_of(data: bytes, options: ReadOptions) -> str:
    """Return the separator of a text, as given or detected."""
    return _head(data, options)[0]


def _head(data: bytes, options: ReadOptions) -> tuple[str, list[Row]]:
    """Return the separator, and the rows by which to judge the file."""
    first = options.header_line or 1
    offset = offset_of(data, first)
    # The wording of a survey's questions can fill more lines than are usually looked at.
    end = max(offset, qualtrics.last_header_offset(data))
    below = first_lines(data, end)
    lines = [*iter_lines(data[offset:end]), *below]
    if not any(line.strip() for line in lines):
        if options.header_line or options.skip_lines:
            raise InputError("--header-line or --skip-lines leaves no lines to read.")
        raise InputError("The file is empty. Export or download it again.")
    given = options.sep
    if declared := _SEPARATOR_LINE.match(data):
        given = given or declared[1].decode()
        lines[0] = "\n" if first == 1 else lines[0]
    sep = detect_separator(below if end > offset else lines, given)
    return sep, list(split_rows(lines, sep, first))


def read_body(data: bytes, sep: str, header: Header, options: ReadOptions, notes: Notes) -> Raw:
    """Parse the lines from ``header.start`` on."""
    stream, offset = io.BytesIO(data), offset_of(data, header.start)
    stream.seek(offset)
    sample = list(split_rows(first_lines(data, offset), sep, header.start))
    decimal = options.decimal or header.decimal or detect_decimal(sample, sep)
    codes = set() if options.transpose else _padded_columns(data, offset, sep, header)
    labels = sorted({*_label_columns(header, sample, options), *codes})
    parse = partial(
        _parse,
        width=len(header.names),
        decimal=decimal or ".",
        labels=labels,
        in_chunks=len(header.names) < _WIDE or len(data) > _MAX_ONE_PASS_BYTES,
    )

    frame = None
    # pandas cannot take one character as both separator and decimal mark.
    if sep not in (BLANKS, decimal) and (n_rows := _count_regular_rows(data, offset, sep, header)):
        numbers, width = pd.RangeIndex(header.start, header.start + n_rows), len(header.names)
        if width >= _WIDE and not sep.isalnum():
            # A fit makes float64 of either type, and a user's arithmetic needs the wider.
            whole, shape = np.int32 if options.as_matrix else np.int64, (n_rows, width)
            counts = split_counts(data, offset, shape, sep.encode(), labels, decimal or ".", whole)
            if counts is not None:
                frame = _with_rest(*counts, numbers, sep, width, decimal or ".", labels)
        if frame is None:
            frame = parse(stream, numbers, sep)
    if frame is None or _has_empty_rows(frame, data, offset, sep):
        rows = _closed(split_rows(iter_lines(data, offset), sep, header.start), sep)
        frame = parse(*_rewrite(data_rows(rows, header, options.skip_lines, notes, "line")), "\t")
    if frame is None:
        raise InputError("The rows do not line up. Look for stray quotation marks, or check --sep.")
    return Raw(frame, header.names, "line", header.is_present, decimal, heading=header.heading)


def _count_regular_rows(data: bytes, offset: int, sep: str, header: Header) -> int:
    """Count the rows if each takes one line and has the table's width, and otherwise return 0."""
    end = len(data)
    while end > offset and data[end - 1] in b"\r\n":
        end -= 1
    # The skeleton is the text less everything but its separators, quotation marks and line ends.
    flesh = bytes(set(range(256)) - set(sep.encode() + b'"\n'))
    above, below = (len(part.translate(None, flesh)) for part in (data[:offset], data[end:]))
    skeleton = data.translate(None, flesh)
    return _count_rows(skeleton[above : len(skeleton) - below] + b"\n", sep, len(header.names))


def _count_rows(skeleton: bytes, sep: str, width: int) -> int:
    if b'"' in skeleton:
        marks = np.frombuffer(skeleton, dtype=np.uint8)
        is_quote = marks == ord('"')
        is_quoted = np.logical_xor.accumulate(is_quote) | is_quote
        skeleton = marks[~is_quoted | (marks == ord("\n"))].tobytes()
    row = sep.encode() * (width - 1) + b"\n"
    n_rows = len(skeleton) // width
    return n_rows if width > 1 and skeleton == row * n_rows else 0


def _has_empty_rows(frame: pd.DataFrame, data: bytes, offset: int, sep: str) -> bool:
    """Return whether a line has nothing but separators.

    A line of NAs is a row, so the text decides.
    """
    first = frame.iloc[:, 0].to_numpy()
    if first.dtype.kind == "O":
        may_have = not all(first) or pd.api.types.infer_dtype(first, skipna=False) != "string"
    else:
        may_have = pd.isna(first).any()
    if not may_have:
        return False
    empty = rb'[%s"\t ]++\r?(\n|\Z)' % re.escape(sep.encode())
    return bool(
        re.compile(empty).match(data, offset) or re.compile(b"\n" + empty).search(data, offset)
    )


def _closed(rows: Iterable[Row], sep: str) -> Iterator[Row]:
    """Pass rows on, but refuse a quoted cell that has swallowed the rows below it."""
    width = 0
    for number, cells in rows:
        if "\n" in "".join(cells) and any(_holds_rows(c, sep, width, len(cells)) for c in cells):
            raise InputError(
                f"A quotation mark on line {number} is not closed until several rows later, or "
                "never. Close it or remove it."
            )
        width = len(cells) or width
        yield number, cells


def _holds_rows(cell: str, sep: str, width: int, n_cells: int) -> bool:
    """Return whether a cell of several lines has a row's worth of separators for each line end."""
    lines = [line for line in cell.splitlines() if line.strip()]
    n_separators = len(cell.split()) - len(lines) if sep == BLANKS else cell.count(sep)
    if len(lines) < 2 or width < 2:
        return False
    if n_cells < width:
        return n_separators >= width - 1
    return n_separators == (len(lines) - 1) * (n_cells - 1)


def _rewrite(rows: Iterable[Row]) -> tuple[io.BytesIO, pd.Index]:
    """Return rows as tab-separated text, and their line numbers."""
    text = io.TextIOWrapper(io.BytesIO(), encoding="utf-8", newline="")
    writer = csv.writer(text, delimiter="\t")
    numbers = []
    for number, cells in rows:
        writer.writerow(cells)
        numbers.append(number)
    if not numbers:
        raise InputError(NO_ROWS)
    stream = text.detach()
    stream.seek(0)
    return stream, pd.Index(numbers)


def _label_columns(header: Header, sample: list[Row], options: ReadOptions) -> list[int]:
    """Return the columns that may hold ids. They are read as written, so 007 and NA survive."""
    named = [i for i, name in enumerate(header.names) if may_name_ids(name)][:_MAX_LABEL_COLUMNS]
    chosen = [i for i, name in enumerate(header.names) if name in (options.id, *options.pivot[:2])]
    first_cells = [cells[0] for _, cells in sample if cells]
    is_padded = any(PADDED.fullmatch(cell) for cell in first_cells)
    is_first = options.transpose or is_padded or not any(map(is_number, first_cells))
    return sorted({*named, *chosen, *([0] if is_first else [])})


def _padded_columns(data: bytes, offset: int, sep: str, header: Header) -> set[int]:
    """Return the columns with a cell such as 01. They are read as written, as they may be codes."""
    start = data[offset : offset + _SEARCHED_BYTES]
    lines = start[: start.rfind(b"\n") + 1] if len(start) == _SEARCHED_BYTES else start
    edges = rb'\s"' + (b"" if sep == BLANKS else re.escape(sep.encode()))
    if not re.search(rb"0(?<![^%s]0)\d+(?![^%s])" % (edges, edges), lines):
        return set()
    width = len(header.names)
    rows = (cells[:width] for _, cells in split_rows(iter_lines(lines), sep, header.start))
    return {i for cells in rows for i, cell in enumerate(cells) if PADDED.fullmatch(cell)}


def _with_rest(
    counts: np.ndarray,
    first: int,
    lines: bytes,
    numbers: pd.Index,
    sep: str,
    width: int,
    mark: str,
    labels: list[int],
) -> pd.DataFrame | None:
    """Return the counts between the outermost columns, which pandas parses."""
    stop = first + counts.shape[1]
    outer = [*range(first + 1), *range(stop, width)]
    named = [i for i, j in enumerate(outer) if j in labels and j != first]
    stream = io.BytesIO(lines)
    rest = _parse(
        stream, numbers, sep, width=len(outer), decimal=mark, labels=named, in_chunks=False
    )
    if rest is None:
        return None
    frame = pd.DataFrame(counts, numbers, range(first, stop), copy=False)
    for i, j in enumerate(outer):
        if j != first:
            frame.insert(j, j, rest[i])
    return frame


def _parse(
    stream: IO[bytes],
    numbers: pd.Index,
    sep: str,
    *,
    width: int,
    decimal: str,
    labels: list[int],
    in_chunks: bool,
) -> pd.DataFrame | None:
    """Return the rows with these line numbers, or None if pandas finds a table of another shape."""
    start = stream.tell()
    read = partial(pd.read_csv, stream, sep=sep, header=None, skipinitialspace=sep != " ")
    with warnings.catch_warnings():
        # Columns of mixed types are sorted out later, with a message that names the cell.
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        try:
            frame = read(
                decimal=decimal,
                keep_default_na=False,
                na_values=_MISSING_SPELLINGS,
                converters=dict.fromkeys(labels, str.strip),
                low_memory=in_chunks,
            )
        except pd.errors.ParserError:
            return None
    if frame.shape != (len(numbers), width):
        return None
    # pandas 3 looks for missing values even in converted columns.
    if _PANDAS_3 and any(frame[label].hasnans for label in labels):
        stream.seek(start)
        frame[labels] = read(usecols=labels, dtype=str, na_filter=False).map(str.strip)
    frame.index = numbers
    # A copy gathers the columns into a few blocks, on which later steps are far quicker.
    return frame.copy() if width >= _WIDE else frame
