"""Filling missing values, and drawing new rows."""

import numpy as np
import pandas as pd
import pytest

from tests.tables import KINDS, ari, blobs, fit, mixed, named


@pytest.mark.parametrize("method", ["mean", "sample"])
def test_only_the_holes_change(mixed_fit, method):
    model, table = mixed_fit
    table = table.iloc[:, ::-1].assign(note="kept")
    before = table.copy()
    filled = model.impute(table, method=method)
    pd.testing.assert_frame_equal(table, before)
    pd.testing.assert_frame_equal(filled.mask(table.isna()), table)
    assert filled.notna().all(axis=None)
    assert (filled.visits % 1 == 0).all()
    for name in "colour", "site", "smoker", "grade":
        assert set(filled[name]) == set(table[name].dropna())


def test_holes_get_the_posterior_mean_or_mode(mixed_fit):
    model, table = mixed_fit
    filled, membership = model.impute(table), model.predict_proba(table)
    missing = table.isna()
    means = pd.DataFrame(membership @ model.means_, table.index, table.columns)
    np.testing.assert_allclose(filled.height[missing.height], means.height[missing.height])
    np.testing.assert_allclose(filled.visits[missing.visits], means.visits[missing.visits].round())
    levels = model.parameters_["categorical"].query("variable == 'colour'")
    shares = levels.pivot(index="cluster", columns="level", values="probability")
    modes = shares.columns[(membership @ shares.to_numpy()).argmax(1)]
    assert filled.colour[missing.colour].tolist() == modes[missing.colour].tolist()


def test_imputation_beats_the_column_mean(mixed_fit):
    model, table = mixed_fit
    columns, complete = ["height", "visits"], mixed()[0]
    ours = (model.impute(table)[columns] - complete[columns]).pow(2).sum()
    naive = (table[columns].fillna(table[columns].mean()) - complete[columns]).pow(2).sum()
    assert (ours < naive / 2).all()


def test_nullable_types_are_kept(mixed_fit):
    model, table = mixed_fit
    nullable = table.convert_dtypes()
    assert model.impute(nullable).dtypes.equals(nullable.dtypes)


@pytest.mark.parametrize("dtype", ["Int64", "int64[pyarrow]"])
def test_an_integer_column_widens_for_a_fractional_mean(dtype):
    table = pd.DataFrame({"age": pd.array([*range(20), None], dtype)})
    assert fit(table, 1).impute(table).age.iloc[-1] == pytest.approx(9.5)


def test_a_narrow_integer_column_widens_for_a_value_out_of_its_range():
    model = fit(pd.DataFrame({"n": range(291, 310)}), 1, kinds="count")
    assert model.impute(pd.DataFrame({"n": pd.array([1, None], "Int8")})).n.tolist() == [1, 300]


@pytest.mark.parametrize(
    "column",
    [
        pd.cut([1, 1, 1, 9, np.nan], 2),
        pd.Categorical(pd.to_datetime(["2020-01-01"] * 3 + ["2021-01-01", None])),
        pd.Categorical(["b", "b", "b", "a", None], ["b", "c", "a"], ordered=True),
        pd.Categorical([2, 2, 2, 5, None]),
    ],
)
def test_a_category_column_keeps_its_categories(column):
    table = pd.DataFrame({"column": column})
    filled = fit(table, 1, kinds="categorical").impute(table).column
    assert filled.dtype == column.dtype
    assert filled.iloc[-1] == column[0]


@pytest.mark.parametrize("spelt", [{True: "TRUE", False: "FALSE"}, {True: 1.0, False: 0.0}])
def test_levels_are_written_as_the_column_writes_them(mixed_fit, spelt):
    model, table = mixed_fit
    filled = model.impute(table.assign(smoker=table.smoker.map(spelt)))
    pd.testing.assert_series_equal(filled.smoker, model.impute(table).smoker.map(spelt))


@pytest.mark.parametrize("dtype", [float, object, "string", "category"])
def test_wholly_empty_columns_are_filled(mixed_fit, dtype):
    model, table = mixed_fit
    filled = model.impute(pd.DataFrame(np.nan, [0], table.columns).astype(dtype))
    assert filled.colour[0] == "red"
    assert filled.height[0] == pytest.approx(model.weights_ @ model.means_[:, 0])


def test_an_array_gets_levels_and_not_their_codes(mixed_fit):
    assert mixed_fit[0].impute(np.full((1, 8), np.nan))[0, 4] == "red"
    model = fit(pd.DataFrame({"dose": pd.Categorical([5, 5, 5, 2])}), 1)
    np.testing.assert_array_equal(model.impute(np.array([[2], [np.nan]])), [[2.0], [5.0]])


def test_the_index_and_float_types_are_kept():
    X = blobs()[0]
    table = named(X).astype({"b": "float32"}).set_axis([7, 3] * 45).mask(X > 1.5)
    filled = fit(X).impute(table)
    pd.testing.assert_frame_equal(filled.mask(X > 1.5), table)
    np.testing.assert_allclose(filled, fit(X).impute(table.to_numpy()), rtol=1e-6)


def test_sampled_holes_follow_their_rows_cluster():
    model = fit(blobs()[0])
    rows = np.tile([np.nan, 5, 5, 0, 0, 0, 0], (4000, 1))
    drawn = model.impute(rows, method="sample")[:, 0]
    assert drawn.mean() == pytest.approx(model.means_[1, 0], abs=0.06)
    assert drawn.var() == pytest.approx(model.variances_[1, 0], rel=0.1)


def test_draws_repeat_with_their_seed(mixed_fit):
    model, table = mixed_fit
    for draw in (
        lambda seed: model.impute(table, method="sample", random_state=seed),
        lambda seed: model.sample(20, random_state=seed)[0],
    ):
        assert draw(1).equals(draw(1))
        assert not draw(1).equals(draw(2))
        assert draw(None).equals(draw(model.random_state))


def test_a_sample_gives_back_the_model(mixed_fit):
    model, table = mixed_fit
    rows, clusters = model.sample(4000)
    assert rows.columns.equals(table.columns)
    assert (rows.visits.dtype, rows.smoker.dtype) == (np.int64, bool)
    again = fit(rows, kinds=KINDS)
    assert ari(again.labels_, clusters) > 0.98
    np.testing.assert_allclose(again.weights_, model.weights_, atol=0.03)
    for kind, expected in model.parameters_.items():
        # Sampling keeps the levels, but not the order of a category column's.
        found, expected = (
            each.sort_values(list(each.columns[:3]), key=lambda c: c.astype(str), ignore_index=True)
            for each in (again.parameters_[kind], expected)
        )
        pd.testing.assert_frame_equal(found, expected, rtol=0.1, atol=0.05)


def test_a_model_of_an_array_samples_an_array():
    rows, clusters = fit(np.c_[blobs()[0], np.full(90, 7.0), np.full(90, np.nan)]).sample()
    assert (type(rows), rows.shape, clusters.shape) == (np.ndarray, (1, 9), (1,))
    np.testing.assert_array_equal(rows[0, -2:], [7, np.nan])
