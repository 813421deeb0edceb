"""Cut a dense or a compressed matrix of HDF5 or Zarr into chunks, and read one of them.

anndata's own readers trust the indices, and a damaged one would crash SciPy or torch.
"""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from gpuvarsel.errors import InputError
from gpuvarsel.io.common import chunked
from gpuvarsel.io.common.chunked import Chunked, Reading, even_cuts
from gpuvarsel.io.common.stores import Place, absent_spans

_AXES = {"csr": 0, "csc": 1}
_PARTS = ("data", "indices", "indptr")
# A sparse matrix may store a few zeros in a row, but not this many.
_MANY_ZEROS = 100
_AGAIN = "Copy or save it again."
_CHANGED = "It is not the file that was opened. Leave it as it is, and the same on every worker."


def is_group(element: Any) -> bool:
    """Return whether an element is a group of arrays, as a sparse matrix is."""
    return not hasattr(element, "dtype")


def n_bytes_of(element: Any) -> int:
    """Return the bytes that a matrix would take in memory."""
    arrays = [element[name] for name in element] if is_group(element) else [element]
    return sum(int(array.size) * array.dtype.itemsize for array in arrays)


def shape_of(element: Any) -> tuple[int, ...]:
    """Return the shape of a dense or a sparse matrix."""
    if not is_group(element):
        return tuple(element.shape)
    return tuple(map(int, element.attrs.get("shape", element.attrs.get("h5sparse_shape", ()))))


def is_numbers(element: Any) -> bool:
    """Return whether this is a matrix of real numbers with some cells, and so can be cut."""
    if is_group(element) and _axis_of(element) is None:
        return False
    values, shape = element["data"] if is_group(element) else element, shape_of(element)
    return values.dtype.kind in "biuf" and len(shape) == 2 and 0 not in shape


def cut(element: Any, place: Place) -> Chunked:
    """Return the chunks of a matrix that ``is_numbers``.

    Only the pointers of a sparse one are read.
    """
    n_rows, n_columns = shape_of(element)
    shape = n_rows, n_columns
    if is_group(element):
        axis, dtype, read = int(_axis_of(element) or 0), element["data"].dtype, _read_compressed
        cuts = _cuts_by_entries(_pointers(element, place.folder))
    else:
        axis, dtype, read = int(n_columns > n_rows), element.dtype, _read_dense
        cuts = even_cuts(shape[axis], shape[1 - axis], (element.chunks or (1, 1))[axis])
    reading = Reading(str(place), partial(read, place, shape, axis), axis, _usable(dtype))
    return Chunked(reading, shape, cuts, n_bytes_of(element), is_group(element))


def check_files(group: Any, folder: Path) -> None:
    """Refuse a compressed matrix in Zarr that has lost a chunk file."""
    if _axis_of(group) is not None:
        _check_entries(group["data"], group["indices"], _pointers(group, folder), folder)


def _usable(dtype: np.dtype) -> np.dtype:
    """Return a dtype in this machine's byte order, or float32 if SciPy cannot compute with it."""
    native = dtype.newbyteorder("=")
    return np.dtype(np.float32) if native in (np.bool_, np.float16) else native


def _axis_of(group: Any) -> int | None:
    name = group.attrs.get("h5sparse_format", group.attrs.get("encoding-type", ""))
    return _AXES.get((name.decode() if isinstance(name, bytes) else name).removesuffix("_matrix"))


def _pointers(group: Any, folder: Path | None) -> np.ndarray:
    data, indices, indptr = (group[part] for part in _PARTS)
    pointers, shape, axis = indptr[:].astype(np.int64), shape_of(group), _axis_of(group) or 0
    lengths = np.diff(pointers)
    is_sound = len(lengths) == shape[axis] and pointers[0] == 0 and not (lengths < 0).any()
    is_sound = is_sound and pointers[-1] == data.shape[0] == indices.shape[0]
    if is_sound and folder and absent_spans(indptr, folder / "indptr", 0, len(pointers)):
        # The first rows may be empty, but then the next cannot hold their entries.
        is_sound = lengths.max(initial=0) <= shape[1 - axis]
    if not is_sound:
        raise InputError(f"The sparse matrix's indptr does not fit its shape and entries. {_AGAIN}")
    return pointers


def _cuts_by_entries(pointers: np.ndarray) -> list[int]:
    n_chunks = max(round(pointers[-1] / chunked.CHUNK_CELLS), 1)
    inner = np.searchsorted(pointers, np.linspace(0, pointers[-1], n_chunks + 1)[1:-1])
    return sorted({0, *inner.tolist(), len(pointers) - 1})


def _read_dense(place: Place, shape: tuple[int, int], axis: int, start: int, stop: int) -> Any:
    with place.opened() as array:
        if shape_of(array) != shape:
            raise InputError(_CHANGED)
        return array[:, start:stop] if axis else array[start:stop]


def _read_compressed(place: Place, shape: tuple[int, int], axis: int, start: int, stop: int) -> Any:
    with place.opened() as group:
        if shape_of(group) != shape or _axis_of(group) != axis:
            raise InputError(_CHANGED)
        data, indices, indptr = (group[part] for part in _PARTS)
        if place.folder and absent_spans(indptr, place.folder / "indptr", start, stop + 1):
            # Only all of them show whether these rows are empty.
            pointers = _pointers(group, place.folder)[start : stop + 1]
        else:
            pointers = indptr[start : stop + 1].astype(np.int64)
        first, last = int(pointers[0]), int(pointers[-1])
        if (np.diff(pointers) < 0).any() or first < 0 or last > data.shape[0]:
            raise InputError(f"The sparse matrix's indptr is out of order. {_AGAIN}")
        if place.folder:
            _check_entries(data, indices, pointers, place.folder)
        values, positions = data[first:last], indices[first:last]
    n_across = shape[1 - axis]
    if len(positions) and not 0 <= positions.min() <= positions.max() < n_across:
        raise InputError(f"The sparse matrix has indices outside its shape. {_AGAIN}")
    whole = np.int32 if max(n_across, last - first) < 2**31 else np.int64
    values = values.astype(_usable(values.dtype), copy=False)
    parts = values, positions.astype(whole, copy=False), (pointers - first).astype(whole)
    matrix = sparse.csr_array(parts, (stop - start, n_across))
    matrix.sum_duplicates()
    return matrix.T if axis else matrix


def _check_entries(data: Any, indices: Any, pointers: np.ndarray, folder: Path) -> None:
    """Refuse an absent chunk file, unless its entries could all be the fill value."""
    first, last = int(pointers[0]), int(pointers[-1])
    for start, stop in absent_spans(indices, folder / "indices", first, last):
        # No row holds the same index twice.
        if np.diff(pointers.clip(start, stop)).max() > 1:
            raise InputError(f"A chunk file of {folder.name}/indices is missing. {_AGAIN}")
    for start, stop in absent_spans(data, folder / "data", first, last):
        if stop - start >= _MANY_ZEROS:
            raise InputError(
                f"A chunk file of {folder.name}/data is missing. Copy it again. If those entries "
                "really are zeros, save the matrix after eliminate_zeros()."
            )
