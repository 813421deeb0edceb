"""Each reason to doubt a fit is raised, kept and shown, with its remedy."""

import re

import numpy as np
import pytest

from gpuvarsel import FitWarning, VarSelMixture
from gpuvarsel.core.refit.em import run_em
from tests.tables import blobs, correlated, fit, named

X, TRUTH = blobs()


def assert_warns(message, table, *args, **settings):
    with pytest.warns(FitWarning) as caught:
        model = fit(table, *args, **settings)
    assert [str(each.message) for each in caught] == model.warnings_
    assert any(re.search(message, each) for each in model.warnings_), model.warnings_
    assert re.search(message, " ".join(model.summary().split()))


@pytest.mark.filterwarnings("error")
def test_a_clear_result_is_silent(capsys):
    assert fit(X, (1, 2, 3)).warnings_ == []
    assert capsys.readouterr() == ("", "")


def test_one_start_reached_the_best_result():
    assert_warns("Only one start.* n_init=4", X, n_init=1)


def test_an_iteration_limit(monkeypatch):
    # No argument sets the limit, and no quick fit reaches it.
    monkeypatch.setitem(run_em.__kwdefaults__, "limit", 1)
    overlapping = X[:, :3] - 2.5 * TRUTH[:, None]
    assert_warns("iteration limit.* fewer clusters", overlapping)


def test_the_largest_number_of_clusters_was_chosen():
    assert_warns(r"2, is the largest tried.*range\(1, 5\)", X, (1, 2))


def test_a_cluster_that_only_the_refit_fills_is_not_called_empty():
    assert len(set(fit(X, 3).labels_)) == 3
    assert_warns("supports only 2 of these 3 clusters.* fewer clusters", X, 3)


def test_a_small_share_of_many_rows_is_not_tiny():
    table = np.random.default_rng(0).normal(size=(6000, 3))
    table[:50] += 40
    model = fit(table, 2)
    assert np.bincount(model.labels_).min() == 50
    assert not any("tiny" in warning for warning in model.warnings_)


def test_a_tiny_cluster():
    table = X.copy()
    table[:3] += 40
    assert_warns("tiny.* cluster 2 has 3.* outliers", table, 3)


def test_a_single_variable():
    table = named(X + 5 * np.outer(TRUTH, np.arange(7) == 2)).iloc[:, 2:]
    assert_warns("single variable, 'c'.* plot it", table)


def test_no_variable_separates_the_clusters_asked_for():
    assert_warns("No clusters were found.* Allow 1", X[:, 3:])


def test_a_collapsed_variance():
    table = X * np.where(np.outer(TRUTH, np.arange(7) == 0), 0, 1)
    assert_warns("almost no variance.* estimate='map'", table)
    assert fit(table, estimate="map").warnings_ == []


def test_a_word_among_numbers():
    table = named(X).assign(age=[*range(20, 64)] * 2 + ["?", "?"])
    assert_warns(r"fitted as categorical.* 'age' has '\?'.* NaN", table)
    assert fit(table, kinds={"age": "categorical"}).warnings_ == []


def test_correlation_within_clusters():
    table = X.copy()
    table[:, 1] = table[:, 0] + 0.3 * table[:, 6]
    table = named(table[:, :6])
    assert_warns("correlated within clusters .'a' and 'b'.* covariance='full'", table)


def test_full_covariances_are_suggested_only_where_they_apply():
    table = correlated()[0]
    assert any("covariance='full'" in each for each in fit(table).warnings_)
    table.iloc[0, 4] = np.nan
    assert not any("covariance='full'" in each for each in fit(table).warnings_)


def test_a_warning_points_at_the_callers_line(mixed_fit):
    model, table = mixed_fit
    new = table.assign(colour="mauve")
    with pytest.warns(FitWarning) as caught:
        VarSelMixture((1, 2), n_init=8, random_state=0).fit(X)
        model.predict(new)
        model.score(new)
    assert [each.filename for each in caught] == [__file__] * 3


def test_an_id_among_declared_categories():
    table = named((X > 2).astype(int)).assign(serial=np.arange(90) * 7)
    assert_warns("level for nearly every row: 'serial'.* index", table, kinds="categorical")
    assert "every row" not in fit(table.set_index("serial"), kinds="categorical").summary()
