"""The verdict on gaps, and further clusterings of the same rows."""

import numpy as np
import pytest

from experiments.auto.tables import crossed
from experiments.simulate import shifted_clusters
from gpuvarsel.auto import views as auto_views
from gpuvarsel.core.explore.gap_test import gap_tree, group_of
from tests.auto.tables import ari, auto, planted, selected


@pytest.mark.parametrize("shape", [(60, 5), (500, 4), (50, 300)])
@pytest.mark.parametrize("skewed", [False, True])
def test_slices_of_a_correlated_cloud_are_one_group(shape, skewed):
    X = planted(*shape, 0)[0] + 2 * np.random.default_rng(1).normal(
        size=(shape[0], 1)
    ) * np.linspace(-1, 1, shape[1])
    model = auto(np.exp(X / 2) if skewed else X, 3)
    assert model.n_separate_ == 1
    assert not model.separate_labels_.any()
    assert "No gap was found" in model.summary()


def test_the_papers_three_clusters_are_apart():
    data = shifted_clusters(0, n_rows=150, n_relevant=5, n_variables=25, centres=(3, -3, 0))
    model = auto(data.table)
    assert (model.n_separate_, ari(data.truth, model.separate_labels_)) == (3, 1)


def test_clusters_without_a_gap_are_merged():
    X, truth = planted(400, 3, 1, shift=9)
    labels = 2 * truth + (X[:, 1] > 0)
    splits = tuple(gap_tree(X, labels))
    assert [
        (sorted(s.left + s.right), s.apart) for s in sorted(splits, key=lambda s: (s.apart, s.left))
    ] == [
        ([0, 1], False),
        ([2, 3], False),
        ([0, 1, 2, 3], True),
    ]
    assert ari(truth, group_of(splits, labels)) == 1


def test_a_direction_fitted_to_the_rows_opens_no_gap():
    X = planted(40, 30, 0)[0]
    assert not next(gap_tree(X, np.arange(40) % 2)).apart


@pytest.mark.parametrize(("n_columns", "width"), [(16, 4), (400, 50)])
def test_crossed_groupings_are_views_and_not_their_product(n_columns, width):
    random = np.random.default_rng(0)
    X, truths = (
        random.normal(size=(120, n_columns)),
        [random.integers(g, size=120) for g in (2, 3, 2)],
    )
    for i, truth in enumerate(truths):
        X[:, i * width : (i + 1) * width] += 4 * truth[:, None]
    model = auto(X, n_views=4)
    found = sorted(model.views_, key=lambda view: selected(view)[0])
    assert [ari(t, view.labels_) for t, view in zip(truths, found, strict=True)] == [1, 1, 1]
    assert [selected(view)[:width] for view in found] == np.arange(3 * width).reshape(
        3, -1
    ).tolist()
    assert model.n_components_ == 3
    np.testing.assert_array_equal(model.views_[0].labels_, model.labels_)
    assert len(auto(X, n_views=2).views_) == 2


@pytest.mark.parametrize("size", [(100, 12, 4), (60, 300, 50)])
def test_one_grouping_is_one_view(size):
    assert len(auto(planted(*size)[0], n_views=3).views_) == 1


def test_a_weaker_grouping_on_the_same_columns_is_the_second_view():
    random, rows = np.random.default_rng(0), np.arange(80)
    X = random.normal(size=(80, 200))
    X += np.outer(rows % 2, random.normal(0, 3, 200)) + np.outer(
        rows // 40, random.normal(0, 1, 200)
    )
    first, second = auto(X, 2, n_views=3).views_
    assert (ari(rows % 2, first.labels_), ari(rows // 40, second.labels_)) == (1, 1)


def test_a_batch_that_moves_the_conditions_columns_too_is_a_view_of_its_own():
    random, rows = np.random.default_rng(0), np.arange(120)
    X = random.normal(size=(120, 100)) + np.outer(rows % 2, random.normal(0, 2, 100))
    X[:60, :15] += 2.5
    batch, condition = auto(X, n_views=3).views_
    assert (ari(rows % 2, batch.labels_), ari(rows // 60, condition.labels_)) == (1, 1)
    assert selected(condition) == list(range(15))


def test_four_clusters_on_a_line_are_one_view():
    truth = np.arange(120) % 4
    (view,) = auto(planted(120, 5, 0)[0] + 5 * truth[:, None], n_views=3).views_
    assert ari(truth, view.labels_) == 1


def test_a_further_view_looks_past_gradients_that_the_first_two_slice():
    # So many faint factors are too many for the first view to take out.
    random, truth = np.random.default_rng(0), np.arange(90) % 2
    strengths = np.r_[4, 3, 2.5, np.full(40, 0.5)]
    X = (random.normal(size=(90, 43)) * strengths) @ random.normal(size=(43, 400))
    X += np.outer(truth, random.normal(0, 3.5, 400)) + random.normal(size=(90, 400))
    views = auto(X, 2, prepare="none", n_views=3).views_
    assert [round(ari(truth, view.labels_)) for view in views] == [0, 0, 1]


def test_the_zeros_of_a_few_count_columns_are_no_group_apart():
    random = np.random.default_rng(0)
    rates = np.exp(random.normal(size=(1000, 1)) * [0.6, -0.6, 0.6, -0.6] + 2.2)
    model = auto(random.poisson(rates * random.lognormal(0, 0.7, (1000, 1))), 5, prepare="counts")
    assert [level.n_separate_ for level in model.levels_] == [1] * len(model.levels_)


def test_two_groupings_whose_columns_form_one_block_are_still_two_views(monkeypatch):
    datasets = crossed(0, 300, 12, 4, [3, 3, 2])
    first, second, third = (np.flatnonzero(each.relevant) for each in datasets)
    blocks, real = [np.union1d(first, second), third], auto_views._independent_blocks

    def joined(table, screen):
        return blocks if len(table.columns) == 12 else real(table, screen)

    monkeypatch.setattr(auto_views, "_independent_blocks", joined)
    views = auto(datasets[0].table, n_views=3).views_
    assert min(max(ari(each.truth, view.labels_) for view in views) for each in datasets) > 0.95


def test_a_long_table_gets_no_fit_of_a_view_without_a_gap(monkeypatch):
    fitted, fit_mixture = [], auto_views.fit_mixture
    monkeypatch.setattr(
        auto_views, "fit_mixture", lambda *given: fitted.append(1) or fit_mixture(*given)
    )
    X, truth = planted(600, 120, 30)
    X += np.random.default_rng(1).exponential(size=(600, 1)) * np.linspace(-1, 1, 120)
    model = auto(X, n_views=3, prepare="none")
    assert (len(model.views_), len(fitted)) == (1, 1)
    assert ari(truth, model.levels_[0].labels_) > 0.95


def test_a_second_view_of_a_sparse_table_is_found_without_making_it_dense(monkeypatch):
    random, rows = np.random.default_rng(0), np.arange(520)
    rates = np.full((520, 2100), 0.1) * random.lognormal(0, 0.3, (520, 1))
    rates[rows % 2 == 0, :80] *= 30
    rates[rows % 4 < 2, 40:100] *= 12
    monkeypatch.setattr(auto_views, "DenseCells", None)
    first, second = auto(random.poisson(rates), 2, n_views=2).views_
    assert min(ari(rows % 2, first.labels_), ari(rows % 4 < 2, second.labels_)) > 0.95
