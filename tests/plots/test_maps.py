"""The report's map."""

import numpy as np
import pytest
from sklearn.decomposition import PCA

from experiments.speed.maps import kept_together
from gpuvarsel import AutoMixture, VarSelMixture
from gpuvarsel.plots.maps import Map
from gpuvarsel.plots.rows import Rows
from tests.plots.test_plots import assert_legible

GROUPS = np.arange(360) % 12


def mapped(table, n_components=None, **options):
    model = AutoMixture(n_components, n_init=4, random_state=0, **options).fit(table)
    return Map.of(Rows.of(model, table))


@pytest.fixture(scope="module")
def twelve():
    """Each group has five columns of its own, so no plane shows them all. One row is wild."""
    table = np.random.default_rng(0).normal(size=(360, 80))
    table += 4 * (np.arange(80) // 5 == GROUPS[:, None])
    table[0] = 500 * (-1) ** np.arange(80)
    return AutoMixture(12, n_init=4, random_state=0).fit(table), table


def test_it_parts_clusters_that_two_components_mix(twelve):
    model, table = twelve
    chart = Map.of(Rows.of(model, table))
    assert sorted(chart.places) == list(range(1, 360))
    assert kept_together(chart.points, GROUPS[chart.places]) > 0.97
    assert kept_together(PCA(2).fit_transform(table[1:]), GROUPS[1:]) < 0.8
    np.testing.assert_array_equal(Map.of(Rows.of(model, table)).points, chart.points)


def test_each_point_has_its_own_rows_label(twelve):
    chart = Map.of(Rows.of(*twelve))
    figure = chart.figure(GROUPS)
    assert_legible(figure)
    for k, drawn in enumerate(figure.axes[0].collections):
        np.testing.assert_array_equal(drawn.get_offsets(), chart.points[GROUPS[chart.places] == k])


def test_it_is_laid_out_on_the_models_device(twelve, gpu, monkeypatch):
    model, table = twelve
    monkeypatch.setattr(model, "device", "cuda")
    with gpu():
        chart = Map.of(Rows.of(model, table))
    assert kept_together(chart.points, GROUPS[chart.places]) > 0.97


def test_clusters_along_a_minor_axis():
    random, group = np.random.default_rng(0), GROUPS % 2
    table = random.normal(size=(360, 4)) + 40 * random.normal(size=(360, 1))
    chart = mapped(table + np.outer(group, [5, -5, 5, -5]), 2)
    assert kept_together(chart.points, group[chart.places]) > 0.97


def test_counts_with_holes():
    random, group = np.random.default_rng(0), GROUPS[:120] % 3
    rates = 2 + 9 * (np.arange(90) // 10 == group[:, None])
    counts = random.poisson(rates * random.lognormal(0, 0.5, (120, 1))).astype(float)
    chart = mapped(np.where(random.random(counts.shape) < 0.05, np.nan, counts), 3)
    assert kept_together(chart.points, group[chart.places]) > 0.97


def test_tables_that_get_none():
    random, group = np.random.default_rng(0), GROUPS[:120, None] % 2
    table = random.normal(size=(120, 6)) + 8 * group
    assert mapped(table, 2) is not None
    assert mapped(table, 1) is None
    assert mapped(table[:20], 2) is None
    assert mapped(table[:, :2], 2) is None
    assert mapped((random.random((120, 6)) < 0.1 + 0.8 * group).astype(int), 2) is None
    assert Map.of(Rows.of(VarSelMixture(2, n_init=4).fit(table), table)) is None
