"""A matrix with a table of facts for each axis, as .h5ad, 10x and R hold one. Sparse stays so."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gpuvarsel.errors import InputError
from gpuvarsel.io.common import limits
from gpuvarsel.io.common.chunked import Chunked
from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Raw, quote
from gpuvarsel.io.common.sparse_frames import to_frame
from gpuvarsel.io.tidying.lazy import why_not_a_matrix
from gpuvarsel.io.tidying.numeric import missing_codes


def from_matrix(
    matrix: Any, rows: pd.DataFrame, columns: pd.DataFrame, options: ReadOptions
) -> Raw:
    """Return a loaded matrix as a table, with the indices of ``rows`` and ``columns`` as labels."""
    limits.check_width(matrix.shape[1])
    _check_shape(matrix, len(rows), len(columns))
    names = variable_names(columns)
    numbers = pd.RangeIndex(1, len(rows) + 1)
    raw = partial(Raw, names=names, ids=rows.index, annotations=rows, oriented=True)
    if isinstance(matrix, np.ndarray):
        return raw(pd.DataFrame(matrix, numbers))
    if matrix.format != "coo":
        # SciPy trusts these indices, and a damaged one would crash it.
        matrix.check_format(full_check=True)
    if options.as_matrix and 0 not in matrix.shape and _is_taken_whole(names, rows, options):
        matrix = _checked(matrix.tocsr(), rows.index, columns.index, options)
        return raw(pd.DataFrame(index=numbers), matrix=matrix, is_final=True)
    frame = to_frame(_checked(matrix.tocsc(), rows.index, columns.index, options))
    frame.index = numbers
    return raw(frame, is_final=True)


def from_chunks(matrix: Chunked, rows: pd.DataFrame, names: list[str], options: ReadOptions) -> Raw:
    """Return a table that stays on disk. Its values are checked as its chunks are read."""
    _check_shape(matrix, len(rows), len(names))
    matrix = matrix.checked(_sparse_codes(options) if matrix.is_sparse else missing_codes(options))
    # A variable hides the annotation of the same name.
    facts = rows.drop(columns=list(set(rows.columns).intersection(names)))
    frame = pd.DataFrame(index=pd.RangeIndex(1, len(rows) + 1))
    return Raw(
        frame, names, ids=rows.index, annotations=facts, oriented=True, is_final=True, matrix=matrix
    )


def variable_names(columns: pd.DataFrame) -> list[str]:
    """Return the variables' names, from the index of their annotations."""
    return [str(name) for name in columns.index.tolist()]


def _check_shape(matrix: Any, n_rows: int, n_columns: int) -> None:
    if matrix.shape != (n_rows, n_columns):
        raise InputError(
            f"The matrix has {matrix.shape[0]:,} rows and {matrix.shape[1]:,} columns, but there "
            f"are names for {n_rows:,} and {n_columns:,}. Save or download it again."
        )


def _sparse_codes(options: ReadOptions) -> list[float]:
    codes = missing_codes(options)
    if 0 in codes:
        raise InputError("The zeros of a sparse matrix cannot be missing values. Leave out --na 0.")
    return codes


def _is_taken_whole(names: list[str], rows: pd.DataFrame, options: ReadOptions) -> bool:
    """Return whether the variables can stay one matrix, with any ids from the annotations."""
    has_ids = not options.id or options.id in (rows.index.name, *rows.columns)
    is_apart = has_ids and set(rows.columns).isdisjoint(names)
    return is_apart and why_not_a_matrix(rows, names, options) is None


def _checked(matrix: Any, rows: pd.Index, columns: pd.Index, options: ReadOptions) -> Any:
    """Return a compressed matrix with the user's codes blanked, and no infinities."""
    matrix.sum_duplicates()
    codes = _sparse_codes(options)
    if codes or matrix.dtype == bool:
        matrix = matrix.astype(np.result_type(matrix.dtype, np.float32))
        matrix.data[np.isin(matrix.data, codes)] = np.nan
    if matrix.dtype.kind != "f":
        return matrix
    if np.isinf(matrix.data).any():
        matrix = matrix.tocsc()
        entry = np.isinf(matrix.data).argmax()
        row = rows[matrix.indices[entry]]
        column = columns[np.searchsorted(matrix.indptr, entry, side="right") - 1]
        raise InputError(
            f"The value in row {quote(row)}, column {quote(column)} is {matrix.data[entry]}, which "
            f"cannot be modelled. Correct it, or pass --na={matrix.data[entry]}."
        )
    return matrix
