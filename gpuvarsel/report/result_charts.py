"""The report's charts of estimates and tests, which need no rows."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from markupsafe import Markup

from gpuvarsel.core.explore.gap_test import Split
from gpuvarsel.plot_data import variables
from gpuvarsel.plot_data.palette import ACCENT, FAINT, MISSING, MUTED, SECOND, colour, short
from gpuvarsel.report import svg
from gpuvarsel.report.svg import Axis, Chart
from gpuvarsel.results.names import Names
from gpuvarsel.results.panel import Panel
from gpuvarsel.results.relations import Relation
from gpuvarsel.results.result import Result
from gpuvarsel.results.tables import names_of
from gpuvarsel.wording import relations

#: The most categories of an outcome that are drawn, and the most censored rows of a cluster.
_CATEGORIES, _CENSORED = 6, 150
#: The colours of two cohorts' profiles end at this many standard deviations.
_COHORT_LIMIT = 1.5


def gap(split: Split, names: Names) -> Markup:
    """Draw the rows of one split along the direction that was tested."""
    counts, sides = np.array(split.counts), (split.left, split.right)
    edges, tops = np.linspace(*split.edges, counts.shape[1] + 1), counts.cumsum(0)
    pairs = zip(sides, (MUTED, FAINT), strict=True)
    colours = [colour(side[0]) if len(side) == 1 else grey for side, grey in pairs]
    labels = [short(", ".join(map(names.short, side)), 16) for side in sides]
    y = svg.numeric([0, tops.max()], "Rows", least_step=1)._replace(start=0)
    chart = Chart(Axis(*split.edges, {}), y, 110, 240, zip(labels, colours, strict=True))
    for count, top, fill in zip(counts, tops, colours, strict=True):
        chart.boxes((edges[:-1], edges[1:]), (top - count, top), fill)
    return chart.image(f"Histogram of {labels[0]} against {labels[1]}")


def profiles(table: pd.DataFrame, result: Result) -> Iterator[Markup]:
    """Yield the profile plot's panels, with a line for each cluster down the variables."""
    clusters, names = table.attrs["shares"]["cluster"].tolist(), names_of(result)
    key, count = [(short(names.long(k), 22), colour(k)) for k in clusters], len(clusters)
    for label, part in variables.profile_panels(table, result).items():
        first, values = part.iloc[::count], part[variables.INTERVAL].to_numpy(float)
        is_share, breaks = label == variables.SHARES, variables.profile_breaks(first)
        x = svg.numeric([0, 1], label, svg.percent) if is_share else svg.numeric(values, label)
        chart = Chart(x, svg.down(first["label"].tolist()), 21 * len(first), key=key, grid="x")
        for i, k in enumerate(clusters):
            y = np.arange(len(first)) + (i - (count - 1) / 2) * min(0.12, 0.6 / count)
            estimates = np.insert(values[i::count, 0], breaks, np.nan)
            chart.line(estimates, np.insert(y, breaks, np.nan), colour(k), 0.9)
            _intervals(chart, values[i::count], y, colour(k))
        yield chart.image("Profile plot: each cluster's estimates, with 95% intervals")


def _intervals(chart: Chart, values: np.ndarray, y: np.ndarray, fill: str) -> None:
    """Draw each line of ``values``: an estimate, and the two ends of its interval."""
    ends = np.column_stack([values[:, 1:], np.full(len(y), np.nan)])
    chart.line(ends.ravel(), y.repeat(3), fill, 2)
    chart.points(values[:, 0], y, fill, 6.5)


def outcome(relation: Relation, names: Names) -> Markup:
    """Draw an outcome's estimates. Of many categories it has the commonest, and of two the last."""
    categories, clusters = relation.categories, relation.clusters.tolist()
    common = np.argsort(-np.nan_to_num(relation.estimates) @ relation.sizes, kind="stable")
    shown = [1] if len(common) == 2 else sorted(common[:_CATEGORIES].tolist())
    values = np.stack([relation.estimates, relation.low, relation.high], -1)[shown]
    x = svg.numeric(values, relations.measure(relation).capitalize())
    lines = [short(names.long(k), 22) for k in clusters] * len(shown)
    if categories:
        which = "in each category" if len(shown) > 1 else f"with {short(categories[shown[0]], 24)}"
        x = svg.numeric(values, f"Share of the cluster {which}", svg.percent)
    if categories and len(shown) > 1:
        lines = [f"{short(categories[c], 14)}: {n}" for c in shown for n in lines[: len(clusters)]]
    chart = Chart(x, svg.down(lines), 20 * len(lines), grid="x")
    for i, k in enumerate(clusters):
        _intervals(chart, values[:, i], np.arange(i, len(lines), len(clusters)), colour(k))
    return chart.image(f"{relation.name} in each cluster")


def time_axis(relation: Relation) -> Axis:
    return svg.numeric([0, *(curve.times[-1] for curve in relation.curves)], short(relation.name))


def kaplan_meier(relation: Relation, names: Names) -> Markup:
    key = [(short(names.long(c.cluster), 22), colour(c.cluster)) for c in relation.curves]
    y = svg.numeric([0, 1], "Without an event", svg.percent)
    chart = Chart(time_axis(relation), y, 260, key=key, grid="y")
    chart.line(relation.horizon or 0, [0, 1], FAINT, dashed=True)
    for curve in relation.curves:
        times, survival = np.append(0, curve.times), np.append(1, curve.survival)
        chart.line(times.repeat(2)[1:], survival.repeat(2)[:-1], colour(curve.cluster), 1.8)
        censored = curve.own_times[~curve.own_events & (curve.own_times <= times[-1])]
        if len(censored) <= _CENSORED:
            heights = survival[np.searchsorted(times, censored, "right") - 1]
            ticks = heights[:, None] + [-0.012, 0.012, np.nan]
            chart.line(censored.repeat(3), ticks.ravel(), colour(curve.cluster), 1)
    return chart.image(f"Kaplan-Meier curves of {relation.name}")


def panel_curve(panel: Panel) -> Markup:
    sizes, shares = panel.curve.index.to_numpy(), panel.curve.to_numpy()
    x = svg.numeric(sizes, "Number of variables", least_step=1)
    y = svg.numeric([*shares, panel.accuracy], "Held-out agreement", svg.percent)
    chart = Chart(x, y, 220, grid="y")
    chart.line([x.start, x.end], panel.accuracy, SECOND, dashed=True)
    chart.line(sizes, shares, ACCENT)
    chart.points(len(panel.variables), panel.agreement, ACCENT, 11)
    return chart.image("Held-out agreement against the number of variables")


def cohorts(result: Result) -> Iterator[tuple[str, Markup]]:
    """Yield a title and a heat map of the clusters' means, for each cohort of a transfer."""
    assert result.comparison is not None
    y = svg.down([short(result.schema.names[j], 20) for j in result.comparison.columns])
    x = svg.across([short(names_of(result).short(k), 12) for k in range(result.n_clusters)])
    labels = f"−{_COHORT_LIMIT} SD", "mean", f"+{_COHORT_LIMIT} SD"
    key = [*zip(labels, svg.diverging([-1, 0, 1]), strict=True), ("no rows", MISSING)]
    titles = "The discovery cohort", "This cohort"
    for title, values in zip(titles, result.comparison.profiles, strict=True):
        width = max(svg.NARROW, 160 + 14 * result.n_clusters)
        chart = Chart(x._replace(label="Cluster"), y, 14 * max(len(y.ticks), 4), width, key)
        chart.cells(values.T / _COHORT_LIMIT)
        yield title, chart.image(f"{title}: the clusters' means")
