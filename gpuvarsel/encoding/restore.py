"""Handing tables back in the form that the user gave."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy import sparse

from gpuvarsel.encoding.annotated import NamedSparse
from gpuvarsel.encoding.matrix import Matrix, as_table, names_of
from gpuvarsel.encoding.schema import Schema, spelling
from gpuvarsel.errors import InputError


def missing_cells(matrix: Matrix) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and columns of the missing cells, row by row."""
    if not sparse.issparse(matrix):
        rows, columns = np.nonzero(np.isnan(matrix))
        return rows, columns
    stored = np.flatnonzero(np.isnan(matrix.data))
    return np.searchsorted(matrix.indptr, stored, side="right") - 1, matrix.indices[stored]


def filled(
    X: Any, schema: Schema, rows: np.ndarray, columns: np.ndarray, values: np.ndarray
) -> Any:
    """Return a copy of X with encoded ``values`` in some cells of the model's columns."""
    table = as_table(X)
    if isinstance(table, pd.DataFrame):
        return _filled_frame(table, schema, rows, columns, values)
    if coded := np.intersect1d(columns, list(schema.labels)).astype(int).tolist():
        values = values.astype(object)
        for j in coded:
            values[columns == j] = schema.decode(j, values[columns == j].astype(float))
    columns = np.array(schema.places(names_of(table)))[columns]
    if _has_text(values):
        table = (table.toarray() if sparse.issparse(table) else table).astype(object)
    else:
        table = (
            sparse.csr_array(table, copy=True) if isinstance(table, NamedSparse) else table.copy()
        )
    if len(rows):
        table[rows, columns] = values.astype(table.dtype)
    is_tensor = isinstance(X, torch.Tensor) and table.dtype != object
    return _as_tensor(table, X) if is_tensor else table


def _has_text(values: np.ndarray) -> bool:
    return values.dtype == object and any(isinstance(value, str) for value in values)


def _filled_frame(
    table: pd.DataFrame, schema: Schema, rows: np.ndarray, columns: np.ndarray, values: np.ndarray
) -> pd.DataFrame:
    """Return a DataFrame with these cells filled.

    Columns of plain floats are filled together: one by one, a wide table takes minutes.
    """
    place = np.array(schema.places(names_of(table)))[columns]
    frame = table.reset_index(drop=True).set_axis(range(table.shape[1]), axis=1)
    coded, pieces = np.isin(columns, list(schema.labels)), []
    left = np.ones(len(rows), bool)
    for dtype in np.float32, np.float64:
        cells = (frame.dtypes == dtype).to_numpy()[place] & ~coded
        which, within = np.unique(place[cells], return_inverse=True)
        block = frame.iloc[:, which].to_numpy(dtype, copy=True)
        block[rows[cells], within] = values[cells]
        pieces.append(pd.DataFrame(block, columns=which))
        left &= ~cells
    rows, place, values = rows[left], place[left], values[left]
    for j, cells in pd.Series(columns[left]).groupby(columns[left]).indices.items():
        column = frame[place[cells[0]]]
        pieces.append(_filled_column(column, rows[cells], schema.decode(j, values[cells])))
    changed = pd.concat(pieces, axis=1)
    result = pd.concat([frame.drop(columns=changed.columns), changed], axis=1).sort_index(axis=1)
    return result.set_axis(table.index).set_axis(table.columns, axis=1)


def _as_tensor(table: Any, like: torch.Tensor) -> torch.Tensor:
    if not sparse.issparse(table):
        return torch.as_tensor(table, dtype=like.dtype, device=like.device)
    cells = table.tocoo()
    tensor = torch.sparse_coo_tensor(
        torch.as_tensor(np.stack(cells.coords)),
        torch.as_tensor(cells.data, dtype=like.dtype),
        cells.shape,
        device=like.device,
        check_invariants=False,
    )
    compressed = like.layout in (torch.sparse_csr, torch.sparse_csc)
    return tensor.to_sparse(layout=like.layout) if compressed else tensor.coalesce()


def _filled_column(column: pd.Series, rows: np.ndarray, values: np.ndarray) -> pd.Series:
    """Return the column with these values, in its own type if that can hold them."""
    dtype, is_category = column.dtype, isinstance(column.dtype, pd.CategoricalDtype)
    if is_category or values.dtype == object:
        values = _respelt(values, dtype.categories if is_category else column.dropna().unique())
    result = column.astype(object)
    result.iloc[rows] = values
    if is_category:
        new = pd.Index(values).dropna().unique().difference(dtype.categories)
        return result.astype(column.cat.add_categories(new).dtype)
    if isinstance(dtype, pd.StringDtype):
        numbers = len(rows) == len(column) and not isinstance(values[0], str)
        return result.infer_objects() if numbers else result.astype(dtype)
    if _has_text(values) and dtype.kind in "fiub":
        return result.infer_objects()
    if dtype.kind in "iu" and (values % 1 != 0).any():
        return result.astype("Float64")
    for wider in dtype, "Int64", "Float64":
        with suppress(TypeError, ValueError, OverflowError):
            return result.astype(wider)
    return result.infer_objects()


def _respelt(values: np.ndarray, own: Any) -> np.ndarray:
    """Return the model's levels as a column writes them, where it has them among its ``own``."""
    exact = {level: level for level in own}
    loose = {spelling(level): level for level in own}
    found = {v: exact.get(v, loose.get(spelling(v), v)) for v in set(values.tolist())}
    return np.fromiter((found.get(v, v) for v in values.tolist()), object, len(values))


def new_table(schema: Schema, cells: np.ndarray) -> Any:
    """Return encoded rows as a DataFrame, or an array if the fit had no names or text."""
    if not schema.named and not schema.labels:
        return cells
    frame = pd.DataFrame(cells, columns=schema.names if schema.named else None)
    for j in schema.labels:
        frame.isetitem(j, pd.Series(schema.decode(j, cells[:, j])).infer_objects())
    for j in schema.layout.counts.tolist():
        frame.isetitem(j, cells[:, j].astype(np.int64))
    return frame


def selected_columns(X: Any, schema: Schema, support: np.ndarray, keep_frame: bool) -> Any:
    """Return some columns of X. As in scikit-learn, a frame of plain numbers becomes an array."""
    table = schema.aligned(X)
    if isinstance(X, torch.Tensor) and X.layout == torch.strided:
        return X[:, torch.as_tensor(support, device=X.device)]
    if not isinstance(table, pd.DataFrame):
        chosen = table[:, np.flatnonzero(support)]
        chosen = sparse.csr_array(chosen) if isinstance(chosen, NamedSparse) else chosen
        return _as_tensor(chosen, X) if isinstance(X, torch.Tensor) else chosen
    plain = all(isinstance(dtype, np.dtype) and dtype.kind in "fiu" for dtype in set(table.dtypes))
    chosen = table.iloc[:, support]
    return chosen.to_numpy() if plain and not keep_frame else chosen


def in_their_places(X: Any, support: np.ndarray) -> np.ndarray:
    """Return the selected columns among zeros.

    Unlike scikit-learn, this takes missing values, text or no column.
    """
    cells = np.asarray(X.detach().cpu() if isinstance(X, torch.Tensor) else X)
    if cells.shape[1:] != (support.sum(),):
        raise InputError(f"X must have the {support.sum()} selected columns; got {cells.shape}.")
    result = np.zeros((len(cells), len(support)), cells.dtype)
    result[:, support] = cells
    return result
