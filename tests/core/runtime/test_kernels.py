import numpy as np
import torch

from gpuvarsel.core.runtime.kernels import largest, product
from gpuvarsel.core.runtime.transfer import Shelf, fetch, send


def test_an_outer_product_is_the_matrix_product():
    left, right = torch.arange(6.0).view(2, 3, 1), torch.arange(4.0).view(1, 4)
    torch.testing.assert_close(product(left, right), left @ right)


def test_of_equal_values_the_first_comes_first(gpu):
    values = np.array([1, 3, 3 + 1e-9, -np.inf, 3, 1, np.inf], np.float32)
    with gpu():
        places = largest(send(torch.device("cuda"), values)[0], 6, 1e-3).tolist()
    assert places == [6, 1, 2, 4, 0, 5]


def test_arrays_of_any_type_travel_together(gpu):
    arrays = [np.arange(3) > 0, np.ones((2, 3), np.float32).T, np.arange(0), np.arange(5)[::2]]
    with gpu():
        back = fetch(*send(torch.device("cuda"), *arrays))
    for before, after in zip(arrays, back, strict=True):
        np.testing.assert_array_equal(after, before, strict=True)


def test_a_shelf_gives_each_members_newest_row():
    shelf = Shelf(torch.arange(4)[:, None])
    shelf.put(np.array([3, 1]), torch.tensor([[10], [11], [12]]), np.array([0, 2]))
    assert shelf.take(np.array([0, 1, 2, 3, 0])).flatten().tolist() == [0, 12, 2, 10, 0]


def test_a_long_axis_is_ranked_as_a_short_one_is(gpu):
    values = np.random.default_rng(0).integers(400, size=(3, 5001)).astype(np.float32)
    with gpu():
        places = largest(send(torch.device("cuda"), values)[0], 16, 0.5).tolist()
    assert places == np.argsort(-values, stable=True)[:, :16].tolist()
