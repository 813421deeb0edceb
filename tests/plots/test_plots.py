"""The plots draw what the model holds, and stay legible at any size."""

import io
from dataclasses import replace
from functools import cache
from itertools import pairwise

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy import sparse
from sklearn.exceptions import NotFittedError

from gpuvarsel import InputError, VarSelMixture, plots

NAMED_PLOTS = [name for name in plots.__all__ if name != "gaps"]
ODD_NAMES = ["$\\frac$", "<b>x</b>", "a long name " * 9]


def blobs(n_rows, n_variables, n_relevant):
    values = np.random.default_rng(0).normal(size=(n_rows, n_variables))
    values[: 3 * n_rows // 5, :n_relevant] += 6
    return pd.DataFrame(values).add_prefix("x")


def mixed():
    table = blobs(60, 3, 3).set_axis(ODD_NAMES, axis=1).rename(index="${}^$".format)
    table["level"] = ["$\\alpha^$"] * 36 + ["_hidden"] * 24
    table["count"] = np.random.default_rng(0).poisson([20] * 36 + [3] * 24)
    table = table.mask(np.random.default_rng(0).random(table.shape) < 0.1)
    return table.assign(constant=1.0, empty=np.nan)


CASES = {
    "small": lambda: (blobs(30, 3, 2), {"n_components": (1, 2, 3)}),
    "wide": lambda: (blobs(30, 3000, 500), {}),
    "mixed": lambda: (mixed(), {"kinds": {"count": "count"}}),
    "noise": lambda: (blobs(30, 5, 0), {"n_components": (1, 2)}),
    "full": lambda: (blobs(60, 3, 3), {"covariance": "full", "support": "all"}),
    "extreme": lambda: (blobs(30, 3, 3) * [1e150, 1e-150, 1], {}),
}


@cache
def fitted(case):
    table, settings = CASES[case]()
    settings = {"n_components": 2, "n_init": 8, "random_state": 0} | settings
    return VarSelMixture(**settings).fit(table), table


def draw(name, model, table):
    needs_table = name not in ("criterion", "discriminative_power", "gaps")
    return getattr(plots, name)(model, *[table] * needs_table)


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


def assert_legible(figure):
    """Everything lies on the page, and the names down an axis do not collide."""
    figure.draw_without_rendering()
    drawn, page = figure.get_tightbbox(), figure.bbox_inches.padded(0.02)
    assert page.contains(*drawn.p0) and page.contains(*drawn.p1)
    for axes in figure.axes:
        labels = [label for label in axes.get_yticklabels() if label.get_text() and axes.axison]
        spans = sorted(tuple(label.get_window_extent().intervaly) for label in labels)
        assert all(lower[1] <= upper[0] + 1 for lower, upper in pairwise(spans))


@pytest.mark.filterwarnings("error::RuntimeWarning", "error:constrained_layout")
@pytest.mark.parametrize(
    ("case", "name"),
    [
        *((case, name) for case in ("small", "wide", "mixed") for name in NAMED_PLOTS),
        *(("noise", "criterion"), ("noise", "projection"), ("noise", "distribution")),
        *(("full", "projection"), ("extreme", "projection"), ("extreme", "heatmap")),
    ],
)
def test_every_plot_is_legible(case, name):
    figure = draw(name, *fitted(case))
    assert isinstance(figure, Figure)
    assert_legible(figure)


def test_criterion_shows_each_number_of_clusters():
    model, _ = fitted("small")
    line = plots.criterion(model).axes[0].lines[0]
    np.testing.assert_array_equal(line.get_xydata(), model.models_[["n_components", "micl"]])


def test_power_shows_the_leading_variables_in_order():
    model, _ = fitted("wide")
    axes = plots.discriminative_power(model, n_variables=5).axes[0]
    leading = model.variables_["discriminative_power"].nlargest(5)
    assert [label.get_text() for label in axes.get_yticklabels()] == leading.index.tolist()
    assert [bar.get_width() for bar in axes.patches] == leading.tolist()


def test_heatmap_orders_the_rows_by_cluster():
    model, table = fitted("small")
    shuffled = table.sample(frac=1, random_state=0)
    axes = plots.heatmap(model, shuffled).axes[1]
    rows = [int(label.get_text()) for label in axes.get_xticklabels()]
    names = [label.get_text() for label in axes.get_yticklabels()]
    assert model.labels_[rows].tolist() == sorted(model.labels_)
    assert sorted(names) == model.get_feature_names_out().tolist()
    scores = (table - table.mean()) / table.std(ddof=0)
    np.testing.assert_allclose(axes.images[0].get_array(), scores.loc[rows, names].T)


@pytest.mark.parametrize("variable", ["x2", 2])
def test_distribution_shows_the_values_of_each_cluster(variable):
    model, table = fitted("small")
    axes = plots.distribution(model, table, variable).axes[0]
    for k, points in enumerate(axes.collections):
        assert sorted(points.get_offsets()[:, 1]) == sorted(table["x2"][model.labels_ == k])


def test_a_million_rows_are_sampled_or_averaged():
    model, table = fitted("small")[0], blobs(1_000_000, 3, 2)
    points = plots.projection(model, table).axes[0].collections
    assert sum(len(cluster.get_offsets()) for cluster in points) < 5000
    assert plots.heatmap(model, table).axes[1].images[0].get_array().shape[1] < 1000
    figure = plots.certainty(model, table)
    assert max(len(steps.get_data().values) for steps in figure.axes[1].patches) <= 1000
    assert any("of 1,000,000 rows" in text for text in texts(figure))


def test_names_and_levels_are_shown_as_typed():
    model, table = fitted("mixed")
    assert set(ODD_NAMES[:2]) <= set(texts(plots.heatmap(model, table)))
    figure = plots.distribution(model, table, "level")
    assert {"$\\alpha^$", "_hidden"} <= set(texts(figure.axes[0].get_legend()))
    figure.savefig(io.BytesIO(), format="svg")


@pytest.mark.parametrize("name", ["heatmap", "discriminative_power", "certainty"])
def test_no_clusters_is_said(name):
    assert any("No clusters found" in text for text in texts(draw(name, *fitted("noise"))))


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
def test_other_forms_of_table_give_the_same_picture(convert):
    model, table = fitted("small")
    first, second = (plots.heatmap(model, X).axes[1].images[0] for X in (table, convert(table)))
    np.testing.assert_allclose(first.get_array(), second.get_array())


def test_a_notebook_can_show_a_figure_and_no_setting_changes():
    before = repr(matplotlib.rcParams)
    assert plots.criterion(fitted("small")[0])._repr_png_().startswith(b"\x89PNG")
    assert repr(matplotlib.rcParams) == before


def test_mistakes():
    with pytest.raises(NotFittedError):
        plots.criterion(VarSelMixture())
    with pytest.raises(InputError, match="Did you mean 'x1'"):
        plots.distribution(*fitted("small"), "x1 ")
    with pytest.raises(InputError, match="n_variables"):
        plots.heatmap(*fitted("small"), n_variables=0)


@pytest.mark.parametrize("counts", [list(range(1, 13)), [1, 2, 3, 4, 40]])
def test_the_counts_of_variables_never_overlap(counts):
    predictor = fitted("small")[0]._predictor
    models = {
        "n_components": counts,
        "micl": [-1_300_000.0 + min(g, 3) for g in counts],
        "n_selected": [12_000 + g for g in counts],
        "occurrence": [1] * len(counts),
        "chosen": [g == 3 for g in counts],
    }
    figure = plots.criterion(replace(predictor, result=replace(predictor.result, models=models)))
    figure.draw_without_rendering()
    labels = figure.axes[0].texts
    assert labels[0].get_text() == "12,003"
    assert len(labels) == 12 or len(counts) < 12
    boxes = [each.get_window_extent() for each in labels]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)
