"""Any accepted table as one floating-point matrix, without a copy where none is needed."""

import datetime
import shlex
from collections.abc import Iterable, Iterator, Mapping
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy import sparse

from gpuvarsel.core.table.placement import Matrix
from gpuvarsel.encoding.annotated import NamedSparse, in_memory, is_annotated, matrix_of
from gpuvarsel.encoding.from_r import with_missing, with_quiet_nans
from gpuvarsel.errors import InputError, listing
from gpuvarsel.io.common.lazy_table import LazyTable
from gpuvarsel.io.common.sparse_frames import distinct_dtypes, is_sparse_frame, to_matrix
from gpuvarsel.io.common.sparse_table import SparseTable

_NUMERIC_CONTENT = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}
_BLOCK_CELLS = 1 << 22
_DATES = (datetime.date, datetime.time, datetime.timedelta, pd.Period)
_MAX_DATE_COLUMNS = 100


class DateError(InputError):
    """A table has columns of dates."""


def as_table(X: Any) -> Any:
    """Return any accepted table as a DataFrame, a two-dimensional array or a CSR matrix."""
    if is_annotated(X) or isinstance(X, LazyTable):
        X = matrix_of(X)
    elif type(X).__module__.startswith("dask.array"):
        X = in_memory(X)
    elif isinstance(X, SparseTable):
        X = NamedSparse.of(X)
    if isinstance(X, str | PathLike):
        raise InputError(f"X is a path, not a table. Read it first: read_table({str(X)!r}).")
    if X is None or (isinstance(X, Mapping) and not sparse.issparse(X)):
        raise InputError(
            f"X must be an array, a DataFrame, a tensor or a sparse matrix; got {type(X).__name__}."
        )
    if isinstance(X, torch.Tensor):
        X = _from_tensor(X.detach().cpu())
    elif isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(float if X.dtype.kind in "fiu" else object), np.nan)
    elif isinstance(X, np.matrix):
        X = np.asarray(X)
    elif hasattr(X, "to_pandas"):
        X = X.to_pandas()
    elif isinstance(X, list | tuple):
        X = _from_rows(X)
    if isinstance(X, pd.DataFrame):
        if 0 in X.shape:
            raise InputError(f"The table is empty: it has {len(X)} rows and {X.shape[1]} columns.")
        return with_missing(X)
    return with_missing(_checked(X if sparse.issparse(X) else np.asarray(X)))


def _checked(array: Any) -> Any:
    """Refuse an array that is empty, complex or not two-dimensional.

    The messages hold the phrases by which scikit-learn's estimator checks know them.
    """
    if array.ndim != 2:
        raise InputError(
            f"Expected a 2D array, and got one with dim {array.ndim}. Reshape your data to have "
            "one row for each individual: X.reshape(-1, 1) for a single column, or "
            "X.reshape(1, -1) for a single row."
        )
    if array.dtype.kind == "c":
        raise InputError("Complex data not supported: give the modulus of each value.")
    for length, noun in zip(array.shape, ("sample", "feature"), strict=True):
        if not length:
            raise InputError(
                f"The table is empty: it has 0 {noun}(s) (shape={array.shape}) while a minimum of "
                "1 is required."
            )
    return array.tocsr() if sparse.issparse(array) else array


def _from_rows(rows: list | tuple) -> np.ndarray:
    try:
        array = np.asarray(rows)
    except ValueError:
        raise InputError("The rows must all have the same length. Use NaN if missing.") from None
    return np.asarray(rows, dtype=object) if array.dtype.kind in "US" else array


def _from_tensor(tensor: torch.Tensor) -> Any:
    if tensor.dtype == torch.bfloat16:
        tensor = tensor.float()
    if tensor.layout == torch.strided:
        return tensor.numpy()
    tensor = tensor.to_sparse_coo().coalesce()
    return sparse.csr_array(
        (tensor.values().numpy(), tuple(tensor.indices().numpy())), tensor.shape
    )


def names_of(table: Any) -> list[str] | None:
    """Return a table's column names, or None unless all are strings."""
    if not isinstance(table, pd.DataFrame):
        return table.names if isinstance(table, NamedSparse) else None
    names = table.columns.tolist()
    return names if all(isinstance(name, str) for name in names) else None


def default_names(n_columns: int) -> list[str]:
    """Return x0, x1, ..., the names of columns that have none."""
    return [f"x{j}" for j in range(n_columns)]


def to_numbers(table: Any) -> tuple[Matrix, list[str] | None, dict[int, list[Any]]]:
    """Return the result of ``as_table`` as a matrix, its columns' names, and their labels.

    The names are None unless all are strings. The labels say, for each text, category or boolean
    column, what its codes 0, 1, ... stand for.
    """
    if isinstance(table, np.ndarray) and table.dtype.kind not in "fiu":
        table = pd.DataFrame(table)
    names = names_of(table)
    labels: dict[int, list[Any]] = {}
    if isinstance(table, pd.DataFrame):
        table, labels = _from_frame(table, names or default_names(table.shape[1]))
    dtype = np.float32 if np.can_cast(table.dtype, np.float32) else np.float64
    if sparse.issparse(table):
        matrix = sparse.csr_array(table, dtype=dtype)
        if not matrix.has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
        matrix.data = with_quiet_nans(matrix.data)
    else:
        matrix = with_quiet_nans(np.asarray(table, dtype=dtype))
        if matrix.size <= _BLOCK_CELLS or min(matrix.strides) < 0:
            matrix = np.ascontiguousarray(matrix)
            matrix = matrix.copy() if min(matrix.strides) < 0 else matrix
    _refuse_infinity(matrix, names)
    return matrix, names, labels


