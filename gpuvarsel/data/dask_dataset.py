"""A table that stays on disk or on a cluster, and is read in passes.

Dask runs the tasks, moves the data, and repeats what a worker loses. A pass goes in waves of a few
tasks for each thread, so that neither its graph nor its results grow with the table. A task reads
a *band*: some whole rows or whole columns, joined from *tiles* that are cut from Dask's chunks.
"""

import pickle
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from itertools import pairwise, product
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from scipy import sparse

from gpuvarsel import __version__
from gpuvarsel.core.runtime import devices
from gpuvarsel.core.runtime.machine import Bar
from gpuvarsel.data import settings, tasks
from gpuvarsel.data.dataset import COLUMNS, ROWS, Dataset, MemoryDataset, part_of
from gpuvarsel.data.memory import release_memory
from gpuvarsel.data.scheduler import active_client
from gpuvarsel.encoding import Matrix, Schema
from gpuvarsel.encoding.matrix import default_names, infinity_error
from gpuvarsel.errors import InputError
from gpuvarsel.io.common.lazy_table import LazyTable
from gpuvarsel.io.common.sparse_table import THIN_SHARE

#: So many results are added by one task.
_FAN_IN = 4


@dataclass
class PassLog:
    """The account of all the passes over a table.

    Attributes:
        passes: The chunks that were read, over the chunks that the table has.
        n_begun: The passes, however few chunks they read.
        bytes_sent, bytes_returned: What went to the tasks beside their chunks, and what they gave.
        n_missing: The missing cells, once a fit has counted them.
        warnings: Those of the workers, in their order.
    """

    passes: float = 0.0
    n_begun: int = 0
    bytes_sent: int = 0
    bytes_returned: int = 0
    n_missing: int = 0
    warnings: dict[str, None] = field(default_factory=dict)


