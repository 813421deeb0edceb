"""The options of a read, checked and put in one form."""

import csv
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral, Real
from typing import Any, Literal

from gpuvarsel.errors import InputError
from gpuvarsel.io.common.patterns import by_name, expanded, is_pattern, matches

MissingCodes = str | float | Iterable[str | float]
Kinds = str | Mapping[str, str] | None
Lines = int | str | Iterable[int]

_SEPARATOR_NAMES = {
    "\\t": "\t",
    "tab": "\t",
    "comma": ",",
    "semicolon": ";",
    "space": " ",
    "whitespace": " ",
    "\\s+": " ",
}
_DECIMAL_NAMES = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}
_MAX_SKIPPED = 1_000_000


@dataclass(frozen=True)
class ReadOptions:
    """What the user said about a file. ``None`` leaves a matter to be detected."""

    id: str | Literal[False] | None = None
    transpose: bool = False
    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    na_values: frozenset[str] = frozenset()
    sheet: str | None = None
    kinds: Kinds = None
    keep: frozenset[str] = frozenset()
    booleans: frozenset[str] = frozenset()
    header_line: int | None = None
    skip_lines: frozenset[int] = frozenset()
    columns: frozenset[str] = frozenset()
    pivot: tuple[str, ...] = ()
    layer: str | None = None
    as_matrix: bool = False
    lazy_above: int | None = None
    samples: str | None = None
    include: frozenset[str] = frozenset()
    exclude: frozenset[str] = frozenset()
    is_sample_sheet: bool = False

    @classmethod
    def checked(cls, **given: Any) -> "ReadOptions":
        """Check the arguments of ``read_source``, and put each in its one form."""
        for name, check in _CHECKS.items():
            if (value := given.pop(name, None)) is not None:
                given[name] = check(value)
        options = cls(**given)
        if options.header_line and (
            options.header is False or options.header_line in options.skip_lines
        ):
            raise InputError("--header-line names a line that --no-header or --skip-lines denies.")
        if options.pivot and options.transpose:
            raise InputError("--pivot already says what the rows are. Leave out --transpose.")
        return options

    def kind_of(self, name: str) -> str | None:
        """Return the kind that the user gave this column, if any."""
        if not isinstance(self.kinds, Mapping):
            return self.kinds
        keys = [name] if name in self.kinds else reversed(self._kind_patterns)
        return next((self.kinds[key] for key in keys if matches(name, key)), None)

    @cached_property
    def _kind_patterns(self) -> list[str]:
        return [key for key in self.kinds or () if isinstance(key, str) and is_pattern(key)]

    def includes(self, name: str) -> bool:
        """Return whether the user wants this column, though it may seem to be no measurement."""
        return any(matches(name, each) for each in self.include)

    def for_columns(self, variables: Sequence[str], annotations: Sequence[str]) -> "ReadOptions":
        """Return the options with columns' names for the patterns in ``keep`` and ``kinds``.

        A pattern claims nothing until now, so that it takes in neither the ids nor what a layout
        leaves out. Nor does one in ``kinds`` make variables of annotations.
        """
        keep, kinds = self.keep, self.kinds
        if any(map(is_pattern, keep)):
            keep = frozenset(expanded(keep, [*variables, *annotations]))
        if isinstance(kinds, Mapping) and self._kind_patterns:
            named = [name for name in annotations if name in keep or name in kinds]
            kinds = by_name(kinds, [*variables, *named])
        return replace(self, keep=keep, kinds=kinds)

    def claims(self, name: str) -> bool:
        """Return whether the user gave this column a role by name, which no guess may take away."""
        return name in self.keep or (isinstance(self.kinds, Mapping) and name in self.kinds)


def _check_id(id: object) -> str | Literal[False]:
    if id is False or id == "":
        return False
    if isinstance(id, str):
        return id
    raise InputError(f"id (--id) must be a column's name, or False for no id column, not {id!r}.")


def _check_samples(samples: object) -> str:
    if isinstance(samples, str | os.PathLike) and os.fspath(samples):
        return os.fspath(samples)
    given = repr(samples) if isinstance(samples, str) else f"a {type(samples).__name__}"
    raise InputError(f"samples (--samples) must be the name of a file, not {given}.")


