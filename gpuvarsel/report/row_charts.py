"""The report's charts of the rows themselves."""

import numpy as np
import pandas as pd
from markupsafe import Markup

from gpuvarsel.plot_data.heatmaps import LIMIT, heatmap_of
from gpuvarsel.plot_data.palette import INK, MISSING, colour, grouped, ink_on, short
from gpuvarsel.plot_data.projections import AT_RANDOM, Scatter
from gpuvarsel.plot_data.rows import PlotRows
from gpuvarsel.plot_data.variables import BOX, category_shares, values_by_cluster
from gpuvarsel.preparation.batches import batch_of
from gpuvarsel.report import svg
from gpuvarsel.report.svg import Axis, Chart
from gpuvarsel.results.names import Names

#: The variables of a heat map, and the points of a cluster in a box plot.
HEATED, _POINTS = 40, 150
#: A dot plot has about this many markers, and at most this many for one cluster.
_DOTTED, _DOTTED_EACH = 36, 6
#: The groups of a scatter take turns in this many layers, so that none covers the others.
_LAYERS = 6
_MOST_IN_KEY = 24
_CATEGORIES = ("#0b2a5c", "#7c7b78", "#f2dc4a")
_BATCHES = ("#1b9e77", "#d95f02", "#7570b3", "#e7298a", "#66a61e", "#e6ab02", "#a6761d", "#666666")


def by_cluster(scatter: Scatter, labels: np.ndarray, names: Names, alt: str) -> Markup:
    """Draw points by cluster, each named at its median. ``labels`` is of the whole table."""
    labels = labels[scatter.places]
    key = {k: (short(names.short(k), 16), colour(k)) for k in np.unique(labels).tolist()}
    chart = _scatter(scatter, labels, key)
    for k, (name, _) in key.items() if len(key) > 1 else ():
        own = scatter.points[labels == k]
        if len(own := own[np.isfinite(own).all(1)]):
            x, y = np.median(own, axis=0)
            chart.label(x, y, name, halo=True)
    return chart.image(alt)


def by_batch(scatter: Scatter, rows: PlotRows) -> Markup:
    batch = batch_of(rows.result.preparation.covariates)
    assert batch is not None and rows.design is not None
    own, levels = rows.design[scatter.places, -len(batch.centre) :].argmax(1), batch.levels or ()
    colours = svg.blended(_BATCHES, np.arange(len(levels)) / (max(len(levels), len(_BATCHES)) - 1))
    key = {b: (short(level, 20), colours[b]) for b, level in enumerate(levels)}
    return _scatter(scatter, own, key).image("The rows, coloured by batch")


def _scatter(scatter: Scatter, groups: np.ndarray, key: dict[int, tuple[str, str]]) -> Chart:
    x, y = (svg.numeric(*pair) for pair in zip(scatter.points.T, scatter.axes, strict=True))
    x, y = (a._replace(ticks={}) if a.label in ("", AT_RANDOM) else a for a in (x, y))
    chart = Chart(x, y, 320, key=key.values() if 1 < len(key) <= _MOST_IN_KEY else ())
    size = float(np.clip(130 / np.sqrt(len(groups)), 3.2, 8))
    for layer in range(_LAYERS):
        points, own = scatter.points[layer::_LAYERS], groups[layer::_LAYERS]
        for group, (_, fill) in key.items():
            x, y = points[own == group].T
            chart.points(x, y, fill, size, 0.85 if size > 4 else 0.6)
    return chart


def heatmap(rows: PlotRows, alt: str) -> Markup:
    values, names, ids, sizes, label = heatmap_of(rows, rows.ranked[:HEATED])
    key = list(
        zip((f"−{LIMIT} SD", "mean", f"+{LIMIT} SD"), svg.diverging([-1, 0, 1]), strict=True)
    )
    key += [("missing", MISSING)] * bool(np.isnan(values).any())
    x = Axis(-0.5, values.shape[1] - 0.5, dict(enumerate(ids)), label)
    y = Axis(len(names) - 0.5, -2, dict(enumerate(names)))
    chart = Chart(x, y, (len(names) + 1.5) * (14 if len(names) > 15 else 20), svg.WIDE, key)
    chart.cells(values / LIMIT)
    left, per_row = -0.5, (chart.right - chart.left) / values.shape[1]
    for k, size in sizes.items():
        chart.boxes((left, left + size), (-2, -0.7), colour(k), "white")
        chart.line(left, [-0.5, len(names) - 0.5], INK, 1)
        if (room := int(size * per_row / svg.text_width("n"))) > 1:
            name = rows.names.long(k) if room > 11 else rows.names.short(k)
            chart.label(left + size / 2, -1.35, short(name, max(room, 3)), ink_on(colour(k)))
        left += size
    return chart.image(alt)


def distribution(rows: PlotRows, column: int) -> Markup:
    """Draw one variable in each cluster: boxes and points, or the shares of its categories."""
    name = short(rows.schema.names[column])
    y = svg.down([short(rows.names.long(k), 16) for k in rows.members])
    draw = _shares if rows.is_categorical(column) else _boxes
    return draw(rows, column, name, y).image(f"{rows.schema.names[column]} in each cluster")


