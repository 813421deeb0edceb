"""Read one sheet of a workbook."""

import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from itertools import islice
from typing import IO, Any

import pandas as pd

from gpuvarsel.errors import InputError
from gpuvarsel.io.common import limits
from gpuvarsel.io.common.extras import require
from gpuvarsel.io.common.files import ZIP_SIGNATURE, peek
from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Notes, Raw, listing, quote
from gpuvarsel.io.formats.file import InputFile
from gpuvarsel.io.layouts import known_header, refuse_lookalikes
from gpuvarsel.io.text.dialect import SAMPLE_ROWS
from gpuvarsel.io.text.header import NO_ROWS, find_header
from gpuvarsel.io.text.rows import check_skipped, data_rows

OPTIONS = ("sheet", "header_line", "skip_lines")
OLE_SIGNATURE = b"\xd0\xcf\x11\xe0"

_Sheet = dict[int, list[Any]]
"""The values of each row that has any, by row number."""


class SeveralSheetsError(InputError):
    """A workbook does not say which of its sheets to read."""

    names: Sequence[str] = ()


def recognises(file: InputFile) -> bool:
    """Return whether this is a workbook."""
    return file.start.startswith((ZIP_SIGNATURE, OLE_SIGNATURE))


def read(file: InputFile) -> Raw:
    """Read a workbook."""
    content, options, notes = file.content, file.options, file.notes
    parse = _read_xlsx if _is_xlsx(content) else _read_other
    with warnings.catch_warnings():
        # openpyxl warns about styles and extensions, none of which bear on the values.
        warnings.simplefilter("ignore", UserWarning)
        sheet = parse(content, options.sheet, notes)
    check_skipped(options, max(sheet, default=0), notes, "sheet row")
    first = options.header_line or 1
    sheet = {n: row for n, row in sheet.items() if n >= first and n not in options.skip_lines}
    if not sheet:
        raise InputError(NO_ROWS)
    return _table(_rectangular(sheet), options, notes)


def _is_xlsx(content: IO[bytes]) -> bool:
    if not peek(content).startswith(ZIP_SIGNATURE):
        return False
    with zipfile.ZipFile(content) as archive:
        return "xl/workbook.xml" in archive.namelist()


def _read_xlsx(content: IO[bytes], wanted: str | None, notes: Notes) -> _Sheet:
    openpyxl = require("openpyxl", extra="excel")
    with closing(openpyxl.load_workbook(content, read_only=True, data_only=True)) as book:
        for page in book.worksheets:
            page.reset_dimensions()
        visible = [page for page in book.worksheets if wanted or page.sheet_state == "visible"]
        name = _choose({page.title: page.values for page in visible}, wanted, notes)
        sheet = {}
        valueless: set[str] = set()
        for number, cells in enumerate(book[name].iter_rows(), start=1):
            sheet[number] = [cell.value for cell in cells]
            valueless.update(cell.coordinate for cell in cells if _is_valueless(cell))
    if valueless:
        with closing(openpyxl.load_workbook(content, read_only=True)) as book:
            book[name].reset_dimensions()
            _refuse_uncomputed(book[name], valueless)
    return _trimmed(sheet.items())


def _is_valueless(cell: Any) -> bool:
    """Return whether a cell is stored without a value, as an uncomputed formula is."""
    return cell.value is None and cell.data_type == "n" and hasattr(cell, "coordinate")


def _refuse_uncomputed(page: Any, valueless: set[str]) -> None:
    for cells in page.iter_rows():
        for cell in cells:
            if cell.data_type == "f" and cell.coordinate in valueless:
                raise InputError(
                    f"Cell {cell.coordinate} holds a formula that was never computed. Open the "
                    "workbook in a spreadsheet program, and save it again."
                )


def _read_other(content: IO[bytes], wanted: str | None, notes: Notes) -> _Sheet:
    """Read .xls, .xlsb and .ods."""
    calamine = require("python_calamine", extra="excel")
    content.seek(0)
    book = calamine.CalamineWorkbook.from_filelike(content)

    def values(name: str) -> Iterator[list[Any]]:
        yield from book.get_sheet_by_name(name).to_python(skip_empty_area=False)

    name = _choose({name: values(name) for name in book.sheet_names}, wanted, notes)
    return _trimmed(enumerate(values(name), start=1))


def _choose(sheets: dict[str, Iterable[Any]], wanted: str | None, notes: Notes) -> str:
    """Return the sheet asked for, or else the only one that holds a table."""
    names = list(sheets)
    if wanted is not None:
        if wanted not in sheets:
            raise InputError(f"--sheet names {quote(wanted)}, but there are {listing(names, 20)}.")
        return wanted
    if len(names) == 1:
        return names[0]
    ranks = {name: _rank(rows) for name, rows in sheets.items()}
    best = [name for name in names if ranks[name] == max(ranks.values())]
    if len(best) > 1 and ranks[best[0]] > 0:
        error = SeveralSheetsError(
            f"Several sheets hold tables: {listing(best, 20)}. Pick one with --sheet."
        )
        error.names = best
        raise error
    others = [name for name in names if name != best[0]]
    say = notes.caution if any(ranks[name] > 1 for name in others) else notes.add
    say(f"Read the sheet {quote(best[0])}, and not {listing(others)}. --sheet picks another.")
    return best[0]


def _rank(rows: Iterable[Any]) -> int:
    """Return 0 for an empty sheet, 1 for notes, and 2 for a table."""
    head = _trimmed(enumerate(islice(rows, SAMPLE_ROWS))).values()
    widths = [sum(value is not None for value in values) for values in head]
    wide = [width for width in widths if width > 1]
    return 2 if len(wide) > 1 and sum(wide) > 8 else int(bool(widths))


def _trimmed(rows: Iterable[tuple[int, Iterable[Any]]]) -> _Sheet:
    sheet = {}
    for number, row in rows:
        values = [_value(value) for value in row]
        while values and values[-1] is None:
            values.pop()
        if values:
            sheet[number] = values
    return sheet


def _value(value: Any) -> Any:
    if isinstance(value, str | bool):
        return str(value).strip() or None
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    return int(value) if is_whole else value


def _rectangular(sheet: _Sheet) -> _Sheet:
    """Return rows of one length, without the empty margin on the left."""
    width = max(map(len, sheet.values()))
    limits.check_size(8 * width * len(sheet))
    margin = min(
        next(i for i, value in enumerate(values) if value is not None) for values in sheet.values()
    )
    return {n: values[margin:] + [None] * (width - len(values)) for n, values in sheet.items()}


def _table(sheet: _Sheet, options: ReadOptions, notes: Notes) -> Raw:
    def texts(number: int) -> list[str]:
        return ["" if value is None else str(value) for value in sheet.get(number, [])]

    head = [(number, texts(number)) for number in islice(sheet, SAMPLE_ROWS)]
    refuse_lookalikes(head, "", options, notes)
    header = known_header(head, None, options) or find_header(head, options, notes, "sheet row")
    below = ((number, texts(number)) for number in range(header.start, max(sheet) + 1))
    numbers = [
        number for number, _ in data_rows(below, header, options.skip_lines, notes, "sheet row")
    ]
    frame = pd.DataFrame([sheet[number] for number in numbers], index=numbers, dtype=object)
    return Raw(
        frame.infer_objects(), header.names, "sheet row", header.is_present, heading=header.heading
    )
