import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from gpuvarsel.io.common import sparse_frames

CELLS = np.array([[0, 2, 0, 5], [1, 0, 0, 6], [0, 0, 0, 7]])


@pytest.mark.parametrize("dtype", [np.int32, np.float32, np.float64])
def test_a_matrix_becomes_a_frame_that_leaves_out_zeros(dtype):
    frame = sparse_frames.to_frame(sparse.csc_array(CELLS.astype(dtype)))
    assert set(frame.dtypes) == {pd.SparseDtype(dtype, 0)}
    np.testing.assert_array_equal(frame, CELLS)
    np.testing.assert_array_equal(sparse_frames.to_matrix(frame).toarray(), CELLS)


def test_columns_of_several_types_make_one_matrix():
    columns = {
        "holed": pd.arrays.SparseArray([0, np.nan, 1.5], fill_value=0),
        "runs": pd.arrays.SparseArray([3, 4, 0], kind="block"),
        "flags": pd.arrays.SparseArray([False, True, False]),
    }
    frame = pd.DataFrame(columns)
    assert sparse_frames.is_sparse_frame(frame)
    assert not sparse_frames.is_sparse_frame(frame.assign(gaps=pd.arrays.SparseArray([1.0] * 3)))
    expected = [[0, 3, 0], [np.nan, 4, 1], [1.5, 0, 0]]
    np.testing.assert_array_equal(sparse_frames.to_matrix(frame).toarray(), expected)
