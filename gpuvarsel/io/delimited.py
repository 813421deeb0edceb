"""Read delimited text.

pandas parses the cells. It pads short rows and swallows lines after a stray quotation mark without
a word, so it only ever gets rows that are known to be rectangular.
"""

import csv
import io
import re
import warnings
from collections.abc import Iterable, Iterator
from typing import IO

import pandas as pd

from gpuvarsel.errors import InputError
from gpuvarsel.io.cells import MISSING, is_number
from gpuvarsel.io.dialect import (
    BLANKS,
    Row,
    detect_decimal,
    detect_separator,
    first_lines,
    iter_lines,
    split_rows,
)
from gpuvarsel.io.layout import NO_ROWS, Layout, find_layout
from gpuvarsel.io.names import may_name_ids
from gpuvarsel.io.options import Options
from gpuvarsel.io.raw import Notes, Raw
from gpuvarsel.io.rows import data_rows

_MISSING_SPELLINGS = MISSING | {word.upper() for word in MISSING} | {"NaN"}
_SEPARATOR_LINE = re.compile(rb'"?sep=([^\w\r\n"])"?[,;\t]*\r?\n')
_MAX_LABEL_COLUMNS = 20
# pandas parses about a million cells at a time, which is slow when that is only a few rows.
_WIDE = 2_000
_MAX_ONE_PASS_BYTES = 2**29


def read_delimited(data: bytes, options: Options, notes: Notes) -> Raw:
    lines = first_lines(data)
    if not any(line.strip() for line in lines):
        raise InputError("The file is empty. Export or download it again.")
    given = options.sep
    if declared := _SEPARATOR_LINE.match(data):
        given = given or declared[1].decode()
        lines[0] = "\n"
    sep = detect_separator(lines, given)
    head = list(_closed(split_rows(lines, sep), sep))
    layout = find_layout(head, options, notes, "line")
    return read_body(data, sep, layout, options, notes)


def read_body(data: bytes, sep: str, layout: Layout, options: Options, notes: Notes) -> Raw:
    """Parse the lines from ``layout.start`` on."""
    stream = io.BytesIO(data)
    for _ in range(layout.start - 1):
        stream.readline()
    offset = stream.tell()
    sample = list(split_rows(first_lines(data, offset), sep, layout.start))
    decimal = options.decimal or detect_decimal(sample, sep)

    # pandas cannot take one character as both separator and decimal mark.
    n_rows = None if sep in (BLANKS, decimal) else _count_regular_rows(data, offset, sep, layout)
    if n_rows is None:
        rows = _closed(split_rows(iter_lines(data, offset), sep, layout.start), sep)
        stream, numbers = _rewrite(data_rows(rows, layout, notes, "line"))
        sep = "\t"
    else:
        numbers = pd.RangeIndex(layout.start, layout.start + n_rows)
    if numbers.empty:
        raise InputError(NO_ROWS)

    in_chunks = len(layout.names) < _WIDE or len(data) > _MAX_ONE_PASS_BYTES
    labels = _label_columns(layout, sample, options)
    frame = _parse(stream, (len(numbers), len(layout.names)), sep, decimal, labels, in_chunks)
    frame.index = numbers
    return Raw(frame, layout.names, "line", layout.has_header, decimal)


def _count_regular_rows(data: bytes, offset: int, sep: str, layout: Layout) -> int | None:
    """The number of rows, if each takes one line, holds something, and has the right width."""
    separator = sep.encode()
    end = len(data)
    while end > offset and data[end - 1] in b"\r\n":
        end -= 1
    blank = rb'[%s"\t\r ]*+(\n|\Z)' % re.escape(separator)
    if re.compile(blank).match(data, offset) or re.compile(b"\n" + blank).search(data, offset, end):
        return None

    # The skeleton is the text less everything but its separators, quotation marks and line ends.
    flesh = bytes(set(range(256)) - set(separator + b'"\n'))
    above, below = (len(part.translate(None, flesh)) for part in (data[:offset], data[end:]))
    skeleton = data.translate(None, flesh)
    skeleton = skeleton[above : len(skeleton) - below] + b"\n"
    if b'"' in skeleton:
        skeleton = re.sub(rb'"[^"\n]*"', b"", skeleton.replace(b'""', b""))
    row = separator * (len(layout.names) - 1) + b"\n"
    n_rows = len(skeleton) // len(row)
    return n_rows if len(row) > 1 and skeleton == row * n_rows else None


def _closed(rows: Iterable[Row], sep: str) -> Iterator[Row]:
    """Pass rows on, but refuse a quoted cell that has swallowed the rows below it."""
    character = " " if sep == BLANKS else sep
    width = 0
    for number, cells in rows:
        if "\n" in "".join(cells):
            n_separators = max(width, len(cells), 2) - 1
            if any("\n" in cell and cell.count(character) >= n_separators for cell in cells) and (
                sep != BLANKS or len(cells) != width
            ):
                raise InputError(
                    f"A quotation mark on line {number} is not closed until several rows later, "
                    "or never. Close it or remove it."
                )
        width = len(cells) or width
        yield number, cells


def _rewrite(rows: Iterable[Row]) -> tuple[io.BytesIO, pd.Index]:
    """Rows as tab-separated text, and their line numbers."""
    text = io.TextIOWrapper(io.BytesIO(), encoding="utf-8", newline="")
    writer = csv.writer(text, delimiter="\t")
    numbers = []
    for number, cells in rows:
        writer.writerow(cells)
        numbers.append(number)
    stream = text.detach()
    stream.seek(0)
    return stream, pd.Index(numbers)


def _label_columns(layout: Layout, sample: list[Row], options: Options) -> list[int]:
    """Columns that may hold ids, which are read as written so that 007 and NA survive."""
    named = [i for i, name in enumerate(layout.names) if may_name_ids(name)][:_MAX_LABEL_COLUMNS]
    chosen = [i for i, name in enumerate(layout.names) if name == options.id]
    first_cells = [cells[0] for _, cells in sample if cells]
    is_padded = any(re.fullmatch(r"0\d+", cell) for cell in first_cells)
    is_first = options.transpose or is_padded or not any(map(is_number, first_cells))
    return sorted({*named, *chosen, *([0] if is_first else [])})


def _parse(
    stream: IO[bytes],
    shape: tuple[int, int],
    sep: str,
    decimal: str | None,
    labels: list[int],
    in_chunks: bool,
) -> pd.DataFrame:
    with warnings.catch_warnings():
        # Columns of mixed types are sorted out later, with a message that names the cell.
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        frame = pd.read_csv(
            stream,
            sep=sep,
            decimal=decimal or ".",
            header=None,
            nrows=shape[0],
            skipinitialspace=sep != " ",
            keep_default_na=False,
            na_values=_MISSING_SPELLINGS,
            converters=dict.fromkeys(labels, str.strip),
            low_memory=in_chunks,
        )
    if frame.shape != shape:
        raise InputError("The rows do not line up. Look for stray quotation marks, or check --sep.")
    # A copy gathers the columns into a few blocks, on which later steps are far quicker.
    return frame.copy() if shape[1] >= _WIDE else frame
