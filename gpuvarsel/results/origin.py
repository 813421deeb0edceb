"""Where a table came from, and how much of it is missing."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gpuvarsel.io.common.lazy_table import LazyTable
from gpuvarsel.io.common.sparse_frames import is_sparse_frame, to_matrix
from gpuvarsel.io.common.sparse_table import SparseTable, Table


@dataclass(frozen=True)
class Origin:
    """Where a table came from, and what reading it left out, noted and cautioned against."""

    name: str
    id_column: str | None
    excluded: list[str]
    notes: list[str]
    cautions: list[str]
    adjusted: list[str] = field(default_factory=list)
    weights: str | None = None
    batch: str | None = None

    @property
    def known(self) -> list[str]:
        """The covariates, and then the batch."""
        return self.adjusted if self.batch is None else [*self.adjusted, self.batch]


def count_missing(table: Table | LazyTable) -> int:
    """Return the number of missing cells, or 0 for a table that has not been read."""
    if isinstance(table, LazyTable):
        return 0
    if isinstance(table, SparseTable):
        return int(np.count_nonzero(np.isnan(table.matrix.data)))
    if is_sparse_frame(table):
        return int(pd.isna(to_matrix(table).data).sum())
    return int(table.isna().to_numpy(bool).sum())
