"""Split text into rows of cells, and detect the separator and the decimal mark."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice, zip_longest

from gpuvarsel.errors import InputError
from gpuvarsel.io.common import limits
from gpuvarsel.io.common.cells import is_number, proven_decimal, reads_either_way
from gpuvarsel.io.common.raw import quote

Row = tuple[int, list[str]]
"""The number of a row's first line, and its cells."""

BLANKS = "blanks"
"""The separator of aligned text: any run of spaces and tabs."""

SAMPLE_ROWS = 200
SAMPLE_COLUMNS = 200
_SAMPLE_BYTES = 2**20
_MIN_SAMPLE_ROWS = 8
_MAX_SAMPLE_LINES = 20_000
_HELD = "\0"

# In order of preference, which settles ties.
_SEPARATORS = ("\t", ";", ",", "|", BLANKS, " ")


def split_rows(lines: Iterable[str], sep: str, first_line: int = 1) -> Iterator[Row]:
    """Yield rows of trimmed cells. A quoted cell may span lines."""
    if sep == BLANKS:
        lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
    held: list[str] = []
    if sep == "\t":
        lines = _holding_long_lines(lines, held)
    reader = csv.reader(lines, delimiter=" " if sep == BLANKS else sep, skipinitialspace=sep != " ")
    number = first_line
    try:
        for cells in reader:
            if held and cells != [_HELD]:
                raise csv.Error
            cells = held.pop().split(sep) if held else cells
            yield number, [cell.strip() for cell in cells]
            number = first_line + reader.line_num
    except csv.Error:
        raise InputError(
            f"Line {number} has an enormous cell. Look there for a quotation mark that is never "
            "closed, or name the separator with --sep."
        ) from None


def _holding_long_lines(lines: Iterable[str], held: list[str]) -> Iterator[str]:
    """Keep from ``csv`` the lines with cells beyond its limit, as MaxQuant's lists of ids are."""
    limit = csv.field_size_limit()
    for line in lines:
        if len(line) > limit and "\t" in line and '"' not in line:
            held.append(line)
            line = _HELD
        yield line


def iter_lines(data: bytes, offset: int = 0) -> Iterator[str]:
    """Yield the lines from this byte on, and refuse one that is too long."""
    stream = io.BytesIO(data)
    stream.seek(offset)
    for line in stream:
        limits.check_line(len(line))
        yield line.decode()


def offset_of(data: bytes, line: int) -> int:
    """Return where a line starts, or the end of the text if there is no such line."""
    stream = io.BytesIO(data)
    for _ in islice(stream, line - 1):
        pass
    return stream.tell()


def first_lines(data: bytes, offset: int = 0) -> list[str]:
    """Return enough lines to judge a file by, however many comments come first."""
    lines = []
    n_rows = n_bytes = 0
    for line in islice(iter_lines(data, offset), _MAX_SAMPLE_LINES):
        lines.append(line)
        if line.strip() and not line.startswith("#"):
            n_rows += 1
            n_bytes += len(line)
        if n_rows >= SAMPLE_ROWS or (n_rows >= _MIN_SAMPLE_ROWS and n_bytes > _SAMPLE_BYTES):
            break
    return lines


def usual_width(rows: Iterable[list[str]]) -> int:
    """Return the row length that accounts for the most cells."""
    lengths = Counter(len(cells) for cells in rows)
    return max(lengths, key=lambda length: (length * lengths[length], length), default=0)


def detect_separator(lines: list[str], given: str | None) -> str:
    """Return the separator that splits the most lines alike, and into the most numbers."""
    if given not in (None, " "):
        return str(given)
    filled = [line for line in lines if line.strip()]
    lines = [line for line in filled if not line.startswith("#")] or filled
    candidates = (BLANKS, " ") if given else _SEPARATORS
    scores = {sep: _score(lines, sep) for sep in candidates}
    if scores.get("\t", 0) > 0.9:
        scores[BLANKS] = scores[" "] = 0
    # In a long table, the one column's decimal commas split the rows as evenly, but no header.
    if scores.get(";", 0) >= 1 and "," not in lines[0]:
        scores[","] = 0
    best = max(scores, key=lambda sep: scores[sep])
    if not given and (not scores[best] or _is_one_column_of_decimals(lines)):
        return "\t"
    return best


def _score(lines: list[str], sep: str) -> float:
    character = " " if sep == BLANKS else sep
    if not any(character in line for line in lines):
        return 0
    try:
        rows = [cells for _, cells in split_rows(lines, sep)]
    except InputError:
        return 0
    width = usual_width(rows)
    if width < 2:
        return 0
    # One row may be a cell short: a header with nothing above the row names.
    alike = [cells for cells in rows if len(cells) == width]
    n_alike = len(alike) + any(len(cells) == width - 1 > 1 for cells in rows)
    sample = [cell for cells in alike[-20:] for cell in cells[:SAMPLE_COLUMNS] if cell]
    numeric_share = sum(map(is_number, sample)) / max(len(sample), 1)
    # Spaces also turn up inside names and values, so they need stronger evidence.
    return n_alike / len(rows) * (1 + numeric_share) * (0.9 if character == " " else 1)


def _is_one_column_of_decimals(lines: list[str]) -> bool:
    return "," not in lines[0] and all(re.fullmatch(r"-?\d+(,\d+)?\s*", line) for line in lines[1:])


def detect_decimal(rows: list[Row], sep: str) -> str | None:
    """Return the decimal mark that the first rows show, if they show one."""
    columns = list(zip_longest(*(cells[:SAMPLE_COLUMNS] for _, cells in rows), fillvalue=""))
    cells = [cell for column in columns for cell in column]
    proven = proven_decimal(cells)
    # Between commas, a quoted "1,2" beside a bare 1.234 is not a decimal comma.
    if sep == "," and proven == "," and any("." in c and reads_either_way(c) for c in cells):
        return "," if any(re.fullmatch(r"-?[\d.]+\.\d{3},\d+", cell) for cell in cells) else "."
    if proven or sep != ";":
        return proven
    for column in columns:
        _refuse_possible_thousands(column)
    return "," if any("," in cell and reads_either_way(cell) for cell in cells) else None


def _refuse_possible_thousands(column: tuple[str, ...]) -> None:
    """Refuse 1.234 beside 987, which means over a thousand where semicolons separate cells."""
    doubtful = next(filter(reads_either_way, column), None)
    if doubtful and any(len(cell) == 3 and cell.isdigit() for cell in column):
        raise InputError(
            f"The mark in {quote(doubtful)} may be a decimal mark or may group thousands. "
            "Name the decimal mark with --decimal . or --decimal ,"
        )
