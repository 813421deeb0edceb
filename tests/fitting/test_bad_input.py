"""Bad input gets an ``InputError`` that names the cause and the remedy."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import sparse

from gpuvarsel import InputError, Prior
from tests.tables import blobs, fit, named

X = blobs(30)[0]
TABLE = named(X)
DAYS = pd.date_range("2020-01-01", periods=3).repeat(10)


def with_cell(value):
    changed = X.copy()
    changed[4, 2] = value
    return changed


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (named(with_cell(np.inf)), "'c' has an infinite value in row 5. Replace"),
        (with_cell(-np.inf), "'x2' has an infinite value in row 5"),
        (sparse.csr_array(with_cell(np.inf)), "'x2' has an infinite value in row 5"),
        (X[:1], "Too few rows.* transpose"),
        (X[:0], "0 sample"),
        (TABLE[[]], "empty"),
        (X[:, 0], "Reshape"),
        (TABLE.a, "single column"),
        (X[None], "dim 3"),
        ([[1, 2], [3]], "same length"),
        ("table.csv", "read_table"),
        (Path("table.csv"), "read_table"),
        (None, "DataFrame"),
        ({"a": [1, 2, 3]}, "DataFrame"),
        (X * np.nan, "Every cell .* missing"),
        (X + 1j, "Complex"),
        (TABLE.assign(z=1j), "Complex.* 'z'"),
        (TABLE.assign(day=DAYS), "'day' holds dates.* leave it out"),
        (TABLE.assign(day=DAYS.tz_localize("UTC")), "'day' holds dates"),
        (TABLE.assign(day=DAYS.date), "'day' holds dates"),
        (TABLE.assign(day=DAYS.strftime("%d/%m/%Y")), "'day' holds dates"),
        (TABLE.assign(day=DAYS.to_period("D")), "'day' holds dates"),
        (TABLE.assign(day=DAYS - DAYS[0]), "'day' holds dates"),
        (TABLE.assign(day=datetime.time(8)), "'day' holds dates"),
        (TABLE.assign(who=[f"p{i}" for i in range(30)]), "'who' is text with 30 .* index"),
        (TABLE.assign(z=[*map(str, range(29)), "high"]), "'z' .* after correcting 'high'"),
    ],
)
def test_a_bad_table(table, message):
    with pytest.raises(InputError, match=message):
        fit(table)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        *(
            ({"n_components": n}, "n_components must")
            for n in (0, 2.5, "3", (), None, True, [1, -1])
        ),
        ({"n_components": 31}, "Too few rows.* at least 31"),
        ({"criterion": "BIC"}, "Unknown criterion 'BIC'.* micl, icl, bic, aic"),
        ({"covariance": "spherical"}, "Unknown covariance.* diag, full"),
        ({"estimate": None}, "Unknown estimate.* mle, map"),
        ({"prior": "flat"}, "Unknown prior.* 'paper'"),
        ({"prior": Prior(beta=[1, 2])}, "2 values of beta.* 7 columns"),
        ({"n_init": 0}, "n_init must"),
        ({"random_state": -1}, "random_state must"),
        ({"memory_budget": "1GB"}, "memory_budget, in bytes"),
        ({"device": "gpu"}, "Unknown device 'gpu'.* 'cuda'"),
        ({"support": ["aa"]}, "support names the column 'aa'.* Did you mean 'a'"),
        ({"support": [7]}, "column 7.* 0 to 6"),
        ({"support": [0.5]}, "column 0.5"),
        ({"support": [True, False]}, "mask of length 2.* 7 columns"),
        ({"support": [1, 0, 1, 0, 0, 0, 1]}, "True and False"),
        ({"kinds": "ranked"}, "Unknown kind 'ranked'.* continuous, count, categorical, ordinal"),
        ({"kinds": {"z": "count"}}, "kinds names the column 'z'"),
        ({"kinds": ["count"] * 7}, "kinds must"),
    ],
)
def test_a_bad_argument(settings, message):
    with pytest.raises(InputError, match=message):
        fit(TABLE, **settings)


@pytest.mark.parametrize("settings", [{"support": ["a"]}, {"kinds": {"a": "continuous"}}])
def test_a_name_that_several_columns_have(settings):
    with pytest.raises(InputError, match=r"'a'.* position"):
        fit(TABLE.rename(columns={"b": "a"}), **settings)


@pytest.mark.parametrize(
    "values", [{"alpha": 0}, {"beta": [1, -1]}, {"location": np.inf}, {"concentration": [1, 2]}]
)
def test_a_bad_prior(values):
    with pytest.raises(InputError, match=f"prior's {next(iter(values))} must"):
        Prior(**values)


def test_cuda_where_there_is_none(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    with pytest.raises(InputError, match=r"no CUDA device. Use the device 'cpu'"):
        fit(X, device="cuda")


@pytest.mark.parametrize("value", [-1, 2.5, 1234567.5])
def test_a_bad_count(value):
    good, bad = TABLE.assign(n=range(30)), TABLE.assign(n=[0, value, *range(28)])
    message = f"'n' is a count, but row 2 holds {value}\\. .* continuous"
    with pytest.raises(InputError, match=message):
        fit(bad, kinds={"n": "count"})
    with pytest.raises(InputError, match=message):
        fit(good, 1, kinds={"n": "count"}).predict(bad)


def test_a_word_in_a_numeric_column():
    bad = TABLE.assign(a=["high", *range(29)])
    with pytest.raises(InputError, match="'a' must hold finite numbers, but it has 'high'"):
        fit(bad, kinds="continuous")
    with pytest.raises(InputError, match="'a' must hold finite numbers, but it has 'high'"):
        fit(TABLE, 1).predict(bad)


def test_bad_arguments_of_methods():
    model = fit(X, 1)
    with pytest.raises(InputError, match="infinite"):
        model.predict(with_cell(np.inf))
    with pytest.raises(InputError, match=r"Unknown method 'median'.* mean, sample"):
        model.impute(X, method="median")
    with pytest.raises(InputError, match="n_samples must"):
        model.sample(0)


def test_a_failed_fit_leaves_the_earlier_one():
    model = fit(X)
    with pytest.raises(InputError):
        model.fit(with_cell(np.inf)[:, :3])
    np.testing.assert_array_equal(model.predict(X), model.labels_)
