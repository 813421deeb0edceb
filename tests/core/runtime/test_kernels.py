from functools import partial

import numpy as np
import pytest
import torch

from gpuvarsel.core.runtime.kernels import add_product_, largest, ordered, product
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


@pytest.mark.parametrize("batch", [(), (2,)])
@pytest.mark.parametrize("inner", [1, 3])
def test_a_product_is_added_in_place(gpu, batch, inner):
    random = np.random.default_rng(0)
    arrays = [random.normal(size=batch + shape) for shape in ((4, 5), (4, inner), (inner, 5))]
    with gpu():
        total, left, right = (each.clone() for each in send(torch.device("cuda"), *arrays))
        add_product_(total, left, right, -2)
        (found,) = fetch(total)
    np.testing.assert_allclose(found, arrays[0] - 2 * arrays[1] @ arrays[2])


@pytest.mark.parametrize(
    "multiply",
    [
        lambda a, b: a @ b,
        lambda a, b: a[0] @ b[0],
        lambda a, b: a @ b[0],
        lambda a, b: torch.addmm(a[0], a[0], b[0]),
        lambda a, b: (a * b)[0].addmm_(a[0], b[0]),
        lambda a, b: torch.baddbmm(a, a, b),
        lambda a, b: (a * b).baddbmm_(a, b),
    ],
)
def test_the_stand_in_refuses_an_inner_size_of_one(stand_in, multiply):
    with stand_in():
        left, right = send(torch.device("cuda"), np.ones((2, 3, 1)), np.ones((2, 1, 3)))
        with pytest.raises(RuntimeError, match="C compiler"):
            multiply(left, right)


@pytest.mark.parametrize(
    "operation",
    [
        *(torch.exp2, torch.Tensor.exp2_, torch.special.exp2, torch.special.entr, torch.erfinv),
        *(torch.special.ndtri, torch.special.log_ndtr, torch.special.bessel_j0, torch.prod),
        *(torch.logdet, torch.linalg.det, torch.linalg.slogdet, partial(torch.polygamma, 1)),
    ],
)
def test_the_stand_in_refuses_what_cuda_compiles_at_first_use(stand_in, operation):
    with stand_in(), pytest.raises(RuntimeError, match="compiled at its first use"):
        operation(torch.eye(2).to(torch.device("cuda")))


@pytest.mark.parametrize("operation", [torch.sort, lambda x: x.cumsum(0), lambda x: x @ x[:2, :2]])
def test_the_stand_in_refuses_what_can_overflow(stand_in, operation):
    with stand_in(), pytest.raises(RuntimeError, match="can overflow"):
        operation(torch.ones(1, 2).to(torch.device("cuda")).expand(2**30, 2))


@pytest.mark.parametrize("length", [1, 40, 700])
def test_the_largest_are_those_of_a_stable_sort(length):
    values = torch.from_numpy(np.random.default_rng(0).integers(-9, 9, (3, length)) / 4)
    count = min(length, 20)
    assert torch.equal(largest(values, count, 0.25), (-values).argsort(stable=True)[:, :count])


def test_places_that_ride_in_the_keys_sort_the_values_and_keep_their_ties(gpu):
    values = torch.tensor(
        [[3.0, -0.0, -2.5, 0.0, 1e-300, 3.0, -1e300, 1e9 + 1e-3, 1e9]], dtype=float
    )
    with gpu():
        keys, places = (each.cpu() for each in ordered(values.to(torch.device("cuda"))))
    in_order = values.gather(1, places)
    assert torch.equal(in_order, values.sort().values)
    assert torch.equal(keys.diff() == 0, in_order.diff() == 0)
