"""A table that stays on disk or on a cluster, and is read chunk by chunk."""

from dataclasses import dataclass

import psutil

from gpuvarsel.errors import InputError
from gpuvarsel.io.common.sparse_table import LabelledMatrix

#: A fit in memory takes several times its table. So a table is loaded up to this share of the free
#: memory, or up to the second share for work that cannot be done in passes.
LOADED_SHARE, NEEDED_SHARE = 1 / 16, 1 / 2


def largest_loaded(memory: int | None = None, *, is_needed: bool = False) -> int:
    """Return the bytes beyond which a table stays on disk. ``memory`` is the user's budget."""
    share = int((NEEDED_SHARE if is_needed else LOADED_SHARE) * psutil.virtual_memory().available)
    return min(memory or share, share)


def require_room(n_bytes: float, advice: str) -> None:
    """Refuse to load a table that is too large, with this advice."""
    if n_bytes > largest_loaded(is_needed=True):
        raise InputError(
            f"The table takes about {n_bytes / 2**30:,.1f} GiB, too much to load with "
            f"{psutil.virtual_memory().available / 2**30:,.1f} GiB free. {advice}"
        )


@dataclass(frozen=True)
class LazyTable(LabelledMatrix):
    """A table whose cells have not been read.

    Attributes:
        matrix: A Dask array, whose chunks are NumPy arrays or SciPy's sparse matrices.
        columns: Their names, or a range if they have none.
        n_bytes: What it would take in memory, if that is known without reading it.
    """

    n_bytes: int | None = None
