"""What runs on a worker: from Dask's blocks to chunks of the table, and from those to values."""

import pickle
from collections.abc import Iterator, Sequence
from dataclasses import fields, is_dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import torch
from scipy import sparse

import gpuvarsel
from gpuvarsel.data import settings
from gpuvarsel.data.dataset import MemoryDataset, added, part_of
from gpuvarsel.data.scheduler import require_version
from gpuvarsel.encoding import Matrix, Schema
from gpuvarsel.encoding.matrix import as_table, to_numbers
from gpuvarsel.errors import InputError
from gpuvarsel.io.common.backed import on_host

#: The name of a column, and levels in it that a model has not seen.
Unseen = list[tuple[str, list[Any]]]

#: The note on an error of our own work. Any other arose in reading a chunk.
IN_OUR_WORK = "This was raised by gpuvarsel's work on a chunk."


class InfiniteCellError(InputError):
    """Its arguments are the row and the column of an infinite cell."""


def total(*values: Any) -> Any:
    """Return some tasks' results as one."""
    return reduce(added, values, None)


def cut(chunk: Any, rows: slice | np.ndarray, columns: slice | np.ndarray, as_sparse: bool) -> Any:
    """Return some cells of one of Dask's chunks, as an array or as compressed rows."""
    chunk = on_host(chunk)
    is_sparse = hasattr(chunk, "tocsr")
    chunk = sparse.csr_array(chunk.tocsr()) if is_sparse else np.asanyarray(chunk)
    for axis, index in enumerate((rows, columns)):
        if not (isinstance(index, slice) and index == slice(0, chunk.shape[axis])):
            chunk = chunk[:, index] if axis else chunk[index]
            # A view would keep the whole chunk alive.
            chunk = chunk.copy() if isinstance(index, slice) and not is_sparse else chunk
    if isinstance(chunk, np.ma.MaskedArray):
        chunk = np.ma.filled(chunk.astype(float), np.nan)
    return sparse.csr_array(as_table(chunk)) if as_sparse and not is_sparse else chunk


def joined(tiles: Sequence[Sequence[Any]]) -> Any:
    """Return rows of tiles as one matrix."""
    if len(tiles) == len(tiles[0]) == 1:
        return tiles[0][0]
    if any(sparse.issparse(tile) for row in tiles for tile in row):
        rows = [[sparse.csr_array(tile) for tile in row] for row in tiles]
        return sparse.vstack([sparse.hstack(r, "csr") if r[1:] else r[0] for r in rows], "csr")
    return np.block([list(row) for row in tiles])


def numbers(block: Any, first: tuple[int, int] = (0, 0)) -> Matrix:
    """Return a block as floats. ``first`` has the place of its first cell, for an error."""
    block = block.astype(np.float32) if block.dtype == bool else block
    try:
        return to_numbers(as_table(block))[0]
    except InputError:
        rows, columns = (abs(block) == np.inf).nonzero()
        if not len(rows):
            raise
        raise InfiniteCellError(first[0] + int(rows[0]), first[1] + int(columns[0])) from None


def encoded(
    matrix: Matrix, order: np.ndarray | None, schema: Schema | None, first_row: int = 0
) -> tuple[Matrix, Unseen]:
    """Return a matrix with its columns in this order, as the numbers of a schema's model."""
    if order is not None:
        matrix = matrix[:, order]
        getattr(matrix, "sort_indices", lambda: None)()
    if schema is None:
        return matrix, []
    matrix, unseen = schema.encoded(matrix, {}, first_row)
    return matrix, [(schema.names[j], levels) for j, levels in unseen.items() if levels]


def run_band(
    version: str, work: tuple | bytes, band: tuple, tiles: Sequence[Sequence[Any]]
) -> tuple[Any, int, list[str], Unseen]:
    """Return a function's sum over a band's chunks, its bytes, any warnings and unseen levels.

    ``work`` is the same for every band of a pass, and ``band`` has what belongs to this one.
    """
    # A worker may have joined since the cluster was checked.
    require_version("A worker", gpuvarsel.__version__, version)
    try:
        function, axis, order, schema = pickle.loads(work) if isinstance(work, bytes) else work
        start, context, own_schema, sliced = band
        machine = replace(context["machine"], verbose=False)
        whole = replace(MemoryDataset(None, **context), machine=machine)
        value, warnings, unseen = None, list[str](), Unseen()
        for part, block in _chunks(joined(tiles), axis):
            first = (0, start + part.start) if axis else (start + part.start, 0)
            if own_schema is not None:
                schema = own_schema.take(np.arange(part.start, part.stop))
            matrix, new = encoded(numbers(block, first), order, schema, first[0])
            chunk = whole.holding(matrix, *((None, part) if axis else (part, None)))
            chunk = replace(chunk, warn=warnings.append)
            value, unseen = added(value, function(chunk, *part_of(sliced, part))), unseen + new
    except Exception as error:
        if not isinstance(error, InputError):
            error.add_note(IN_OUR_WORK)
        raise
    return value, n_bytes(value), sorted(set(warnings)), unseen


def _chunks(band: Any, axis: int) -> Iterator[tuple[slice, Any]]:
    """Yield a band in parts of about ``CHUNK_CELLS`` stored cells, each with its place."""
    length = band.shape[axis]
    n_parts = min(max(round(band.size / settings.CHUNK_CELLS), 1), length)
    if axis and sparse.issparse(band) and n_parts > 1:
        band = band.tocsc()
    for i in range(n_parts):
        part = slice(i * length // n_parts, (i + 1) * length // n_parts)
        yield part, band if n_parts == 1 else band[:, part] if axis else band[part]


def n_bytes(value: Any) -> int:
    """Return the bytes of all the arrays in a value."""
    if isinstance(value, np.ndarray | torch.Tensor):
        return value.nbytes
    if sparse.issparse(value):
        return n_bytes([value.data, value.indices, value.indptr])
    if is_dataclass(value):
        value = [getattr(value, each.name) for each in fields(value)]
    return sum(map(n_bytes, value)) if isinstance(value, list | tuple) else 0
