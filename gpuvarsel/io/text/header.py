"""Find the table among the rows of a text file or a sheet: its header, and where its data start."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import chain, pairwise, zip_longest

from gpuvarsel.errors import InputError, counted
from gpuvarsel.io.common import limits
from gpuvarsel.io.common.cells import any_number, is_gap, is_number, is_word
from gpuvarsel.io.common.names import is_label_name
from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Heading, Notes, listing, quote
from gpuvarsel.io.text.dialect import SAMPLE_COLUMNS, Row, usual_width

NO_ROWS = "There are no rows of data. Check that the export finished, and that this is its file."

# Among fewer rows, a real answer may well occur in only one.
_LEAST_ROWS = 8
_GROUP_NAMES = frozenset({"class", "label", "group", "target"})
_RULE = re.compile(r":?[-–—=_+]+:?")
_UNIT = re.compile(
    r"[\[(].*[\])]|%|°[CF]?|[a-zµμ\d^]{1,6}/[a-zµμ][a-z\d²³^]{0,4}|[kcdmnµμ]?(m[²³23]?|g|l|s|mol)"
    r"|units?|years?|days?|min|h|mmhg|bpm|ppm|k?hz|k?pa|usd|eur|count|pcs",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Header:
    """Where a table's names and data are.

    Attributes:
        names: One for each column, empty where the file gives none.
        start, names_line: The numbers of the first line of data, and of a tool's line of names.
        is_present: Whether the file has a line of names.
        decimal: The decimal mark, where the tool fixes it.
    """

    names: list[str]
    start: int
    names_line: int | None = None
    heading: Heading = field(default_factory=dict)
    decimal: str | None = None
    is_present: bool = True


def find_header(head: list[Row], options: ReadOptions, notes: Notes, unit: str) -> Header:
    """Judge a table by its first rows. ``unit`` is what their numbers count."""
    filled = [row for row in head if any(row[1])]
    if not filled:
        raise InputError(NO_ROWS)
    rows = [row for row in filled if not is_comment(row[1])] or filled
    sample = _Sample(rows, options.na_values)
    limits.check_width(sample.width)

    line: Row | None
    if options.header_line is not None:
        line = _given_header(filled, options.header_line, unit)
    else:
        line = None if options.header is False else _line_of_names(sample, filled, options, unit)
    if line is None:
        header = _headerless(sample, options, notes, unit)
    else:
        # A quoted name may span lines, so the header can end on a later line than it starts.
        start = next((number for number, _ in head if number > line[0]), line[0] + 1)
        header = _headed(Header(line[1], start), sample, options, notes, unit)
    top = header.start if line is None else line[0]
    if above := [cells for number, cells in filled if number < top]:
        first = quote(next(filter(None, above[0])))
        notes.add(f"Skipped {counted(len(above), unit)} above the table, starting with {first}.")
    return header


def is_comment(cells: list[str]) -> bool:
    """Return whether a row is a comment or a code fence. One that starts #7 or #N/A is data."""
    first = cells[0] if cells else ""
    if first == "#" or first.startswith(("# ", "##", "```")):
        return True
    is_value = is_gap(first) or first[1:].isdigit() or any(map(is_number, cells[1:SAMPLE_COLUMNS]))
    return first.startswith("#") and not is_value


