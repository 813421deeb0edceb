"""The q-values and shares of markers, against SciPy and pandas."""

import json
import pickle
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

from gpuvarsel import load
from gpuvarsel.results.tables import TESTED
from tests import tables
from tests.auto.tables import auto, planted
from tests.auto.test_levels import sliced

TESTS = Path(__file__).parents[1]


def columns_of(markers):
    return markers["variable"].str[1:].astype(int).to_numpy()


def test_q_values_are_those_of_t_tests_over_all_columns():
    X, _ = planted(60, 200, 40, shift=2.0)
    X[::7, 3] = np.nan
    model = auto(X, prepare="none")
    assert model.n_separate_ == model.n_components_ == 2
    sides = X[model.labels_ == 0], X[model.labels_ == 1]
    welch, pooled = (stats.ttest_ind(*sides, equal_var=e, nan_policy="omit") for e in (False, True))
    least = np.minimum(abs(welch.statistic), abs(pooled.statistic))
    expected = stats.false_discovery_control(2 * stats.t.sf(least, welch.df))
    markers = model.markers_
    np.testing.assert_allclose(markers["q_value"], expected[columns_of(markers)], rtol=1e-6)
    assert markers[["share_in_cluster", "share_elsewhere"]].isna().all(axis=None)


def test_slices_have_none_at_any_level_and_a_file_keeps_the_rest(tmp_path):
    model = auto(sliced())
    *apart, slices = model.levels_
    assert slices.n_separate_ < slices.n_components_
    assert slices.markers_["q_value"].isna().all()
    whole = [level for level in apart if level.n_separate_ == level.n_components_]
    assert whole and all((level.markers_["q_value"] < 0.05).all() for level in whole)
    model.save(tmp_path / "model")
    again = load(tmp_path / "model")
    for first, second in zip([model, *model.levels_], [again, *again.levels_], strict=True):
        pd.testing.assert_frame_equal(first.markers_, second.markers_)
    content = (tmp_path / "model").read_bytes()
    header = json.loads(content[8 : 8 + int.from_bytes(content[:8], "little")])
    assert "NaN" not in header["__metadata__"]["model"]


def test_one_cloud_has_none():
    random = np.random.default_rng(0)
    model = auto(random.normal(size=(150, 6)) + 2 * random.normal(size=(150, 1)), 3)
    assert len(model.markers_) and model.markers_["q_value"].isna().all()


@pytest.mark.parametrize("n_columns", [300, 9000])
def test_shares_of_counts_are_weighted_shares_above_zero(n_columns):
    """The wider table stays sparse."""
    random, truth = np.random.default_rng(0), np.arange(120) % 2
    rates = np.where(np.arange(n_columns) < 300, 1.0, 0.05) * random.lognormal(0, 0.4, (120, 1))
    rates[:, :60] *= 5 * (np.arange(60) % 2 == truth[:, None])
    X, weights = random.poisson(rates), random.uniform(0.5, 2, 120)
    model = auto(sparse.csr_array(X), 2, sample_weight=weights, prepare="counts")
    markers = model.markers_
    for k, own in markers.groupby("cluster"):
        for name, rows in (("in_cluster", model.labels_ == k), ("elsewhere", model.labels_ != k)):
            shares = np.average(X[rows][:, columns_of(own)] > 0, 0, weights[rows])
            np.testing.assert_allclose(own[f"share_{name}"], shares, atol=1e-12)
    assert (markers["q_value"][columns_of(markers) < 60] < 1e-6).all()
    assert ((markers["in_cluster"] == 0) == (markers["share_in_cluster"] == 0)).all()
    assert (markers["in_cluster"] == 0).any()
    assert "e-30" not in model.summary()


def test_a_level_has_its_own_shares_and_a_q_value():
    markers = auto(tables.mixed(missing=0.05)[0], 2).markers_.dropna(subset="level")
    assert len(markers) and (markers["q_value"] < 0.001).all()
    np.testing.assert_array_equal(markers["share_elsewhere"], markers["elsewhere"])


def test_older_models_have_the_columns_and_leave_them_empty():
    with tarfile.open(TESTS / "released/stored-0.2.0.tar.xz") as archive:
        released = pickle.load(archive.extractfile("auto-batches.pickle"))
    nested = load(TESTS / "results/files/levels-v3.safetensors")
    for each in (released, nested, *nested.levels_):
        numbers = each.markers_[each.markers_["level"].isna()]
        assert len(numbers) and numbers[list(TESTED)].isna().all(axis=None)
