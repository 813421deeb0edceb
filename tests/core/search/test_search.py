"""Every model's steps and whole search, against recomputation and enumeration."""

from itertools import product

import numpy as np
import pytest
import torch

from gpuvarsel.core.models.diagonal.objective import best_support
from gpuvarsel.core.models.groups import find_groups
from gpuvarsel.core.models.objective import best_cluster, one_hot
from gpuvarsel.core.prior import support_costs
from gpuvarsel.core.search import ascent, driver, search
from gpuvarsel.core.search.population import Population, cluster_codes, partition_keys, row_codes
from tests.core.cases import (
    CASES,
    FAMILIES,
    OWN_PRIOR,
    model,
    model_of,
    random_state,
    scores,
    single_moves,
    table,
)

every_case = pytest.mark.parametrize("case", CASES)
every_prior = pytest.mark.parametrize("prior", ["paper", "adaptive"])


def every(n_values, length):
    return torch.tensor(list(product(range(n_values), repeat=length)))


@every_case
@pytest.mark.parametrize("prior", ["paper", OWN_PRIOR], ids=["paper", "own"])
def test_each_moves_gain_equals_a_recomputation(case, prior):
    core = model(case, 15, prior=prior)
    labels, support = random_state(core, 2, 3)
    labels[1] = (torch.arange(15) == 4).long()  # One cluster has one row, and one has none.
    step = core.step(one_hot(labels, 3, torch.float64), support, "keep")
    _, gains = core.move_gains(labels, step, 15)
    for start in range(2):
        moved = scores(core, single_moves(labels[start], 3).flatten(0, 1), support[start], 3)
        torch.testing.assert_close(gains[start].flatten(), moved - step.score[start])


@every_case
def test_each_variables_power_equals_a_recomputation(case):
    core = model(case, prior="paper")
    labels, support = random_state(core, 1, 3)
    score, power = core.power(one_hot(labels, 3, torch.float64), support)
    toggled = scores(core, labels.expand(6, -1), (support - torch.eye(6)).abs(), 3)
    torch.testing.assert_close(power[0], (toggled - score) * (1 - 2 * support[0]))


@every_case
@every_prior
def test_no_plain_step_lowers_the_criterion(case, prior):
    core = model(case, prior=prior)
    labels, support = random_state(core, 20, 3)
    first = last = scores(core, labels, support, 3)
    for _ in range(6):
        step = core.step(one_hot(labels, 3, torch.float64), support, "best")
        assert (step.score >= last - 1e-6).all()
        labels, support = best_cluster(step.affinity), step.support
        last = scores(core, labels, support, 3)
        assert (last >= step.score - 1e-6).all()
    assert (last > first).all()


@every_case
@pytest.mark.parametrize(
    "mover", [ascent.move_boldly, ascent.move_exactly(40)], ids=["bold", "exact"]
)
def test_an_ascent_keeps_no_step_that_loses(case, mover):
    core = model(case)
    start = Population.of(*random_state(core, 1, 3))
    ends = [ascent.ascend(core, start, 3, mover, limit) for limit in range(1, 9)]
    assert (np.diff([end.score[0] for end in ends]) >= -1e-7).all()
    assert ends[-1].score[0] == pytest.approx(float(scores(core, *ends[-1][:2], 3)))


@every_case
@every_prior
@pytest.mark.parametrize(("n_rows", "n_clusters"), [(10, 2), (7, 3)])
def test_the_search_finds_the_best_of_all_partitions_and_supports(case, prior, n_rows, n_clusters):
    core = model(case, n_rows, 4, seed=3, prior=prior)
    partitions = every(n_clusters, n_rows)
    partitions = partitions[partitions[:, 0] == 0]
    supports = every(2, core.table.n_variables).double()
    best = max(float(scores(core, partitions, support, n_clusters).max()) for support in supports)
    (optimum,) = search(core, [n_clusters], 48, np.random.default_rng(0))
    assert optimum.score == pytest.approx(best, abs=1e-6)
    if (case, prior, n_rows) == ("full", "paper", 10):
        # The hardest of these: its optimum needs three variables at once.
        found = [search(core, [2], 48, np.random.default_rng(seed))[0].score for seed in range(20)]
        assert np.isclose(found, best).sum() >= 19


