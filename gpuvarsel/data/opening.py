"""Whether a table is loaded or read in passes. Only a table that is lazy needs Dask."""

from typing import Any

import numpy as np
import pandas as pd

from gpuvarsel.core.runtime.machine import Machine
from gpuvarsel.data import scheduler
from gpuvarsel.data.dask_dataset import DaskDataset
from gpuvarsel.encoding.annotated import is_annotated, named_table, stored_matrix
from gpuvarsel.io.common.backed import as_dask
from gpuvarsel.io.common.lazy_table import LazyTable, largest_loaded, require_room


def lazy_table(X: Any, layer: str | None = None) -> LazyTable | None:
    """Return a Dask array, or a matrix of a backed or lazy AnnData. None for any other table."""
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


def open_lazy(X: Any, machine: Machine, layer: str | None = None) -> DaskDataset | None:
    """Return a lazy table as a dataset, once any cluster has been checked. None for any other."""
    if isinstance(X, DaskDataset):
        return X
    if (table := lazy_table(X, layer)) is None:
        return None
    if (client := scheduler.active_client()) is not None:
        scheduler.check(client)
    return DaskDataset(table, machine=machine)


def is_worth_loading(X: Any) -> bool:
    """Return whether a table is in memory, or small enough beside the free memory to be loaded."""
    if (data := open_lazy(X, Machine())) is None:
        return True
    return (data.table.n_bytes or data.probed().n_bytes) <= largest_loaded()


def streamed_or_loaded(data: DaskDataset, obstacle: str | None = None) -> Any:
    """Return the dataset for a fit, or its table in memory if it is no larger than a subsample.

    ``obstacle`` names what cannot be done in passes. The table is then loaded, or refused.
    """
    if not (obstacle and data.table.n_bytes):
        data = data.probed()
    if obstacle:
        require_room(
            data.n_bytes,
            f"{obstacle} cannot be used on a table that is read in passes. Do without, or use a "
            "part of the table that fits in memory.",
        )
    elif not data.is_small:
        return data
    matrix = data.read("reading")
    return named_table(matrix, data.names, data.ids) if data.is_named else matrix
