"""Handing tables back in the form that the user gave."""

from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy import sparse

from gpuvarsel.encoding.matrix import Matrix, as_table, names_of
from gpuvarsel.encoding.schema import Schema


def missing_cells(matrix: Matrix) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of the missing cells, row by row."""
    if not sparse.issparse(matrix):
        rows, columns = np.nonzero(np.isnan(matrix))
        return rows, columns
    stored = np.flatnonzero(np.isnan(matrix.data))
    return np.searchsorted(matrix.indptr, stored, side="right") - 1, matrix.indices[stored]


def filled(
    X: Any, schema: Schema, rows: np.ndarray, columns: np.ndarray, values: np.ndarray
) -> Any:
    """A copy of X with encoded ``values`` in some cells, given by the model's column numbers."""
    table = as_table(X).copy()
    if isinstance(table, pd.DataFrame):
        places = schema.places(names_of(table))
        for j, cells in pd.Series(columns).groupby(columns).indices.items():
            new = schema.decode(j, values[cells])
            table.isetitem(places[j], _filled_column(table.iloc[:, places[j]], rows[cells], new))
        return table
    if len(rows):
        table[rows, columns] = values
    if table.dtype == object:
        for j in schema.labels:
            table[rows[columns == j], j] = schema.decode(j, values[columns == j])
    if isinstance(X, torch.Tensor) and X.layout == torch.strided:
        return torch.as_tensor(table, dtype=X.dtype, device=X.device)
    return table


def _filled_column(column: pd.Series, rows: np.ndarray, values: np.ndarray) -> pd.Series:
    result = column.astype(object)
    result.iloc[rows] = values
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        new = pd.Index(values).dropna().unique().difference(dtype.categories)
        return result.astype(column.cat.add_categories(new).dtype)
    if values.dtype == object and dtype.kind in "fiu":
        return result.infer_objects()
    if dtype.kind in "iu" and (values != np.round(values)).any():
        return result.astype("Float64")
    return result.astype(dtype)


def new_table(schema: Schema, cells: np.ndarray) -> Any:
    """Encoded rows as a DataFrame, or as an array if the fitted table had neither names nor text."""
    if not schema.named and not schema.labels:
        return cells
    frame = pd.DataFrame(cells, columns=schema.names if schema.named else None)
    for j in schema.labels:
        frame.isetitem(j, pd.Series(schema.decode(j, cells[:, j])).infer_objects())
    for j in schema.layout.counts.tolist():
        frame.isetitem(j, cells[:, j].astype(np.int64))
    return frame


def selected_columns(X: Any, schema: Schema, support: np.ndarray) -> Any:
    """Some columns of X. As in scikit-learn, a DataFrame of plain numbers becomes an array."""
    table = schema.aligned(X)
    if isinstance(X, torch.Tensor) and X.layout == torch.strided:
        return X[:, torch.as_tensor(support, device=X.device)]
    if not isinstance(table, pd.DataFrame):
        return table[:, np.flatnonzero(support)]
    plain = all(isinstance(dtype, np.dtype) and dtype.kind in "fiu" for dtype in set(table.dtypes))
    return table.iloc[:, support].to_numpy() if plain else table.iloc[:, support]
