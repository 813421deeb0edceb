"""Whatever ``fit`` accepts, ``auto`` accepts."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from gpuvarsel import InputError
from tests import tables
from tests.auto.tables import ari, as_counts, auto, planted
from tests.core.cases import CASES, table

X, TRUTH = planted(40, 6)
WIDE = planted(30, 120, 60)[0]
AWKWARD = {
    "two rows": X[:2],
    "five rows": X[:5],
    "five wide rows": WIDE[:5],
    "one column": X[:, :1],
    "constant": np.ones((12, 3)),
    "all but one row alike": np.vstack([np.zeros((20, 3)), X[:1, :3]]),
    "a constant and an empty column": np.c_[X, np.ones(40), np.full(40, np.nan)],
    "duplicate columns": X[:, [0, 0, 1, 1, 2]],
    "a total column": np.c_[X, X.sum(1)],
    "duplicate rows": X[:4].repeat(10, 0),
    "an empty row": np.vstack([X, np.full(6, np.nan)]),
    "an empty wide row": np.vstack([WIDE, np.full(120, np.nan)]),
    "huge": X * 1e200,
    "tiny": X * 1e-200,
    "huge and wide": WIDE * 1e200,
    "tiny and wide": WIDE * 1e-200,
    "far from zero": X + 1e9,
    "float32": WIDE.astype(np.float32),
    "sparse with holes": sparse.csr_array(np.where(X > 2.5, np.nan, X.clip(0))),
    "genotypes": np.digitize(WIDE, [-0.5, 0.5]),
    "text": pd.DataFrame(np.where(X > 0, "yes", "no")),
    "wide and mixed": pd.DataFrame(WIDE).add_prefix("g").assign(sex=list("fm") * 15),
    "mixed with holes": tables.mixed(missing=0.1)[0],
}


def assert_sound(model, X):
    probabilities = model.predict_proba(X)
    np.testing.assert_allclose(probabilities.sum(1), 1)
    np.testing.assert_array_equal(model.predict(X), model.labels_)
    assert np.isfinite([model.micl_, *model.discriminative_power_]).all()
    assert np.isfinite(model.markers_["effect_size"]).all()
    assert model.n_separate_ <= model.n_components_
    assert model.summary()


@pytest.mark.parametrize("n_components", [None, 2])
@pytest.mark.parametrize("name", AWKWARD)
def test_an_awkward_table_gets_a_sound_result(name, n_components):
    assert_sound(auto(AWKWARD[name], n_components, n_init=3, n_views=2), AWKWARD[name])


@pytest.mark.parametrize(
    "name", ["huge", "tiny", "far from zero", "a total column", "duplicate columns"]
)
def test_the_clusters_survive(name):
    assert ari(TRUTH, auto(AWKWARD[name]).labels_) == 1


@pytest.mark.parametrize(
    "name", ["huge and wide", "tiny and wide", "float32", "genotypes", "wide and mixed"]
)
def test_so_do_those_of_a_wide_table(name):
    assert ari(TRUTH[:30], auto(AWKWARD[name]).labels_) == 1


@pytest.mark.parametrize("case", CASES[:7])
def test_declared_kinds(case):
    X, declared = table(case, 60)
    assert_sound(auto(X, 2, n_init=3, **declared), X)


@settings(max_examples=15)
@given(
    st.integers(2, 14),
    st.sampled_from([1, 2, 5, 60]),
    st.integers(0, 99),
    st.sampled_from([None, 2]),
)
def test_any_small_table_of_whole_numbers_and_holes(n_rows, n_columns, seed, n_components):
    random = np.random.default_rng(seed)
    X = random.poisson(random.lognormal(0, 2, (n_rows, 1)), (n_rows, n_columns)).astype(float)
    X[1:][random.random((n_rows - 1, n_columns)) < seed % 3 / 10] = np.nan
    assert_sound(auto(X, n_components, n_init=3), X)


def test_a_row_of_zeros_among_counts_is_an_outlier():
    counts = as_counts(planted(40, 60, 10)[0])
    counts[7] = 0
    model = auto(counts)
    assert np.flatnonzero(model.outliers_).tolist() == [7]
    assert ari(np.delete(TRUTH, 7), np.delete(model.labels_, 7)) == 1


@pytest.mark.parametrize("prepare", ["counts", "log"])
def test_negative_values_are_refused_by_name(prepare):
    table = pd.DataFrame(np.exp(X)).add_prefix("g")
    table.loc[3, "g4"] = -2
    with pytest.raises(InputError, match="column 'g4' has -2 in row 4"):
        auto(table, prepare=prepare)


@pytest.mark.parametrize(
    ("prepare", "said"),
    [("none", "as given"), ("log", "Logarithms"), ("counts", "as counts, as asked")],
)
def test_a_preparation_that_is_asked_for_is_done(prepare, said):
    assert said in auto(np.exp(X), n_init=3, prepare=prepare).choices_[0]


@pytest.mark.parametrize(
    "options", [{"prepare": "rank"}, {"n_views": 0}, {"n_init": 0}, {"weighting": "x"}]
)
def test_bad_arguments(options):
    with pytest.raises(InputError, match=next(iter(options))):
        auto(X, **options)
