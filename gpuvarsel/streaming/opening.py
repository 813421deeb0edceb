"""Whether a table is read in passes or loaded. Only a table that is lazy needs Dask."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy import sparse

from gpuvarsel.core.runtime import devices
from gpuvarsel.core.runtime.machine import Machine
from gpuvarsel.encoding.annotated import is_annotated, named_table, stored_matrix
from gpuvarsel.errors import InputError
from gpuvarsel.io.common.backed import as_dask
from gpuvarsel.io.common.lazy_table import LazyTable
from gpuvarsel.io.common.sparse_table import THIN_SHARE
from gpuvarsel.streaming import cluster, settings
from gpuvarsel.streaming.stream import Stream

#: What cannot be done in passes is done in memory, if the table takes this share of what is free.
LOADED_SHARE = 0.25


def lazy_table(X: Any, layer: str | None = None) -> LazyTable | None:
    """A Dask array, or a matrix of a backed or lazy AnnData. None for any other table."""
    if isinstance(X, LazyTable):
        return X
    matrix, owner = stored_matrix(X, layer) if is_annotated(X) else (X, None)
    if (found := as_dask(matrix)) is None:
        return None
    array, n_bytes = found
    if array.ndim != 2 or array.dtype.kind not in "fiub" or 0 in array.shape:
        return None
    if np.isnan(array.shape).any():
        array = array.copy().compute_chunk_sizes()
    if owner is None:
        return LazyTable(array, *map(pd.RangeIndex, array.shape), n_bytes)  # type: ignore[call-arg]
    return LazyTable(array, pd.Index(X.obs_names), pd.Index(owner.var_names).astype(str), n_bytes)


def streamed(X: Any, machine: Machine, layer: str | None = None) -> Stream | None:
    """A lazy table, once any cluster has been checked. None for a table in memory."""
    if isinstance(X, Stream):
        return X
    if (table := lazy_table(X, layer)) is None:
        return None
    if (client := cluster.active_client()) is not None:
        cluster.check(client)
    return Stream(table, machine)


def opened(stream: Stream, obstacle: str | None = None) -> Any:
    """The stream, ready for a fit; or its table in memory, if it is small or meets an obstacle.

    ``obstacle`` says what cannot be done in passes. A table that cannot be loaded is then refused.
    """
    table = stream.table
    if table.size > stream.n_cells_drawn and not (obstacle and table.n_bytes):
        stream = probed(stream)
    if obstacle:
        require_room(stream, obstacle)
    return loaded(stream) if obstacle or stream.n_rows_drawn is None else stream


def require_room(stream: Stream, obstacle: str) -> None:
    free = devices.free_bytes(torch.device("cpu"))
    if (n_bytes := bytes_of(stream)) > LOADED_SHARE * free:
        raise InputError(
            f"{obstacle} cannot be used on a table that is read in passes, and this one is too "
            f"large to load: it takes about {n_bytes / 2**30:,.1f} GiB, and {free / 2**30:,.1f} "
            "GiB are free. Do without, or use a part of the table that fits in memory."
        )


def bytes_of(stream: Stream) -> float:
    """Once loaded. A table that has not been probed is taken to be full."""
    return stream.table.n_bytes or 8 * stream.share * stream.table.size


def probed(stream: Stream) -> Stream:
    """With what a few runs of its cells show. Their values decide, and not their container."""
    if stream.probe is not None:
        return stream
    (n_rows, n_columns), count = stream.shape, settings.N_PROBES

    def runs(length: int, run: int) -> np.ndarray:
        firsts = np.linspace(0, max(length - run, 0), count).astype(np.int64)
        return np.unique((firsts[:, None] + np.arange(run)).clip(max=length - 1))

    some = stream.on(runs(n_rows, settings.PROBED_ROWS), runs(n_columns, settings.PROBED_COLUMNS))
    cells = some.numbers("looking")
    cells = cells.toarray() if sparse.issparse(cells) else cells
    share = max(int(np.count_nonzero(cells)), 1) / cells.size
    is_thin = share < THIN_SHARE and share * n_columns <= settings.WIDEST_ROW
    return replace(stream, share=share, is_thin=is_thin, probe=cells)


def loaded(stream: Stream) -> Any:
    matrix = stream.load("reading")
    return named_table(matrix, stream.names, stream.table.index) if stream.is_named else matrix
