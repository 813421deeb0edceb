"""The estimator among scikit-learn's tools."""

import copy
import pickle
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from gpuvarsel import AutoMixture, FitWarning, Prior, VarSelMixture, significance, stability
from tests.auto.tables import as_counts, auto, planted
from tests.tables import KINDS, RELEVANT, blobs, fit, mixed, named, same_partition


def quick(**settings):
    return VarSelMixture(2, n_init=4, random_state=0, **settings)


# The checks of sparse input take any ``predict_proba`` for a classifier's, and want two columns.
@parametrize_with_checks([quick()])
def test_check_estimator(estimator, check):
    check(estimator)


@parametrize_with_checks([VarSelMixture(2), AutoMixture(2)])
def test_check_estimator_with_the_default_starts(estimator, check):
    check(estimator)


def test_as_the_last_step_of_a_pipeline():
    X, truth = blobs()
    pipeline = make_pipeline(StandardScaler(), quick())
    assert same_partition(pipeline.fit_predict(X), truth)
    assert same_partition(pipeline.predict(X), truth)


def test_as_a_selector_in_a_pipeline():
    X, truth = blobs()
    pipeline = make_pipeline(quick(), LogisticRegression()).fit(named(X), truth)
    assert pipeline[:-1].get_feature_names_out().tolist() == ["a", "b", "c"]
    assert pipeline.score(named(X), truth) == 1


def test_grid_search_uses_the_held_out_density():
    search = GridSearchCV(quick(), {"n_components": [1, 2]}, cv=2, error_score="raise")
    assert search.fit(named(blobs()[0])).best_params_ == {"n_components": 2}


def test_a_search_over_preparations_warns_and_its_remedy_works():
    X, truth = planted(120, 40, 8)
    model, grid = AutoMixture(2, n_init=4, random_state=0), {"prepare": ["none", "counts"]}
    search = GridSearchCV(model, grid, cv=2, error_score="raise", refit=False)
    with pytest.warns(FitWarning, match="score cannot rank.*adjusted_rand_score"):
        search.fit(as_counts(X))
    search.set_params(scoring="adjusted_rand_score").fit(as_counts(X), truth)
    assert search.best_params_ == {"prepare": "counts"}


def test_a_score_of_the_values_that_were_clustered_is_quiet():
    X, batch = planted()[0], np.arange(80) // 40
    unprepared, adjusted = auto(X, 2), quick().fit(X, covariates=batch)
    with warnings.catch_warnings(action="error"):
        assert unprepared.score(X) == unprepared.score_samples(X).mean()
        assert adjusted.score(X, covariates=batch) == pytest.approx(adjusted.log_likelihood_ / 80)


@pytest.mark.parametrize("estimator", [VarSelMixture, AutoMixture])
def test_a_search_routes_covariates_to_fit_and_score(estimator):
    (X, truth), batch = planted(), np.arange(80) // 2 % 2
    X, model = X + 9 * batch[:, None], estimator(n_init=4, random_state=0)
    with config_context(enable_metadata_routing=True):
        model.set_fit_request(covariates=True).set_score_request(covariates=True)
        search = GridSearchCV(model, {"n_components": [1, 2]}, cv=2, error_score="raise")
        best = search.fit(X, covariates=batch).best_estimator_
    assert same_partition(pickle.loads(pickle.dumps(best)).predict(X, covariates=batch), truth)


def test_the_search_in_the_docs_runs():
    page = (Path(__file__).parents[2] / "docs" / "python.md").read_text(encoding="utf-8")
    block = page.split("## scikit-learn")[1].split("```python")[1].split("```")[0]
    (X, truth), batch = planted(), np.arange(80) // 2 % 2
    table = X + 9 * batch[:, None]
    names = {"VarSelMixture": partial(VarSelMixture, n_init=4), "table": table, "site": batch}
    exec(block, names)
    assert same_partition(names["labels"], truth)


@pytest.mark.parametrize("columns", [slice(None), ["height", "noise", "visits", "calls"]])
def test_pandas_output_keeps_names_index_and_types(columns):
    table = mixed()[0].loc[:, columns]
    model = quick(kinds=KINDS).set_output(transform="pandas")
    expected = table[[name for name in table if name in RELEVANT]]
    pd.testing.assert_frame_equal(model.fit_transform(table), expected)
    pd.testing.assert_frame_equal(model.transform(table.iloc[:, ::-1]), expected)


def test_the_selector_methods():
    X, _ = blobs()
    model = fit(X)
    assert model.get_support(indices=True).tolist() == [0, 1, 2]
    assert model.get_feature_names_out().tolist() == ["x0", "x1", "x2"]
    assert model.get_feature_names_out(list("abcdefg")).tolist() == ["a", "b", "c"]
    np.testing.assert_array_equal(model.inverse_transform(model.transform(X)), X * model.support_)


def test_inverse_transform_takes_holes_and_text(mixed_fit):
    model, table = mixed_fit
    restored = pd.DataFrame(model.inverse_transform(model.transform(table)), columns=table.columns)
    assert restored.colour.fillna("").tolist() == table.colour.fillna("").tolist()
    assert not restored.noise.any()


def test_editing_a_returned_mask_leaves_the_model_alone():
    model = fit(blobs()[0])
    model.get_support()[:] = False
    assert model.get_support().sum() == 3


@pytest.mark.parametrize("duplicate", [lambda m: pickle.loads(pickle.dumps(m)), copy.deepcopy])
@pytest.mark.parametrize("case", ["mixed_fit", "full_fit"])
def test_copies_predict_identically(request, case, duplicate):
    model, table = request.getfixturevalue(case)
    np.testing.assert_array_equal(duplicate(model).predict_proba(table), model.predict_proba(table))
    assert duplicate(model).summary() == model.summary()


def test_a_clone_has_the_arguments_and_not_the_fit():
    model = fit(mixed()[0], range(1, 3), kinds=KINDS, support=RELEVANT, prior=Prior(delta=0.1))
    assert clone(model).get_params() == model.get_params()
    assert not hasattr(clone(model), "labels_")


def test_a_second_fit_forgets_the_first():
    X, _ = blobs()
    model = fit(named(X)).fit(X[:, :4])
    assert model.n_features_in_ == 4
    assert not hasattr(model, "feature_names_in_")


@pytest.mark.parametrize(
    "use",
    [
        lambda model, X: model.predict(X),
        lambda model, X: model.score(X),
        lambda model, X: model.transform(X),
        lambda model, X: model.impute(X),
        lambda model, X: model.sample(),
        lambda model, X: model.summary(),
        lambda model, X: model.get_support(),
        lambda model, X: model.variables_,
        significance,
        stability,
    ],
)
def test_use_before_fitting(use):
    with pytest.raises(NotFittedError):
        use(VarSelMixture(), blobs()[0])