def _shares(rows: PlotRows, column: int, name: str, y: Axis) -> Chart:
    names, shares = category_shares(rows, column)
    colours, places = svg.blended(_CATEGORIES, np.linspace(0, 1, len(names))), np.array([*y.ticks])
    x = Axis(0, 1, {share: svg.percent(share) for share in (0, 0.25, 0.5, 0.75, 1)}, name)
    chart = Chart(x, y, 24 * len(places), svg.SMALL, key=zip(names, colours, strict=True))
    for category, share, end, fill in zip(names, shares, shares.cumsum(0), colours, strict=True):
        chart.boxes((end - share, end), (places - 0.42, places + 0.42), fill, "white")
        has_room = share * (chart.right - chart.left) > svg.text_width(category) + 4
        for place in np.flatnonzero(has_room).tolist():
            chart.label(end[place] - share[place] / 2, place, category, ink_on(fill))
    return chart


def _boxes(rows: PlotRows, column: int, name: str, y: Axis) -> Chart:
    groups, random = values_by_cluster(rows, column), np.random.default_rng(0)
    knee = float(rows.knees[column])

    def placed(values: np.ndarray) -> np.ndarray:
        return np.sign(values) * np.log1p(np.abs(values) / knee) if knee else values

    points = {k: random.choice(v, min(len(v), _POINTS), replace=False) for k, v in groups.items()}
    boxes = {k: np.percentile(values, BOX) for k, values in groups.items() if len(values)}
    drawn = np.concatenate([*points.values(), *boxes.values()])
    x = svg.numeric(placed(drawn), f"{name}{', on a log scale' * bool(knee)}")
    if knee and len(drawn):
        ticks = _log_ticks(drawn, knee)
        pairs = zip(placed(ticks).tolist(), map(grouped, ticks), strict=True)
        x = x._replace(ticks={at: text for at, text in pairs if x.start <= at <= x.end})
    chart = Chart(x, y, 26 * len(groups), svg.SMALL, grid="x")
    for place, (k, some) in enumerate(points.items()):
        if len(some):
            heights = place + random.uniform(-0.3, 0.3, len(some))
            chart.points(placed(some), heights, colour(k), 5 if len(some) <= 60 else 3.5, 0.7)
            low, first, median, third, high = placed(boxes[k])
            chart.line([low, first, np.nan, third, high], place, INK, 1)
            chart.boxes((first, third), (place - 0.36, place + 0.36), "none", INK)
            chart.line(median, [place - 0.36, place + 0.36], INK, 2.2)
    return chart


def _log_ticks(values: np.ndarray, knee: float) -> np.ndarray:
    """Return round values above the knee, and 0. Over a short range they are evenly spaced."""
    low, high = max(values.min(), knee), max(np.abs(values).max(), knee)
    if high < 8 * low:
        return np.array(list(svg.numeric(values, "").ticks))
    first, last = np.floor(np.log10([low, high])).astype(int)
    powers = 10.0 ** np.arange(first, last + 1, 1 + (last - first) // 5)
    ticks = np.outer(powers, [1, 3] if high < 500 * low else [1]).ravel()
    return np.concatenate([-ticks[ticks >= knee], [0], ticks[ticks >= knee]])


def dotted_columns(rows: PlotRows, markers: pd.DataFrame) -> np.ndarray:
    """Return the counts that are higher in each cluster, the strongest first, and each once."""
    schema = rows.schema
    counts = {schema.names[j]: j for j in rows.ranked[schema.kinds[rows.ranked] == "count"]}
    found = markers[markers["variable"].isin(counts) & (markers["effect_size"] > 0)]
    own = found.sort_values("effect_size", ascending=False).drop_duplicates("variable")
    most = int(np.clip(_DOTTED // rows.result.n_clusters, 1, _DOTTED_EACH))
    leading = own.groupby("cluster").head(most).sort_values("cluster", kind="stable")
    return np.array([counts[name] for name in leading["variable"]], np.int64)


def dots(rows: PlotRows, columns: np.ndarray, weights: np.ndarray | None) -> Markup:
    """Draw a dot plot: an area is the share of rows above zero, and a colour the effect size."""
    assert rows.result.auto is not None
    cells = rows.cells(columns)
    weights = np.ones(len(rows)) if weights is None else weights[rows.places]
    x = svg.across([short(rows.schema.names[j], 18) for j in columns])
    y = svg.down([short(rows.names.long(k), 22) for k in rows.members])
    width = min(max(svg.NARROW, 120 + 22 * len(columns)), max(svg.WIDE, 120 + 15 * len(columns)))
    key = zip(("effect size −3", "0", "+3"), svg.diverging([-1, 0, 1]), strict=True)
    chart = Chart(x, y, 22 * len(rows.members), width, key, "y")
    for place, (k, own) in enumerate(rows.members.items()):
        observed = (weights[own] @ ~np.isnan(cells[own])).clip(min=1e-300)
        sizes = 16 * np.sqrt(weights[own] @ (cells[own] > 0) / observed)
        for i, fill in enumerate(svg.diverging(rows.result.auto.effects[k, columns] / 3)):
            chart.points(i, place, MISSING, sizes[i] + 0.8)
            chart.points(i, place, fill, sizes[i])
    return chart.image("Dot plot of the leading markers in each cluster")