def _from_frame(frame: pd.DataFrame, names: list[str]) -> tuple[Matrix, dict[int, list[Any]]]:
    if all(isinstance(dtype, np.dtype) and dtype.kind in "fiu" for dtype in distinct_dtypes(frame)):
        return frame.to_numpy(), {}
    if is_sparse_frame(frame):
        return to_matrix(frame), {}
    dtypes = frame.dtypes.tolist()
    # Columns go together where they can: one by one, a wide table takes many seconds.
    numeric = np.array([dtype.kind in "fiu" for dtype in dtypes])
    flags = np.array([isinstance(dtype, np.dtype) and dtype.kind == "b" for dtype in dtypes])
    matrix = np.empty(frame.shape)
    for together in numeric, flags:
        matrix[:, together] = frame.iloc[:, together].to_numpy(float, na_value=np.nan)
    flags[flags] = np.ptp(matrix[:, flags], axis=0) > 0
    labels: dict[int, list[Any]] = {j: [False, True] for j in np.flatnonzero(flags).tolist()}
    for j in np.flatnonzero(~numeric & ~flags).tolist():
        matrix[:, j], found = _from_column(frame.iloc[:, j], names[j])
        if found is not None:
            labels[j] = found
    return matrix, labels


def _from_column(column: pd.Series, name: str) -> tuple[np.ndarray, list[Any] | None]:
    kind = column.dtype.kind
    is_category = isinstance(column.dtype, pd.CategoricalDtype)
    if kind == "c":
        raise InputError(f"Complex data not supported: give the modulus of column {name!r}.")
    if not is_category and pd.api.types.infer_dtype(column.dropna()) in _NUMERIC_CONTENT:
        return column.to_numpy(object, na_value=np.nan).astype(float), None
    try:
        codes, uniques = pd.factorize(column, sort=is_category)
    except TypeError:
        raise TypeError(
            f"Column {name!r} holds a list or another object: each argument must be a string or a "
            "number."
        ) from None
    labels = [label.item() if isinstance(label, np.generic) else label for label in uniques]
    if holds_dates(column.dtype, labels):
        raise date_error([name])
    labels = [label if isinstance(label, str | int | float) else str(label) for label in labels]
    if not is_category:
        order = sorted(range(len(labels)), key=lambda code: str(labels[code]))
        labels, codes = [labels[code] for code in order], np.append(np.argsort(order), -1)[codes]
    return np.where(codes < 0, np.nan, codes), labels


def holds_dates(dtype: Any, values: Iterable[Any]) -> bool:
    """Return whether a column has dates or times as such, and not as text or as categories."""
    if isinstance(dtype, pd.CategoricalDtype):
        return False
    return dtype.kind in "mM" or any(isinstance(value, _DATES) for value in values)


def date_error(names: list[str]) -> DateError:
    """Return the error for these columns of dates or times."""
    if len(names) == 1:
        return DateError(
            f"Column {names[0]!r} holds dates or times. Turn it into a number, such as an age in "
            "days, or leave it out (--exclude)."
        )
    flags = " ".join(f"--exclude {shlex.quote(name)}" for name in names[:_MAX_DATE_COLUMNS])
    return DateError(
        f"Columns {listing(names, _MAX_DATE_COLUMNS)} hold dates or times. Turn them into numbers, "
        f"such as ages in days, or leave them out ({flags})."
    )


def _refuse_infinity(matrix: Matrix, names: list[str] | None) -> None:
    values = matrix.data if sparse.issparse(matrix) else matrix
    if not values.size:
        return
    extremes = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    if np.isinf(extremes).any():
        rows, columns = (abs(matrix) == np.inf).nonzero()
        raise infinity_error((names or default_names(matrix.shape[1]))[columns[0]], rows[0])


def infinity_error(name: str, row: int) -> InputError:
    """Return the error for an infinite cell."""
    return InputError(
        f"Column {name!r} has an infinite value in row {row + 1}. Replace it with a finite "
        "number, or with NaN to mark it missing. The logarithm of zero is a common cause."
    )


def column_blocks(
    matrix: Matrix, columns: np.ndarray, *, packed: bool = False
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield some columns a few at a time: their indices, and a dense copy with one in each row.

    With ``packed``, a sparse column loses its order and most of its zeros, but no other cell,
    and the columns come in any order.
    """
    if not len(columns):
        return
    source = matrix[:, columns].T.tocsr() if sparse.issparse(matrix) else None
    for some, rows in _packed(source, columns) if packed else [(columns, source)]:
        step = max(_BLOCK_CELLS // (matrix.shape[0] if rows is None else rows.shape[1]), 1)
        for first in range(0, len(some), step):
            part = some[first : first + step]
            yield part, matrix.T[part] if rows is None else rows[first : first + step].toarray()


def _packed(source: Any, columns: np.ndarray) -> Iterator[tuple[np.ndarray, Any]]:
    """Yield rows of like fullness together, with their stored cells first and room for one zero."""
    if source is None:
        yield columns, None
        return
    _, magnitude = np.frexp(np.diff(source.indptr))
    for each in np.unique(magnitude):
        alike = np.flatnonzero(magnitude == each)
        rows = source[alike]
        stored = np.diff(rows.indptr)
        shape = len(alike), min(int(stored.max()) + 1, source.shape[1])
        place = np.arange(rows.nnz, dtype=rows.indptr.dtype) - rows.indptr[:-1].repeat(stored)
        yield columns[alike], sparse.csr_array((rows.data, place, rows.indptr), shape)
