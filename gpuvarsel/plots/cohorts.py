"""The clusters' profiles in a discovery cohort and in a new one, side by side."""

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from gpuvarsel.plots import style
from gpuvarsel.results.result import Result
from gpuvarsel.results.tables import names_of

_LIMIT = 1.5


def side_by_side(result: Result) -> Figure:
    """Return two heat maps of cluster means, for a transferred model."""
    assert result.comparison is not None
    profiles, count = result.comparison.profiles, result.n_clusters
    names = [style.short(result.schema.names[j]) for j in result.comparison.columns]
    figure = style.new_figure(min(4.2 + 0.9 * count, 9.6), 1.3 + 0.17 * max(len(names), 6))
    colours = matplotlib.colormaps["RdBu_r"].with_extremes(bad=style.FAINT)
    panes = figure.subplots(1, 2, sharey=True)
    for axes, values, title in zip(panes, profiles, ("Discovery", "This cohort"), strict=True):
        image = style.tidy(axes).imshow(
            values.T, colours, vmin=-_LIMIT, vmax=_LIMIT, aspect="auto", interpolation="nearest"
        )
        shown = range(0, count, -(-count // 16))
        ticks = [style.short(names_of(result).short(k), 12) for k in shown]
        axes.set_xticks(shown, ticks, rotation=90 * bool(names_of(result)), **style.literal(ticks))
        axes.set_yticks(np.arange(len(names)), names, **style.literal(names))
        axes.set_xlabel("Cluster")
        axes.tick_params(length=0, labelsize=8)
        style.title(axes, title)
    bar = figure.colorbar(image, ax=panes, extend="both", aspect=10 + len(names) // 2)
    bar.set_label("Standard deviations", color=style.MUTED, fontsize=9)
    bar.ax.tick_params(labelsize=8, color=style.FAINT, labelcolor=style.INK)
    bar.ax.spines[:].set_visible(False)
    return figure
