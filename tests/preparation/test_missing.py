"""Holes that mean "too faint to see", and missing values that mean nothing."""

import re

import numpy as np
import pytest

from experiments.auto import artefact_tables as tables
from gpuvarsel import load
from tests.auto.tables import ari, auto


def is_faint(model):
    return any("too faint to see" in note for note in model.choices_)


def test_columns_that_one_group_lacks_mark_it_by_presence(tmp_path):
    table, truth = tables.on_and_off(np.random.default_rng(2))
    model = auto(table)
    assert ari(truth, model.labels_) == 1
    assert is_faint(model)
    assert any("differ mainly in which values are missing" in each for each in model.warnings_)
    absent = set(table.columns[table[truth == 1].isna().all()])
    markers = model.markers_.query("level == 'present' and direction == 'lower'")
    assert set(markers["variable"]) == absent
    assert (markers["in_cluster"] == 0).all()
    assert re.search(r"continuous .* absent\b", model.summary())
    assert re.search(r"undetected v\d+", model.summary())

    model.save(tmp_path / "m")
    again = load(tmp_path / "m")
    assert again.markers_.equals(model.markers_)
    np.testing.assert_array_equal(again.predict(table * 1.001), model.labels_)
    name = min(absent)
    np.testing.assert_allclose(again.impute(table)[name][truth == 1], table[name].min())


@pytest.mark.parametrize("as_cycles", [False, True])
def test_a_detection_limit_is_used(as_cycles):
    table, truth = tables.detection_limit(np.random.default_rng(2))
    model = auto(55 - table if as_cycles else table)
    assert is_faint(model)
    assert ari(truth, model.labels_) == 1


@pytest.mark.parametrize("seed", [2, 5])
def test_a_detection_limit_makes_no_gap(seed):
    model = auto(tables.detection_limit_alone(np.random.default_rng(seed))[0])
    assert {level.n_separate_ for level in model.levels_} == {1}


def test_holes_at_random_stay_ignorable():
    table, truth = tables.holes_by_row(np.random.default_rng(2))
    model = auto(table)
    assert not is_faint(model)
    assert ari(truth, model.labels_) == 1


def test_a_pattern_that_crosses_the_values_clusters_is_left_alone():
    random = np.random.default_rng(0)
    truth, batch = np.arange(90) % 2, np.arange(90) // 30
    values = random.normal(24, 1, (90, 200)) + 3 * np.outer(truth, np.arange(200) < 20)
    model = auto(np.where((random.random((3, 200)) < 0.25)[batch], np.nan, values))
    assert not is_faint(model)
    assert ari(truth, model.labels_) == 1
    assert "as a batch's would" in model.choices_[0]


def test_a_few_absent_columns_are_found_behind_a_gradient_and_other_holes():
    random, truth = np.random.default_rng(0), np.arange(60) % 2
    values = random.normal(24, 1, (60, 300)) + np.outer(
        *(random.normal(0, 0.7, n) for n in (60, 300))
    )
    is_missing = (random.random(values.shape) < 0.05) | np.outer(truth, np.arange(300) < 40)
    assert ari(truth, auto(np.where(is_missing, np.nan, values)).separate_labels_) == 1


@pytest.mark.parametrize("share", [0.4, 0.9])
def test_rows_that_lack_much_of_everything_are_no_cluster(share):
    random = np.random.default_rng(0)
    is_missing = (random.random((60, 300)) < share) & (np.arange(60) < 25)[:, None]
    assert auto(np.where(is_missing, np.nan, random.normal(24, 1, (60, 300)))).n_components_ == 1
