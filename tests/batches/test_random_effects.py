"""The shrunk effects, and the search for groups across batches, called directly."""

import numpy as np
import pytest
import torch

from gpuvarsel.auto.batch_groups import _pieces_joined
from gpuvarsel.core.explore.random_effects import shrunk_effects


def effects_of(x, cluster, batch):
    cells = np.eye(cluster.max() + 1)[cluster][:, :, None] * np.eye(batch.max() + 1)[batch][:, None]
    sums = cells.sum(0), np.einsum("rkb,rc->kbc", cells, x), (x**2).sum(0)
    return shrunk_effects(*map(torch.from_numpy, sums)).shifts.numpy()


@pytest.fixture
def unbalanced():
    random = np.random.default_rng(0)
    batch = np.arange(120) % 2
    cluster = np.where(random.random(120) < 0.8, batch, 1 - batch)
    return random.normal(size=(120, 400)) + 5 * cluster[:, None], cluster, batch


def test_large_effects_are_those_of_least_squares(unbalanced):
    x, cluster, batch = unbalanced
    x = x + 40 * batch[:, None]
    slopes = np.linalg.lstsq(np.column_stack([np.eye(2)[cluster], batch]), x)[0][2]
    shifts = effects_of(x, cluster, batch)
    np.testing.assert_allclose(shifts[1] - shifts[0], slopes, atol=0.01)
    np.testing.assert_allclose(shifts[batch].mean(0), 0, atol=1e-9)


def test_unequal_shares_are_no_effect(unbalanced):
    x, _, batch = unbalanced
    assert abs(x[batch == 1].mean(0) - x[batch == 0].mean(0)).mean() > 2
    # Least squares would leave about 0.09.
    assert abs(effects_of(*unbalanced)).mean() < 0.02


def test_shrinking_beats_least_squares_where_few_columns_are_moved(unbalanced):
    x, cluster, batch = unbalanced
    truth = np.where(np.arange(400) < 40, 1.0, 0.0)
    x = x + truth * batch[:, None]
    slopes = np.linalg.lstsq(np.column_stack([np.eye(2)[cluster], batch]), x)[0][2]
    shrunk = np.diff(effects_of(x, cluster, batch), axis=0)[0]
    assert np.mean((shrunk - truth) ** 2) < 0.4 * np.mean((slopes - truth) ** 2)


def test_batches_that_share_no_cluster_are_left_as_they_are(unbalanced):
    x, _, batch = unbalanced
    assert not effects_of(x + 9 * batch[:, None], batch, batch).any()


def test_pieces_of_one_type_are_joined_and_types_of_one_batch_are_not():
    types, batch = np.array([0, 1, 2, 0, 1, 3]), np.array([0, 0, 0, 1, 1, 1])
    values = np.hstack([np.eye(4)[types], 0.6 * np.eye(6)])
    joined = _pieces_joined(np.arange(6), values, np.eye(2)[batch])
    np.testing.assert_array_equal(joined[:, None] == joined, types[:, None] == types)
