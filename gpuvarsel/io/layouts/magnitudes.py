"""Tell by their values whether columns measure the same thing."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from gpuvarsel.io.common.cells import any_number
from gpuvarsel.io.common.raw import Raw

_ROWS = 200


def numbers(raw: Raw, positions: Iterable[int], n_rows: int = _ROWS) -> np.ndarray:
    """Return about so many evenly spaced rows of these columns, with NaN for any word."""
    step = max(1, len(raw.frame) // n_rows)
    some = raw.frame.iloc[::step].iloc[:, list(positions)]
    if any(dtype.kind not in "iuf" for dtype in some.dtypes):
        codes, cells = pd.factorize(some.to_numpy(object).ravel())
        parsed = np.array([*(any_number(str(cell)) for cell in cells), None], float)
        return parsed[codes].reshape(some.shape)
    return some.to_numpy(float, na_value=np.nan)


def _of_each(raw: Raw, positions: Iterable[int]) -> np.ndarray:
    """Return the mean power of ten of each column's nonzero numbers, or NaN if it has none."""
    values = numbers(raw, positions)
    is_seen = np.isfinite(values) & (values != 0)
    total = np.log10(np.abs(np.where(is_seen, values, 1))).sum(axis=0)
    return np.where(is_seen.any(axis=0), total / np.maximum(is_seen.sum(axis=0), 1), np.nan)


def typical(raw: Raw, positions: Iterable[int]) -> float:
    """Return the median of some columns' powers of ten."""
    each = _of_each(raw, positions)
    return np.nan if np.isnan(each).all() else float(np.nanmedian(each))


def are_on_scale(raw: Raw, positions: Iterable[int], samples: Iterable[int]) -> np.ndarray:
    """Return which columns are within a factor of ten of the samples."""
    return np.abs(_of_each(raw, positions) - typical(raw, samples)) < 1
