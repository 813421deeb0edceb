"""Each rule, called on a table that it is made for and on one that it must leave to the others."""

import numpy as np
import pytest
import torch

from experiments.auto.tables import cloud
from gpuvarsel.auto import rules
from gpuvarsel.auto.levels import spread_out
from gpuvarsel.auto.propose import Candidates, Options
from gpuvarsel.auto.space import Space
from gpuvarsel.core.runtime.budget import Budget
from gpuvarsel.core.table.cells import DenseCells
from gpuvarsel.preparation.table import PreparedTable
from tests.auto.tables import ari, planted, replicated, with_factors


@pytest.fixture(autouse=True)
def without_gradients():
    with torch.inference_mode():
        yield


def candidates(X, counts=None):
    cells = DenseCells(torch.from_numpy(X), Budget(1 << 28, 1 << 22))
    table = PreparedTable(cells, np.arange(X.shape[1]), {}, one_unit=X.shape[1] >= 50)
    return Candidates.of(Space.of(table, np.arange(len(X))), Options(counts, 12, 0, lambda: None))


def noise(shape=(80, 300), seed=0):
    return np.random.default_rng(seed).normal(size=shape)


@pytest.mark.parametrize("shape", [(80, 6), (80, 300)])
def test_independent_columns(shape):
    assert rules.independent_columns(candidates(noise(shape))).n_clusters == 1
    assert rules.independent_columns(candidates(planted(*shape, 6)[0])) is None


def test_the_search_overrules_tests_that_see_nothing():
    X, is_wider = noise((200, 1000)), np.arange(200) < 100
    X[is_wider, :40] *= 3
    offered = candidates(X)
    assert not offered.space.screen.found
    assert rules.independent_columns(offered) is None
    assert max(ari(is_wider, each.labels) for each in offered.searched) == 1


@pytest.mark.parametrize("tail", ["standard_cauchy", "lognormal", "random"])
def test_the_search_takes_no_shape_of_a_column_for_clusters(tail):
    assert candidates(getattr(np.random.default_rng(0), tail)(size=(100, 300))).searched == []


def test_model_holds():
    X, truth = planted(80, 300, 60, shift=2)
    assert ari(truth, rules.model_holds(candidates(X)).labels) == 1
    assert rules.model_holds(candidates(with_factors(X, 3))) is None


def test_only_gradients():
    assert rules.only_gradients(candidates(with_factors(noise(), 3))).n_clusters == 1
    assert rules.only_gradients(candidates(with_factors(planted(80, 300, 60)[0], 3))) is None


def test_behind_gradients():
    X, truth = planted(60, 600, 40, shift=1.8)
    assert ari(truth, rules.behind_gradients(candidates(with_factors(X, 3))).labels) == 1
    assert rules.behind_gradients(candidates(with_factors(noise(), 3))) is None


def test_most_that_are_apart():
    X, truth = replicated(4, 15)
    assert ari(truth, rules.most_that_are_apart(candidates(X)).labels) == 1
    assert rules.most_that_are_apart(candidates(with_factors(noise(), 1))) is None


def test_best_separated():
    X, truth = replicated(8, 3)
    assert ari(truth, rules.best_separated(candidates(X)).labels) == 1
    assert rules.best_separated(candidates(noise())) is None


def test_plainly_separated():
    assert 8 in [c.n_clusters for c in rules.plainly_separated(candidates(replicated(8, 3)[0]))]
    assert rules.plainly_separated(candidates(with_factors(noise(), 5))) == []


@pytest.mark.parametrize(("counts", "expected"), [(None, 1), ((3,), 3)])
def test_nothing_gains(counts, expected):
    assert len(np.unique(rules.nothing_gains(candidates(noise(), counts)).labels)) == expected


def test_the_ladder_has_the_best_of_each_number():
    X, truth = replicated(4, 10)
    by_count = rules.best_of_each_count(candidates(X).main)
    assert [each.n_clusters for each in by_count] == list(range(2, 13))
    assert ari(truth, by_count[2].labels) == 1


def test_levels_are_spread_out_in_ratio():
    assert spread_out([16], [2, 3, 5, 6, 14, 16], 3) == [16, 2, 6]
    assert spread_out([2, 3], [2, 3], 4) == [2, 3]


@pytest.mark.parametrize("shape", [(300, 300), (1000, 100)])
def test_factors_explain_a_long_table_though_few_columns_estimate_them(shape):
    X = cloud(0, *shape, "factors").table.to_numpy(copy=True)
    assert rules.only_gradients(candidates(X)).n_clusters == 1
