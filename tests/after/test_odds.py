"""``membership_odds``, against plain logits and planted effects."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

from gpuvarsel import AutoMixture, FitWarning, InputError, VarSelMixture, membership_odds


@pytest.fixture(scope="module")
def apart():
    """Three clusters whose labels are certain, and predictors of them."""
    random = np.random.default_rng(0)
    age, town = random.normal(50, 10, 300), random.choice(["a", "b", "c"], 300)
    log_odds = np.column_stack([0 * age, (age - 55) / 20, (town == "b") - 1.0])
    truth = (log_odds + random.gumbel(size=(300, 3))).argmax(1)
    table = pd.DataFrame(random.normal(30 * np.eye(3)[truth]), columns=list("xyz"))
    model = VarSelMixture(3, n_init=4, random_state=0).fit(table)
    return model, table, pd.DataFrame({"age": age, "town": town})


@pytest.mark.parametrize("reference", [0, 2])
def test_certain_labels_give_the_plain_logit(apart, reference):
    model, table, predictors = apart
    found = membership_odds(model, table, predictors, reference=reference)
    terms = pd.get_dummies(predictors, drop_first=True)
    plain = LogisticRegression(C=1e9, solver="newton-cg", tol=1e-9).fit(terms, model.labels_).coef_
    expected = np.delete(plain - plain[reference], reference, 0).T.ravel()
    assert np.log(found["odds_ratio"]).tolist() == pytest.approx(expected, abs=1e-4)
    assert found["category"].tolist() == [None, None, "b", "b", "c", "c"]
    assert set(found["cluster"]) == {0, 1, 2} - {reference}


def test_one_category_has_woolfs_interval(apart):
    model, table, predictors = apart
    is_b = predictors["town"] == "b"
    found, counts = membership_odds(model, table, is_b).iloc[0], pd.crosstab(is_b, model.labels_)
    error = np.sqrt((1 / counts[[0, 1]]).sum().sum())
    assert np.log(found["high"] / found["odds_ratio"]) == pytest.approx(1.96 * error, rel=1e-3)


@pytest.mark.parametrize("estimator", [VarSelMixture, AutoMixture])
def test_wrong_labels_are_corrected_for(estimator):
    random = np.random.default_rng(1)
    age = random.standard_normal(6000)
    truth = random.logistic(age - 0.6) > 0
    table = 1 * (random.random((6000, 6)) < np.where(truth, 0.72, 0.28)[:, None])
    predictors = pd.DataFrame({"age": age, "follower": random.normal(age)})
    model = estimator(2, n_init=4, random_state=0).fit(table)
    real, follower = membership_odds(model, table, predictors).itertuples()
    known = np.exp(LogisticRegression().fit(predictors, truth).coef_[0, 0])
    assert real.low < known < real.high and follower.low < 1 < follower.high
    assert np.exp(LogisticRegression().fit(predictors, model.labels_).coef_[0, 0]) < real.low


def test_rows_with_a_missing_predictor_are_left_out(apart):
    model, table, predictors = apart
    with pytest.warns(FitWarning, match="30 rows"):
        found = membership_odds(model, table, predictors[["age"]][30:].reindex(table.index))
    expected = membership_odds(model, table[30:], predictors[["age"]][30:])
    assert found["high"].tolist() == pytest.approx(expected["high"])


@pytest.mark.parametrize(
    "column",
    [
        lambda table, predictors: 1.0,
        lambda table, predictors: 12 * predictors["age"] + 3,
        lambda table, predictors: predictors["town"] == "a",
        lambda table, predictors: table["x"],
    ],
    ids=["constant", "collinear", "collinear category", "a variable of the fit"],
)
def test_a_useless_predictor_is_named(apart, column):
    model, table, predictors = apart
    with pytest.raises(InputError, match="'bad'"):
        membership_odds(model, table, predictors.assign(bad=column(table, predictors)))


def test_separation_and_overflow_leave_a_reason_and_no_infinity(apart):
    model, table, predictors = apart
    is_rare = (model.labels_ != 1) & (np.arange(300) % 4 == 0)
    cases = [
        (is_rare, [False] * 6 + [True, False]),
        (model.labels_ + np.arange(300) / 1000, [True] * 8),
        (1e-9 * np.sin(np.arange(300)), [False] * 6 + [True] * 2),
    ]
    for column, is_empty in cases:
        with pytest.warns(FitWarning, match="'bad'"):
            found = membership_odds(model, table, predictors.assign(bad=column))
        assert found["odds_ratio"].isna().tolist() == is_empty
        assert not np.isinf(found[["odds_ratio", "low", "high"]]).any().any()


def test_an_unknown_reference_is_refused(apart):
    with pytest.raises(InputError, match="reference"):
        membership_odds(*apart, reference=3)
