"""The report's charts put each value where their axes say."""

import numpy as np
import pandas as pd
import pytest

from gpuvarsel import VarSelMixture
from gpuvarsel.plot_data.palette import INK, colour
from gpuvarsel.plot_data.projections import Scatter
from gpuvarsel.plot_data.rows import PlotRows
from gpuvarsel.report import result_charts, row_charts, svg
from gpuvarsel.results.names import NUMBERS
from gpuvarsel.results.relations import Curve, Relation
from tests.report.reading import marks, svg_of, texts, tick


def read_off(chart, pixels, axis, first, second):
    """Return the values of some pixels, by two ticks, each a label and its value."""
    (a, at_a), (b, at_b) = ((value, tick(chart, label)[axis]) for label, value in (first, second))
    return a + (pixels - at_a) * (b - a) / (at_b - at_a)


@pytest.fixture(scope="module")
def fitted():
    random, is_high = np.random.default_rng(0), np.arange(50) >= 30
    table = pd.DataFrame({"<a>&\x07": random.normal(10 + 20 * is_high, 2)})
    table["b"] = random.normal(-9 * is_high)
    return PlotRows.of(VarSelMixture(2, n_init=4, random_state=0).fit(table), table), table


def test_each_point_has_its_own_rows_colour_and_place():
    points, labels = np.array([[10.0, -1], [40, 2], [20, 0]]), np.array([0, 1, 0, 1])
    scatter = Scatter(points, np.array([3, 0, 2]), ["x", "y"])
    chart = svg_of(row_charts.by_cluster(scatter, labels, NUMBERS, "alt"))
    for k, expected in (1, points[:1]), (0, points[1:]):
        x, y = marks(chart, colour(k)).T
        x, y = (
            read_off(chart, x, 0, ("10", 10), ("40", 40)),
            read_off(chart, y, 1, ("−1", -1), ("2", 2)),
        )
        np.testing.assert_allclose(np.c_[x, y], expected, atol=0.02)


def test_a_box_plot_has_the_values_and_their_percentiles(fitted):
    rows, table = fitted
    chart, values = svg_of(row_charts.distribution(rows, 0)), table.iloc[:30, 0]
    assert "<a>&\\x07" in texts(chart)
    points, lines = (
        read_off(chart, marks(chart, each)[:, 0], 0, ("10", 10), ("30", 30))
        for each in (colour(0), INK)
    )
    np.testing.assert_allclose(np.sort(points), np.sort(values), atol=0.03)
    np.testing.assert_allclose(lines[:4], np.percentile(values, [5, 25, 75, 95]), atol=0.03)


def test_a_heat_map_is_red_where_a_cluster_is_high(fitted):
    chart = svg_of(row_charts.heatmap(fitted[0], "alt"))
    line = [name for name in texts(chart) if name in ("b", "<a>&\\x07")].index("b")
    is_red = {}
    for path in chart.iterfind("{*}g/{*}path"):
        red, _, blue = bytes.fromhex(path.get("stroke")[1:])
        cells = (cell.removesuffix("h1").split() for cell in path.get("d").split("M")[1:])
        is_red |= {int(x): red > blue for x, y in cells if int(y) == line}
    assert [is_red[x] for x in range(50)] == [True] * 30 + [False] * 20


def test_a_survival_curve_steps_down_at_each_event():
    times = np.array([10.0, 30.0])
    curve = Curve(0, times, np.array([0.6, 0.2]), times, np.array([True, True]))
    relation = Relation("days", None, *[np.zeros(1)] * 6, 1.0, 30.0, (curve,))
    chart = svg_of(result_charts.kaplan_meier(relation, NUMBERS))
    x, y = marks(chart, colour(0)).T
    x, y = (
        read_off(chart, x, 0, ("0", 0), ("30", 30)),
        read_off(chart, y, 1, ("0%", 0), ("100%", 1)),
    )
    steps = [(0, 1), (10, 1), (10, 0.6), (30, 0.6), (30, 0.2)]
    np.testing.assert_allclose(np.c_[x, y], steps, atol=0.02)


@pytest.mark.parametrize(
    "values",
    [[0, 0], [5], [np.nan], [], [1e150, 3e150], [1e-150, 2e-150], [1e9, 1e9 + 7], [-3, 0.2]],
)
def test_any_values_get_a_few_distinct_ticks(values):
    axis = svg.numeric(values, "")
    assert 1 <= len(set(axis.ticks.values())) == len(axis.ticks) <= 7
    assert all(axis.start < x < axis.end for x in values if np.isfinite(x))
