"""The dot plot of a table of counts: each cluster's leading markers, in every cluster."""

import numpy as np
from matplotlib.figure import Figure

from gpuvarsel.plots import style
from gpuvarsel.plots.rows import Rows
from gpuvarsel.results.tables import markers

#: About how many markers are shown, and the most for one cluster.
_MARKERS, _EACH = 45, 8
#: The area of a dot for all of a cluster's rows, in square points.
_AREA = 150


def marker_columns(rows: Rows) -> np.ndarray:
    """The counts that are higher in each cluster, the strongest first, and each only once."""
    schema, found = rows.schema, markers(rows.result)
    counts = {schema.names[j]: j for j in np.flatnonzero(schema.kinds == "count").tolist()}
    found = found[found["variable"].isin(counts) & (found["direction"] == "higher")]
    own = found.sort_values("effect_size", ascending=False).drop_duplicates("variable")
    most = int(np.clip(_MARKERS // rows.result.n_clusters, 1, _EACH))
    leading = own.groupby("cluster").head(most).sort_values("cluster", kind="stable")
    return np.array([counts[name] for name in leading["variable"]], np.int64)


def dots(rows: Rows, columns: np.ndarray, weights: np.ndarray | None = None) -> Figure:
    """A dot's area is the share of rows above zero, and its colour their prepared mean."""
    weights = (np.ones(len(rows)) if weights is None else weights)[~rows.outliers]
    rows = rows.without_outliers()
    sampled, shares, means = rows.sample(3000, 200), [], []
    for k, members in rows.members.items():
        cells = rows.cells(columns, members)
        shares.append(_mean(np.where(np.isnan(cells), np.nan, cells > 0), weights[members]))
        means.append(_mean(rows.prepared(columns, sampled[k]), weights[sampled[k]]))
    heights = np.array(means) - np.min(means, 0)
    heights /= heights.max(0).clip(min=1e-300)

    count, names = len(means), [style.short(rows.schema.names[j], 18) for j in columns]
    figure = style.new_figure(max(5.0, 2.4 + 0.19 * len(names)), max(3.0, 1.6 + 0.24 * count))
    axes, (y, x) = style.tidy(figure.subplots()), np.indices(heights.shape)
    look = {"edgecolors": style.MUTED, "linewidths": 0.3}
    drawn = axes.scatter(x, y, _AREA * np.array(shares), heights.ravel(), cmap="Reds", **look)  # type: ignore[arg-type]
    axes.set_xticks(range(len(names)), names, rotation=90, **style.literal(names))
    style.cluster_ticks(axes, map(rows.names.long, rows.members))
    axes.set(xlim=(-0.7, len(names) - 0.3), ylim=(count - 0.4, -0.6))
    axes.tick_params(length=0, labelsize=8.5)
    bar = figure.colorbar(drawn, ax=axes, ticks=[0, 1], aspect=18, pad=0.01)
    bar.set_ticklabels(["lowest", "highest"], fontsize=8, color=style.INK)
    bar.set_label("Mean", fontsize=9, color=style.MUTED, labelpad=-24)
    bar.ax.spines[:].set_visible(False)
    keys = [
        axes.scatter([], [], _AREA * share, style.FAINT, label=f"{share:.0%}")
        for share in (0.1, 0.5, 1.0)
    ]
    figure.legend(
        handles=keys,
        loc="outside upper right",
        ncols=3,
        title="Rows above zero",
        frameon=False,
        fontsize=8,
        title_fontsize=9,
    )
    return figure


def _mean(block: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return weights @ np.nan_to_num(block) / (weights @ ~np.isnan(block)).clip(min=1e-300)
