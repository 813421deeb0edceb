"""A table to cluster, with what is known about it."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpuvarsel.io.common.lazy_table import LazyTable

UNREAD = "unread"
"""Stands for the digest of the cells of a table that stays on disk. It agrees with any."""


@dataclass(frozen=True)
class Dataset:
    name: str
    table: pd.DataFrame
    """Or a ``LazyTable``, which answers as one, where the experiment allows it."""
    truth: NDArray[np.int64] | None = None
    """The known group of each row, numbered from 0, with -1 where it is missing."""
    relevant: NDArray[np.bool_] | None = None
    """Which variables define the groups. Known only for simulated data."""
    file_digest: str | None = None
    """That of a file which may stay on disk, whether or not it does."""

    @property
    def is_lazy(self) -> bool:
        return isinstance(self.table, LazyTable)

    @property
    def n_groups(self) -> int | None:
        """The number of known groups."""
        return None if self.truth is None else len(np.unique(self.truth[self.truth >= 0]))

    def digest(self) -> str:
        """A SHA-256 of the column names, the cells and the groups."""
        if self.is_lazy:
            return UNREAD
        digest = hashlib.sha256(repr([str(name) for name in self.table.columns]).encode())
        digest.update(pd.util.hash_pandas_object(self.table, index=False).to_numpy().tobytes())
        if self.truth is not None:
            digest.update(self.truth.tobytes())
        return digest.hexdigest()


def digests(datasets: Mapping[str, Dataset]) -> dict[str, str]:
    """Those of the cells, and of the files, by which a streamed run knows the data of any other."""
    files = {f"the file {name}": each.file_digest for name, each in datasets.items()}
    cells = {name: each.digest() for name, each in datasets.items()}
    return cells | {name: digest for name, digest in files.items() if digest}
