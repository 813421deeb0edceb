"""Whole fits of designs on which one wrong early decision would lose the clusters."""

import numpy as np
import pandas as pd
import pytest

from experiments.auto.design_tables import drawn
from tests.auto.tables import ari, auto, replicated


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("design", ["clusters", "subtype", "spread"])
def test_planted_designs_are_found_in_random_forms(design, seed):
    dataset = drawn(design, np.random.default_rng(seed), 100_000)
    model = auto(dataset.table)
    assert ari(dataset.truth, model.labels_) > 0.9
    assert max(level.n_separate_ for level in model.levels_) <= dataset.n_groups


def test_replicated_conditions_are_found_in_most_tables():
    """A few faint markers among thousands of thin counts can be missed."""
    datasets = [drawn("replicates", np.random.default_rng(seed), 100_000) for seed in range(10)]
    assert sum(ari(each.truth, auto(each.table).labels_) > 0.9 for each in datasets) >= 8


@pytest.mark.parametrize("design", ["trajectory", "cycle", "branching"])
def test_a_bent_continuum_is_slices(design):
    model = auto(drawn(design, np.random.default_rng(0), 100_000).table)
    assert model.levels_[-1].n_components_ > 1
    assert max(level.n_separate_ for level in model.levels_) == 1


def test_eight_triplicates_are_eight_clusters_and_the_limit_is_named():
    X, truth = replicated(8, 3)
    model = auto(X)
    assert ari(truth, model.labels_) == 1
    assert "8 clusters is the most that were tried" in " ".join(model.summary().split())
    assert auto(X, 10).n_components_ == 10


def test_sixty_clusters_are_found_and_apart():
    X, truth = replicated(60, 10, 30, 30, shift=6)
    model = auto(X)
    assert (ari(truth, model.labels_), model.n_separate_) == (1, 60)


def test_the_limit_on_splits_at_gaps_is_named(monkeypatch):
    monkeypatch.setattr("gpuvarsel.auto.settings.MOST_CLUSTERS", 14)
    model = auto(replicated(20, 12)[0])
    assert any("14 clusters is the most that were tried" in each for each in model.choices_)


def test_donors_inside_two_types_are_a_finer_level():
    """The cells also follow many weak factors, as real ones do, so that no mixture is true."""
    random, donors = np.random.default_rng(0), np.arange(360) % 6
    X = random.normal(size=(360, 400))
    X += random.exponential(size=(360, 30)) @ random.normal(0, 0.25, (30, 400))
    X[:, :100] += 3 * random.normal(size=(2, 100))[donors // 3]
    X[:, 100:160] += 2 * random.normal(size=(6, 60))[donors]
    model = auto(X)
    assert ari(donors // 3, model.labels_) == 1
    assert max(ari(donors, level.labels_) for level in model.levels_) > 0.95


def test_ten_rows_at_eight_standard_deviations_are_mostly_apart():
    is_far, found = np.arange(310) < 10, []
    for seed in range(10):
        X = np.random.default_rng(seed).normal(size=(310, 5))
        X[is_far, : 1 + seed % 5] += 8 / np.sqrt(1 + seed % 5)
        model = auto(X)
        found.append(model.n_separate_ == 2 and ari(is_far, model.labels_) == 1)
    assert sum(found) >= 8


@pytest.mark.parametrize("n_rows", [90, 300])
def test_markers_and_a_category_of_three_groups_are_one_view(n_rows):
    random, truth = np.random.default_rng(1), np.arange(n_rows) % 3
    X = random.normal(size=(n_rows, 10))
    X[:, :6] += 4 * np.eye(3).repeat(2, 1)[truth]
    table = pd.DataFrame(X).add_prefix("m").assign(kind=np.array(list("abc"))[truth])
    model = auto(table, n_views=3)
    assert (len(model.views_), ari(truth, model.labels_)) == (1, 1)


@pytest.mark.parametrize("missing", [0, 0.05])
def test_two_far_groups_in_a_long_table(missing):
    random, truth = np.random.default_rng(0), np.repeat([0, 1, 2], [99_000, 900, 100])
    X = random.normal(size=(100_000, 10))
    X[truth == 1, :4] += 7
    X[truth == 2, 4:8] += 7
    labels = auto(np.where(random.random(X.shape) < missing, np.nan, X)).labels_
    assert np.bincount(labels) == pytest.approx([99_000, 900, 100], abs=2)


def test_genotypes_whose_rows_miss_unequal_shares():
    random, truth = np.random.default_rng(1), np.arange(150) % 3
    common = random.uniform(0.1, 0.9, 1500)
    X = random.binomial(2, random.beta(9 * common, 9 * (1 - common), (3, 1500))[truth])
    is_missing = random.random(X.shape) < random.choice([0.02, 0.1, 0.25, 0.6], (150, 1))
    assert ari(truth, auto(np.where(is_missing, np.nan, X)).labels_) == 1
