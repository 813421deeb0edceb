"""The selected variables by the rows, with the rows ordered by cluster."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpuvarsel.arguments import whole_number
from gpuvarsel.data.extras import Extras
from gpuvarsel.plots import style
from gpuvarsel.plots.bands import cluster_bands
from gpuvarsel.plots.rows import Rows, level_shares, standardised
from gpuvarsel.results.prediction import Fitted

_ROWS, _NAMED_ROWS, _NAMED_VARIABLES = 600, 60, 60
_LIMIT, _MISSING = 2.5, "#8d949b"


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
    rows = Rows.of(model, X, Extras(None, covariates, batch)).without_outliers()
    ranked = rows.ranked
    if not len(ranked):
        return style.message(f"{style.NO_CLUSTERS}, so no variable is selected.")
    columns = ranked[:n_variables]
    groups = {
        k: some[np.argsort(-rows.certainty[some].round(3), kind="stable")]
        for k, some in rows.sample(_ROWS, 12).items()
    }
    shown = np.concatenate(list(groups.values()))
    edges = np.cumsum([len(some) for some in groups.values()])[:-1]
    values, names = _values(rows, columns, shown, edges)
    # Variables that peak in the same cluster go together, so that blocks show.
    peaks = np.argmax([np.nan_to_num(part).mean(0) for part in np.split(values, edges)], axis=0)
    order = np.argsort(peaks, kind="stable")

    has_ids = rows.ids is not None and len(shown) <= _NAMED_ROWS
    height = max(1.8, 0.17 * min(len(columns), _NAMED_VARIABLES))
    figure = style.new_figure(9.6, height + 1.3 + 0.5 * has_ids)
    band, axes = figure.subplots(2, sharex=True, height_ratios=[0.24, height])
    image = style.tidy(axes).imshow(
        values.T[order],
        cmap=matplotlib.colormaps["RdBu_r"].with_extremes(bad=_MISSING),
        vmin=-_LIMIT,
        vmax=_LIMIT,
        aspect="auto",
        interpolation="nearest",
        # To enlarge the values takes less memory than to enlarge their colours.
        interpolation_stage="data",
        origin="upper",
        extent=(0, len(shown), len(columns), 0),
    )
    for edge in edges:
        axes.axvline(edge, color=style.INK, linewidth=1)
    cluster_bands(band, {k: len(some) for k, some in groups.items()}, rows.names)
    _label(axes, rows, shown, [names[i] for i in order], has_ids)
    if np.isnan(values).any():
        axes.set_xlabel(f"{axes.get_xlabel()}. Grey cells are missing.")
    bar = figure.colorbar(image, ax=axes, extend="both", aspect=10 + 3 * height, pad=0.015)
    bar.set_label("Standard deviations from the mean" if height > 2.6 else "z-score")
    bar.ax.yaxis.label.set(color=style.MUTED, fontsize=9)
    bar.ax.tick_params(labelsize=8, color=style.FAINT, labelcolor=style.INK)
    bar.ax.spines[:].set_visible(False)
    leading = f"leading {len(columns):,} of " * (len(columns) < len(ranked))
    which = f"{len(ranked):,} selected variables" if len(ranked) > 1 else "selected variable"
    style.title(band, f"The {leading}{which}{', as prepared' * rows.is_prepared}")
    return figure


def _values(
    rows: Rows, columns: np.ndarray, shown: np.ndarray, edges: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """A standardised block of (row, variable), and a name for each variable."""
    block, names = rows.prepared(columns, shown), []
    for i, j in enumerate(columns.tolist()):
        names.append(style.short(rows.schema.names[j]))
        if rows.is_categorical(j):
            levels = rows.level_names(j)
            shares = [level_shares(part, len(levels)) for part in np.split(block[:, i], edges)]
            # Of two levels, which differ equally, the second is the usual "yes".
            level = len(levels) - 1 - int(np.ptp(shares, axis=0).round(9)[::-1].argmax())
            block[:, i] = np.where(np.isnan(block[:, i]), np.nan, block[:, i] == level)
            names[-1] += f" = {style.short(levels[level], 14)}"
    return standardised(block), names


def _label(axes: Axes, rows: Rows, shown: np.ndarray, names: list[str], has_ids: bool) -> None:
    names = names if len(names) <= _NAMED_VARIABLES else []
    axes.set_yticks(np.arange(len(names)) + 0.5, names, **style.literal(names))
    ids = [style.short(x, 16) for x in rows.ids[shown]] if has_ids and rows.ids is not None else []
    axes.set_xticks(np.arange(len(ids)) + 0.5, ids, rotation=90, **style.literal(ids))
    axes.tick_params(length=0, labelsize=8)
    axes.spines[:].set_visible(False)
    sample = f"A random {len(shown):,} of the " if len(shown) < len(rows) else ""
    axes.set_xlabel(f"{sample}{len(rows):,} rows, by cluster{rows.omission}")
