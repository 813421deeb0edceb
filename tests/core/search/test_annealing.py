"""The search where clusters lie in many variables."""

import numpy as np
import pytest
import torch
from scipy import sparse
from sklearn.metrics import adjusted_rand_score as ari

from gpuvarsel import Prior, VarSelMixture, integrated_likelihood
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.search import annealing, driver, evolution
from gpuvarsel.core.search.cuts import Cutter
from tests.core.cases import model_of, random_state
from tests.core.search.test_search import assert_stopping_point

TRUTH = np.arange(36) % 3


def rugged(seed=0):
    """Three clusters in 400 of 600 columns."""
    random = np.random.default_rng(seed)
    X = random.normal(size=(36, 600))
    X[:, :400] += random.normal(0, 1.5, (3, 400))[TRUTH]
    return X


@pytest.fixture
def annealed(monkeypatch):
    """The devices on which something was annealed."""
    calls = set()

    def anneal(objective, *arguments):
        calls.add(objective.table.device.type)
        return annealing.anneal(objective, *arguments)

    monkeypatch.setattr(evolution, "anneal", anneal)
    return calls


def with_missing(X):
    return np.where(np.random.default_rng(1).random(X.shape) < 0.05, np.nan, X)


def with_levels(X):
    return np.column_stack([X, np.sign(X[:, 380:420])])


def with_a_wild_cell(X):
    return np.where(np.arange(X.size).reshape(X.shape) == 599, 1e60, X)


@pytest.mark.parametrize(
    ("form", "settings"),
    [
        (np.asarray, {}),
        (np.asarray, {"n_init": 1, "n_components": 3}),
        (np.asarray, {"memory_budget": 100_000, "n_components": 3, "n_init": 8}),
        (np.asarray, {"prior": Prior(alpha=[1.0, 2.0] * 300)}),
        (with_missing, {}),
        (with_levels, {}),
        (sparse.csr_array, {}),
    ],
)
def test_planted_clusters_are_found(annealed, form, settings):
    model = VarSelMixture(
        **{"n_components": (1, 2, 3, 4), "n_init": 16, "random_state": 0} | settings
    )
    assert ari(TRUTH, model.fit(form(rugged())).partition_) == 1
    assert annealed
    assert 1 <= model.occurrence_ <= model.n_init


def test_a_wild_cell_moves_no_other_row():
    X = with_a_wild_cell(rugged())
    model = VarSelMixture((1, 2, 3, 4), n_init=16, random_state=0).fit(X)
    # Its own row does better still in a spare cluster.
    assert ari(TRUTH[1:], model.partition_[1:]) == 1
    assert model.micl_ >= integrated_likelihood(X, TRUTH, model.support_) - 1e-6


def test_each_result_is_a_stopping_point_and_no_worse_than_without_annealing(monkeypatch):
    core = model_of(np.exp(rugged() / 2))
    found = driver.search(core, [2, 3, 5], 24, np.random.default_rng(0))
    for optimum in found:
        assert_stopping_point(core, optimum)
    monkeypatch.setattr("gpuvarsel.core.settings.SPREAD_GAIN", np.inf)
    usual = driver.search(core, [2, 3, 5], 24, np.random.default_rng(0))
    assert max(o.score for o in found) >= max(o.score for o in usual) - 1e-6


def test_a_few_relevant_columns_are_not_annealed(annealed):
    X = np.random.default_rng(0).normal(size=(90, 1500))
    X[:, :6] += 4.0 * (np.arange(90) % 2)[:, None]
    model = VarSelMixture(2, random_state=0).fit(X)
    assert np.flatnonzero(model.support_).tolist() == list(range(6))
    assert not annealed


def test_gains_in_float32_are_within_their_margin_of_the_exact_ones():
    core = model_of(np.exp(rugged()))
    labels, support = random_state(core, 2, 4)
    step = core.step(one_hot(labels, 4, torch.float64), support, "keep")
    exact = core.move_gains(labels, step, 36)[1]
    rows, rough = core.move_gains(labels, step, 20)
    shortfall = exact.gather(2, rows[:, None].expand(-1, 4, -1)) - rough
    assert 0.03 < shortfall.min() <= shortfall.max() < 0.07


def test_it_runs_on_the_device(gpu, annealed):
    model = VarSelMixture((2, 3), n_init=4, random_state=0)
    expected = model.fit(rugged()).micl_
    with gpu():
        assert model.set_params(device="cuda").fit(rugged()).micl_ == pytest.approx(expected)
    assert len(annealed) == 2


@pytest.mark.parametrize(("n_rows", "n_init"), [(2, 3), (3, 1), (6, 2), (9, 1)])
def test_very_few_rows_or_starts(n_rows, n_init):
    model = VarSelMixture(
        range(1, min(n_rows, 4) + 1), prior="paper", n_init=n_init, random_state=0
    )
    X = 10 * rugged()[:n_rows]
    model.fit(X)
    settings = {"prior": "paper", "n_components": model.n_components_}
    found = integrated_likelihood(X, model.partition_, model.support_, **settings)
    assert model.micl_ == pytest.approx(found)
    assert model.occurrence_ >= 1


def test_survey_weights(annealed):
    weights = np.random.default_rng(0).uniform(0.5, 2, 36)
    model = VarSelMixture(3, n_init=8, random_state=0).fit(rugged(), sample_weight=weights)
    assert ari(TRUTH, model.partition_) == 1
    assert annealed


@pytest.mark.parametrize(
    ("n_rows", "n_columns", "n_relevant", "shift"),
    [(60, 20_000, 400, 1.5), (200, 20_000, 400, 1.0), (100, 30_000, 60, 3.0), (60, 900, 900, 0.5)],
)
def test_any_share_of_the_columns_may_be_relevant(n_rows, n_columns, n_relevant, shift):
    random, truth = np.random.default_rng(0), np.arange(n_rows) % 3
    X, support = random.normal(size=(n_rows, n_columns)), random.permutation(n_columns) < n_relevant
    X[:, support] += shift * (truth[:, None] - 1)
    model = VarSelMixture(3, random_state=0).fit(X)
    assert model.micl_ >= integrated_likelihood(X, truth, support) - 1e-6
    assert model.micl_ >= integrated_likelihood(X, truth, model.support_) - 1e-6


def test_a_few_sharp_columns_beat_many_that_lead_the_components():
    random, rows = np.random.default_rng(0), np.arange(100)
    X = random.normal(size=(100, 10_000))
    X[:, :100] += 2.0 * (rows % 2)[:, None]
    X[:, -14:] += 60.0 * (rows < 50)[:, None]
    sharp, many = (
        integrated_likelihood(X, labels, np.arange(10_000)[part])
        for labels, part in ((rows < 50, slice(-14, None)), (rows % 2, slice(100)))
    )
    assert sharp > many
    assert VarSelMixture(2, random_state=0).fit(X).micl_ >= sharp - 1e-6


def test_a_child_may_have_fewer_clusters_than_its_parent_but_never_more_than_allowed():
    points = torch.from_numpy(np.random.default_rng(0).normal(size=(40, 3))).float()
    parents = (torch.arange(40) % 4).expand(200, -1)
    children = Cutter(points, 4, np.random.default_rng(0)).children(parents, parents.flip(1))
    assert {len(child.unique()) for child in children} >= {3, 4}
    assert children.max() == 3