def _check_sep(sep: object) -> str:
    character = _SEPARATOR_NAMES.get(str(sep).lower(), str(sep))
    if not re.fullmatch(r'(?![A-Za-z0-9"\r\n])[\x00-\x7f]', character):
        raise InputError(
            f"sep (--sep) must be one punctuation character, 'tab' or 'space', not {sep!r}."
        )
    return character


def _check_decimal(decimal: object) -> str:
    if str(decimal).lower() not in _DECIMAL_NAMES:
        raise InputError(f"decimal (--decimal) must be '.' or ',', not {decimal!r}.")
    return _DECIMAL_NAMES[str(decimal).lower()]


def _check_header(header: object) -> bool:
    if isinstance(header, bool):
        return header
    raise InputError(
        f"header must be True (--header), False (--no-header) or None to detect it, not {header!r}."
        " To name the header's line, use header_line."
    )


def _check_header_line(line: object) -> int:
    if not _is_line(line):
        raise InputError(f"header_line (--header-line) counts lines from 1, and got {line!r}.")
    return int(str(line))


def _check_lines(lines: object) -> frozenset[int]:
    """Return line numbers from one number, from several, or from text such as ``2,5-7``."""
    numbers: list[object] = []
    for item in lines if isinstance(lines, Iterable) and not isinstance(lines, str) else [lines]:
        if isinstance(item, str):
            numbers += [number for part in item.split(",") for number in _span(part)]
        elif item is not None:
            numbers.append(item)
    if wrong := [number for number in numbers if not _is_line(number)]:
        raise InputError(
            "skip_lines (--skip-lines) takes line numbers from 1, as in 2 or 2,5-7, "
            f"and got {wrong[0]!r}."
        )
    return frozenset(int(str(number)) for number in numbers)


def _span(text: str) -> Sequence[object]:
    found = re.fullmatch(r"\s*(\d{1,12})\s*(?:-\s*(\d{1,12})\s*)?", text)
    span = range(int(found[1]), int(found[2] or found[1]) + 1) if found else range(0)
    return span if 0 < len(span) <= _MAX_SKIPPED else [text]


def _is_line(number: object) -> bool:
    return isinstance(number, Integral) and not isinstance(number, bool) and int(number) >= 1


def _check_pivot(pivot: object) -> tuple[str, ...]:
    parts = next(csv.reader([pivot.replace("\n", " ")]), []) if isinstance(pivot, str) else pivot
    if isinstance(parts, Sequence) and len(parts) in (2, 3) and all(map(str, parts)):
        return tuple(str(part).strip() for part in parts)
    raise InputError(
        "pivot (--pivot) takes the columns of the ids, of the variables' names and of the values, "
        f"as in sample,assay,value, and got {pivot!r}."
    )


def _check_kinds(kinds: object) -> Kinds:
    if isinstance(kinds, str | Mapping):
        return kinds
    raise InputError(f"kinds (--kind) must be one kind or a dict by column name, not {kinds!r}.")


def _as_strings(values: object) -> frozenset[str]:
    """Return one value, several or none, as a set of trimmed strings."""
    if isinstance(values, str | Real):
        return frozenset([str(values).strip()])
    if isinstance(values, Mapping) or not isinstance(values, Iterable):
        raise InputError(f"Give one value or a list of values, for all columns, not {values!r}.")
    return frozenset(str(value).strip() for value in values)


#: How each argument that is not None is checked and converted.
_CHECKS: dict[str, Callable[[Any], Any]] = {
    "id": _check_id,
    "transpose": bool,
    "sep": _check_sep,
    "decimal": _check_decimal,
    "header": _check_header,
    "kinds": _check_kinds,
    "header_line": _check_header_line,
    "skip_lines": _check_lines,
    "pivot": _check_pivot,
    "samples": _check_samples,
} | dict.fromkeys(("na_values", "keep", "booleans", "columns", "include", "exclude"), _as_strings)
