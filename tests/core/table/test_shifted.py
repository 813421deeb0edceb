"""A sparse table less some factors, against the dense table that it stands for."""

import numpy as np
import pytest
import torch
from scipy import sparse

from gpuvarsel.core.models.build import Layout, build_model
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.prior import Prior
from gpuvarsel.core.runtime.budget import Budget
from gpuvarsel.core.table.cells import DenseCells
from gpuvarsel.core.table.columns import summarise
from gpuvarsel.core.table.group_sums import group_sums
from gpuvarsel.core.table.shifted import shifted
from gpuvarsel.core.table.sparse import SparseCells
from gpuvarsel.preparation.outliers import _Standardised
from tests.core.cases import random_state


def both(is_weighted=False):
    random, budget = np.random.default_rng(0), Budget(1 << 26, 4096)
    X = sparse.csr_array(random.poisson(0.4, (90, 12)).astype(float))
    mass = torch.from_numpy(random.uniform(0.5, 2, 90)) if is_weighted else None
    offsets, indices, values = map(torch.from_numpy, (X.indptr, X.indices, X.data))
    cells, dense = SparseCells(offsets.long(), indices, values, 12, budget, mass), X.toarray()
    for n_factors in 1, 2:
        scores, loadings = random.normal(size=(90, n_factors)), random.normal(size=(n_factors, 12))
        cells = shifted(cells, torch.from_numpy(scores), torch.from_numpy(loadings))
        dense -= scores @ loadings
    return cells, DenseCells(torch.from_numpy(dense), budget, mass)


@pytest.mark.parametrize("is_weighted", [False, True])
def test_its_cells_and_their_moments(is_weighted):
    cells, dense = both(is_weighted)
    rows, columns = torch.tensor([3, 4, 80]), torch.tensor([0, 5, 11])
    for each in (
        cells.take_rows(rows).take_columns(columns),
        dense.take_rows(rows).take_columns(columns),
    ):
        torch.testing.assert_close(
            each.block(slice(0, 3), torch.arange(3)), cells.block(rows, columns)
        )
    torch.testing.assert_close(summarise(cells)[:4], summarise(dense)[:4])
    for how in "sum", "amax":
        torch.testing.assert_close(cells.reduce(how, torch.sin), dense.reduce(how, torch.sin))


@pytest.mark.parametrize("is_weighted", [False, True])
def test_its_sums_by_group_and_its_farthest_rows(is_weighted):
    cells, dense = both(is_weighted)
    weights = torch.from_numpy(np.random.default_rng(1).random((3, 90)))
    found, expected = (group_sums(each, weights, np.linspace(0, 1, 12)) for each in (cells, dense))
    np.testing.assert_allclose([found.first, found.second], [expected.first, expected.second])
    orders = (
        _Standardised.of_sparse(each, np.arange(2, 12), dense).farthest_first()
        for each in (cells, dense)
    )
    np.testing.assert_array_equal(*orders)


@pytest.mark.parametrize("covariance", ["pooled", "diag"])
@pytest.mark.parametrize("columns", [range(12), [2]], ids=["all", "one"])
def test_a_model_steps_alike_on_both(covariance, columns):
    nothing = np.zeros(0, np.int64)
    layout = Layout.of(np.array(columns), nothing, nothing, {})
    models = [build_model(each, layout, Prior(), covariance, None) for each in both()]
    assert (models[0].table.thin is not None) == (covariance == "pooled")
    labels, support = random_state(models[0], 4, 3)
    thin, dense = (m.step(one_hot(labels, 3, torch.float64), support, "keep") for m in models)
    torch.testing.assert_close(thin[:3], dense[:3])


@pytest.mark.parametrize(
    "weights", [[[1, 0, 1], [0, 1, 0]], [[2, 0, 0], [0, 0, 3]], [[-1, 0, 1], [0, 2, 0]]]
)
def test_sums_by_cluster_are_the_product(weights):
    cells = both()[0].base
    tiled = torch.tensor(weights, dtype=torch.float64).repeat(1, 30)
    torch.testing.assert_close(
        cells.sums(tiled), tiled @ cells.block(slice(0, 90), torch.arange(12))
    )
