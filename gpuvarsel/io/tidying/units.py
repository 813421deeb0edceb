"""Numbers that carry their unit in the cell, as ``70 mm`` does."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from gpuvarsel.io.common.cells import is_gap, is_number

# An atomic group, since Python before 3.11.5 mistakes a possessive repeat of a group.
_QUANTITY = re.compile(
    r"([<>≤≥~]?\s?[-+−]?[.,]?\d(?>(?:[\d.,']|\s\d{3})*(?:[eE][-+]?\d+)?))"
    r"(\s*)((?:[^\W\d]|[°‰])\S{0,15}(?: (?:[CF]|Hg|ft|m|oz|old|(?:per|/) \S{1,10}))?)"
)
_SIMPLE = (
    r"[kcdmnpµμu]?(?:m|g|l|mol)(?:\^?[23²³])?|[mnµμ]?s|secs?|mins?|h|hrs?|lbs?|oz|ft|in|mi|ha|cc"
    r"|(?:second|minute|hour|day|week|month|year|gram|pound|mile)s?|yrs?|inch(?:es)?|[°º] ?[CF]?"
    r"|mm ?Hg|bpm|rpm|pp[mb]|[kMG]?Hz|[khM]?Pa|m?bar|psi|[kM]?Wh?|k?cal|k?J|mV|mph|dB|k?Da"
    r"|[mµμ]?I?U|mEq|[kMGT]B|bp|USD|EUR|GBP|CHF|‰"
)
_KNOWN = re.compile(rf"(?:{_SIMPLE})(?:/\S+)?\.?", re.IGNORECASE)
_SAMPLE = 50


class Quantities(NamedTuple):
    """A column's distinct values, apart from their unit."""

    unit: str
    values: list[str | float]
    """The values without the unit. Those that lack it are as they were."""
    other: int | None
    """The place of a value in another unit."""
    has_bare_numbers: bool


def _split(text: object) -> tuple[str, str] | None:
    """Return the number and the unit.

    A unit that is not a usual one must stand apart, unlike in 12B.
    """
    found = _QUANTITY.fullmatch(text) if isinstance(text, str) else None
    if found is None or is_number(found[0]):
        return None
    number, gap, unit = found.groups()
    is_known = _KNOWN.fullmatch(unit) and not (len(unit) == 1 and unit.isupper())
    return (number, unit) if gap or is_known or not number.isdigit() else None


def is_quantity(text: str) -> bool:
    """Return whether a cell is a number with a usual unit."""
    parts = _split(text)
    return parts is not None and len(parts[1]) > 1 and _KNOWN.fullmatch(parts[1]) is not None


def without_unit(text: str) -> str:
    """Return a cell without its unit, if it has one."""
    return (_split(text) or [text])[0]


def _key(unit: str) -> str:
    """Return one spelling for ``year`` and ``Years``. A closing M is molar, and m is a metre.

    An opening M is mega, and m is milli, in the units that come in both sizes.
    """
    unit = unit.rstrip(".").replace("μ", "µ").replace("º", "°").replace(" ", "")
    if re.fullmatch("[mM](Pa|Wh?|Hz|J|V)", unit):
        return unit
    if len(unit) > 2 and "/" not in unit:
        return unit.lower().removesuffix("s")
    return unit if re.fullmatch("[mnµu]?M", unit) else unit.lower()


def quantities(values: Sequence[str | float]) -> Quantities | None:
    """Return a column's distinct values less their unit, if most of them have one."""
    present = [value for value in values if not is_gap(str(value))]
    sample = present[:_SAMPLE]
    if sum(_split(value) is not None for value in sample) <= len(sample) / 2:
        return None
    parts = [_split(value) for value in values]
    units = Counter(part[1] for part in parts if part)
    unit = units.most_common(1)[0][0]
    other = next((i for i, part in enumerate(parts) if part and _key(part[1]) != _key(unit)), None)
    if other is not None and not _KNOWN.fullmatch(unit):
        return None
    bare = [part[0] if part else value for part, value in zip(parts, values, strict=True)]
    return Quantities(unit, bare, other, any(is_number(str(value)) for value in present))
