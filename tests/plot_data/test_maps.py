"""The report's map."""

import numpy as np
import pytest
from sklearn.decomposition import PCA

from experiments.speed.maps import kept_together
from gpuvarsel import AutoMixture, VarSelMixture
from gpuvarsel.plot_data.maps import map_and_projection
from gpuvarsel.plot_data.rows import PlotRows

GROUPS = np.arange(360) % 12


def map_of(model, table):
    found = map_and_projection(PlotRows.of(model, table))
    return found and found[0]


def mapped(table, n_components=None, **options):
    model = AutoMixture(n_components, n_init=4, random_state=0, **options).fit(table)
    return map_of(model, table)


@pytest.fixture(scope="module")
def twelve():
    """Each group has five columns of its own, so no plane shows them all. One row is wild."""
    table = np.random.default_rng(0).normal(size=(360, 80))
    table += 4 * (np.arange(80) // 5 == GROUPS[:, None])
    table[0] = 500 * (-1) ** np.arange(80)
    return AutoMixture(12, n_init=4, random_state=0).fit(table), table


def test_it_parts_clusters_that_two_components_mix(twelve):
    model, table = twelve
    chart = map_of(model, table)
    assert sorted(chart.places) == list(range(1, 360))
    assert kept_together(chart.points, GROUPS[chart.places]) > 0.97
    assert kept_together(PCA(2).fit_transform(table[1:]), GROUPS[1:]) < 0.8
    np.testing.assert_array_equal(map_of(model, table).points, chart.points)


def test_it_is_laid_out_on_the_models_device(twelve, gpu, monkeypatch):
    model, table = twelve
    monkeypatch.setattr(model, "device", "cuda")
    with gpu():
        chart = map_of(model, table)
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
    assert map_of(VarSelMixture(2, n_init=4).fit(table), table) is None
