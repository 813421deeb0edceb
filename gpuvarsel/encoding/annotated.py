"""A matrix of an AnnData object with its names, without importing anndata."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gpuvarsel.io.common.layers import RAW, choose_layer
from gpuvarsel.io.common.sparse_table import SparseTable


class NamedSparse(sparse.csr_array):
    """A sparse matrix that knows its columns' names, until it is sliced or copied.

    One that was read from a file also knows its rows' ids.
    """

    names: list[str] | None = None
    ids: pd.Index | None = None

    @classmethod
    def of(cls, table: SparseTable) -> "NamedSparse":
        named = cls(table.matrix)
        named.names, named.ids = table.columns.tolist(), table.index
        return named


def index_of(X: Any) -> pd.Index | None:
    """The labels of a table's rows, if it has any."""
    if isinstance(X, pd.DataFrame | SparseTable):
        return X.index
    return X.ids if isinstance(X, NamedSparse) else None


def is_annotated(X: Any) -> bool:
    """Whether this is an AnnData or its ``raw``. A DataFrame could have columns of these names."""
    return all(hasattr(type(X), name) for name in ("X", "var_names", "obs_names"))


def matrix_of(data: Any, layer: str | None = None) -> pd.DataFrame | NamedSparse:
    """X, a layer or raw. The cells are shared, unless they are on disk or in another layout."""
    layers, raw = getattr(data, "layers", {}), getattr(data, "raw", None)
    matrix = data.X
    names = [name for name in layers if name is not None]
    place = choose_layer(layer, names, has_x=matrix is not None, has_raw=raw is not None)
    if place == RAW:
        return matrix_of(raw)
    if place != "X":
        matrix = layers[place.removeprefix("layers/")]
    for load in ("to_memory", "compute"):
        matrix = getattr(matrix, load)() if hasattr(type(matrix), load) else matrix
    columns = [str(name) for name in data.var_names]
    if not sparse.issparse(matrix):
        return pd.DataFrame(np.asarray(matrix), data.obs_names, columns, copy=False)
    named = NamedSparse(matrix.tocsr())
    named.names = columns
    return named
