"""Passes over a Dask array. Dask runs the tasks, moves the data, and repeats what a worker loses.

A pass goes in waves of a few tasks for each thread, so that neither its graph nor its results grow
with the table.
"""

import pickle
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from itertools import pairwise, product
from typing import Any

import numpy as np
import pandas as pd
import torch

from gpuvarsel import __version__
from gpuvarsel.core.runtime import devices
from gpuvarsel.core.runtime.machine import Bar, Machine
from gpuvarsel.encoding import Matrix
from gpuvarsel.encoding.matrix import default_names, infinity_error
from gpuvarsel.errors import InputError
from gpuvarsel.io.common.lazy_table import LazyTable
from gpuvarsel.results.origin import Ledger
from gpuvarsel.streaming import settings, tasks
from gpuvarsel.streaming.cluster import active_client
from gpuvarsel.streaming.memory import give_back
from gpuvarsel.streaming.tasks import COLUMNS, ROWS, Done, Index, Infinite, Work

#: So many results are added by one task.
_FAN_IN = 4


@dataclass(frozen=True)
class Stream:
    """A table, or some of its rows or columns, and where to work on it.

    Attributes:
        share: About how much of it is not zero. Under ``is_thin``, pieces are stored sparse.
        probe: The cells that showed this.
        kept: The rows and the columns that it has, ascending; None for all.
    """

    table: LazyTable
    machine: Machine
    ledger: Ledger = field(default_factory=Ledger)
    share: float = 1.0
    is_thin: bool = False
    probe: np.ndarray | None = None
    kept: tuple[np.ndarray | None, np.ndarray | None] = (None, None)

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.kept
        n_rows, n_columns = self.table.shape
        return n_rows if rows is None else len(rows), n_columns if columns is None else len(columns)

    @property
    def is_named(self) -> bool:
        return not isinstance(self.table.columns, pd.RangeIndex)

    @cached_property
    def names(self) -> list[str]:
        """Of all the table's columns."""
        return self.table.columns.tolist() if self.is_named else default_names(self.table.shape[1])

    @property
    def row_cells(self) -> float:
        return self.shape[1] * (self.share if self.is_thin else 1)

    @property
    def is_wide(self) -> bool:
        """Whether it is worked on by columns. Its chunks have no say, so they change no result."""
        return self.shape[1] > self.shape[0] and self.row_cells > settings.WIDEST_ROW

    @property
    def n_cells_drawn(self) -> int:
        """A dense table's copies take twice the bytes for each cell that it stores."""
        return settings.EXCERPT_CELLS // (1 if self.is_thin else 2)

    @property
    def n_rows_drawn(self) -> int | None:
        """The rows of its excerpt; None if that would be the whole table."""
        n_rows, count = self.shape[0], int(self.n_cells_drawn / self.row_cells)
        if n_rows <= (count if self.is_wide else max(count, settings.FEWEST_ROWS)):
            return None
        return min(max(count, settings.FEWEST_ROWS), settings.MOST_ROWS, n_rows)

    def on(self, rows: np.ndarray | None = None, columns: np.ndarray | None = None) -> "Stream":
        """Some of its rows and columns, ascending."""

        def narrowed(axis: int, new: np.ndarray | None) -> np.ndarray | None:
            if new is None or len(new) == self.shape[axis]:
                return self.kept[axis]
            return new if (old := self.kept[axis]) is None else old[new]

        return replace(self, kept=(narrowed(ROWS, rows), narrowed(COLUMNS, columns)))

    def load(self, label: str) -> Matrix:
        """All its cells, in the chunks' own type."""
        spans = [self._spans(axis, slice(0, self.shape[axis])) for axis in (ROWS, COLUMNS)]
        tiles = [self._tile(row, column) for row, column in product(*spans)]
        with self._pass(label, len(tiles)) as bar:
            found = []
            give_back()
            for first in range(0, len(tiles), self._wave):
                found += self._computed(*tiles[first : first + self._wave])
                bar.update(len(found) - bar.n)
        self.ledger.passes += len(tiles) / self._chunks.size
        self.ledger.bytes_returned += tasks.n_bytes(found)
        width = len(spans[COLUMNS])
        return tasks.joined([found[first : first + width] for first in range(0, len(found), width)])

    def numbers(self, label: str) -> Matrix:
        """All its cells, as floats."""
        with self._explained():
            return tasks.numbers(self.load(label))

    def total(self, label: str, axis: int, function: Callable[..., Any], *given: Any) -> Any:
        """The ``tasks.added`` values of a function of each piece along this axis.

        Each thing that is ``given`` is sliced as the axis is, and follows the piece.
        """
        value = None
        for each in self.waves(label, axis, function, *given):
            value = tasks.added(value, each)
        return value

    def waves(self, label: str, axis: int, function: Callable[..., Any], *given: Any) -> Iterator:
        """The same, for a few bands of the table at a time, in their order."""
        work: Any = Work(function, axis, self.machine, self.is_thin)
        packed = pickle.dumps(work)
        work = work if active_client() is None else packed
        bands, across = self._bands(axis), self._spans(1 - axis, slice(0, self.shape[1 - axis]))
        # Bands that are cut from the same chunks would all be held at once.
        size = self._wave if len(across) == 1 else max(self._n_threads, 2)
        with self._pass(label, len(bands)) as bar:
            give_back()
            for first in range(0, len(bands), size):
                shared, parts, read = _literal(work), [], set()
                for band in bands[first : first + size]:
                    along, own = self._spans(axis, band), [each[band] for each in given]
                    rows, columns = (across, along) if axis else (along, across)
                    tiles = [[self._tile(row, column) for column in columns] for row in rows]
                    arguments = __version__, shared, _literal(band), _literal(own), tiles
                    parts.append(_dask().delayed(tasks.run_band)(*arguments))
                    read |= {(row[0], column[0]) for row, column in product(rows, columns)}
                    self.ledger.bytes_sent += tasks.n_bytes(own)
                n_parts = len(parts)
                while len(parts) > 1:
                    runs = (parts[i : i + _FAN_IN] for i in range(0, len(parts), _FAN_IN))
                    parts = [_dask().delayed(tasks.total)(*run) for run in runs]
                (done,) = self._computed(*parts)
                self._record(done, len(read), len(packed))
                bar.update(n_parts)
                give_back()
                yield done.value

    def _record(self, done: Done, n_chunks: int, n_sent: int) -> None:
        self.ledger.passes += n_chunks / self._chunks.size
        self.ledger.bytes_sent += n_sent
        self.ledger.bytes_returned += done.n_bytes
        self.ledger.warnings |= dict.fromkeys(done.warnings)

    @cached_property
    def _chunks(self) -> np.ndarray:
        return self.table.matrix.to_delayed()

    def _edges(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """Where the chunks begin and end: in the table, and among what is kept of it."""
        edges, kept = np.cumsum([0, *self.table.matrix.chunks[axis]]), self.kept[axis]
        return edges, edges if kept is None else np.searchsorted(kept, edges)

    def _bands(self, axis: int) -> list[slice]:
        """The chunks along an axis. Small ones are joined, and those across it are cut."""
        whole, edges = self.table.shape[1 - axis], np.unique(self._edges(axis)[1]).tolist()
        least = settings.PIECE_CELLS / (whole * self.share if self.is_thin else whole)
        least *= self.shape[axis] / self.table.shape[axis]
        ends = [0]
        for edge in edges[1:]:
            ends += [edge] * (edge - ends[-1] >= least or edge == edges[-1])
        if self.table.matrix.numblocks[1 - axis] == 1:
            return [slice(*pair) for pair in pairwise(ends)]
        stored = self.shape[1 - axis] * (self.share if self.is_thin else 1)
        most = max(int(settings.BAND_CELLS / stored), 1)
        return [slice(i, min(i + most, b)) for a, b in pairwise(ends) for i in range(a, b, most)]

    def _spans(self, axis: int, band: slice) -> list[tuple[int, Index]]:
        """Each chunk that holds some of a band, and which of its own rows or columns."""
        (edges, own), kept, found = self._edges(axis), self.kept[axis], []
        ends = own.clip(band.start, band.stop)
        for i in np.flatnonzero(np.diff(ends)).tolist():
            first, last, start = int(ends[i]), int(ends[i + 1]), int(edges[i])
            index = slice(first - start, last - start) if kept is None else kept[first:last] - start
            found.append((i, index))
        return found

    def _tile(self, row: tuple[int, Index], column: tuple[int, Index]) -> Any:
        chunk = self._chunks[row[0], column[0]]
        return _dask().delayed(tasks.cut)(chunk, row[1], column[1], self.is_thin)

    @property
    def _n_threads(self) -> int:
        if (client := active_client()) is not None:
            return max(sum(client.nthreads().values()), 1)
        n_cores = import_module("dask.system").CPU_COUNT
        return _dask().config.get("num_workers", None) or min(n_cores, settings.MOST_THREADS)

    @property
    def _wave(self) -> int:
        return settings.TASKS_A_THREAD * self._n_threads

    def _pass(self, label: str, n_tasks: int) -> Bar:
        self.ledger.n_begun += 1
        label = f"Pass {self.ledger.n_begun}, {label}"
        return Bar(label, total=n_tasks, disable=not self.machine.verbose, unit="chunk")

    def _computed(self, *wanted: Any) -> list[Any]:
        with self._explained():
            if active_client() is not None:
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Sending large graph")
                    return list(_dask().compute(*wanted))
            # Each thread has a chunk of its own, so torch needs no more.
            with devices.numerics(torch.device("cpu"), 0), _threads(self._n_threads) as pool:
                is_chosen = _dask().config.get("scheduler", None) is not None
                return list(_dask().compute(*wanted, **({} if is_chosen else {"pool": pool})))

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except Infinite as found:
            row, column = (
                i if k is None else k[i] for i, k in zip(found.args, self.kept, strict=True)
            )
            raise infinity_error(self.names[column], row) from None
        except (InputError, MemoryError):
            raise
        except (Exception, CancelledError) as error:
            if tasks.IN_OUR_WORK in getattr(error, "__notes__", ()):
                raise
            raise InputError(_why(error)) from error


def _dask() -> Any:
    """Every fit imports this module, and only one of a lazy table needs Dask."""
    return import_module("dask")


def _why(error: BaseException) -> str:
    cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0][:300]}"
    if type(error).__name__ == "KilledWorker":
        return (
            f"One chunk killed every worker that tried it ({cause}). Give the workers more memory, "
            "or the table smaller chunks."
        )
    if isinstance(error, CancelledError) or type(error).__module__.startswith("distributed"):
        return f"The Dask cluster stopped ({cause}). Check its scheduler's log, and start it again."
    return (
        f"A chunk of the table could not be read ({cause}). Check that its source is whole, and "
        "that every worker can reach it."
    )


@contextmanager
def _threads(count: int) -> Iterator[ThreadPoolExecutor]:
    """After an error or Ctrl-C, only the tasks that have begun are waited for."""
    pool = ThreadPoolExecutor(count)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _literal(value: Sequence[Any] | slice | bytes) -> Any:
    """Dask would otherwise search it for collections, and hash it."""
    return _dask().delayed(_Literal(value).get, pure=False)()


class _Literal:
    def __init__(self, value: Any) -> None:
        self.value = value

    def get(self) -> Any:
        return self.value
