"""How sure the model is of each row's cluster."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import StepPatch

from gpuvarsel.data.extras import Extras
from gpuvarsel.plot_data import palette
from gpuvarsel.plot_data.rows import PlotRows
from gpuvarsel.plots import style
from gpuvarsel.plots.bands import cluster_bands
from gpuvarsel.results.prediction import Fitted

#: A row is assigned with confidence from this probability.
SURE = 0.9
_BARS = 1000


def certainty(model: Fitted, X: Any, *, covariates: Any = None, batch: Any = None) -> Figure:
    """Draw each row as a bar of its cluster probabilities.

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
        The rows are ordered by cluster and then by certainty. In a long table, each bar is the
        mean of neighbouring rows.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from gpuvarsel import VarSelMixture, plots
    >>> X = load_iris(as_frame=True).data
    >>> model = VarSelMixture(2, random_state=0).fit(X)
    >>> plots.certainty(model, X).savefig("certainty.png")
    """
    rows = PlotRows.of(model, X, Extras(None, covariates, batch))
    if not rows.result.support.any() or rows.result.n_clusters == 1:
        return style.message(f"{style.NO_CLUSTERS}, so every row is in the same group.")
    figure = style.new_figure(9.6, 3)
    band, axes = figure.subplots(2, sharex=True, height_ratios=[0.24, 2])
    style.tidy(axes)
    left = 0
    for k, members in rows.members.items():
        ordered = rows.membership[members[np.argsort(-rows.certainty[members], kind="stable")]]
        n_bars = min(len(members), max(20, _BARS * len(members) // len(rows)))
        edges = np.linspace(0, len(members), n_bars + 1).round().astype(np.int64)
        heights = np.add.reduceat(ordered, edges[:-1]) / np.diff(edges)[:, None]
        bottom = np.zeros(n_bars)
        for other in [k, *(i for i in range(rows.result.n_clusters) if i != k)]:
            top = bottom + heights[:, other]
            if heights[:, other].max() > 1e-3:
                look: dict[str, Any] = {"baseline": bottom, "color": palette.colour(other)}
                # ``stairs`` would trace every step, to find limits that are set below.
                axes.add_artist(StepPatch(top, left + edges, fill=True, linewidth=0, **look))
            bottom = top
        if left:
            axes.axvline(left, color="white", linewidth=1)
        left += len(members)
    axes.axhline(SURE, color="white", linewidth=0.9, linestyle=(0, (4, 3)))
    cluster_bands(band, {k: len(members) for k, members in rows.members.items()}, rows.names)
    axes.set(ylim=(0, 1), yticks=[0, 0.5, SURE, 1], xticks=[], ylabel="Probability of each cluster")
    axes.set_xlabel(f"{len(rows):,} rows, by cluster, the most certain first")
    sure = f"{(rows.certainty >= SURE).sum():,} of {len(rows):,} rows"
    style.title(band, f"{sure} have a probability of at least {SURE} for their cluster")
    return figure
