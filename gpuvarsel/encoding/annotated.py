"""A matrix of an AnnData object with its names, without importing anndata."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gpuvarsel.io.common.backed import matrix_x, on_host
from gpuvarsel.io.common.layers import RAW, choose_layer
from gpuvarsel.io.common.lazy_table import LazyTable, require_room
from gpuvarsel.io.common.sparse_table import LabelledMatrix, SparseTable


class NamedSparse(sparse.csr_array):
    """A sparse matrix that knows its columns' names, until it is sliced or copied.

    ``from_anndata`` returns one, so it must be SciPy's own type. One that was read from a file also
    knows its rows' ids.
    """

    names: list[str] | None = None
    ids: pd.Index | None = None

    @classmethod
    def of(cls, table: SparseTable) -> "NamedSparse":
        named = cls(table.matrix)
        named.names, named.ids = table.columns.tolist(), table.index
        return named


def index_of(X: Any) -> pd.Index | None:
    """Return the labels of a table's rows, if it has any."""
    if isinstance(X, pd.DataFrame | LabelledMatrix):
        return X.index
    return X.ids if isinstance(X, NamedSparse) else None


def is_annotated(X: Any) -> bool:
    """Return whether this is an AnnData or its ``raw``.

    A DataFrame could have columns of these names.
    """
    return all(hasattr(type(X), name) for name in ("X", "var_names", "obs_names"))


def stored_matrix(data: Any, layer: str | None = None) -> tuple[Any, Any]:
    """Return X, a layer or raw as it is stored, and the object that has its variables' names."""
    layers, raw = getattr(data, "layers", {}), getattr(data, "raw", None)
    matrix = matrix_x(data)
    names = [name for name in layers if name is not None]
    place = choose_layer(layer, names, has_x=matrix is not None, has_raw=raw is not None)
    if place == RAW:
        return stored_matrix(raw)
    return matrix if place == "X" else layers[place.removeprefix("layers/")], data


def in_memory(matrix: Any, n_bytes: int | None = None) -> Any:
    """Load a matrix that may be on disk or on a cluster, unless it is known to be too large."""
    matrix = on_host(matrix)
    if n_bytes is None and (n_bytes := stored_bytes(matrix)) is None:
        return matrix.compute() if hasattr(type(matrix), "compute") else matrix
    require_room(
        n_bytes,
        "Fits, predictions, annotate and the analyses of clusters read a table in passes, and need "
        "Dask for it: pip install 'gpuvarsel[dask]'. For anything else, take some of its rows.",
    )
    for load in ("to_memory", "compute"):
        matrix = getattr(matrix, load)() if hasattr(type(matrix), load) else matrix
    return matrix


def stored_bytes(matrix: Any) -> int | None:
    """Return the bytes of a matrix on disk or of a dense Dask array, and None for any other."""
    if hasattr(type(matrix), "to_memory"):
        return sum(stored_bytes(matrix.group[name]) or 0 for name in ("data", "indices"))
    is_lazy = hasattr(type(matrix), "chunks") and not sparse.issparse(
        getattr(matrix, "_meta", None)
    )
    return int(np.nan_to_num(matrix.size)) * matrix.dtype.itemsize if is_lazy else None


def matrix_of(data: Any, layer: str | None = None) -> pd.DataFrame | NamedSparse:
    """Return X, a layer or raw as a table.

    Cells that are in memory are shared where they can be.
    """
    if isinstance(data, LazyTable):
        matrix = in_memory(data.matrix, data.n_bytes)
        return named_table(matrix, data.columns.astype(str).tolist(), data.index)
    matrix, data = stored_matrix(data, layer)
    table = named_table(in_memory(matrix), [str(name) for name in data.var_names], data.obs_names)
    if isinstance(table, NamedSparse):
        table.ids = None
    return table


def named_table(matrix: Any, names: list[str], ids: pd.Index) -> pd.DataFrame | NamedSparse:
    """Return a dense matrix as a DataFrame, and a sparse one with these names and ids."""
    if not sparse.issparse(matrix):
        return pd.DataFrame(np.asarray(matrix), ids, names, copy=False)
    named = NamedSparse(matrix.tocsr())
    named.names, named.ids = names, ids
    return named
