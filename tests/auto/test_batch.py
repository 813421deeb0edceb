"""The clusters of one depth are one batch, and get from it what each would get alone."""

import numpy as np
import pytest
import torch
from scipy import sparse

from experiments.data.bench import Bench
from experiments.speed.scaling import dosages
from gpuvarsel import AutoMixture
from gpuvarsel.auto import settings
from gpuvarsel.auto.propose import Candidates, Options
from gpuvarsel.auto.screening import screen
from gpuvarsel.auto.space import Explored, Space
from gpuvarsel.auto.subtables import Subtable
from gpuvarsel.core.explore.scores import scores_of
from gpuvarsel.core.models.build import Layout, build_model
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.models.pooled_log_odds import log_odds_of_each
from gpuvarsel.core.prior import Prior
from gpuvarsel.core.runtime.budget import Budget
from gpuvarsel.core.table.cells import DenseCells
from gpuvarsel.core.table.columns import summarise
from gpuvarsel.core.table.shifted import ShiftedCells
from gpuvarsel.core.table.sparse import SparseCells
from gpuvarsel.preparation.blocks import subsample_indices
from gpuvarsel.preparation.table import PreparedTable
from tests.auto.tables import ari, auto

BUDGET = Budget(1 << 32, 1 << 32)
OPTIONS = Options(None, 12, 0, lambda: None)


@pytest.fixture(autouse=True)
def inference_mode():
    with torch.inference_mode():
        yield


