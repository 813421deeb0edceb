"""Between a sparse matrix and a DataFrame of sparse columns, for tens of thousands of columns."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the garbage collector, which would pass many times over each column's objects."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()


def distinct_dtypes(frame: pd.DataFrame) -> set[Any]:
    """Return a frame's dtypes, without hashing each column's, which is slow if it is sparse."""
    return set({id(dtype): dtype for dtype in frame.dtypes.tolist()}.values())


def dense_column(column: pd.Series) -> pd.Series:
    """Return a column as an ordinary Series, if it is a sparse one."""
    return column.sparse.to_dense() if isinstance(column.dtype, pd.SparseDtype) else column


def is_sparse_frame(frame: pd.DataFrame) -> bool:
    """Return whether every column is sparse, and leaves out its zeros."""
    dtypes = distinct_dtypes(frame)
    return all(isinstance(dtype, pd.SparseDtype) and dtype.fill_value == 0 for dtype in dtypes)


@collector_paused()
def to_frame(matrix: Any) -> pd.DataFrame:
    """Return sparse columns that share the cells of a CSC matrix in canonical form."""
    frame = pd.DataFrame.sparse.from_spmatrix(matrix)
    if frame.empty or frame[0].dtype.fill_value == 0:
        return frame
    # pandas 3 takes the entries that a matrix of floats leaves out for NaN.
    dtype = pd.SparseDtype(matrix.dtype, 0)
    zero_filled = (
        pd.arrays.SparseArray(array.sp_values, sparse_index=array.sp_index, dtype=dtype)
        for array in _arrays(frame)
    )
    return pd.DataFrame(dict(enumerate(zero_filled)), copy=False)


@collector_paused()
def to_matrix(frame: pd.DataFrame) -> sparse.csc_array:
    """Return the cells of a frame of sparse columns as a CSC matrix."""
    arrays = _arrays(frame)
    rows = [array.sp_index.indices for array in arrays]
    ends = np.cumsum([0, *map(len, rows)])
    ends = ends.astype(np.int32) if ends[-1] < 2**31 else ends
    values = np.concatenate([array.sp_values for array in arrays])
    return sparse.csc_array((values, np.concatenate(rows), ends), frame.shape)


def _arrays(frame: pd.DataFrame) -> list[Any]:
    return [column.array for _, column in frame.items()]
