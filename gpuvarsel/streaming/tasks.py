"""What runs on a worker: from Dask's chunks to pieces of the table, and from those to sums."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch
from scipy import sparse

import gpuvarsel
from gpuvarsel.core.runtime.machine import Machine
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.placement import Placement
from gpuvarsel.encoding import Matrix
from gpuvarsel.encoding.matrix import as_table, to_numbers
from gpuvarsel.errors import InputError
from gpuvarsel.io.common.backed import on_host
from gpuvarsel.streaming import settings
from gpuvarsel.streaming.cluster import require_version

T = TypeVar("T")
ROWS, COLUMNS = 0, 1
Index = slice | np.ndarray

#: The note on an error of our own work. Any other arose in reading a chunk.
IN_OUR_WORK = "This was raised by gpuvarsel's work on a chunk."


class Infinite(InputError):
    """Its arguments are the row and the column of an infinite cell."""


@dataclass(frozen=True)
class Piece:
    """Some whole rows or some whole columns of a table, and their ``place`` in it."""

    matrix: Matrix
    place: slice
    machine: Machine
    warnings: set[str] = field(default_factory=set)

    def run(self, work: Callable[[Cells], T]) -> T:
        """On this worker's device."""
        placement = Placement.choose(self.machine, self.matrix.shape, self.warnings.add)
        if placement.device.type == "cpu":
            placement.memory_budget = min(placement.memory_budget or 1 << 62, settings.TASK_BYTES)
        return placement.run(self.matrix, work)


class Work(NamedTuple):
    """A function of a piece, and of the same part of each thing that is given with the pass."""

    function: Callable[..., Any]
    axis: int
    machine: Machine
    is_thin: bool


class Done(NamedTuple):
    """A value, the bytes that the tasks behind it gave, and their warnings."""

    value: Any
    n_bytes: int
    warnings: list[str]


def added(first: Any, second: Any) -> Any:
    """Arrays add, lists join, and tuples go item by item. None is nothing."""
    if first is None or second is None:
        return second if first is None else first
    if isinstance(first, tuple):
        items = [added(a, b) for a, b in zip(first, second, strict=True)]
        return type(first)(*items) if hasattr(first, "_fields") else tuple(items)
    return first + second


def total(*values: Any) -> Any:
    return reduce(added, values, None)


def cut(chunk: Any, rows: Index, columns: Index, is_thin: bool) -> Any:
    """Some of a chunk's cells, as an array or as compressed rows."""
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
    return sparse.csr_array(as_table(chunk)) if is_thin and not is_sparse else chunk


def joined(tiles: Sequence[Sequence[Any]]) -> Any:
    if len(tiles) == len(tiles[0]) == 1:
        return tiles[0][0]
    if any(sparse.issparse(tile) for row in tiles for tile in row):
        rows = [[sparse.csr_array(tile) for tile in row] for row in tiles]
        return sparse.vstack([sparse.hstack(r, "csr") if r[1:] else r[0] for r in rows], "csr")
    return np.block([list(row) for row in tiles])


def numbers(block: Any, first: tuple[int, int] = (0, 0)) -> Matrix:
    """As floats. ``first`` has the place of its first cell, for an error."""
    block = block.astype(np.float32) if block.dtype == bool else block
    try:
        return to_numbers(as_table(block))[0]
    except InputError:
        rows, columns = (abs(block) == np.inf).nonzero()
        if not len(rows):
            raise
        raise Infinite(first[0] + int(rows[0]), first[1] + int(columns[0])) from None


def run_band(
    version: str,
    work: Work | bytes,
    place: slice,
    given: Sequence[Any],
    tiles: Sequence[Sequence[Any]],
) -> Done:
    """A worker may have joined since the cluster was checked, so its version is checked here."""
    require_version("A worker", gpuvarsel.__version__, version)
    try:
        function, axis, machine, _ = pickle.loads(work) if isinstance(work, bytes) else work
        value, warnings = None, set[str]()
        for part, block in _pieces(joined(tiles), axis):
            own = slice(place.start + part.start, place.start + part.stop)
            matrix = numbers(block, (0, own.start) if axis else (own.start, 0))
            piece = Piece(matrix, own, replace(machine, verbose=False), warnings)
            value = added(value, function(piece, *(each[part] for each in given)))
    except Exception as error:
        if not isinstance(error, InputError):
            error.add_note(IN_OUR_WORK)
        raise
    return Done(value, n_bytes(value), sorted(warnings))


def _pieces(band: Any, axis: int) -> Iterator[tuple[slice, Any]]:
    """A sparse matrix's size is the number of cells that it stores."""
    length = band.shape[axis]
    n_pieces = min(max(round(band.size / settings.PIECE_CELLS), 1), length)
    if axis and sparse.issparse(band) and n_pieces > 1:
        band = band.tocsc()
    for i in range(n_pieces):
        part = slice(i * length // n_pieces, (i + 1) * length // n_pieces)
        yield part, band if n_pieces == 1 else band[:, part] if axis else band[part]


def n_bytes(value: Any) -> int:
    """Of the arrays in a value."""
    if isinstance(value, np.ndarray | torch.Tensor):
        return value.nbytes
    if sparse.issparse(value):
        return n_bytes([value.data, value.indices, value.indptr])
    if is_dataclass(value):
        value = [getattr(value, each.name) for each in fields(value)]
    return sum(map(n_bytes, value)) if isinstance(value, list | tuple) else 0
