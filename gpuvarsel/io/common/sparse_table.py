"""A sparse matrix with ids and names, which the commands fit in place of a DataFrame."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from gpuvarsel.io.common.sparse_frames import distinct_dtypes

#: A table of this many cells is worth storing sparse if under this share of them are filled.
THIN_CELLS, THIN_SHARE = 1_000_000, 0.3
_BLOCK_CELLS = 1 << 20


@dataclass(frozen=True)
class SparseTable:
    """It answers as a DataFrame would, as far as the commands ask.

    Attributes:
        matrix: Compressed rows, with sorted indices and no repeats.
    """

    matrix: Any
    index: pd.Index
    columns: pd.Index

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

    def __getitem__(self, name: str) -> pd.Series:
        cells = self.matrix[:, [self.columns.get_loc(name)]].toarray()[:, 0]
        return pd.Series(cells, self.index, name=name)


Table: TypeAlias = pd.DataFrame | SparseTable


def thinned(table: Table) -> Table:
    """A large frame of numbers that are mostly zeros as a sparse table, and any other as it is."""
    if isinstance(table, SparseTable) or table.size < THIN_CELLS:
        return table
    if not all(isinstance(t, np.dtype) and t.kind in "fiu" for t in distinct_dtypes(table)):
        return table
    step, blocks, n_filled = max(_BLOCK_CELLS // table.shape[1], 16), [], 0
    for first in range(0, len(table), step):
        block = table.iloc[first : first + step].to_numpy()
        is_filled = block != 0
        n_filled += int(np.count_nonzero(is_filled))
        if n_filled >= THIN_SHARE * (first + len(block)) * table.shape[1]:
            return table
        places = np.flatnonzero(is_filled)
        ends = np.searchsorted(places, np.arange(len(block) + 1) * block.shape[1])
        indices = (places % block.shape[1]).astype(np.int32), ends.astype(np.int32)
        blocks.append(sparse.csr_array((block[is_filled], *indices), block.shape))
    return SparseTable(sparse.vstack(blocks, format="csr"), table.index, table.columns)
