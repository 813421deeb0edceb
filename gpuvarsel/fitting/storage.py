"""Whether a raw table is kept dense or sparse. Its size and filling decide, not its container."""

from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy import sparse

from gpuvarsel.auto import settings
from gpuvarsel.encoding import Matrix
from gpuvarsel.encoding.annotated import NamedSparse
from gpuvarsel.encoding.matrix import names_of
from gpuvarsel.io.common.sparse_table import THIN_CELLS, THIN_SHARE, compressed, is_large_numbers
from gpuvarsel.preparation.blocks import DENSE_CELLS, subsample_indices
from gpuvarsel.preparation.counting import looks_like_counts

#: The rows that show whether a wide table holds counts.
SEEN_ROWS = 32


def stored(matrix: Matrix) -> Matrix:
    """Return a matrix as sparse if it is large and mostly zeros, and else as dense if it fits."""
    n_cells = int(matrix.shape[0]) * int(matrix.shape[1])
    n_filled = matrix.nnz if sparse.issparse(matrix) else np.count_nonzero(matrix)
    if n_cells >= THIN_CELLS and n_filled < THIN_SHARE * n_cells:
        return sparse.csr_array(matrix)
    return matrix.toarray() if sparse.issparse(matrix) and n_cells <= DENSE_CELLS else matrix


def is_wide_counts(matrix: Matrix) -> bool:
    """Return whether a table has very many counts, of which the rare would pass for categories."""
    if matrix.shape[1] <= settings.EXPLORED_COLUMNS:
        return False
    cells = matrix[subsample_indices(matrix.shape[0], SEEN_ROWS)]
    block = np.array(cells.toarray() if sparse.issparse(cells) else cells, float)
    return looks_like_counts(torch.from_numpy(block))


def compress_counts(table: Any) -> Any:
    """Return a dense table of mostly zero counts as a sparse one, and any other as it is."""
    if sparse.issparse(table) or not is_large_numbers(table):
        return table
    rows = table.iloc if isinstance(table, pd.DataFrame) else table
    some = np.asarray(rows[subsample_indices(len(table), SEEN_ROWS)])
    if not is_wide_counts(some) or (matrix := compressed(table)) is None:
        return table
    named = NamedSparse(matrix)
    named.names = names_of(table)
    return named
