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
class LabelledMatrix:
    """A matrix with ids and names, which has a DataFrame's ``shape``, ``size`` and ``in``."""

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


@dataclass(frozen=True)
class SparseTable(LabelledMatrix):
    """A table whose ``matrix`` is compressed rows, with sorted indices and no repeats."""

    def __getitem__(self, name: str) -> pd.Series:
        cells = self.matrix[:, [self.columns.get_loc(name)]].toarray()[:, 0]
        return pd.Series(cells, self.index, name=name)


Table: TypeAlias = pd.DataFrame | SparseTable


def compress_if_sparse(table: Table) -> Table:
    """Return a large frame of mostly zeros as a sparse table, and any other table as it is."""
    if isinstance(table, SparseTable) or (matrix := compressed(table)) is None:
        return table
    return SparseTable(matrix, table.index, table.columns)


def is_large_numbers(table: pd.DataFrame | np.ndarray) -> bool:
    """Return whether a dense table has only plain numbers, and enough to be worth compressing."""
    dtypes = distinct_dtypes(table) if isinstance(table, pd.DataFrame) else {table.dtype}
    is_plain = all(isinstance(each, np.dtype) and each.kind in "fiu" for each in dtypes)
    return is_plain and table.size >= THIN_CELLS and np.dtype("f2") not in dtypes


def compressed(table: pd.DataFrame | np.ndarray) -> sparse.csr_array | None:
    """Return the rows of a large table of numbers, if they are mostly zeros.

    No dense copy is made.
    """
    if not is_large_numbers(table):
        return None
    rows = table.iloc if isinstance(table, pd.DataFrame) else table
    step, blocks, n_filled = max(_BLOCK_CELLS // table.shape[1], 16), [], 0
    for first in range(0, len(table), step):
        block = np.asarray(rows[first : first + step])
        is_filled = block != 0
        n_filled += int(np.count_nonzero(is_filled))
        if n_filled >= THIN_SHARE * (first + len(block)) * table.shape[1]:
            return None
        places = np.flatnonzero(is_filled)
        ends = np.searchsorted(places, np.arange(len(block) + 1) * block.shape[1])
        indices = (places % block.shape[1]).astype(np.int32), ends.astype(np.int32)
        values = block[is_filled].astype(block.dtype.newbyteorder("="), copy=False)
        blocks.append(sparse.csr_array((values, *indices), block.shape))
    return sparse.vstack(blocks, format="csr")
