"""Whether a raw table is kept dense or sparse. Its size and filling decide, not its container."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy import sparse

from gpuvarsel.choosing import settings
from gpuvarsel.encoding import Matrix
from gpuvarsel.encoding.annotated import NamedSparse
from gpuvarsel.encoding.matrix import names_of
from gpuvarsel.io.common.sparse_frames import distinct_dtypes
from gpuvarsel.preparation.blocks import DENSE_CELLS, spaced
from gpuvarsel.preparation.counting import looks_like_counts

#: A table of this many cells is stored sparse if under this share of them are filled.
THIN_CELLS, THIN_SHARE = 1_000_000, 0.3
#: The rows that show whether a wide table holds counts.
SEEN_ROWS = 32
_PLAIN = tuple(map(np.dtype, ("u1", "i1", "i2", "i4", "i8", "f4", "f8")))


def stored(matrix: Matrix) -> Matrix:
    n_cells = int(matrix.shape[0]) * int(matrix.shape[1])
    n_filled = matrix.nnz if sparse.issparse(matrix) else np.count_nonzero(matrix)
    if n_cells >= THIN_CELLS and n_filled < THIN_SHARE * n_cells:
        return sparse.csr_array(matrix)
    return matrix.toarray() if sparse.issparse(matrix) and n_cells <= DENSE_CELLS else matrix


def is_wide_counts(matrix: Matrix) -> bool:
    """Thousands of rare genes would each pass for a category, only to be taken as counts again."""
    if matrix.shape[1] <= settings.EXPLORED_COLUMNS:
        return False
    cells = matrix[spaced(matrix.shape[0], SEEN_ROWS)]
    block = np.array(cells.toarray() if sparse.issparse(cells) else cells, float)
    return looks_like_counts(torch.from_numpy(block))


def thinned(table: Any) -> Any:
    """A dense table of thin counts as a sparse one, before anything copies it. Others stay."""
    is_frame = isinstance(table, pd.DataFrame)
    dtypes = distinct_dtypes(table) if is_frame else {table.dtype}
    is_plain = len(dtypes) == 1 and isinstance(dtype := dtypes.pop(), np.dtype) and dtype in _PLAIN
    if sparse.issparse(table) or not is_plain or table.size < THIN_CELLS:
        return table
    cells = table.to_numpy() if is_frame else table
    some = cells[spaced(len(cells), SEEN_ROWS)]
    if not (np.count_nonzero(some) < THIN_SHARE / 2 * some.size and is_wide_counts(cells)):
        return table
    named = NamedSparse(_compressed(cells.T).T if cells.flags.f_contiguous else _compressed(cells))
    named.names = names_of(table)
    return named


def _compressed(cells: np.ndarray) -> sparse.csr_array:
    """torch takes a fifth of scipy's time."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The given NumPy array is not writable")
        flat = torch.from_numpy(np.ascontiguousarray(cells)).view(-1)
    places = flat.nonzero()[:, 0]
    offsets = torch.searchsorted(
        places, torch.arange(len(cells) + 1, device="cpu") * cells.shape[1]
    )
    index = torch.int32 if len(places) < 2**31 else torch.int64
    parts = flat[places], (places % cells.shape[1]).to(index), offsets.to(index)
    return sparse.csr_array(tuple(each.numpy() for each in parts), cells.shape)
