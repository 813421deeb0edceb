"""New rows that are unlike the fitted ones get a warning with their labels."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from gpuvarsel import AutoMixture, FitWarning
from gpuvarsel.judging.out_of_distribution import LEAST_DEPTH
from gpuvarsel.preparation.steps.logarithm import Logarithm
from gpuvarsel.wording import cautions as wording
from tests.auto.tables import as_counts, auto, planted

NARROW = planted(160, 8)[0]
TABLES = {
    "narrow": NARROW,
    "tied": NARROW[:, 2:5] + np.outer(np.arange(160) % 2, [5, 0, 0]) + 20 * NARROW[:, 7:],
    "binned": NARROW.clip(-0.3),
    "wide": planted(160, 700, 400, shift=2)[0],
}


def said(predict, X):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        predict(X)
    return [str(each.message) for each in caught]


@pytest.mark.parametrize("name", TABLES)
def test_rows_in_other_units_are_named(name):
    table = pd.DataFrame(TABLES[name]).rename(index="r{}".format)
    model, new = auto(table[:100], 2), table[100:].copy()
    assert said(model.predict, new) == []
    new.iloc[[3, 8]] = 1000 * (new.iloc[[3, 8]] + 10)
    for predict in (model.predict, model.predict_proba):
        (message,) = said(predict, new)
        assert message == wording.far_from_clusters(["r103", "r108"], 60)


def test_missing_values_make_no_row_far():
    new = NARROW[100:].copy()
    new[0], new[1, :2] = np.nan, np.nan
    assert said(auto(NARROW[:100], 2).predict, new) == []


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_failed_libraries_are_named_unless_the_fit_has_judged_them(form):
    counts = as_counts(planted(100, 120, 50, shift=2)[0])
    counts[[5, 70, 71]] = 0
    counts[70, 0], counts[71, 1] = 1, 2
    model = auto(form(counts[:60]), 2)
    assert model.outliers_[5]
    (message,) = said(model.predict, form(counts))
    assert message == wording.nearly_empty([70, 71], 100, LEAST_DEPTH)


@pytest.mark.cuda
def test_rows_are_judged_on_the_gpu(gpu):
    counts = as_counts(planted(100, 120, 50, shift=2)[0])
    counts[70], counts[71, :50:2] = 0, 10**6
    model = auto(counts[:60], 2)
    expected = said(model.predict, counts)
    with gpu():
        assert said(model.set_params(device="cuda").predict, counts) == expected
    assert len(expected) == 2


def test_new_rows_are_prepared_once_and_fitted_ones_never(monkeypatch):
    random, group = np.random.default_rng(0), np.arange(80) % 2
    rates = np.exp(2 + 1.5 * (np.arange(90) // 10 == group[:, None]) + random.normal(size=(80, 1)))
    fitted, new = random.poisson(rates, (2, 80, 90))
    model = AutoMixture(2, prepare="counts", n_init=4, random_state=0).fit(fitted)
    apply, calls = Logarithm.apply, []
    monkeypatch.setattr(Logarithm, "apply", lambda *given: calls.append(1) or apply(*given))
    np.testing.assert_array_equal(model.predict(fitted[::-1]), model.labels_[::-1])
    assert not calls
    mixed = model.predict_proba(np.vstack([new, fitted]))
    assert len(calls) == 1
    np.testing.assert_array_equal(mixed[80:], model.predict_proba(fitted))
    np.testing.assert_allclose(mixed[:80], model.predict_proba(new))