def assert_stopping_point(core, optimum):
    n_clusters, support = optimum.n_clusters, optimum.support.double()
    assert float(scores(core, optimum.labels[None], support, n_clusters)) == pytest.approx(
        optimum.score
    )
    moved = single_moves(optimum.labels, n_clusters).flatten(0, 1)
    toggled = (support - torch.eye(len(support))).abs()
    assert scores(core, moved, support, n_clusters).max() <= optimum.score + 1e-6
    stay = optimum.labels.expand(len(support), -1)
    assert scores(core, stay, toggled, n_clusters).max() <= optimum.score + 1e-6


@every_case
@every_prior
def test_no_move_of_one_row_or_variable_improves_a_result(case, prior):
    core = model(case, 80, 9, prior=prior)
    for optimum in search(core, [1, 2, 4], 2, np.random.default_rng(0)):
        assert_stopping_point(core, optimum)


@pytest.mark.parametrize("case", ["continuous", "mixed with holes", "full"])
@pytest.mark.parametrize(
    ("constant", "value"),
    [
        ("gpuvarsel.core.settings.SAMPLE_ROWS", 70),
        ("gpuvarsel.core.settings.SAMPLE_VARIABLES", 4),
        ("gpuvarsel.core.settings.MANY_CELLS", 1),
    ],
)
def test_the_paths_for_large_tables_end_where_the_plain_one_does(
    case, constant, value, monkeypatch
):
    core = model(case, 200, 20 if case == "full" else 120)
    (plain,) = driver.search(core, [2], 24, np.random.default_rng(0))
    monkeypatch.setattr(constant, value)
    (fast,) = driver.search(core, [2], 24, np.random.default_rng(0))
    assert plain.support.any()
    assert fast.support.equal(plain.support)
    assert fast.score == pytest.approx(plain.score, abs=1e-6)
    assert_stopping_point(core, fast)


@pytest.mark.parametrize("kind", ["continuous", "count", "categorical"])
def test_a_few_relevant_columns_are_grouped_among_many_of_every_kind(kind):
    random = np.random.default_rng(0)
    X, _ = table(kind, 400, 3)
    noise = [random.normal(size=(400, 400)), *random.poisson(0.05, (2, 400, 400))]
    kinds = dict(enumerate([kind] * 3 + np.repeat(FAMILIES, 400).tolist()))
    core = model_of(np.hstack([X, *noise]), kinds=kinds)
    first = find_groups(core.table).variables[0]
    assert set(core.table.columns[first[:6]].tolist()) >= {0, 1, 2}


def test_the_sparse_model_step_finds_the_best_of_all_supports():
    gains = torch.from_numpy(np.random.default_rng(0).normal(0.5, 1.5, (200, 9)))
    costs, supports = support_costs(9, torch.device("cpu")), every(2, 9)
    best = (gains @ supports.double().T - costs[supports.sum(1)]).argmax(1)
    assert best_support(gains, costs).long().equal(supports[best])


def test_keys_tell_partitions_apart_and_ignore_cluster_numbers():
    partitions, codes = every(3, 7), row_codes(7, torch.device("cpu"))
    keys, renumbered = (
        partition_keys(cluster_codes(p, 3, codes).numpy())
        for p in (partitions, (partitions + 1) % 3)
    )
    np.testing.assert_array_equal(keys, renumbered)
    assert len(np.unique(keys)) == 1 + 63 + 301  # Stirling numbers S(7, 1), S(7, 2) and S(7, 3).


@pytest.mark.parametrize("case", ["continuous", "mixed with holes", "full"])
@pytest.mark.parametrize("sample_rows", [2000, 60])
def test_no_clusters_are_not_reported_where_a_cut_of_the_components_finds_some(
    case, sample_rows, monkeypatch
):
    def blind(search_space, counts, *_):
        table = search_space.exact.table
        labels = torch.zeros(1, table.n_rows, dtype=torch.int64)
        return {count: ascent.ranked(search_space.exact, labels, count) for count in counts}

    core = model(case, 200, 8)
    (found,) = driver.search(core, [2], 24, np.random.default_rng(0))
    monkeypatch.setattr(driver, "evolve", blind)
    monkeypatch.setattr("gpuvarsel.core.settings.SAMPLE_ROWS", sample_rows)
    _, refuted = driver.search(core, [1, 2], 24, np.random.default_rng(0))
    assert refuted.score == pytest.approx(found.score)
    assert refuted.score > 0
