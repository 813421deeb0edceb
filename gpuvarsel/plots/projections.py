"""The rows in two dimensions."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpuvarsel.data.extras import Extras
from gpuvarsel.plot_data import palette
from gpuvarsel.plot_data.projections import AT_RANDOM, MOST_VARIABLES, projected
from gpuvarsel.plot_data.rows import PlotRows
from gpuvarsel.plots import style
from gpuvarsel.results.names import Names
from gpuvarsel.results.prediction import Fitted
from gpuvarsel.wording.models import variables_used
from gpuvarsel.wording.phrases import counted

#: More clusters than this also get their number at their centre.
_TOLD_BY_COLOUR = 6


def projection(model: Fitted, X: Any, *, covariates: Any = None, batch: Any = None) -> Figure:
    """Draw the rows on two principal components of the standardised selected variables.

    Parameters
    ----------
    model : fitted AutoMixture or VarSelMixture
    X : table
        The fitted rows or new ones, in any form that ``predict`` takes.
    covariates, batch : optional
        The rows' values of those that the fit had. A DataFrame ``X`` may hold them by name.

    Returns
    -------
    Figure
        With full or tied covariances the axes are linear discriminants, since the clusters may
        then differ along a minor axis. One or two numeric variables are the axes themselves. If
        none is selected, all are used. Numbers are as the model prepared them, and outliers are
        left out. A long table is shown by a random sample of its rows.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from gpuvarsel import VarSelMixture, plots
    >>> X = load_iris(as_frame=True).data
    >>> model = VarSelMixture(2, random_state=0).fit(X)
    >>> plots.projection(model, X).savefig("projection.png")
    """
    whole = PlotRows.of(model, X, Extras(None, covariates, batch))
    points, places, names = projected(rows := whole.without_outliers())
    figure = style.new_figure(5.6, 4.2)
    axes = style.tidy(figure.subplots())
    if names[1] == AT_RANDOM:
        axes.set_yticks([])
    _scatter(axes, points, whole.labels[places], rows.names)
    axes.set_xlabel(names[0], **style.literal(names))
    axes.set_ylabel(names[1], **style.literal(names))
    count = len(rows.ranked) or len(rows.schema.layout.columns)
    variables = f"{MOST_VARIABLES:,} of " * (count > MOST_VARIABLES) + counted(
        count, variables_used(rows.result) if len(rows.ranked) else "variable"
    )
    some = f"{len(points):,} of " * (len(points) < len(rows))
    style.title(axes, f"{some}{len(rows):,} rows, by {variables}{rows.omission}")
    return figure


def _scatter(axes: Axes, points: np.ndarray, labels: np.ndarray, names: Names) -> None:
    clusters = {k: palette.short(names.short(k), 16) for k in np.unique(labels).tolist()}
    size = float(np.clip(7500 / len(points), 7, 42))
    for k, name in clusters.items():
        axes.scatter(
            points[labels == k, 0],
            points[labels == k, 1],
            s=size,
            color=palette.colour(k),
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
            labelcolor=palette.INK,
            markerscale=(42 / size) ** 0.5,
            handletextpad=0.1,
            borderaxespad=0,
        )
        style.name_keys(legend, list(clusters.values()))
        legend.get_title().set_color(palette.MUTED)
        for handle in filter(None, legend.legend_handles):
            handle.set_alpha(1)
