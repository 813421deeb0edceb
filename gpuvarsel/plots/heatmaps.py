"""The selected variables by the rows, with the rows ordered by cluster."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from gpuvarsel.arguments import whole_number
from gpuvarsel.data.extras import Extras
from gpuvarsel.plot_data import palette
from gpuvarsel.plot_data.heatmaps import LIMIT, heatmap_of
from gpuvarsel.plot_data.rows import PlotRows
from gpuvarsel.plots import style
from gpuvarsel.plots.bands import cluster_bands
from gpuvarsel.results.prediction import Fitted
from gpuvarsel.wording.models import variables_used
from gpuvarsel.wording.phrases import counted

_NAMED_VARIABLES = 60


def heatmap(
    model: Fitted, X: Any, *, n_variables: int = 40, covariates: Any = None, batch: Any = None
) -> Figure:
    """Draw the leading selected variables, standardised, with the rows ordered by cluster.

    Parameters
    ----------
    model : fitted AutoMixture or VarSelMixture
    X : table
        The fitted rows or new ones, in any form that ``predict`` takes.
    n_variables : int, default 40
        The most discriminative are drawn.
    covariates, batch : optional
        The rows' values of those that the fit had. A DataFrame ``X`` may hold them by name.

    Returns
    -------
    Figure
        A categorical variable shows whether a row has the level that differs most between
        clusters. Numbers are as the model prepared them, and outliers are left out. A long table
        is shown by a random sample of its rows.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from gpuvarsel import VarSelMixture, plots
    >>> X = load_iris(as_frame=True).data
    >>> model = VarSelMixture(2, random_state=0).fit(X)
    >>> plots.heatmap(model, X).savefig("heatmap.png")
    """
    n_variables = whole_number("n_variables", n_variables)
    rows = PlotRows.of(model, X, Extras(None, covariates, batch)).without_outliers()
    ranked = rows.ranked
    if not len(ranked):
        return style.message(f"{style.NO_CLUSTERS}, so no variable is selected.")
    columns = ranked[:n_variables]
    values, names, ids, sizes, label = heatmap_of(rows, columns)
    height = max(1.8, 0.17 * min(len(columns), _NAMED_VARIABLES))
    figure = style.new_figure(9.6, height + 1.3 + 0.5 * bool(ids))
    band, axes = figure.subplots(2, sharex=True, height_ratios=[0.24, height])
    image = style.tidy(axes).imshow(
        values,
        cmap=matplotlib.colormaps["RdBu_r"].with_extremes(bad=palette.MISSING),
        vmin=-LIMIT,
        vmax=LIMIT,
        aspect="auto",
        interpolation="nearest",
        # To enlarge the values takes less memory than to enlarge their colours.
        interpolation_stage="data",
        origin="upper",
        extent=(0, values.shape[1], len(columns), 0),
    )
    for edge in np.cumsum(list(sizes.values()))[:-1]:
        axes.axvline(edge, color=palette.INK, linewidth=1)
    cluster_bands(band, sizes, rows.names)
    names = names if len(names) <= _NAMED_VARIABLES else []
    axes.set_yticks(np.arange(len(names)) + 0.5, names, **style.literal(names))
    axes.set_xticks(np.arange(len(ids)) + 0.5, ids, rotation=90, **style.literal(ids))
    axes.tick_params(length=0, labelsize=8)
    axes.spines[:].set_visible(False)
    axes.set_xlabel(label + ". Grey cells are missing." * bool(np.isnan(values).any()))
    bar = figure.colorbar(image, ax=axes, extend="both", aspect=10 + 3 * height, pad=0.015)
    bar.set_label("Standard deviations from the mean" if height > 2.6 else "z-score")
    bar.ax.yaxis.label.set(color=palette.MUTED, fontsize=9)
    bar.ax.tick_params(labelsize=8, color=palette.FAINT, labelcolor=palette.INK)
    bar.ax.spines[:].set_visible(False)
    leading = f"leading {len(columns):,} of " * (len(columns) < len(ranked))
    which = counted(len(ranked), variables_used(rows.result))
    style.title(band, f"The {leading}{which}{', as prepared' * rows.is_prepared}")
    return figure
