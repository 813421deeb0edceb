"""Numbers that stand for a missing value: 99 on a scale to 10, or 0 among logarithms near 24."""

import math
from typing import NamedTuple

import numpy as np
import scipy
from scipy import sparse

from gpuvarsel.encoding.kinds import distinct_values
from gpuvarsel.encoding.matrix import Matrix
from gpuvarsel.io.common.levels import MAX_LEVELS

#: Each code, with the columns in which it is one.
Codes = dict[float, list[int]]

_LONG = [
    *(float(digit * length) for digit in "6789" for length in range(2, 8)),
    *(float("9" * length + digit) for digit in "5678" for length in range(1, 7)),
    *(10.0**length - 0.1 for length in range(2, 6)),
]
#: The numbers that are used as codes, above a scale and below it.
HIGH, LOW = [7.0, 8.0, 9.0, *_LONG], [-code for code in (*range(1, 10), *_LONG)]
#: A scale of whole numbers is short up to this range. One empty step then parts a code from it.
SHORT_SCALE = 10
#: Beyond a gap of this share of its scale's range, a code is at least suspected.
NEAR = 0.25
#: The chance of suspecting a table whose tails only happen to end on such numbers.
ALPHA = 0.01
#: A code is scattered like missing answers if this many columns have it, and no row has it in most.
LEAST_COLUMNS = 3
#: Among this many columns of intensities, zeros are rare in one that has at most this share.
MANY_INTENSITIES, RARE = 50, 0.1
#: A sparse table of more cells holds counts, and is not searched.
MOST_SPARSE_CELLS = 1 << 22


class FoundCodes(NamedTuple):
    """The codes for which the evidence is plain, and those that may be real values."""

    plain: Codes
    doubtful: Codes


class _End(NamedTuple):
    """The values beyond a gap at one end of a column's scale.

    Attributes:
        surprise: −ln of the chance that a falling tail puts no cell into the gap.
        is_outside, is_far: Whether the scale plainly ends before them; and far before.
    """

    column: int
    values: list[float]
    surprise: float
    is_outside: bool
    is_far: bool


def find_codes(matrix: Matrix, columns: np.ndarray) -> FoundCodes:
    """Find the codes for missing values in these columns of numbers."""
    found = FoundCodes({}, {})
    if sparse.issparse(matrix):
        if math.prod(matrix.shape) > MOST_SPARSE_CELLS:
            return found
        matrix = matrix.toarray()
    low, high = np.fmin.reduce(matrix)[columns], np.fmax.reduce(matrix)[columns]
    below = np.isin(low, np.array(LOW, matrix.dtype))
    above = np.isin(high, np.array(HIGH, matrix.dtype))
    from_zero = (low == 0) & (high > MAX_LEVELS / 2)
    if not (above | below | from_zero).any():
        return found
    for ends in (
        _ends(matrix, columns[above], HIGH, 1),
        _ends(matrix, columns[below], LOW, -1),
        _zeros(matrix, columns[from_zero]),
    ):
        sure = _beyond_chance(ends, len(columns))
        outside = [end for end in sure if end.is_outside]
        is_scattered = _is_scattered(matrix, outside)
        plain = {v for end in outside if is_scattered or end.is_far for v in end.values}
        for end in ends:
            is_plain = plain.issuperset(end.values) and (end.is_outside or 0 in plain)
            if is_plain or end in sure:
                for value in end.values:
                    found[not is_plain].setdefault(value, []).append(end.column)
    if from_zero.any() and len(stray := _with_stray_zeros(matrix, columns[low >= 0])):
        found.plain[0.0] = sorted({*stray.tolist(), *found.plain.get(0.0, [])})
        found.doubtful.pop(0.0, None)
    return found


def without(matrix: Matrix, codes: Codes) -> Matrix:
    """Return a dense copy with missing values in place of the codes."""
    if not codes:
        return matrix
    matrix = matrix.toarray() if sparse.issparse(matrix) else matrix.copy()
    for value, columns in codes.items():
        cells = matrix[:, columns]
        matrix[:, columns] = np.where(
            np.isclose(cells, value, 1e-7 * (value % 1 > 0), 0), np.nan, cells
        )
    return matrix


