"""What one cell of text means: a number, a missing value or a word."""

import re
from collections.abc import Iterable

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "null", "<na>", "nat", "?", ".", "\\n"}
    | {"#n/a", "#na", "#nv", "#null!"}
)
"""Missing in any column. Compared in lower case."""

MISSING_NUMBER = frozenset({"none", "missing", "-", "--", "---", "–", "—", "..", "...", "k.a."})
"""Missing among numbers only: among words, "none" and "-" are answers."""

PADDED = re.compile(r"0\d+")
"""A whole number with a leading zero, which may be a code."""

OTHER_MARK = {".": ",", ",": "."}

_TO_ASCII = str.maketrans(
    "０１２３４５６７８９．，＋－−–\u00a0\u202f\u2009’", "0123456789.,+---   '"
)
_FIRST_CHARACTERS = frozenset("0123456789０１２３４５６７８９.,+-＋－−–iI")
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_PLAIN = {
    ".": re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII),
    ",": re.compile(r"[+-]?(\d+(,\d+)?|,\d+)([eE][+-]?\d+)?", re.ASCII),
}
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, '])\d{3}(\1\d{3})*(\.\d+)?", re.ASCII),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '])\d{3}(\1\d{3})*(,\d+)?", re.ASCII),
}
_ACCOUNTING = re.compile(
    r"([$€£¥]?) ?\(([$€£¥]?[.,]?\d[\d.,' ]*[%€]?)\)|([$€£¥]?[.,]?\d[\d.,' ]*)[-−]"
)


def with_leading_minus(cell: str) -> str:
    """Respell a negative as accounts write it, ``(1.5)`` or ``1.5-``. Other cells stay."""
    found = _ACCOUNTING.fullmatch(cell) if cell[-1:] in ")-−" else None
    return cell if found is None else "-" + "".join(found.groups("")).strip()


def parse_number(cell: str, decimal: str) -> float | None:
    """Parse a trimmed cell under this decimal mark, with or without grouped thousands."""
    if cell[:1] not in _FIRST_CHARACTERS:
        return None
    if not cell.isascii():
        cell = cell.translate(_TO_ASCII)
    if _PLAIN[decimal].fullmatch(cell) or _INFINITY.fullmatch(cell):
        return float(cell.replace(",", "."))
    if grouped := _GROUPED[decimal].fullmatch(cell):
        return float(cell.replace(grouped[1], "").replace(",", "."))
    return None


def any_number(cell: str) -> float | None:
    """Return the value of a cell under whichever decimal mark fits, the point first."""
    value = parse_number(cell, ".")
    return parse_number(cell, ",") if value is None else value


def is_number(cell: str) -> bool:
    """Return whether a cell is a number.

    ``(1)`` and ``1-`` may be labels, but ``(1.5)`` is none.
    """
    if cell[-1:] in ")-−" and ("." in cell or "," in cell):
        cell = with_leading_minus(cell)
    return cell[:1] in _FIRST_CHARACTERS and any_number(cell) is not None


def is_gap(cell: str) -> bool:
    """Return whether a cell would count as missing in a column of numbers."""
    lower = cell.lower()
    return lower in MISSING or lower in MISSING_NUMBER


def is_word(cell: str) -> bool:
    """Return whether a cell is neither a number nor a missing value."""
    return not is_gap(cell) and not is_number(cell)


def reads_either_way(cell: str) -> bool:
    """Return whether a cell is like 1,234: a little over one, or over a thousand."""
    return _EITHER_WAY.fullmatch(cell) is not None


def proves_decimal(cell: str, decimal: str) -> bool:
    """Return whether a cell is a number under this mark and under no other."""
    return (
        parse_number(cell, decimal) is not None and parse_number(cell, OTHER_MARK[decimal]) is None
    )


def proven_decimal(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that most cells prove, if any does."""
    marked = [cell for cell in cells if "." in cell or "," in cell]
    points = sum(proves_decimal(cell, ".") for cell in marked)
    commas = sum(proves_decimal(cell, ",") for cell in marked)
    if not points and not commas:
        return None
    return "," if commas > points else "."
