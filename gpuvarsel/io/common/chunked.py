"""A matrix on disk that is cut along one axis, and its Dask array of one task for each chunk."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module
from itertools import pairwise
from typing import Any
from uuid import uuid4

import numpy as np
from scipy import sparse

from gpuvarsel.errors import InputError
from gpuvarsel.io.common.extras import why_unreadable
from gpuvarsel.io.common.raw import quote

#: About this many stored cells make a chunk.
CHUNK_CELLS = 2**22

_AXES = ("rows", "columns")


def has_dask() -> bool:
    """Return whether Dask's arrays can be imported."""
    try:
        import_module("dask.array")
    except ImportError:
        return False
    return True


def even_cuts(length: int, n_across: int, block: int = 1) -> list[int]:
    """Return where each of a dense table's chunks starts, and where the last ends.

    No cut goes through a small block of the store. A block is unpacked whole however little of it
    is read, so a large one is cut seldom.
    """
    step = max(CHUNK_CELLS // n_across, 1)
    if block <= step:
        return [*range(0, length, step // block * block), length]
    n_parts = -(-block // (2 * step))
    offsets = range(0, block, -(-block // n_parts))
    starts = (first + offset for first in range(0, length, block) for offset in offsets)
    return [*(start for start in starts if start < length), length]


@dataclass(frozen=True)
class Reading:
    """What a task knows of a matrix. It is small, and travels to the workers.

    Attributes:
        file: The name for messages.
        read: Gives the stored rows or columns from a start to a stop.
        axis: Which of the two those are.
        dtype: That of the chunks that are handed on.
        codes: The numbers that mean a missing value. With None, infinities are let through too.
    """

    file: str
    read: Callable[[int, int], Any]
    axis: int
    dtype: np.dtype
    is_turned: bool = False
    codes: tuple[float, ...] | None = None

    def chunk(self, start: int, stop: int, kept: np.ndarray | None) -> Any:
        """Read and check one chunk. ``kept`` picks among its columns."""
        cells = self._stored(start, stop).astype(self.dtype, copy=False)
        cells = cells.T if self.is_turned else cells
        cells = cells if kept is None else cells[:, kept]
        values = cells.data if sparse.issparse(cells) else cells
        if self.codes:
            values[np.isin(values, self.codes)] = np.nan
        if self.codes is not None and self.dtype.kind == "f" and np.isinf(values).any():
            raise self._infinity_error(cells, start, kept)
        return cells

    def _stored(self, start: int, stop: int) -> Any:
        try:
            return self.read(start, stop)
        except MemoryError:
            raise
        except InputError as error:
            cause = str(error)
        except (FileNotFoundError, PermissionError) as error:
            cause = (
                f"The file cannot be opened ({error.strerror or quote(error, 200)}). It must stay "
                "where it is, and every worker must be able to read it at that path."
            )
        except Exception as error:
            # The stores and their codecs share no type of exception for a damaged file.
            cause = why_unreadable(error)
        span = f"{_AXES[self.axis]} {start + 1:,} to {stop:,}"
        raise InputError(f"{self.file}: {span} cannot be read. {cause}")

    def _infinity_error(self, cells: Any, start: int, kept: np.ndarray | None) -> InputError:
        entries = sparse.coo_array(cells)
        entry = np.isinf(entries.data).argmax()
        place, value = [entries.row[entry], entries.col[entry]], entries.data[entry]
        place[1] = place[1] if kept is None else kept[place[1]]
        row, column = place[::-1] if self.is_turned else place
        row, column = (row, column + start) if self.axis else (row + start, column)
        return InputError(
            f"{self.file}: The value in row {row + 1:,}, column {column + 1:,} is {value}, which "
            f"cannot be modelled. Correct it, or pass --na={value}."
        )


@dataclass(frozen=True)
class Chunked:
    """A matrix that has not been read.

    Attributes:
        shape: As it is handed on, so after any turn.
        cuts: Where each chunk starts, and the last ends.
        n_bytes: What it would take in memory.
    """

    reading: Reading
    shape: tuple[int, int]
    cuts: list[int]
    n_bytes: int
    is_sparse: bool = False

    @property
    def T(self) -> "Chunked":
        """The transposed matrix."""
        reading = replace(self.reading, is_turned=not self.reading.is_turned)
        return replace(self, reading=reading, shape=self.shape[::-1])

    def checked(self, codes: list[float]) -> "Chunked":
        """Return the matrix so that reading a chunk blanks these codes and refuses infinities."""
        dtype = np.result_type(self.reading.dtype, np.float32) if codes else self.reading.dtype
        return replace(self, reading=replace(self.reading, dtype=dtype, codes=tuple(codes)))

    def to_dask(self, kept: np.ndarray | None = None) -> Any:
        """Return a Dask array of the ``kept`` columns, which ascend, or else of all."""
        name, graph = f"read-{uuid4().hex}", {}
        lengths: list[int] = []
        by_columns = bool(self.reading.axis) != self.reading.is_turned
        for start, stop in pairwise(self.cuts):
            own, length = kept, stop - start
            if by_columns and kept is not None:
                own = kept[slice(*np.searchsorted(kept, [start, stop]))] - start
                length = len(own)
            if length:
                key = (name, 0, len(lengths)) if by_columns else (name, len(lengths), 0)
                graph[key] = (self.reading.chunk, start, stop, own)
                lengths.append(length)
        width = self.shape[1] if kept is None else len(kept)
        chunks = ((self.shape[0],), tuple(lengths)) if by_columns else (tuple(lengths), (width,))
        meta = np.empty((0, 0), self.reading.dtype)
        if self.is_sparse:
            meta = (sparse.csc_array if by_columns else sparse.csr_array)(meta)
        return import_module("dask.array").Array(graph, name, chunks, meta=meta)
