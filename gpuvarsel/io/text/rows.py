"""Pick the rows of data: leave out the lines that are none, and check the others' widths."""

from collections.abc import Iterable, Iterator

from gpuvarsel.errors import InputError, counted
from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Notes, quote
from gpuvarsel.io.text.dialect import Row
from gpuvarsel.io.text.header import Header, is_comment


def data_rows(
    rows: Iterable[Row], header: Header, skipped: frozenset[int], notes: Notes, unit: str
) -> Iterator[Row]:
    """Yield rows of the table's width, without empty rows, comments and notes below the table."""
    width = len(header.names)
    needed = max((i + 1 for i, name in enumerate(header.names) if name), default=width)
    held: list[Row] = []
    n_empty = n_comments = n_pending_empty = 0
    for number, cells in rows:
        if not any(cells):
            n_pending_empty += number not in skipped
        elif is_comment(cells) and (len(cells) != width or not any(cells[1:])):
            n_comments += 1
        elif width > 1 and _is_remark(cells, is_apart=n_pending_empty > 0):
            held.append((number, cells))
        else:
            # Data follow, so what looked like closing remarks were rows after all.
            for row in (*held, (number, cells)):
                yield _fitted(row, width, needed, unit)
            held.clear()
            n_empty += n_pending_empty
            n_pending_empty = 0
    if n_empty:
        notes.add(f"Skipped {counted(n_empty, 'empty row')}.")
    if n_comments:
        notes.add(f"Skipped {counted(n_comments, 'comment')} below the header.")
    if held:
        first = quote(held[0][1][0])
        notes.caution(f"Skipped {counted(len(held), unit)} below the table, starting with {first}.")


def _is_remark(cells: list[str], *, is_apart: bool) -> bool:
    """Return whether a row is one phrase, either without separators or after an empty row."""
    return " " in cells[0] and (len(cells) == 1 or is_apart) and not any(cells[1:])


def _fitted(row: Row, width: int, needed: int, unit: str) -> Row:
    number, cells = row
    if len(cells) == width:
        return row
    if len(cells) < needed or any(cells[width:]):
        remedy = (
            "Give it an empty cell for each missing value, and check that the file is complete."
            if len(cells) < needed
            else "Put quotation marks around values that contain the separator, or check --sep."
        )
        raise InputError(
            f"{unit.capitalize()} {number}, which starts with {quote(cells[0])}, has "
            f"{counted(len(cells), 'cell')} where the table has {width:,}. {remedy} "
            f"--skip-lines {number} leaves it out."
        )
    return number, cells[:width] + [""] * (width - len(cells))


def without_skipped(data: bytes, options: ReadOptions, notes: Notes) -> bytes:
    """Return the text with the lines of ``--skip-lines`` emptied, so the rest keep their place."""
    if not options.skip_lines and options.header_line is None:
        return data
    check_skipped(options, data.count(b"\n") + (not data.endswith(b"\n")), notes, "line")
    lines = data.split(b"\n", max(options.skip_lines, default=0))
    for number in options.skip_lines:
        lines[number - 1] = b""
    return b"\n".join(lines)


def check_skipped(options: ReadOptions, n_lines: int, notes: Notes, unit: str) -> None:
    """Refuse a line beyond the last, and say what is skipped."""
    last, header = max(options.skip_lines, default=0), options.header_line or 0
    for flag, number in ("--skip-lines", last), ("--header-line", header):
        if number > n_lines:
            raise InputError(f"{flag} names {unit} {number:,}, and the last is {n_lines:,}.")
    if header > 1:
        notes.add(f"Skipped {counted(header - 1, unit)} above the header, as asked.")
    if last:
        n_skipped = len(options.skip_lines)
        which = f"{unit} {last}" if n_skipped == 1 else counted(n_skipped, unit)
        notes.add(f"Skipped {which}, as asked.")
