"""Tables and arguments in the forms that reticulate gives them."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import sparse

from gpuvarsel import (
    AutoMixture,
    InputError,
    VarSelMixture,
    integrated_likelihood,
    load,
    plots,
    relate,
)
from tests.tables import blobs, fit, named

NA, NA_REAL = -(2**31), np.uint64(0x7FF00000000007A2).view(np.float64)
X, GROUPS = blobs()
WHOLE = np.round(10 * X)


def incomplete(hole, columns=(0, 2)):
    cells = WHOLE.copy()
    cells[::7, columns] = hole
    return cells


@pytest.mark.parametrize("columns", [(0,), (0, 2)])
@pytest.mark.parametrize(
    "container",
    [np.asfortranarray, named, lambda cells: named(cells).assign(word=["a", "b"] * 45)],
    ids=["matrix", "frame", "frame with text"],
)
def test_an_integer_na_is_a_hole(container, columns):
    given, plain = (
        container(incomplete(NA, columns).astype(np.int32)),
        container(incomplete(np.nan, columns)),
    )
    before, model, expected = given.copy(), fit(given), fit(plain)
    assert model.micl_ == expected.micl_
    assert np.array_equal(model.predict_proba(given), expected.predict_proba(plain))
    filled, wanted = pd.DataFrame(model.impute(given)), pd.DataFrame(expected.impute(plain))
    assert_frame_equal(filled, wanted, check_dtype=False)
    assert_frame_equal(pd.DataFrame(given), pd.DataFrame(before))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("estimator", [AutoMixture, VarSelMixture])
@pytest.mark.parametrize("container", [np.asfortranarray, named, sparse.csc_matrix])
def test_a_numeric_na_is_a_plain_hole(estimator, container):
    given, plain = container(incomplete(NA_REAL)), container(incomplete(np.nan))
    model, expected = (estimator(2, random_state=0).fit(table) for table in (given, plain))
    assert model.summary() == expected.summary()
    assert np.array_equal(model.predict_proba(given), expected.predict_proba(plain))
    cells = given.data if sparse.issparse(given) else np.asarray(given)
    assert (cells.view(np.uint64) == NA_REAL.view(np.uint64)).sum() == 26


def test_that_number_is_a_value_in_a_wider_table():
    cells = incomplete(NA).astype(np.int64)
    assert np.array_equal(fit(cells).impute(cells), cells)


def test_an_integer_na_in_a_vector_is_a_hole():
    model, ages = fit(X), list(range(89))
    assert_frame_equal(relate(model, X, [NA, *ages]), relate(model, X, [np.nan, *ages]))
    with pytest.raises(InputError, match="missing in 1 of the rows"):
        VarSelMixture(2).fit(X, covariates=[NA, *ages])


@pytest.mark.parametrize("estimator", [AutoMixture, VarSelMixture])
@pytest.mark.parametrize("n_components", [2.0, [1.0, 2.0]])
def test_amounts_may_come_as_floats(estimator, n_components, tmp_path):
    whole = np.array(n_components, int).tolist()
    expected = estimator(whole, n_init=8, random_state=1).fit(X)
    model = estimator(n_components, n_init=8.0, random_state=1.0, memory_budget=1e9).fit(X)
    model.save(tmp_path / "model")
    assert model.summary() == expected.summary()
    assert load(tmp_path / "model").summary() == expected.summary()
    assert len(model.sample(3.0)[1]) == 3


def test_amounts_of_functions_may_come_as_floats():
    scores = [integrated_likelihood(X, GROUPS, "all", n_components=n) for n in (4.0, 4)]
    assert scores[0] == scores[1]
    assert plots.gaps(AutoMixture(2, random_state=0).fit(X), view=1.0).axes


@pytest.mark.parametrize("amount", [2.5, np.nan, np.inf, 0.0])
@pytest.mark.parametrize("name", ["n_components", "n_init"])
def test_other_floats_are_no_amounts(name, amount):
    with pytest.raises(InputError, match=f"{name} must be a whole number"):
        VarSelMixture(**{name: amount}).fit(X)


def test_a_float_is_no_position():
    with pytest.raises(InputError, match="Give a name, or 0 to"):
        fit(X, support=[1.0, 2.0])
