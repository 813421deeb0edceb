"""The matrix of a backed AnnData as a Dask array."""

import math
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from gpuvarsel.errors import InputError
from gpuvarsel.io.common import stored
from gpuvarsel.io.common.chunked import has_dask
from gpuvarsel.io.common.stores import Place


def as_dask(matrix: Any) -> tuple[Any, int | None] | None:
    """Return a Dask array, and the bytes that it would take in memory if they are known.

    None for a matrix that is in memory or holds no numbers, and for any if Dask is not installed.
    """
    if _is(matrix, "dask.array", "Array"):
        matrix = on_host(matrix)
        is_known = not sparse.issparse(matrix._meta) and not math.isnan(matrix.nbytes)
        return matrix, int(matrix.nbytes) if is_known else None
    is_compressed = _is(matrix, "anndata.abc", "CSRDataset", "CSCDataset")
    element = matrix.group if is_compressed else matrix
    if not (is_compressed or _is(matrix, "h5py", "Dataset") or _is(matrix, "zarr", "Array")):
        return None
    if not has_dask():
        return None
    place = _in_hdf5(element) if _is(element, "h5py", "HLObject") else _in_zarr(element)
    if not stored.is_numbers(element):
        return None
    try:
        chunks = stored.cut(element, place)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    return chunks.to_dask(), chunks.n_bytes


def on_host(cells: Any) -> Any:
    """Copy a dense or sparse CuPy array from its GPU. A Dask array copies each chunk when read."""
    if _is(cells, "dask.array", "Array"):
        meta = on_host(cells._meta)
        return cells if meta is cells._meta else cells.map_blocks(on_host, meta=meta)
    # The get of a DataFrame, or of SciPy's dictionary of keys, looks up a key.
    return cells.get() if hasattr(cells, "get") and not hasattr(cells, "keys") else cells


def matrix_x(data: Any) -> Any:
    """Return the ``X`` of an AnnData or of its ``raw``. A part of a backed one stays on disk.

    anndata would load the part, and would give ``raw[:, genes]`` all the genes. It has no public
    way to ask which part a view is.
    """
    view = getattr(data, "_adata", data)
    if not getattr(view, "isbacked", False):
        return data.X
    whole = view._adata_ref if view.is_view else view
    rows, columns = (view._oidx, view._vidx) if view.is_view else (slice(None), slice(None))
    if view is not data:
        whole, columns = whole.raw, _places_in_raw(data.var_names, whole.raw.var_names)
    matrix = whole.X
    rows, columns = np.arange(matrix.shape[0])[rows], np.arange(matrix.shape[1])[columns]
    is_whole = [
        np.array_equal(at, np.arange(n))
        for at, n in zip((rows, columns), matrix.shape, strict=True)
    ]
    if all(is_whole):
        return matrix
    if not (rows.size and columns.size and (found := as_dask(matrix))):
        return data.X if view is data else data.X[:, columns]
    array = found[0] if is_whole[0] else found[0][rows]
    return array if is_whole[1] else array[:, columns]


def _places_in_raw(names: Any, all_names: Any) -> np.ndarray:
    if names.equals(all_names):
        return np.arange(len(names))
    places = all_names.get_indexer_for(names)
    if len(places) != len(names) or (places < 0).any():
        raise InputError(
            "The names of these genes repeat in raw. Load it first: adata.to_memory()."
        )
    return places


def _is(value: object, module: str, *classes: str) -> bool:
    """Return whether a value is of one of a module's classes, without importing that module."""
    return any(isinstance(value, getattr(sys.modules.get(module), name, ())) for name in classes)


def _in_hdf5(element: Any) -> Place:
    if not element:
        raise InputError("The file behind this matrix has been closed. Open it again.")
    file = element.file
    if file.mode != "r":
        # Other processes see only what has reached the disk.
        file.flush()
    path = Path(file.filename).absolute()
    return Place(path, element.name, is_zarr=False) if _is_at(file, path) else Place(held=element)


def _is_at(file: Any, path: Path) -> bool:
    """Return whether an open HDF5 file is the one at this path.

    It may be in memory, have been replaced, or have been opened from another folder.
    """
    if file.driver not in ("sec2", "windows"):
        return False
    try:
        return os.path.samestat(os.fstat(file.id.get_vfd_handle()), path.stat())
    except OSError:
        return False


def _in_zarr(element: Any) -> Place:
    store = element.store
    if _is(store, "zarr.storage", "LocalStore", "DirectoryStore"):
        root = store.root if hasattr(store, "root") else store.path
        return Place(Path(root).absolute(), element.path, is_zarr=True)
    return Place(held=element)
