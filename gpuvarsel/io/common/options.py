"""The options of a read, checked and put in one form."""

import csv
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import cached_property
from numbers import Integral, Real
from typing import Literal

from gpuvarsel.errors import InputError
from gpuvarsel.io.common.patterns import by_name, expanded, is_pattern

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
class Options:
    """What the user said about a file. ``None`` leaves a matter to be detected."""

    id: str | Literal[False] | None
    transpose: bool
    sep: str | None
    decimal: str | None
    encoding: str | None
    header: bool | None
    na_values: frozenset[str]
    sheet: str | None
    kinds: Kinds
    keep: frozenset[str]
    booleans: frozenset[str]
    header_line: int | None
    skip_lines: frozenset[int]
    columns: frozenset[str]
    pivot: tuple[str, ...]
    layer: str | None
    as_matrix: bool
    lazy_above: int | None
    samples: str | None
    include: frozenset[str]
    exclude: frozenset[str]
    is_sample_sheet: bool

    @classmethod
    def checked(
        cls,
        *,
        id: object = None,
        transpose: bool = False,
        sep: object = None,
        decimal: object = None,
        encoding: str | None = None,
        header: object = None,
        na_values: object = (),
        sheet: str | None = None,
        kinds: object = None,
        keep: object = (),
        booleans: object = (),
        header_line: object = None,
        skip_lines: object = (),
        columns: object = (),
        pivot: object = None,
        layer: str | None = None,
        as_matrix: bool = False,
        lazy_above: int | None = None,
        samples: object = None,
        include: object = (),
        exclude: object = (),
        is_sample_sheet: bool = False,
    ) -> "Options":
        """The arguments of ``read_source``, each in its one form."""
        options = cls(
            id=check_id(id),
            transpose=bool(transpose),
            sep=check_sep(sep),
            decimal=check_decimal(decimal),
            encoding=encoding,
            header=check_header(header),
            na_values=as_strings(na_values),
            sheet=sheet,
            kinds=check_kinds(kinds),
            keep=as_strings(keep),
            booleans=as_strings(booleans),
            header_line=check_header_line(header_line),
            skip_lines=check_lines(skip_lines),
            columns=as_strings(columns),
            pivot=check_pivot(pivot),
            layer=layer,
            as_matrix=as_matrix,
            lazy_above=lazy_above,
            samples=check_samples(samples),
            include=as_strings(include),
            exclude=as_strings(exclude),
            is_sample_sheet=is_sample_sheet,
        )
        if options.header_line and (header is False or options.header_line in options.skip_lines):
            raise InputError("--header-line names a line that --no-header or --skip-lines denies.")
        if options.pivot and transpose:
            raise InputError("--pivot already says what the rows are. Leave out --transpose.")
        return options

    def kind_of(self, name: str) -> str | None:
        """The kind that the user gave this column, if any."""
        if not isinstance(self.kinds, Mapping):
            return self.kinds
        keys = [name] if name in self.kinds else reversed(self._kind_patterns)
        return next(
            (self.kinds[key] for key in keys if key == name or fnmatchcase(name, key)), None
        )

    @cached_property
    def _kind_patterns(self) -> list[str]:
        return [key for key in self.kinds or () if isinstance(key, str) and is_pattern(key)]

    def includes(self, name: str) -> bool:
        """Whether the user wants this column, though it may seem to be no measurement."""
        return any(name == each or fnmatchcase(name, each) for each in self.include)

    def for_columns(self, variables: Sequence[str], annotations: Sequence[str]) -> "Options":
        """With names for the patterns in ``keep`` and ``kinds``.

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
        """Whether the user gave this column a role by name, which no guess may take away."""
        return name in self.keep or (isinstance(self.kinds, Mapping) and name in self.kinds)


def check_id(id: object) -> str | Literal[False] | None:
    if id is False or id == "":
        return False
    if id is None or isinstance(id, str):
        return id
    raise InputError(f"id (--id) must be a column's name, or False for no id column, not {id!r}.")


def check_samples(samples: object) -> str | None:
    if samples is None or (isinstance(samples, str | os.PathLike) and os.fspath(samples)):
        return None if samples is None else os.fspath(samples)
    given = repr(samples) if isinstance(samples, str) else f"a {type(samples).__name__}"
    raise InputError(f"samples (--samples) must be the name of a file, not {given}.")


def check_sep(sep: object) -> str | None:
    if sep is None:
        return None
    character = _SEPARATOR_NAMES.get(str(sep).lower(), str(sep))
    if (
        len(character) != 1
        or not character.isascii()
        or character.isalnum()
        or sep in list('"\r\n')
    ):
        raise InputError(
            f"sep (--sep) must be one punctuation character, 'tab' or 'space', not {sep!r}."
        )
    return character


def check_decimal(decimal: object) -> str | None:
    if decimal is None:
        return None
    if str(decimal).lower() not in _DECIMAL_NAMES:
        raise InputError(f"decimal (--decimal) must be '.' or ',', not {decimal!r}.")
    return _DECIMAL_NAMES[str(decimal).lower()]


def check_header(header: object) -> bool | None:
    if header is None or isinstance(header, bool):
        return header
    raise InputError(
        f"header must be True (--header), False (--no-header) or None to detect it, not {header!r}."
        " To name the header's line, use header_line."
    )


def check_header_line(line: object) -> int | None:
    if line is None:
        return None
    if not _is_line(line):
        raise InputError(f"header_line (--header-line) counts lines from 1, and got {line!r}.")
    return int(str(line))


def check_lines(lines: object) -> frozenset[int]:
    """Line numbers, from one, from several, or from text such as ``2,5-7``."""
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


def check_pivot(pivot: object) -> tuple[str, ...]:
    if pivot is None:
        return ()
    parts = next(csv.reader([pivot.replace("\n", " ")]), []) if isinstance(pivot, str) else pivot
    if isinstance(parts, Sequence) and len(parts) in (2, 3) and all(map(str, parts)):
        return tuple(str(part).strip() for part in parts)
    raise InputError(
        "pivot (--pivot) takes the columns of the ids, of the variables' names and of the values, "
        f"as in sample,assay,value, and got {pivot!r}."
    )


def check_kinds(kinds: object) -> Kinds:
    if kinds is None or isinstance(kinds, str | Mapping):
        return kinds
    raise InputError(f"kinds (--kind) must be one kind or a dict by column name, not {kinds!r}.")


def as_strings(values: object) -> frozenset[str]:
    """One value, several or none, as a set of trimmed strings."""
    if values is None:
        return frozenset()
    if isinstance(values, str | Real):
        return frozenset([str(values).strip()])
    if isinstance(values, Mapping) or not isinstance(values, Iterable):
        raise InputError(f"Give one value or a list of values, for all columns, not {values!r}.")
    return frozenset(str(value).strip() for value in values)
