"""How each column's kind is decided, and mixed tables with missing values."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from gpuvarsel import FitWarning, VarSelMixture
from gpuvarsel.encoding import learn_schema
from tests.tables import KINDS, RELEVANT, ari, assert_sound, fit, mixed


def cycle(values, dtype=None):
    return pd.Series([values[i % len(values)] for i in range(40)], dtype=dtype)


@pytest.mark.parametrize(
    ("column", "kind"),
    [
        (cycle(["a", "b"]), "categorical"),
        (cycle(["a", "b", None], object), "categorical"),
        (cycle(["a", "b", pd.NA], "string"), "categorical"),
        (cycle(["a", 1, 2.5]), "categorical"),
        (cycle(range(10), "category"), "categorical"),
        (pd.cut(cycle(range(40)), 3), "categorical"),
        (cycle([True, False]), "categorical"),
        (cycle([True, False, None]), "categorical"),
        (cycle([True, False, None], "boolean"), "categorical"),
        (cycle(range(7)), "categorical"),
        (cycle([0.5, 1.5, np.nan]), "categorical"),
        (cycle([0, 1, 2, None], "Int8"), "categorical"),
        (cycle(range(8)), "continuous"),
        (cycle(range(40), "uint8"), "continuous"),
        (cycle([*range(9), None], "Int64"), "continuous"),
        (cycle([*range(9), None], object), "continuous"),
        (cycle([1.0, 2.0, 3.0] + [np.nan] * 37), "continuous"),
        (cycle([3.0, np.nan]), "constant"),
        (cycle(["a"]), "constant"),
        (cycle([np.nan]), "empty"),
        (cycle([None]), "empty"),
        (cycle([None], "string"), "empty"),
    ],
)
def test_the_kind_of_a_column(column, kind):
    table = pd.DataFrame({"column": column, "other": np.arange(40.0)})
    model = fit(table, 1)
    assert model.variables_.kind.tolist() == [kind, "continuous"]
    assert_sound(model, table)
    assert model.impute(table).column.isna().any() == (kind == "empty")
    assert np.isfinite(model.score_samples(model.sample(5)[0])).all()


def test_a_value_far_down_a_column_counts():
    column = np.r_[np.arange(5000) % 3, 10:20]
    assert fit(column[:, None], 1).variables_.kind.tolist() == ["continuous"]


def test_declared_kinds_override_the_guess():
    table = pd.DataFrame({"a": cycle(range(3)), "b": cycle(range(9)), "c": cycle(["1", "2", "5"])})
    model = fit(table, 1, kinds={"a": "continuous", 1: "categorical", "c": "count"})
    assert model.variables_.kind.tolist() == ["continuous", "categorical", "count"]
    assert_sound(model, table)
    assert set(fit(table, 1, kinds="count").variables_.kind) == {"count"}


def test_a_mixed_table_with_holes(mixed_fit):
    model, table = mixed_fit
    assert_sound(model, table)
    assert model.get_feature_names_out().tolist() == RELEVANT
    assert ari(model.labels_, mixed()[1]) > 0.95
    apart, shared = 2 + 1 + 2 + 1 + 3, 2 + 1 + 1
    assert model.n_parameters_ == 1 + 2 * apart + shared


def test_the_defaults_find_the_true_model_among_forty_other_columns():
    table, truth = mixed(600)
    random = np.random.default_rng(1)
    others = [random.normal(size=(600, 13)), random.poisson(9, (600, 12))]
    others = pd.DataFrame(np.hstack([*others, random.integers(4, size=(600, 12))]), table.index)
    table = table.join(others.add_prefix("other"))
    table = table.mask(random.random(table.shape) < 0.15)
    kinds = KINDS | {f"other{j}": "count" for j in range(13, 25)}
    model = VarSelMixture(kinds=kinds, random_state=0).fit(table)
    assert model.n_components_ == 2
    assert model.get_feature_names_out().tolist() == RELEVANT
    assert ari(model.labels_, truth) > 0.95


def test_an_empty_row_gets_the_cluster_proportions():
    table = mixed()[0].reindex([*mixed()[0].index, "empty"])
    model = fit(table, kinds=KINDS)
    np.testing.assert_allclose(model.predict_proba(table)[-1], model.weights_)
    assert model.score_samples(table)[-1] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("support", [None, "all"])
def test_constant_and_empty_columns_change_nothing(support):
    table = mixed()[0]
    plain = fit(table, support=support)
    padded = fit(table.assign(empty=np.nan, one=1.0, word="a"), support=support)
    assert padded.support_.tolist() == [*plain.support_, False, False, False]
    assert (padded.micl_, padded.bic_) == pytest.approx((plain.micl_, plain.bic_))


@pytest.mark.parametrize(("column", "level"), [("colour", "mauve"), ("grade", 9), ("grade", -1)])
def test_a_new_level_is_treated_as_missing(mixed_fit, column, level):
    model, table = mixed_fit
    with pytest.warns(FitWarning, match=f"{level}.* in column '{column}'"):
        density = model.score_samples(table.assign(**{column: level}))
    np.testing.assert_allclose(density, model.score_samples(table.assign(**{column: np.nan})))


@pytest.mark.filterwarnings("error")
def test_levels_are_known_however_they_are_stored(mixed_fit):
    model, table = mixed_fit
    other = table.assign(
        colour=pd.Categorical(table.colour, ["red", "unused", "blue", "green"]),
        site=table.site.astype(object),
        smoker=table.smoker.map({True: "TRUE", False: "FALSE"}),
        grade=table.grade.astype("Int64").astype("string"),
    )
    np.testing.assert_allclose(model.score_samples(other), model.score_samples(table))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("first", "second"), [("float32", "float64"), ("float64", "float32")])
def test_fractional_levels_are_known_in_either_precision(first, second):
    doses = cycle([0.1, 0.2, 0.2, 0.7]).to_frame("dose")
    model = fit(doses.astype(first), 1)
    for other in doses.astype(second), sparse.csr_array(doses.astype(second)):
        assert model.score(other) == model.score(doses.astype(first))


def test_sparse_columns_of_any_fullness_have_the_dense_ones_levels():
    rng = np.random.default_rng(0)
    cells = rng.poisson(rng.permutation(np.geomspace(0.0005, 9, 60)), (700, 60)).astype(float)
    cells[rng.random(cells.shape) < 0.001] = np.nan
    dense, packed = (learn_schema(table, None)[0] for table in (cells, sparse.csr_array(cells)))
    assert packed.kinds.tolist() == dense.kinds.tolist()
    np.testing.assert_equal(list(packed.levels.items()), list(dense.levels.items()))
