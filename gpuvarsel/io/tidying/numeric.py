"""Blank the user's codes for missing values, and check the columns of numbers."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gpuvarsel.errors import InputError
from gpuvarsel.io.common.cells import any_number, parse_number
from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.patterns import HOW, matching
from gpuvarsel.io.common.raw import Notes, Raw, listing, quote
from gpuvarsel.io.tidying.ids import as_labels

_USUAL_CODES = (-99, -999, -9999, -99999)
_BLOCK_CELLS = 2**22
_LONG = 20_000


def missing_codes(options: ReadOptions) -> list[float]:
    """Return the numbers among ``na_values``."""
    numbers = (parse_number(code.replace(",", "."), ".") for code in options.na_values)
    return [number for number in numbers if number is not None]


def check_numbers(raw: Raw, options: ReadOptions, notes: Notes) -> Raw:
    """Blank the user's codes, refuse infinities, and point out what looks like another code."""
    codes = missing_codes(options)
    blanked: dict[int, np.ndarray] = {}
    suspects: dict[str, float] = {}
    for positions, block in _blocks(raw.frame):
        if codes:
            is_code = np.isin(block, codes)
            block = np.where(is_code, np.nan, block)
            blanked |= {positions[i]: block[:, i] for i in np.flatnonzero(is_code.any(axis=0))}
        lowest, highest = np.fmin.reduce(block), np.fmax.reduce(block)
        for i in np.flatnonzero(np.isinf(lowest) | np.isinf(highest)):
            if raw.names[positions[i]] not in options.keep:
                raise _infinity_error(raw, positions[i], block[:, i])
        for i in np.flatnonzero(np.isin(lowest, _USUAL_CODES)):
            if not ((block[:, i] < 0) & (block[:, i] > lowest[i])).any():
                suspects[raw.names[positions[i]]] = lowest[i]
    if suspects:
        code = f"{next(iter(suspects.values())):g}"
        notes.caution(
            f"{code} looks like a code for a missing value in {listing(list(suspects))}, and was "
            f"read as a number. If it is one, pass --na={code}."
        )
    return raw.with_columns(blanked)


def _blocks(frame: pd.DataFrame) -> Iterator[tuple[list[int], np.ndarray]]:
    """Yield the dense numeric columns with their positions, many at a time unless they are long."""
    positions = [
        position
        for position, dtype in enumerate(frame.dtypes)
        if dtype.kind in "iuf" and not isinstance(dtype, pd.SparseDtype)
    ]
    if len(frame) >= _LONG:
        for position in positions:
            yield [position], frame.iloc[:, position].to_numpy(dtype=float)[:, None]
        return
    step = _BLOCK_CELLS // len(frame)
    for start in range(0, len(positions), step):
        some = positions[start : start + step]
        yield some, frame.iloc[:, some].to_numpy(dtype=float)


def _infinity_error(raw: Raw, position: int, column: np.ndarray) -> InputError:
    row = int(np.argmax(np.isinf(column)))
    return InputError(
        f"The value in {raw.locate(row, position)} is {column[row]}, which cannot be modelled. "
        f"Correct it, or pass --na={column[row]} to treat it as missing."
    )


def without_column_codes(raw: Raw, options: ReadOptions) -> Raw:
    """Blank the codes that hold in some columns only, written as in ``Q*=0``.

    Text such as ``<=LOD`` names no column, and is a code like any other.
    """
    for given in sorted(code for code in options.na_values if "=" in code):
        pattern, _, code = given.rpartition("=")
        names, number = set(matching(pattern, raw.names)), any_number(code)
        if not names and number is not None and ("*" in pattern or pattern[-1:].isalnum()):
            raise InputError(f"--na {quote(given)} matches no column. {HOW}")
        columns = {}
        for j in (j for j, name in enumerate(raw.names) if name in names):
            column = raw.frame.iloc[:, j]
            cells = as_labels(column)
            codes = {
                c for c in {*cells} if c == code or (number is not None and any_number(c) == number)
            }
            columns[j] = column.mask(np.isin(cells, list(codes))).array
        raw = raw.with_columns(columns)
    return raw
