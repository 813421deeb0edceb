"""Give each column of text its type, and refuse words among numbers."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gpuvarsel.errors import InputError
from gpuvarsel.io.common.cells import (
    MISSING,
    OTHER_MARK,
    PADDED,
    is_gap,
    is_number,
    parse_number,
    proven_decimal,
    proves_decimal,
    reads_either_way,
    with_leading_minus,
)
from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Notes, Raw, listing, quote
from gpuvarsel.io.tidying.spellings import Pair, caution_about, lookalikes
from gpuvarsel.io.tidying.units import Quantities, quantities, without_unit
from gpuvarsel.kinds import numeric_kinds

_SYMBOL = re.compile(r"[$€£¥]\s*|\s*[%$€£]$")
_GENOTYPE = re.compile(r"([a-z])\1", re.IGNORECASE)
_BOOLEANS = {"true": True, "false": False}
_DECIMAL_SAMPLE = 20_000
# From here on, one look at all the columns together saves time.
_MANY_COLUMNS = 100
# More distinct words than this are free text, not categories.
_MAX_CATEGORIES = 1000
# So few values would be fitted as categories even as numbers.
_MAX_DOSES = 7


@dataclass(frozen=True)
class _Column:
    """A column as its distinct values, so that each is looked at once."""

    position: int
    values: list[str | float]
    """Trimmed text, or a number where the file or pandas already gave one."""
    codes: np.ndarray
    """Each row's place in ``values``; -1 where it is missing."""

    @property
    def texts(self) -> list[str]:
        return [value for value in self.values if isinstance(value, str)]

    def expand(self, values: Sequence[object], dtype: type) -> np.ndarray:
        """Return one entry for each row, given one for each distinct value."""
        return np.array([*values, np.nan], dtype=dtype)[self.codes]


def type_columns(raw: Raw, options: ReadOptions, notes: Notes) -> Raw:
    """Make numbers of columns that hold numbers, and trim the text of the others."""
    raw = _without_missing_levels(raw, options) if options.na_values else raw
    columns = _untidy_columns(raw.frame, options)
    if not columns:
        return raw
    signed = [_with_signs(column, raw, options) for column in columns]
    if names := [raw.names[a.position] for a, b in zip(signed, columns, strict=True) if a is not b]:
        notes.caution(f"Read numbers such as (1.5) or 1.5- as negative in {listing(names)}.")
    columns = signed
    decimal = raw.decimal or options.decimal or _decimal_of(columns)
    typed: dict[int, Any] = {}
    with_symbols, with_units = [], []
    pairs: dict[str, Pair] = {}
    for column in columns:
        name, bare = raw.names[column.position], _without_symbol(column)
        if _holds_codes(column, raw, options, notes):
            typed[column.position] = pd.Categorical(_as_text(column))
            continue
        measured = _quantities(column, raw, options) if bare is column else None
        unitless = bare if measured is None else replace(column, values=measured.values)
        numbers = _as_numbers(unitless, raw, decimal, options)
        if measured is not None and numbers is not None:
            with_units.append(f"{name} ({measured.unit})")
            if measured.has_bare_numbers:
                notes.caution(
                    f"Some numbers in {quote(name)} have no unit, and were taken to be in "
                    f"{quote(measured.unit)} like the rest."
                )
        typed[column.position] = _as_text(column) if numbers is None else numbers
        if numbers is not None and bare is not column:
            with_symbols.append(name)
        if numbers is None and name not in options.keep and (pair := _lookalikes(column.values)):
            pairs[name] = pair
    caution_about(pairs, notes)
    if with_symbols:
        notes.add(f"Dropped the percent or currency sign from {listing(with_symbols)}.")
    if with_units:
        notes.add(f"Read as numbers, without the unit in their cells: {listing(with_units)}.")
    return raw.with_columns(typed)


def _with_signs(column: _Column, raw: Raw, options: ReadOptions) -> _Column:
    """Respell ``(1.5)`` and ``1.5-`` as -1.5, if those are the column's only negative numbers."""
    values = [with_leading_minus(v) if isinstance(v, str) else v for v in column.values]
    changed = [str(new) for new, old in zip(values, column.values, strict=True) if new != old]
    kind = options.kind_of(raw.names[column.position])
    if not changed or kind in ("categorical", "ordinal"):
        return column
    bare = [_SYMBOL.sub("", str(value)) for value in values]
    # A few whole numbers, such as (1) and (2), are labels.
    may_be_labels = len(values) <= _MAX_DOSES and all(v[1:].isdigit() for v in changed)
    has_minus = any(str(v)[:1] in "-−" and is_number(str(v)) for v in column.values)
    if has_minus or (may_be_labels and not (kind or raw.transposed)):
        return column
    is_numeric = _is_mostly_numbers(replace(column, values=[*bare]))
    return replace(column, values=values) if is_numeric else column