@dataclass(frozen=True)
class DaskDataset(Dataset):
    """A Dask array, or some of its rows and columns.

    Attributes:
        kept: The array's rows and columns that it has, or None for all. The rows ascend.
        schema: If its cells are to be encoded for a fitted model, that model's columns.
        probe, density: A few of its cells once it is ``probed``, and the share that are not zero.
    """

    table: LazyTable
    log: PassLog = field(default_factory=PassLog)
    kept: tuple[np.ndarray | None, np.ndarray | None] = (None, None)
    schema: Schema | None = None
    probe: np.ndarray | None = None
    density: float = 1.0

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.kept
        n_rows, n_columns = self.table.shape
        return n_rows if rows is None else len(rows), n_columns if columns is None else len(columns)

    @property
    def ids(self) -> pd.Index:
        """The labels of its rows."""
        return self.table.index if (rows := self.kept[ROWS]) is None else self.table.index[rows]

    @property
    def is_named(self) -> bool:
        return not isinstance(self.table.columns, pd.RangeIndex)

    @cached_property
    def names(self) -> list[str]:
        """The names of all the array's columns, kept or not."""
        return self.table.columns.tolist() if self.is_named else default_names(self.table.shape[1])

    @property
    def is_sparse(self) -> bool:
        """Whether chunks are stored sparse. Their values decide, and not their container."""
        stored = self.density * self.table.shape[1]
        return self.density < THIN_SHARE and stored <= settings.WIDEST_ROW

    @property
    def row_cells(self) -> float:
        """About how many cells a row stores."""
        return self.shape[1] * (self.density if self.is_sparse else 1)

    @property
    def is_wide(self) -> bool:
        """Whether it is read by columns, however few are kept. Its chunks have no say in this."""
        return self.table.shape[1] > max(self.shape[0], settings.WIDEST_ROW) and not self.is_sparse

    @property
    def has_column_chunks(self) -> bool:
        """Whether a pass over its columns is cheaper than one over its rows."""
        is_cut = self.table.matrix.numblocks[1] > 1 and self._order is None
        return is_cut and self.table.shape[1] > self.shape[0]

    @property
    def subsample_cells(self) -> int:
        """The cells that a subsample may store. Copies of a dense one take twice the bytes."""
        return settings.SUBSAMPLE_CELLS // (1 if self.is_sparse else 2)

    @property
    def subsample_rows(self) -> int:
        """The rows that a subsample may have."""
        count = self.subsample_cells / self.row_cells
        return int(np.clip(count, settings.FEWEST_ROWS, settings.MOST_ROWS))

    @property
    def is_small(self) -> bool:
        """Whether the whole table is no larger than a subsample."""
        least = 0 if self.is_wide else settings.FEWEST_ROWS
        return self.shape[0] <= max(int(self.subsample_cells / self.row_cells), least)

    @property
    def n_bytes(self) -> float:
        """About what it would take in memory. Until it is probed, it is taken to be full."""
        return self.table.n_bytes or 8 * self.density * self.table.size

    def probed(self) -> Self:
        """Return the dataset with the density that a few runs of its cells show."""
        if self.probe is not None or self.table.size <= self.subsample_cells:
            return self

        def runs(length: int, run: int) -> np.ndarray:
            firsts = np.linspace(0, max(length - run, 0), settings.N_PROBES).astype(np.int64)
            return np.unique((firsts[:, None] + np.arange(run)).clip(max=length - 1))

        rows, columns = map(runs, self.shape, (settings.PROBED_ROWS, settings.PROBED_COLUMNS))
        cells = self.sample(rows, columns, "probing").matrix
        cells = cells.toarray() if sparse.issparse(cells) else cells
        return replace(self, probe=cells, density=max(int(np.count_nonzero(cells)), 1) / cells.size)

    def encoded_by(self, schema: Schema) -> Self:
        """Return a model's columns in its order. Each chunk is encoded as it is read."""
        names = self.names if self.is_named else None
        if not (schema.named and self.is_named) and self.shape[1] != len(schema.names):
            raise InputError(
                f"X has {self.shape[1]} features, but the model is expecting {len(schema.names)} "
                "features as input."
            )
        return replace(self.take(None, np.array(schema.places(names))), schema=schema)

    def take(self, rows: np.ndarray | None = None, columns: np.ndarray | None = None) -> Self:
        def composed(axis: int, new: np.ndarray | None) -> np.ndarray | None:
            if new is None or (len(new) == self.shape[axis] and (np.diff(new) > 0).all()):
                return self.kept[axis]
            return new if (old := self.kept[axis]) is None else old[new]

        schema = self.schema if columns is None else self.schema and self.schema.take(columns)
        kept = composed(ROWS, rows), composed(COLUMNS, columns)
        return replace(self, kept=kept, schema=schema, **self.context(rows, columns))

    def sample(
        self, rows: np.ndarray | None, columns: np.ndarray | None = None, label: str = "sampling"
    ) -> MemoryDataset:
        if rows is not None and not (np.diff(rows) > 0).all():
            distinct, places = np.unique(rows, return_inverse=True)
            return self.sample(distinct, columns, label).take(places)
        part = self.take(rows, columns)
        with part._explained():
            matrix, _ = tasks.encoded(tasks.numbers(part.read(label)), part._order, part.schema)
        return part.holding(matrix)

    def read(self, label: str) -> Matrix:
        """Return all its cells, in the array's own type and order."""
        spans = [self._spans(axis, slice(0, self.shape[axis])) for axis in (ROWS, COLUMNS)]
        tiles = [self._tile(row, column) for row, column in product(*spans)]
        with self._pass(label, len(tiles)) as bar:
            found = []
            release_memory()
            for first in range(0, len(tiles), self._wave):
                found += self._computed(*tiles[first : first + self._wave])
                bar.update(len(found) - bar.n)
        self.log.passes += len(tiles) / self._chunks.size
        self.log.bytes_returned += tasks.n_bytes(found)
        width = len(spans[COLUMNS])
        return tasks.joined([found[first : first + width] for first in range(0, len(found), width)])

    def map(self, label: str, axis: int, function: Callable[..., Any], *sliced: Any) -> Iterator:
        assert axis == ROWS or self._order is None
        work = function, axis, self._order, None if axis else self.schema
        packed = pickle.dumps(work)
        bands, across = self._bands(axis), self._spans(1 - axis, slice(0, self.shape[1 - axis]))
        # Bands that are cut from the same chunks would all be held at once.
        size, unseen = self._wave if len(across) == 1 else max(self._n_threads, 2), tasks.Unseen()
        with self._pass(label, len(bands)) as bar:
            release_memory()
            for first in range(0, len(bands), size):
                shared = _literal(work if active_client() is None else packed)
                parts, read = [], set()
                for band in bands[first : first + size]:
                    along = self._spans(axis, band)
                    rows, columns = (across, along) if axis else (along, across)
                    tiles = [[self._tile(row, column) for column in columns] for row in rows]
                    own = _literal(self._of_band(axis, band, sliced))
                    parts.append(_dask().delayed(tasks.run_band)(__version__, shared, own, tiles))
                    read |= {(row[0], column[0]) for row, column in product(rows, columns)}
                n_parts = len(parts)
                while len(parts) > 1:
                    runs = (parts[i : i + _FAN_IN] for i in range(0, len(parts), _FAN_IN))
                    parts = [_dask().delayed(tasks.total)(*run) for run in runs]
                ((value, n_bytes, warned, new),) = self._computed(*parts)
                self.log.passes += len(read) / self._chunks.size
                self.log.bytes_sent += len(packed)
                self.log.bytes_returned += n_bytes
                self.log.warnings |= dict.fromkeys(warned)
                unseen += new
                bar.update(n_parts)
                release_memory()
                yield value
        self._warn_of(unseen)

    def _of_band(self, axis: int, band: slice, sliced: tuple) -> tuple:
        """Return what ``tasks.run_band`` needs to know of one band."""
        context, schema = self.context(None, band) if axis else self.context(band), None
        if axis and self.schema is not None:
            schema = self.schema.take(np.arange(band.start, band.stop))
        own = part_of(sliced, band)
        self.log.bytes_sent += tasks.n_bytes([*context.values(), own])
        return band.start, context, schema, own

    def _warn_of(self, unseen: tasks.Unseen) -> None:
        if unseen and self.schema is not None:
            place, found = {name: j for j, name in enumerate(self.schema.names)}, dict[int, list]()
            for name, levels in unseen:
                found[place[name]] = sorted({*found.get(place[name], ()), *levels})
            self.schema.warn_of(found)

    @cached_property
    def _order(self) -> np.ndarray | None:
        """What puts the columns, as they are read, into the order in which they are kept."""
        columns = self.kept[COLUMNS]
        is_ascending = columns is None or (np.diff(columns) > 0).all()
        return None if is_ascending else np.argsort(np.argsort(columns))  # type: ignore[arg-type]

    @cached_property
    def _places(self) -> tuple[np.ndarray | None, np.ndarray | None]:
        """The kept rows and columns, in the order in which they are read."""
        rows, columns = self.kept
        return rows, columns if self._order is None else np.sort(columns)  # type: ignore[arg-type]

    @cached_property
    def _chunks(self) -> np.ndarray:
        return self.table.matrix.to_delayed()

    def _edges(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """Return where the chunks begin and end: in the array, and among what is kept of it."""
        edges, kept = np.cumsum([0, *self.table.matrix.chunks[axis]]), self._places[axis]
        return edges, edges if kept is None else np.searchsorted(kept, edges)

    def _bands(self, axis: int) -> list[slice]:
        """Return the bands along an axis. Small chunks are joined, and those across it are cut."""
        whole, edges = self.table.shape[1 - axis], np.unique(self._edges(axis)[1]).tolist()
        least = settings.CHUNK_CELLS / (whole * self.density if self.is_sparse else whole)
        least *= self.shape[axis] / self.table.shape[axis]
        ends = [0]
        for edge in edges[1:]:
            ends += [edge] * (edge - ends[-1] >= least or edge == edges[-1])
        if self.table.matrix.numblocks[1 - axis] == 1:
            return [slice(*pair) for pair in pairwise(ends)]
        stored = self.shape[1 - axis] * (self.density if self.is_sparse else 1)
        most = max(int(settings.BAND_CELLS / stored), 1)
        return [slice(i, min(i + most, b)) for a, b in pairwise(ends) for i in range(a, b, most)]

    def _spans(self, axis: int, band: slice) -> list[tuple[int, slice | np.ndarray]]:
        """Return each chunk that holds some of a band, and which of its own rows or columns."""
        (edges, own), kept, found = self._edges(axis), self._places[axis], []
        ends = own.clip(band.start, band.stop)
        for i in np.flatnonzero(np.diff(ends)).tolist():
            first, last, start = int(ends[i]), int(ends[i + 1]), int(edges[i])
            index = slice(first - start, last - start) if kept is None else kept[first:last] - start
            found.append((i, index))
        return found

    def _tile(
        self, row: tuple[int, slice | np.ndarray], column: tuple[int, slice | np.ndarray]
    ) -> Any:
        chunk = self._chunks[row[0], column[0]]
        return _dask().delayed(tasks.cut)(chunk, row[1], column[1], self.is_sparse)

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
        self.log.n_begun += 1
        label = f"Pass {self.log.n_begun}, {label}"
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
        """Turn the failures of a pass into errors that say what to do."""
        try:
            yield
        except tasks.InfiniteCellError as found:
            row, column = (
                i if k is None else k[i] for i, k in zip(found.args, self._places, strict=True)
            )
            raise infinity_error(self.names[column], row) from None
        except (InputError, MemoryError):
            raise
        except (Exception, CancelledError) as error:
            if tasks.IN_OUR_WORK in getattr(error, "__notes__", ()):
                raise
            raise InputError(_why(error)) from error


def _dask() -> Any:
    """Import Dask. Every fit imports this module, and only that of a lazy table needs it."""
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
    """Yield a pool that, after an error or Ctrl-C, waits only for the tasks that have begun."""
    pool = ThreadPoolExecutor(count)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _literal(value: Any) -> Any:
    """Wrap a value, so that Dask neither searches it for collections nor hashes it."""
    return _dask().delayed(_Literal(value).get, pure=False)()


class _Literal:
    def __init__(self, value: Any) -> None:
        self.value = value

    def get(self) -> Any:
        return self.value
