"""A table that stays on disk or on a cluster, and is read chunk by chunk."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
import psutil

#: A fit in memory takes several times its table, which is loaded up to this share of what is free.
LOADED_SHARE = 1 / 16


def largest_loaded(memory: int | None = None) -> int:
    """Return the bytes beyond which a table stays on disk, if it can.

    ``memory`` is the user's budget.
    """
    share = int(LOADED_SHARE * psutil.virtual_memory().available)
    return min(memory or share, share)


@dataclass(frozen=True)
class LazyTable:
    """It answers as a DataFrame would, as far as the commands ask.

    Attributes:
        matrix: A Dask array, whose chunks are NumPy arrays or SciPy's sparse matrices.
        columns: Their names, or a range if they have none.
        n_bytes: What it would take in memory, if that is known without reading it.
    """

    matrix: Any
    index: pd.Index
    columns: pd.Index
    n_bytes: int | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.index), len(self.columns)

    @property
    def size(self) -> int:
        return len(self.index) * len(self.columns)

    def __len__(self) -> int:
        return len(self.index)

    def __contains__(self, name: str) -> bool:
        return name in self.columns