def _holds_codes(column: _Column, raw: Raw, options: ReadOptions, notes: Notes) -> bool:
    """Return whether a column would lose something as numbers: 01 and 1."""
    name = raw.names[column.position]
    kind = options.kind_of(name)
    if raw.transposed or kind in numeric_kinds():
        return False
    if not any(map(PADDED.fullmatch, column.texts)):
        return False
    codes = {str(value) for value in column.values if not is_gap(str(value))}
    if not all(map(str.isdecimal, codes)):
        return False
    is_stored_as_text = name in raw.texts or raw.unit == "row"
    if kind is not None and (is_stored_as_text or name not in options.keep):
        return True
    numbers = {code.lstrip("0"): code for code in sorted(codes)}
    if len(numbers) == len(codes):
        return False
    if kind is not None:
        return True
    code = min(codes - set(numbers.values()))
    both = f"{quote(code)} and {quote(numbers[code.lstrip('0')])}"
    # Where the file has no types, a measurement may have been typed now with a zero, now without.
    if not is_stored_as_text and len(numbers) > _MAX_DOSES:
        notes.caution(
            f"Read {both} in {quote(name)} as one number. If they are two codes, pass "
            f"--kind {quote(name + '=categorical')}."
        )
        return False
    notes.add(
        f"Read {quote(name)} as categories, since it has both {both}. If they are one number, "
        f"pass --kind {quote(name + '=continuous')}."
    )
    return True


def _quantities(column: _Column, raw: Raw, options: ReadOptions) -> Quantities | None:
    """Take the unit from a column, unless it is better left as categories, as a few doses are."""
    name = raw.names[column.position]
    kind = options.kind_of(name)
    if kind not in numeric_kinds():
        n_distinct = len({value for value in column.values if not is_gap(str(value))})
        is_few = n_distinct <= min(_MAX_DOSES, (column.codes >= 0).sum() / 2)
        if is_few or kind is not None or name in options.keep or _is_mostly_numbers(column):
            return None
    found = quantities(column.values)
    if found is not None and found.other is not None:
        row = int(np.argmax(column.codes == found.other))
        raise InputError(
            f"{quote(column.values[found.other])} in {raw.locate(row, column.position)} is not in "
            f"{quote(found.unit)}, as other cells of its column are. Convert them to one unit, or "
            f"pass --kind {quote(name + '=categorical')}."
        )
    return found


def _without_missing_levels(raw: Raw, options: ReadOptions) -> Raw:
    """Apply the user's codes to the columns that the file stores as categories."""
    columns = {}
    for position, dtype in enumerate(raw.frame.dtypes):
        if isinstance(dtype, pd.CategoricalDtype):
            gaps = [level for level in dtype.categories if str(level) in options.na_values]
            columns[position] = raw.frame.iloc[:, position].array.remove_categories(gaps)
    return raw.with_columns(columns)


def _untidy_columns(frame: pd.DataFrame, options: ReadOptions) -> list[_Column]:
    """Return the columns of text that hold anything but plain words."""
    positions = [i for i, dtype in enumerate(frame.dtypes) if _is_text_dtype(dtype)]
    if len(positions) < _MANY_COLUMNS:
        arrays: Iterable[Any] = (frame.iloc[:, position] for position in positions)
    else:
        cells = frame.iloc[:, positions].to_numpy(dtype=object)
        if _are_plain(pd.unique(cells.ravel(order="K")), options) and not _has_empty(cells):
            return []
        arrays = cells.T
    columns = []
    for position, array in zip(positions, arrays, strict=True):
        if not _are_plain(pd.unique(array), options):
            codes, values = pd.factorize(array)
            columns.append(_Column(position, [_cell(value, options) for value in values], codes))
    return columns


def _has_empty(cells: np.ndarray) -> bool:
    return bool(pd.isna(cells[:, pd.isna(cells[0])]).all(axis=0).any())


def _are_plain(distinct: Any, options: ReadOptions) -> bool:
    present = np.asarray(distinct[pd.notna(distinct)], dtype=object)
    are_words = len(present) > 0 and all(_is_plain(value, options) for value in present)
    return are_words and _lookalikes(present.tolist()) is None


def _lookalikes(distinct: list[Any]) -> Pair | None:
    if len(distinct) > _MAX_CATEGORIES:
        return None
    pair = lookalikes(value for value in distinct if str(value).lower() not in _BOOLEANS)
    return None if pair is None or all(map(_GENOTYPE.fullmatch, pair)) else pair


def _is_text_dtype(dtype: object) -> bool:
    return isinstance(dtype, pd.StringDtype) or dtype == np.dtype(object)


def _is_plain(value: object, options: ReadOptions) -> bool:
    return (
        isinstance(value, str)
        and value[:1].isalpha()
        and not value[-1].isspace()
        and value not in options.na_values
        and value.lower() not in _BOOLEANS
        and not is_gap(value)
        and unicodedata.is_normalized("NFC", value)
    )


def _cell(value: object, options: ReadOptions) -> str | float:
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        return value if isinstance(value, int) else float(value)
    text = unicodedata.normalize("NFC", str(value).strip())
    return "" if text in options.na_values or text.lower() in MISSING else text


