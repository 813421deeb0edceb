"""What the projection and the map share: their rows, their coordinates and their look."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gpuvarsel.plots import style
from gpuvarsel.plots.rows import Rows, standardised
from gpuvarsel.results.names import Names

MOST_VARIABLES = 1000
_ROWS, _LEVELS = 4000, 20
#: More clusters than this also get their number at their centre.
_TOLD_BY_COLOUR = 6


def shown_rows(rows: Rows) -> np.ndarray:
    return np.concatenate(list(rows.sample(_ROWS, 50).values()))


def title(rows: Rows, n_shown: int, n_variables: int) -> str:
    some_rows = f"{n_shown:,} of " * (n_shown < len(rows))
    some_columns = f"{MOST_VARIABLES:,} of " * (n_variables > MOST_VARIABLES)
    which = "selected " if len(rows.ranked) else ""
    variables = f"{some_columns}{n_variables:,} {which}variable{'s' * (n_variables > 1)}"
    return f"{some_rows}{len(rows):,} rows, by {variables}{rows.omission}"


def features(block: np.ndarray, is_categorical: list[bool]) -> np.ndarray:
    """Centred columns, of variance 1 for each variable. A missing cell lies at the centre."""
    numbers = block[:, np.logical_not(is_categorical)] if any(is_categorical) else block
    parts = [standardised(numbers, hole=0.0)]
    for levels in block.T[is_categorical]:
        seen = ~np.isnan(levels)
        if seen.any():
            values, counts = np.unique(levels[seen], return_counts=True)
            ones = levels[:, None] == values[np.argsort(-counts, kind="stable")[:_LEVELS]]
            centred = (ones - ones[seen].mean(0)) * seen[:, None]
            parts.append(centred / (np.sqrt(centred.var(0).sum()) or 1))
    return np.hstack(parts) if len(parts) > 1 else parts[0]


def scatter(axes: Axes, points: np.ndarray, labels: np.ndarray, names: Names) -> None:
    clusters = {k: style.short(names.short(k), 16) for k in np.unique(labels).tolist()}
    size = float(np.clip(7500 / len(points), 7, 42))
    for k, name in clusters.items():
        axes.scatter(
            points[labels == k, 0],
            points[labels == k, 1],
            s=size,
            color=style.colour(k),
            marker=style.marker(k),
            alpha=0.85 if size > 12 else 0.55,
            edgecolors="white",
            linewidths=0.5 if size > 12 else 0,
            label=str(k),
        )
        if len(clusters) > _TOLD_BY_COLOUR:
            x, y = np.ma.median(np.ma.masked_invalid(points[labels == k]), axis=0).filled(np.nan)
            box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "alpha": 0.8, "linewidth": 0}
            if np.isfinite([x, y]).all():
                look = {"fontsize": 8, "bbox": box, **style.literal([name])}
                axes.text(x, y, name, ha="center", va="center", **look)
    if len(clusters) > 1:
        legend = axes.legend(
            title="Cluster",
            title_fontsize=9,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            ncols=1 + (len(clusters) - 1) // 15,
            frameon=False,
            fontsize=9,
            labelcolor=style.INK,
            markerscale=(42 / size) ** 0.5,
            handletextpad=0.1,
            borderaxespad=0,
        )
        style.name_keys(legend, list(clusters.values()))
        legend.get_title().set_color(style.MUTED)
        for handle in filter(None, legend.legend_handles):
            handle.set_alpha(1)


def by_batch(points: np.ndarray, batch: np.ndarray, names: list[str], title: str) -> Figure:
    """Return points coloured by batch, in a random order so that no batch covers the others."""
    figure = style.new_figure(5.6, 4.2)
    axes, order = style.tidy(figure.subplots()), np.random.default_rng(0).permutation(len(points))
    colours = colormaps["Dark2" if len(names) <= 8 else "tab20"]
    own = colours(np.arange(len(names)) % colours.N)
    size = float(np.clip(7500 / len(points), 7, 42))
    axes.scatter(
        points[order, 0], points[order, 1], s=size, color=own[batch[order]], alpha=0.7, linewidths=0
    )
    if len(names) <= colours.N:
        handles = [Line2D([], [], color=each, marker="o", linestyle="") for each in own]
        shown = [style.short(name, 20) for name in names]
        legend = axes.legend(handles, shown, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        for text in legend.get_texts():
            text.set(fontsize=8, color=style.INK, **style.literal(shown))
    axes.set(xticks=[], yticks=[])
    style.title(axes, f"The rows by {style.short(title)}")
    return figure
