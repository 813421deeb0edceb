"""One variable, cluster by cluster."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, SymmetricalLogLocator

from gpuvarsel.data.extras import Extras
from gpuvarsel.encoding.names import column_index
from gpuvarsel.plot_data import palette
from gpuvarsel.plot_data.rows import PlotRows
from gpuvarsel.plot_data.variables import BOX, category_shares, values_by_cluster
from gpuvarsel.plots import style
from gpuvarsel.results.prediction import Fitted

_POINTS = 250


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
    rows = PlotRows.of(model, X, Extras(None, covariates, batch)).without_outliers()
    names = rows.schema.names
    if variable is None:
        column = int([*rows.ranked, *rows.schema.layout.columns][0])
    else:
        place = {name: j for j, name in enumerate(names)}
        column = column_index(variable, place, len(names), "variable")
    groups = values_by_cluster(rows, column)

    figure = style.new_figure(min(max(3.9, 1.2 + 0.55 * len(groups)), 9.6), 3.3)
    axes = style.tidy(figure.subplots(), "y")
    if rows.is_categorical(column):
        _shares(axes, *category_shares(rows, column))
    else:
        if len(cells := np.concatenate(list(groups.values()))) and rows.knees[column]:
            _logarithmic(axes, cells, rows.knees[column])
        _boxes(axes, groups)
    has_room = len(groups) <= 12
    labels = [palette.short(rows.names.short(k), 16) for k in groups]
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
    style.title(axes, palette.short(names[column]))
    return figure


def _size(count: int) -> str:
    return f"({count:,})" if count < 10_000 else f"({count / 1000:,.0f}k)"


def _logarithmic(axes: Axes, values: np.ndarray, knee: float) -> None:
    """Make the axis logarithmic. With values of 0 or less, it is linear up to about the knee."""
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
    axes.yaxis.set_major_formatter(palette.grouped)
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
            color=palette.colour(k),
            alpha=0.8 if is_few else 0.55,
            linewidths=0,
        )
        low, first, median, third, high = np.percentile(values, BOX)
        box = {"whislo": low, "q1": first, "med": median, "q3": third, "whishi": high}
        line = {"color": palette.INK, "linewidth": 0.9}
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


def _shares(axes: Axes, names: list[str], shares: np.ndarray) -> None:
    colours = list(
        map(to_hex, matplotlib.colormaps["cividis"](np.linspace(0.05, 0.95, len(names))))
    )
    for name, share, top, fill in zip(names, shares, shares.cumsum(0), colours, strict=True):
        axes.bar(range(len(share)), share, 0.8, top - share, color=fill, edgecolor="white")
        # Neighbouring shades are hard to match to the legend, so large parts carry their name.
        has_room = (share >= 0.12) & (len(name) * len(share) <= 24)
        look = {"fontsize": 8, "color": palette.ink_on(fill), **style.literal([name])}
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
