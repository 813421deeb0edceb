"""A table to cluster, with what is known about it."""

import hashlib
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray


@dataclass(frozen=True)
class Dataset:
    name: str
    table: pd.DataFrame
    truth: NDArray[np.int64] | None = None
    """The known group of each row, numbered from 0, with -1 where it is missing."""
    relevant: NDArray[np.bool_] | None = None
    """Which variables define the groups. Known only for simulated data."""

    @property
    def n_groups(self) -> int | None:
        """The number of known groups."""
        return None if self.truth is None else len(np.unique(self.truth[self.truth >= 0]))

    def digest(self) -> str:
        """A SHA-256 of the column names, the cells and the groups."""
        digest = hashlib.sha256(repr([str(name) for name in self.table.columns]).encode())
        digest.update(pd.util.hash_pandas_object(self.table, index=False).to_numpy().tobytes())
        if self.truth is not None:
            digest.update(self.truth.tobytes())
        return digest.hexdigest()
