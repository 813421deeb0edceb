"""Both back ends of a dataset give the same samples and the same sums."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import sparse

from gpuvarsel.core.runtime.machine import Machine
from gpuvarsel.data.dataset import COLUMNS, ROWS, MemoryDataset
from gpuvarsel.data.opening import open_lazy
from gpuvarsel.preparation.steps.adjustment import Adjustment
from tests.streaming.tables import lazy

RANDOM = np.random.default_rng(0)
X = RANDOM.poisson(2, (50, 12)).astype(float)
MASS, DESIGN, SLOPES = RANDOM.random(50), RANDOM.normal(size=(50, 2)), RANDOM.normal(size=(2, 12))
HAS_CODE = np.arange(12) % 3 == 0


@pytest.fixture(params=["memory", "dense chunks", "sparse chunks"])
def data(request, monkeypatch):
    monkeypatch.setattr("gpuvarsel.data.settings.CHUNK_CELLS", 40)
    cells = sparse.csr_matrix(X) if "sparse" in request.param else X
    found = open_lazy(lazy(cells, (17, 5)), Machine()) if "chunks" in request.param else None
    steps = (Adjustment(torch.from_numpy(SLOPES)),)
    context = {"mass": MASS, "design": DESIGN, "codes": {3.0: HAS_CODE}, "steps": steps}
    return replace(found or MemoryDataset(X), **context)


def test_a_sample_has_its_rows_and_columns_in_the_order_asked_for(data):
    rows, columns = np.array([40, 3, 3, 21]), np.array([7, 0, 11])
    sample = data.sample(rows, columns)
    np.testing.assert_array_equal(sparse.csr_array(sample.matrix).toarray(), X[rows][:, columns])
    np.testing.assert_array_equal(sample.design, DESIGN[rows])
    np.testing.assert_array_equal(sample.mass, MASS[rows])
    np.testing.assert_array_equal(data.keys, MemoryDataset(X, design=DESIGN).keys)


def column_totals(chunk, places):
    return [(list(places), chunk.prepared.reduce("sum", lambda x: x).cpu().numpy())]


@pytest.mark.parametrize("axis", [ROWS, COLUMNS])
def test_a_sum_is_of_the_prepared_cells_by_their_masses(data, axis):
    rows, columns = np.arange(4, 45), np.array([0, 1, 4, 6, 9, 10])
    part = data.take(rows, columns)
    places, totals = zip(*part.sum("", axis, column_totals, range(part.shape[axis])), strict=True)
    assert np.concatenate(places).tolist() == list(range(part.shape[axis]))
    prepared = np.where((X == 3) & HAS_CODE, np.nan, X) - DESIGN @ SLOPES
    expected = np.nansum((MASS[:, None] * prepared)[rows], 0)[columns]
    np.testing.assert_allclose(np.concatenate(totals) if axis else sum(totals), expected)