class _Sample:
    """The first rows of a file, and which of their columns hold numbers."""

    def __init__(self, rows: list[Row], missing_codes: frozenset[str]) -> None:
        self.rows = rows
        self.missing_codes = missing_codes
        self.width = usual_width(cells for _, cells in rows)
        self.fullest = max(_n_filled(cells) for _, cells in rows)
        wide = [cells for _, cells in rows if len(cells) == self.width and self.spans(cells)]
        # Titles and headers come first, so the later rows show what data look like.
        self.body = [cells[:SAMPLE_COLUMNS] for cells in wide[len(wide) // 2 :]]
        self.numeric = [
            position
            for position, column in enumerate(zip(*self.body, strict=True))
            if sum(map(is_number, column)) >= max(1, sum(map(self.is_word, column)))
        ]

    def is_word(self, cell: str) -> bool:
        """Return whether a cell is text that is no code for a missing value."""
        return is_word(cell) and cell not in self.missing_codes

    def spans(self, cells: list[str]) -> bool:
        """Return whether a row fills more of the table's width than a title does."""
        return _n_filled(cells) > self.fullest / 2

    def over_numbers(self, cells: list[str]) -> list[str]:
        """Return a row's cells in the numeric columns."""
        aligned = ["", *cells] if len(cells) == self.width - 1 and self.ends_filled else cells
        return [aligned[position] for position in self.numeric if position < len(aligned)]

    @property
    def ends_filled(self) -> bool:
        """Whether any row of the full width has something in its last cell."""
        return any(len(cells) == self.width and cells[-1] for _, cells in self.rows)

    def is_heading(self, cells: list[str]) -> bool:
        """Return whether a row has words where the data have numbers."""
        filled = [cell for cell in self.over_numbers(cells) if cell]
        is_wide = self.spans(cells) or _n_filled(cells) == len(cells) == self.width - 1
        return is_wide and sum(map(self.is_word, filled)) > len(filled) / 2

    def is_data(self, cells: list[str]) -> bool:
        """Return whether a row has numbers in most of the numeric columns."""
        n_numbers = sum(map(is_number, self.over_numbers(cells)))
        return len(cells) >= self.width - 1 and n_numbers > len(self.numeric) / 2

    def first_row(self) -> Row:
        """Return the first row that is neither a title nor a note such as ``Rows:,30``."""
        for number, cells in self.rows:
            has_values = any(self.over_numbers(cells)) and not cells[0].endswith(":")
            is_sparse_data = has_values and not any(map(self.is_word, self.over_numbers(cells)))
            if self.spans(cells) or (len(cells) == self.width and is_sparse_data):
                return number, cells
        return self.rows[0]


def _n_filled(cells: list[str]) -> int:
    sample = cells[:SAMPLE_COLUMNS]
    return len(sample) - sample.count("")


def _n_distinct(cells: list[str]) -> int:
    """Return how many names a row offers. The corner above the row names counts even when empty."""
    return len(set(cells[1:SAMPLE_COLUMNS]) - {""}) + 1


def _given_header(filled: list[Row], line: int, unit: str) -> Row:
    number, cells = filled[0]
    if number != line:
        raise InputError(f"--header-line names {unit} {line}, which is empty.")
    if cells[0] == "#" and len(cells) > usual_width(row for _, row in filled[1:]):
        return number, cells[1:]
    return number, [cells[0].lstrip("# ") or cells[0], *cells[1:]]


def _line_of_names(
    sample: _Sample, filled: list[Row], options: ReadOptions, unit: str
) -> Row | None:
    if heading := _best_heading(sample):
        return heading
    first = sample.first_row() if sample.numeric else _first_row_of_words(sample)
    if commented := _commented_header(sample, filled, first):
        return commented
    spanning = _spanning_header(sample, first)
    if options.header:
        return spanning if spanning and not _names_words(sample, first) else first
    is_header = (
        _names_numbers(sample, first, unit) if sample.numeric else _names_words(sample, first)
    )
    return first if is_header else spanning


def _spanning_header(sample: _Sample, first: Row) -> Row | None:
    """Find a header whose names each head several columns, so that most of its cells are empty."""
    for number, cells in reversed([row for row in sample.rows if row[0] < first[0]]):
        names = list(filter(None, cells[:SAMPLE_COLUMNS]))
        are_words = len(names) > 1 and all(map(sample.is_word, names))
        is_wide = len(cells) == sample.width and cells[0] and not cells[0].endswith(":")
        if are_words and is_wide and _names_words(sample, (number, cells)):
            return number, cells
    return None


def _best_heading(sample: _Sample) -> Row | None:
    """Return, of the rows of words above the data, the one with the most names."""
    best: Row | None = None
    previous = 0
    for number, cells in sample.rows:
        if sample.is_heading(cells):
            # An empty row sets a block of notes apart from the table, so it breaks a tie.
            bonus = number > previous + 1 and not _is_units(sample, cells)
            is_longer = best is not None and len(best[1]) < len(cells) - 1
            if best is None or is_longer or _n_distinct(cells) + bonus > _n_distinct(best[1]):
                best = number, cells
        elif sample.is_data(cells) and sample.spans(cells):
            break
        previous = number
    return best


def _first_row_of_words(sample: _Sample) -> Row:
    """Return the first wide row of a table with no numbers, past any narrower block of notes."""
    for (number, _), (following, cells) in pairwise(sample.rows[:20]):
        above = max(_n_filled(row) for n, row in sample.rows if n <= number)
        is_corner_gap = above == _n_filled(cells) - 1 and not sample.rows[0][1][0]
        if following > number + 1 and above < _n_filled(cells) and not is_corner_gap:
            return following, cells
    for number, cells in sample.rows:
        is_key_and_value = sample.fullest > 2 and _n_filled(cells[:2]) == _n_filled(cells) < len(
            cells
        )
        if sample.spans(cells) and len(cells) >= sample.width - 1 and not is_key_and_value:
            return number, cells
    return sample.rows[0]


def _commented_header(sample: _Sample, filled: list[Row], first: Row) -> Row | None:
    """Return a header such as ``# x y z``, which NumPy and many bioinformatics tools write."""
    above = [row for row in filled if row[0] < first[0]]
    if not above or not is_comment(above[-1][1]) or above[-1][1][0].startswith("```"):
        return None
    number, cells = above[-1]
    if cells[0] == "#" and len(cells) == sample.width + 1:
        names = cells[1:]
    else:
        names = [cells[0].lstrip("# ") or "#", *cells[1:]]
    if len(names) != sample.width or not sample.spans(names):
        return None
    if sample.numeric:
        return (number, names) if sample.is_heading(names) else None
    return None if cells[0].startswith(("# ", "##")) or cells[0] == "#" else (number, names)


def _names_words(sample: _Sample, first: Row) -> bool:
    """Return whether a first row of words holds names. It is data if its values recur below it."""
    below = [cells[:SAMPLE_COLUMNS] for number, cells in sample.rows if number > first[0]]
    columns = zip_longest(*below, fillvalue="")
    recurring = sum(name in column for name, column in zip(first[1], columns, strict=False) if name)
    return recurring <= _n_filled(first[1]) / 2


def _names_numbers(sample: _Sample, first: Row, unit: str) -> bool:
    """Return whether a first row of numbers holds names, such as years or wavelengths."""
    number, cells = first
    over = sample.over_numbers(cells)
    values = _values(over)
    others = [_values(sample.over_numbers(row)) for n, row in sample.rows[:20] if n > number]
    has_words = any(map(sample.is_word, over))
    is_ordered = _stands_out(_is_ordered, values, others)
    is_whole = _stands_out(_are_whole, values, others) and _are_whole_names(values)
    counts_up = values in (list(range(len(values))), list(range(1, len(values) + 1)))
    has_corner = not cells[0] and all(row[0] for row in sample.body)

    if is_label_name(cells[0]) or cells[0].lower() in _GROUP_NAMES or (has_corner and counts_up):
        return True
    if len(cells) == sample.width - 1 and sample.ends_filled and _are_whole_names(values):
        return True
    if not others:
        return has_words
    if is_ordered and (has_words or len(values) >= 8):
        return True
    if is_whole and (has_words or has_corner or (counts_up and len(values) > 1)):
        return True
    are_years = _stands_out(_are_years, values, others)
    is_odd = (is_whole and len(values) >= 3) or (is_ordered and counts_up and len(values) >= 4)
    if has_words or are_years or (is_odd and len(others) >= 3):
        raise InputError(
            f"{unit.capitalize()} {number} ({listing(cells)}) may be column names or data. "
            "Say which with --header or --no-header."
        )
    return False


def _values(cells: list[str]) -> list[float]:
    numbers = (
        any_number(cell.replace(",", ".") if cell.count(",") == 1 else cell) for cell in cells
    )
    return [value for value in numbers if value is not None]


def _stands_out(
    has_trait: Callable[[list[float]], bool], values: list[float], others: list[list[float]]
) -> bool:
    return has_trait(values) and sum(map(has_trait, others)) < len(others) / 2


def _are_years(values: list[float]) -> bool:
    return (
        len(values) > 1 and _are_whole_names(values) and 1900 <= min(values) <= max(values) < 2100
    )


def _is_ordered(values: list[float]) -> bool:
    steps = [after - before for before, after in pairwise(values)]
    return len(steps) >= 2 and (min(steps) > 0 or max(steps) < 0)


def _are_whole(values: list[float]) -> bool:
    return bool(values) and all(value.is_integer() for value in values)


def _are_whole_names(values: list[float]) -> bool:
    return _are_whole(values) and len(set(values)) == len(values) and min(values) >= 0


def _headerless(sample: _Sample, options: ReadOptions, notes: Notes, unit: str) -> Header:
    start = sample.first_row()[0]
    if options.header is None:
        above = dict(sample.rows).get(start - 1, [])
        if sum(map(is_word, above[:SAMPLE_COLUMNS])) > 1:
            raise InputError(
                f"{unit.capitalize()} {start - 1} has {counted(_n_filled(above), 'name')}, but the "
                f"rows below it have {sample.width:,} cells. Name every column, check --sep, or "
                "pass --no-header if it is a title. --header-line names another header."
            )
        notes.caution(
            f"Found no header, so the columns are named V1, V2 and so on. If {unit} {start} holds "
            "their names, pass --header."
        )
    return Header([""] * sample.width, start, is_present=False)


def _headed(
    header: Header, sample: _Sample, options: ReadOptions, notes: Notes, unit: str
) -> Header:
    """Move past a line of dashes or units below the header, and make room for row names."""
    names, start = header.names, header.start
    below = [row for row in sample.rows if row[0] >= start]
    if not below:
        return header
    number, cells = below[0]
    if _is_rule(cells):
        start = number + 1
        notes.add(f"Skipped {unit} {number}, which holds only dashes.")
    elif not options.transpose and _is_units(sample, cells):
        start = number + 1
        units = listing(list(dict.fromkeys(filter(None, cells))))
        notes.caution(f"Skipped {unit} {number}, which holds units: {units}.")
    elif not options.transpose and _is_second_header(sample, names, below, options):
        start = number + 1
        notes.caution(
            f"Skipped {unit} {number}, which holds units or a second header, as no other {unit} "
            f"near it has its words: {listing(list(dict.fromkeys(filter(None, cells))))}."
        )

    body = [cells for number, cells in below if number >= start and len(cells) > 1]
    if not _has_row_names(names, body):
        return Header(names, start)
    labels = [cells[0] for cells in body]
    is_counted = len(labels) > 1 and labels == [str(row + 1) for row in range(len(labels))]
    if any(map(is_number, labels)) and not is_counted:
        notes.caution("The header is a cell short, so the first column was taken for row names.")
    return Header(["", *names], start)


def _is_rule(cells: list[str]) -> bool:
    """Return whether a row underlines the header.

    Single dashes from end to end are missing values.
    """
    is_dashes = all(_RULE.fullmatch(cell) for cell in cells if cell)
    return is_dashes and len(cells[0]) != 1


def _is_units(sample: _Sample, cells: list[str]) -> bool:
    over = [cell for cell in sample.over_numbers(cells) if not is_gap(cell)]
    n_units = sum(_UNIT.fullmatch(cell) is not None for cell in over)
    return n_units >= max(2, len(over) / 2) and not any(map(is_number, cells[:SAMPLE_COLUMNS]))


def _is_second_header(
    sample: _Sample, names: list[str], rows: list[Row], options: ReadOptions
) -> bool:
    """Return whether the first of these rows has no numbers, and words that no other has.

    Such words are refused, unless one kind for all columns would make levels of them.
    """
    first, *others = (cells[:SAMPLE_COLUMNS] for _, cells in rows)
    is_blanket = options.kinds in ("categorical", "ordinal")
    if not is_blanket or len(others) < _LEAST_ROWS or any(map(is_number, first)):
        return False
    over = zip(sample.over_numbers(names), sample.over_numbers(first), strict=False)
    words = [cell for name, cell in over if sample.is_word(cell) and not options.claims(name)]
    is_own = set(filter(sample.is_word, first)).isdisjoint(chain.from_iterable(others))
    return is_own and (len(words) > 1 or any(map(_UNIT.fullmatch, words)))


def _has_row_names(names: list[str], body: list[list[str]]) -> bool:
    """Return whether rows start with a label that the header has no cell for, as R writes them."""
    longer = [cells for cells in body if len(cells) == len(names) + 1]
    labels = {cells[0] for cells in longer}
    return (
        len(labels) == len(longer) > len(body) / 2
        and any(cells[-1] for cells in longer)
        and not all(is_number(label) and not label.isdigit() for label in labels)
    )
