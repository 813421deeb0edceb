"""A 64-bit hash of each row, by which a model knows the rows that it was fitted to."""

import numpy as np
from scipy import sparse

from gpuvarsel.encoding import Matrix

#: Fingerprints are taken of about this many cells at a time, which stay in the processor's cache.
_CACHED_CELLS = 1 << 15


def fingerprints(matrix: Matrix, design: np.ndarray | None) -> np.ndarray:
    """Return each row's hash, alike for dense and sparse, and whatever the last digit or two."""
    n_terms = 0 if design is None else design.shape[1]
    codes = _scrambled(np.arange(1, matrix.shape[1] + n_terms + 1, dtype=np.uint64)) | np.uint64(1)
    # The size of a sparse matrix is the number of cells that it stores.
    step, keys = max(_CACHED_CELLS * matrix.shape[0] // max(matrix.size, 1), 16), []
    for first in range(0, matrix.shape[0], step):
        if sparse.issparse(matrix):
            ends = matrix.indptr[first : first + step + 1]
            stored = slice(ends[0], ends[-1])
            cells = _cell_keys(matrix.data[stored], codes.take(matrix.indices[stored]))
            keys.append(np.diff(np.append(np.uint64(0), cells.cumsum())[ends - ends[0]]))
        else:
            keys.append(_cell_keys(matrix[first : first + step], codes[: matrix.shape[1]]).sum(1))
    extra = np.uint64(0) if design is None else _cell_keys(design, codes[-n_terms:]).sum(1)
    return (np.concatenate(keys) + extra).view(np.int64)


def _cell_keys(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Return each cell's hash, without the eight bits that a trip through text may change."""
    wide = np.add(values, 0.0, dtype=np.float64)
    wide[np.isnan(values)] = np.inf
    bits = wide.view(np.uint64)
    bits += np.uint64(128)
    bits >>= np.uint64(8)
    bits *= codes
    return _scrambled(bits)


def _scrambled(bits: np.ndarray) -> np.ndarray:
    """Mix the bits in place. A zero stays 0."""
    for _ in range(2):
        bits ^= bits >> np.uint64(31)
        bits *= np.uint64(0x9E3779B97F4A7C15)
    return bits