def families(n_families, n_each=40, n_columns=400, seed=0):
    """Return a table of families with two types in each, and each row's type."""
    random, types = np.random.default_rng(seed), np.arange(n_families * n_each) % (2 * n_families)
    X = random.normal(size=(len(types), n_columns))
    X[:, :200] += 4 * random.normal(size=(n_families, 200))[types // 2]
    X[:, 200:] += 0.8 * random.normal(size=(2 * n_families, n_columns - 200))[types]
    return X, types


def prepared(X):
    cells = DenseCells(torch.from_numpy(X), BUDGET)
    return PreparedTable(cells, np.arange(X.shape[1]), {}, one_unit=X.shape[1] >= 50)


def unequal_clusters(n_columns):
    """Return a table and three clusters of its rows. The last has no structure."""
    random = np.random.default_rng(1)
    X, groups = random.normal(size=(300, n_columns)), np.split(np.arange(300), [170, 230])
    X[groups[0][::2], : n_columns // 2] += 3 * (-1) ** np.arange(n_columns // 2)
    X[groups[1][::3], 1:] += 3 * (-1) ** np.arange(n_columns - 1)
    return prepared(X), groups


@pytest.mark.parametrize("n_columns", [8, 240])
def test_a_batch_is_screened_as_its_clusters_are_alone(n_columns):
    tables = Subtable.of_each(*unequal_clusters(n_columns))
    together = screen(tables, are_clusters=True)
    assert [seen.found for seen in together] == [True, True, False]
    for table, seen in zip(tables, together, strict=True):
        (alone,) = screen([table], are_clusters=True)
        np.testing.assert_array_equal(seen.columns, alone.columns)
        np.testing.assert_allclose(np.abs(seen.loadings), np.abs(alone.loadings), atol=1e-3)


@pytest.mark.parametrize("n_columns", [8, 240])
def test_padding_changes_no_candidate(n_columns):
    table, groups = unequal_clusters(n_columns)
    samples = Explored.of_each(table, groups[:2])
    together = Candidates.of_batch(Space.of_batch(samples), OPTIONS)
    for sample, batched in zip(samples, together, strict=True):
        (alone,) = Candidates.of_batch(Space.of_batch([sample]), OPTIONS)
        pairs = [
            pair for pair in zip(alone.cuts, batched.cuts, strict=False) if pair[0].n_clusters == 2
        ]
        assert len(pairs) >= 2
        for one, other in pairs:
            assert ari(one.labels, other.labels) == 1
            assert (one.gain, *one.measures) == pytest.approx((other.gain, *other.measures), 1e-3)


def test_the_batchs_gains_are_those_of_the_pooled_model():
    table = prepared(families(3)[0] * np.random.default_rng(2).uniform(0.5, 2, 400))
    offered = Candidates.of(Space.of(table, np.arange(table.n_rows)), OPTIONS)
    for cut in offered.cuts[::5]:
        exact = offered.measured(cut.n_clusters, cut.labels, offered.pooled)
        assert cut.gain == pytest.approx(exact.gain, rel=1e-5)
        np.testing.assert_array_equal(cut.selected, exact.selected)


def test_several_mixtures_score_rows_as_each_does():
    random = np.random.default_rng(0)
    X = np.c_[random.normal(50, 2, (60, 3)), random.integers(3, size=(60, 2))]
    X[random.random(X.shape) < 0.1] = np.nan
    cells, levels = DenseCells(torch.from_numpy(X), BUDGET), dict.fromkeys([3, 4], np.arange(3.0))
    layout = Layout.of(np.arange(3), np.arange(0), np.array([3, 4]), levels)
    likelihood = build_model(cells, layout, Prior(), "pooled", None).likelihood(True)
    mixtures = [
        likelihood.mixture(
            one_hot(torch.arange(60)[None] % g, g, torch.float64), torch.tensor(mask)
        )
        for g, mask in [(2, [True, False, True, True, False]), (3, [False, True, True, True, True])]
    ]
    scores = log_odds_of_each(mixtures, cells, np.arange(60))
    for mixture, own in zip(mixtures, np.split(scores, [2], 1), strict=True):
        found = (torch.from_numpy(own) + mixture.weights.log()).softmax(1)
        np.testing.assert_allclose(found, mixture.membership(cells))


def test_three_levels_have_no_third_contrast():
    block = np.random.default_rng(0).choice(3, (1, 2000, 50), p=[0.96, 0.03, 0.01])
    scores = scores_of(torch.from_numpy(block).double(), np.ones((1, 50), np.int64))
    assert not scores.values[..., 50:100].any()
    assert scores.values[..., 100:].any(1).all()


def test_types_are_found_inside_families_in_any_unit():
    X, types = families(2)
    assert ari(types, auto(X * 1e200, prepare="none").levels_[-1].labels_) == 1


def test_a_few_columns_among_very_many_are_found_from_the_spare_rows():
    table, truth = dosages(1000, 12_000)
    model = auto(table)
    assert ari(truth, model.labels_) > 0.95
    assert model.support_[:100].sum() > 95 > 5 > model.support_[100:].sum()


def test_one_latent_factor_is_taken_from_a_sparse_table_on_cuda(gpu):
    matrix = sparse.random_array((30, 8), density=0.5, format="csr", rng=0)
    scores, loadings = np.arange(30.0)[:, None], np.arange(8.0)[None]
    with gpu():
        arrays = matrix.indptr.astype(int), matrix.indices, matrix.data, scores, loadings
        *stored, left, right = (torch.from_numpy(each).to(torch.device("cuda")) for each in arrays)
        mean = summarise(ShiftedCells(SparseCells(*stored, 8, BUDGET), left, right)).mean.cpu()
    np.testing.assert_allclose(mean, (matrix - scores @ loadings).mean(0))


def work(stand_in, X):
    """Return a fit on the stand-in GPU, its operations and its waits."""
    with stand_in() as log:
        model = AutoMixture(random_state=0, device="cuda").fit(X)
    return model, log.ops.total(), log.waits.total()


def test_the_work_of_a_depth_does_not_grow_with_its_clusters(stand_in):
    found = []
    for n_families in 3, 9:
        X, types = families(n_families, 180 // n_families * 2)
        model, *counts = work(stand_in, X)
        assert max(ari(types, level.labels_) for level in model.levels_) == 1
        found.append(np.array(counts))
    assert (found[1] < 1.25 * found[0]).all(), found


def test_a_table_of_cells_takes_few_operations_and_waits(stand_in, data_dir):
    if not (bench := Bench.beside(data_dir)).folder.is_dir():
        pytest.skip("the folder of public data sets has no bench beside it")
    counts = sparse.csr_array(bench.load("pbmc_facs").table.to_numpy(np.float32))
    model, n_operations, n_waits = work(stand_in, counts)
    assert model.levels_[-1].n_components_ > 10
    assert n_operations <= 50_000
    assert n_waits <= 600


def test_a_far_group_is_found_among_the_rows_that_a_clusters_tests_do_not_see():
    X = np.random.default_rng(0).normal(size=(1500, 150))
    untested = np.setdiff1d(np.arange(1500), subsample_indices(1500, settings.TESTED_ROWS))
    X[untested[:12], :20] += 6
    cells = DenseCells(torch.from_numpy(X), BUDGET)
    (sample,) = Explored.of_each(PreparedTable(cells, np.arange(150), {}), [np.arange(1500)])
    assert sample.screen.found
    assert np.isin(untested[:12], sample.far).all()
    assert len(sample.far) < 15
