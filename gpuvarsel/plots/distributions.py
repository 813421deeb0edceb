"""One variable, cluster by cluster."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, SymmetricalLogLocator

from gpuvarsel.data.extras import Extras
from gpuvarsel.encoding.names import column_index
from gpuvarsel.plots import style
from gpuvarsel.plots.rows import Rows, level_shares
from gpuvarsel.results.prediction import Fitted

_POINTS, _LEVELS = 250, 7


def distribution(
    model: Fitted,
    X: Any,
    variable: str | int | None = None,
    *,
    covariates: Any = None,
    batch: Any = None,
) -> Figure:
    """Draw one variable in each cluster: boxes and points, or the shares of its levels.

    Parameters
    ----------
    model : fitted AutoMixture or VarSelMixture
    X : table
        The fitted rows or new ones, in any form that ``predict`` takes.
    variable : str or int, optional
        A name or a position. The default is the most discriminative variable.
    covariates, batch : optional
        The rows' values of those that the fit had. A DataFrame ``X`` may hold them by name.

    Returns
    -------
    Figure
        A box spans the quartiles of all rows, its whiskers reach the 5th and 95th percentiles,
        and the points of a large cluster are a random sample. The values are in the table's own
        units, on a logarithmic axis if the model logged them. Outliers are left out.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from gpuvarsel import VarSelMixture, plots
    >>> X = load_iris(as_frame=True).data
    >>> model = VarSelMixture(2, random_state=0).fit(X)
    >>> plots.distribution(model, X, "petal width (cm)").savefig("distribution.png")
    """
    rows = Rows.of(model, X, Extras(None, covariates, batch)).without_outliers()
    names = rows.schema.names
    if variable is None:
        column = int([*rows.ranked, *rows.schema.layout.columns][0])
    else:
        place = {name: j for j, name in enumerate(names)}
        column = column_index(variable, place, len(names), "variable")
    cells = rows.cells(np.array([column]))[:, 0]
    groups = {k: cells[some][~np.isnan(cells[some])] for k, some in rows.members.items()}

    figure = style.new_figure(min(max(3.9, 1.2 + 0.55 * len(groups)), 9.6), 3.3)
    axes = style.tidy(figure.subplots(), "y")
    if rows.is_categorical(column):
        _shares(axes, list(groups.values()), rows.level_names(column))
    else:
        if (knee := rows.knee(column)) and not np.isnan(cells).all():
            _logarithmic(axes, cells[~np.isnan(cells)], knee)
        _boxes(axes, groups)
    has_room = len(groups) <= 12
    labels = [style.short(rows.names.short(k), 16) for k in groups]
    if max(map(len, labels)) > 6:
        axes.tick_params(axis="x", labelrotation=90)
    if has_room:
        labels = [
            f"{name}\n{_size(len(v))}" for name, v in zip(labels, groups.values(), strict=True)
        ]
    axes.set_xticks(range(len(groups)), labels, **style.literal(labels))
    axes.set_xlim(-0.6, len(groups) - 0.4)
    axes.tick_params(axis="x", length=0)
    axes.set_xlabel("Cluster (observed values)" if has_room else "Cluster")
    style.title(axes, style.short(names[column]))
    return figure


def _size(count: int) -> str:
    return f"({count:,})" if count < 10_000 else f"({count / 1000:,.0f}k)"


def _logarithmic(axes: Axes, values: np.ndarray, knee: float) -> None:
    """With zeros or negative values, the axis is linear up to about the knee."""
    low, high = values.min(), np.abs(values).max()
    linear = 10 ** np.ceil(np.log10(knee))
    span = high / (low if low > 0 else linear)
    steps = [1.0] if span > 300 else [1.0, 2.0, 5.0]
    if low > 0:
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=steps) if span > 8 else MaxNLocator(5))
    else:
        axes.set_yscale("symlog", linthresh=linear, linscale=0.4)
        ticks = SymmetricalLogLocator(subs=steps, linthresh=linear, base=10)
        axes.yaxis.set_major_locator(ticks if span > 1 else MaxNLocator(5))
    axes.yaxis.set_major_formatter(style.grouped)
    axes.yaxis.set_minor_locator(NullLocator())
    axes.set_ylabel("Logarithmic axis")


def _boxes(axes: Axes, groups: dict[int, np.ndarray]) -> None:
    random = np.random.default_rng(0)
    for place, (k, values) in enumerate(groups.items()):
        if not len(values):
            continue
        points = random.choice(values, min(len(values), _POINTS), replace=False)
        is_few = len(points) <= 60
        axes.scatter(
            place + random.uniform(-0.22, 0.22, len(points)),
            points,
            s=18 if is_few else 9,
            color=style.colour(k),
            alpha=0.8 if is_few else 0.55,
            linewidths=0,
        )
        low, first, median, third, high = np.percentile(values, [5, 25, 50, 75, 95])
        box = {"whislo": low, "q1": first, "med": median, "q3": third, "whishi": high}
        line = {"color": style.INK, "linewidth": 0.9}
        axes.bxp(
            [box],
            [place],
            widths=0.58,
            showfliers=False,
            showcaps=False,
            manage_ticks=False,
            boxprops=line,
            whiskerprops=line,
            medianprops=line | {"linewidth": 2},
        )


def _shares(axes: Axes, groups: list[np.ndarray], levels: list[str]) -> None:
    shares = np.array([level_shares(values, len(levels)) for values in groups]).T
    names = [style.short(level, 14) for level in levels]
    if len(levels) > _LEVELS:
        kept = np.sort(np.argsort(-shares.max(1), kind="stable")[: _LEVELS - 1])
        shares = np.vstack([shares[kept], shares.sum(0) - shares[kept].sum(0)])
        names = [*(names[i] for i in kept), f"{len(levels) - len(kept):,} others"]
    colours = matplotlib.colormaps["cividis"](np.linspace(0.05, 0.95, len(names)))
    for name, share, top, fill in zip(names, shares, shares.cumsum(0), colours, strict=True):
        axes.bar(range(len(groups)), share, 0.8, top - share, color=fill, edgecolor="white")
        # Neighbouring shades are hard to match to the legend, so large parts carry their name.
        has_room = (share >= 0.12) & (len(name) * len(groups) <= 24)
        look = {"fontsize": 8, "color": style.ink_on(fill), **style.literal([name])}
        for place in np.flatnonzero(has_room).tolist():
            axes.text(place, top[place] - share[place] / 2, name, ha="center", va="center", **look)
    handles = [Patch(color=fill) for fill in colours]
    legend = axes.legend(
        handles[::-1],
        [""] * len(names),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize=9,
        handlelength=1,
        borderaxespad=0.2,
    )
    style.name_keys(legend, names[::-1])
    axes.set_ylim(0, 1)
    axes.yaxis.set_major_formatter("{x:.0%}")
