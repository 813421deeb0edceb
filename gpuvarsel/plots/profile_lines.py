"""The profile plot: a line for each cluster across the variables, with intervals."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gpuvarsel.after import profiling
from gpuvarsel.after.clustered import Clustered
from gpuvarsel.arguments import whole_number
from gpuvarsel.data.extras import Extras
from gpuvarsel.plot_data import palette
from gpuvarsel.plot_data.variables import INTERVAL, N_PROFILED, profile_breaks, profile_panels
from gpuvarsel.plots import style
from gpuvarsel.results.prediction import Fitted, Predictor
from gpuvarsel.results.tables import names_of


def profiles(
    model: Fitted,
    X: Any,
    *,
    level: int | None = None,
    n_variables: int = N_PROFILED,
    sample_weight: Any = None,
    covariates: Any = None,
    batch: Any = None,
) -> Figure:
    """The profile plot of a latent class analysis: what ``gpuvarsel.profiles`` estimates.

    Parameters
    ----------
    model, X, level, sample_weight, covariates, batch
        As in ``gpuvarsel.profiles``.
    n_variables : int, default 20
        The most discriminative are drawn, in the table's order.

    Returns
    -------
    Figure
        A panel of categories' shares and one of standardised means, with 95% intervals. A variable
        with two categories shows its second.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from gpuvarsel import VarSelMixture, plots
    >>> X = load_iris(as_frame=True).data
    >>> len(plots.profiles(VarSelMixture(3, random_state=0).fit(X), X).axes)
    1
    """
    predictor, most = Predictor.of(model), whole_number("n_variables", n_variables)
    clustered = Clustered.of(predictor, X, level, Extras(sample_weight, covariates, batch))
    if not clustered.support.any() or len(np.unique(clustered.labels)) < 2:
        return style.message(f"{style.NO_CLUSTERS}, so there are no profiles to compare.")
    table = profiling.profiles(predictor, clustered, most)
    shares, names = table.attrs["shares"], names_of(predictor.result)
    parts = profile_panels(table, predictor.result, most)
    n_places = max(map(len, parts.values())) // len(shares)
    width, n_key_columns = np.clip(3.4 + 0.42 * n_places, 6.0, 9.6), 1 + (len(shares) - 1) // 16
    figure = style.new_figure(width, 3.9 * len(parts))
    panels = figure.subplots(len(parts), squeeze=False)[:, 0]
    for axes, (label, part) in zip(panels, parts.items(), strict=True):
        _draw(style.tidy(axes, "y"), part, shares["cluster"].tolist())
        axes.set_ylabel(label)
    labels = [
        f"{palette.short(names.long(k), 22)} ({share:.0%})"
        for k, share in zip(shares["cluster"], shares["estimate"], strict=True)
    ]
    keys = [
        Line2D([], [], color=palette.colour(k), marker=style.marker(k)) for k in shares["cluster"]
    ]
    place: dict[str, Any] = {"loc": "outside right upper", "ncols": n_key_columns, "frameon": False}
    style.name_keys(figure.legend(keys, [""] * len(keys), fontsize=9, **place), labels)
    style.title(panels[0], "Profiles, with 95% intervals")
    return figure


def _draw(axes: Axes, table: pd.DataFrame, clusters: list[int]) -> None:
    first = table.iloc[:: len(clusters)]
    places, is_share = np.arange(len(first)), first["category"].notna().all()
    gaps = profile_breaks(first)
    for i, k in enumerate(clusters):
        estimate, low, high = table[INTERVAL].to_numpy(float)[i :: len(clusters)].T
        x = places + (i - (len(clusters) - 1) / 2) * min(0.09, 0.6 / len(clusters))
        axes.vlines(x, low, high, color=palette.colour(k), linewidth=1, alpha=0.8)
        look: dict[str, Any] = {
            "color": palette.colour(k),
            "marker": style.marker(k),
            "markersize": 4.5,
        }
        axes.plot(np.insert(x, gaps, np.nan), np.insert(estimate, gaps, np.nan), lw=1.3, **look)
    for gap in gaps:
        axes.axvline(gap - 0.5, color=palette.GRID, linewidth=0.8)
    labels = first["label"].tolist()
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    slant = slant if len(labels) * max(map(len, labels)) > 45 else {}
    axes.set_xticks(places, labels, **slant, **style.literal(labels))
    axes.set_xlim(-0.5, len(places) - 0.5)
    if is_share:
        axes.set_ylim(-0.03, 1.03)
        axes.yaxis.set_major_formatter("{x:.0%}")
    else:
        axes.yaxis.set_major_formatter(palette.grouped)