def _ends(matrix: np.ndarray, columns: np.ndarray, usual: list[float], side: int) -> list[_End]:
    """Return the codes that may end these columns: the top if ``side`` is 1, or the bottom."""
    ends, known = [], np.array(usual, matrix.dtype)
    for j, (values, n_cells) in distinct_values(matrix, columns).items():
        outward = values[::side]
        n_usual = int(np.logical_and.accumulate(np.isin(outward, known)[::-1]).sum())
        cuts = range(max(len(outward) - n_usual, 2), len(outward))
        found = [_end(j, matrix[:, j], n_cells, outward[:cut], outward[cut:]) for cut in cuts]
        ends += sorted(filter(None, found), key=lambda end: not end.is_outside)[:1]
    return ends


def _end(
    j: int, cells: np.ndarray, n_cells: int, scale: np.ndarray, codes: np.ndarray
) -> _End | None:
    gap, extent = abs(codes[0] - scale[-1]), abs(scale[-1] - scale[0])
    is_whole = not (scale % 1).any()
    steps = gap / (1 if is_whole else np.abs(np.diff(scale)).min())
    is_negative = codes[0] < 0 <= scale[-1]
    # −2, −1, 1, 2 is a scale without a middle.
    if steps < 2 or not (is_negative or gap > NEAR * extent) or codes[-1] == -scale[0]:
        return None
    count = int(np.isin(cells, codes.astype(cells.dtype)).sum())
    is_far = is_negative or (gap > extent and abs(codes[0]) > SHORT_SCALE)
    is_outside = is_far or (is_whole and extent <= SHORT_SCALE)
    surprise = count * math.log1p((steps - 1) / len(codes))
    values = [float(f"{code:.7g}") for code in codes]
    # One cell with −2 may be a slip, or real.
    is_likely = (abs(codes[0]) <= SHORT_SCALE) < count < n_cells / 2
    return _End(j, values, surprise, bool(is_outside), bool(is_far and is_likely))


def _zeros(matrix: np.ndarray, columns: np.ndarray) -> list[_End]:
    """Return the columns in which 0 may be a code.

    Zeros are often real. They are suspected only if, in most of the columns that have any, they lie
    farther from the other values than those do from each other.
    """
    some = matrix[:: -(-matrix.shape[0] * max(len(columns), 1) // (1 << 20)), columns]
    least, most = np.where(some > 0, some, np.inf).min(0), np.fmax.reduce(some)
    is_far = (2 * least > most) & (least < most) & (some % 1 > 0).any(0)
    if 2 * is_far.sum() <= len(columns):
        return []
    is_apart = least > NEAR * most
    counts = (matrix[:, columns] == 0).sum(0)
    return [
        _End(j, [0.0], count * math.log(1 / ALPHA) * far, far, False)
        for j, count, far in zip(
            *(each[is_apart].tolist() for each in (columns, counts, is_far)), strict=True
        )
    ]


def _with_stray_zeros(matrix: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return the columns in which 0 is a reading that failed, if an instrument's zeros are such.

    They are if they are rare, and most lie in columns whose other cells are not among the faintest.
    """
    some = matrix[:: -(-matrix.shape[0] * len(columns) // (1 << 20)), columns]
    n_zeros = (some == 0).sum(0)
    is_rare = (n_zeros <= max(RARE * len(some), 1)) & (some % 1 > 0).any(0)
    if is_rare.sum() < max(MANY_INTENSITIES, (1 - RARE) * len(columns)):
        return columns[:0]
    positive = np.where(some > 0, some, np.nan)[:, is_rare]
    is_bright = np.fmin.reduce(positive) > np.nanquantile(positive, RARE / 2)
    n_bright, n_all = n_zeros[is_rare][is_bright].sum(), n_zeros[is_rare].sum()
    return columns[is_rare & (2 * n_bright > n_all)]


def _beyond_chance(ends: list[_End], n_columns: int) -> list[_End]:
    """Return the most surprising ends, as many as repay the choice of their columns among all."""
    if not (ranked := sorted(ends, key=lambda end: -end.surprise)):
        return []
    k = np.minimum(np.arange(len(ranked) + 1), n_columns // 2)
    cost = -math.log(n_columns + 1) - scipy.special.betaln(k + 1, n_columns - k + 1)
    gain = np.cumsum([0, *(end.surprise for end in ranked)]) - cost
    return ranked[: gain.argmax()] if gain.max() > -math.log(ALPHA) else []


def _is_scattered(matrix: np.ndarray, ends: list[_End]) -> bool:
    """Return whether the codes are spread over the rows. Rows full of them may be a cluster."""
    if len(ends) < LEAST_COLUMNS:
        return False
    each = sum(np.isin(matrix[:, end.column], end.values).astype(int) for end in ends)
    return bool(np.median(np.repeat(each, each)) < 0.75 * len(ends))