def _decimal_of(columns: list[_Column]) -> str | None:
    texts = [text for column in columns for text in column.texts[:200]][:_DECIMAL_SAMPLE]
    return proven_decimal(without_unit(_SYMBOL.sub("", text)) for text in texts)


def _without_symbol(column: _Column) -> _Column:
    """Return the column less a percent or currency sign, if every value carries the same one."""
    symbols = set()
    for value in column.values:
        if isinstance(value, str) and is_gap(value):
            continue
        found = _SYMBOL.search(str(value))
        if found is None:
            return column
        symbols.add(found[0].strip())
    if len(symbols) != 1:
        return column
    return replace(column, values=[_SYMBOL.sub("", str(value)) for value in column.values])


def _as_numbers(
    column: _Column, raw: Raw, decimal: str | None, options: ReadOptions
) -> np.ndarray | None:
    """Return the column's numbers, or None if it is text."""
    name = raw.names[column.position]
    kind = options.kind_of(name)
    if kind not in numeric_kinds() and not _is_mostly_numbers(column):
        return None
    grouped = _may_group(column, decimal, options)
    numbers = [_number(value, decimal or ".", grouped) for value in column.values]
    strays = [code for code, number in enumerate(numbers) if number is None]
    if not strays:
        return _narrowed(column.expand(numbers, float))
    if (
        name in options.keep
        or kind in ("categorical", "ordinal")
        or (kind is None and name in raw.texts)
    ):
        return None
    raise _stray_error(column, strays, raw, is_declared=kind is not None)


def _is_mostly_numbers(column: _Column) -> bool:
    counts = np.bincount(column.codes + 1, minlength=len(column.values) + 1)[1:]
    is_numeric = np.array([not isinstance(v, str) or is_number(v) for v in column.values], bool)
    is_word = ~is_numeric & np.array([not is_gap(str(value)) for value in column.values], bool)
    if not is_numeric.any():
        return not any(column.values)
    # Counting distinct values as well catches a column that is mostly "<LOD".
    is_varied = is_numeric.sum() > 2 * is_word.sum()
    return bool(is_varied or counts[is_numeric].sum() >= counts[is_word].sum())


def _may_group(column: _Column, decimal: str | None, options: ReadOptions) -> bool:
    """Return whether 1,234 may be taken as over a thousand: the user or the column must show it."""
    if options.decimal or decimal is None:
        return decimal is not None
    return any(OTHER_MARK[decimal] in t and proves_decimal(t, decimal) for t in column.texts)


def _number(value: str | float, decimal: str, grouped: bool) -> float | None:
    if not isinstance(value, str):
        return value
    if is_gap(value):
        return np.nan
    if not grouped and OTHER_MARK[decimal] in value:
        return None
    return parse_number(value, decimal)


def _narrowed(numbers: np.ndarray) -> np.ndarray:
    is_whole = (np.abs(numbers) < 2**53).all() and (numbers == np.round(numbers)).all()
    return numbers.astype(np.int64) if is_whole else numbers


def _as_text(column: _Column) -> np.ndarray:
    texts = [v if isinstance(v, str) else str(v).removesuffix(".0") for v in column.values]
    if all(text.lower() in _BOOLEANS for text in texts if text):
        flags = column.expand([_BOOLEANS.get(text.lower(), np.nan) for text in texts], object)
        return flags if pd.isna(flags).any() else flags.astype(bool)
    return column.expand([text or np.nan for text in texts], object)


def _stray_error(column: _Column, strays: list[int], raw: Raw, *, is_declared: bool) -> InputError:
    rows = np.flatnonzero(np.isin(column.codes, strays))
    value = str(column.values[column.codes[rows[0]]])
    found = f"{quote(value)} in {raw.locate(int(rows[0]), column.position)}"
    flag = f"--kind {quote(raw.names[column.position] + '=categorical')}"
    as_categories = "" if is_declared else f" If the column holds categories, pass {flag}."
    if with_leading_minus(value) != value:
        return InputError(
            f"{found} may be a negative number or may carry a mark. Write every negative number "
            f"of its column with a minus sign in front.{as_categories}"
        )
    if reads_either_way(value):
        return InputError(
            f"The mark in {found} may be a decimal mark or may group thousands. "
            "Name the decimal mark with --decimal . or --decimal ,"
        )
    if is_number(value):
        return InputError(
            f"{found} has another decimal mark than the rest of the table. Correct it, or name "
            f"the mark with --decimal.{as_categories}"
        )
    others = f" ({len(rows):,} of its cells are not)" if len(rows) > 1 else ""
    second_header = (
        f" If that row is a second header, pass --skip-lines {raw.frame.index[0]}."
        if rows[0] == 0 and raw.unit != "row" and not raw.oriented
        else ""
    )
    return InputError(
        f"{found} is not a number, in a column of numbers{others}. Correct it, or pass "
        f"--na {quote(value)} if it means missing.{as_categories}{second_header}"
    )
