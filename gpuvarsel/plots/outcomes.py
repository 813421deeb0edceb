"""An outcome in each cluster: estimates with their intervals, or Kaplan-Meier curves."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gpuvarsel.plots import style
from gpuvarsel.results.names import NUMBERS, Names
from gpuvarsel.results.relations import Curve, Relation
from gpuvarsel.wording import relations as say

#: The most categories that get a panel, the most clusters whose rows at risk are listed, and the
#: most censored rows of a cluster that are marked.
_PANELS, _LISTED, _MARKED = 6, 12, 150


def intervals(relation: Relation, names: Names = NUMBERS) -> Figure:
    """A panel for each of the commonest categories. Of two, the second says it all."""
    categories, clusters = relation.categories, relation.clusters.tolist()
    common = np.argsort(-np.nan_to_num(relation.estimates) @ relation.sizes, kind="stable")
    shown = [1] if len(common) == 2 else sorted(common[:_PANELS].tolist())
    figure = style.new_figure(max(4.6, 0.9 + 1.5 * len(shown)), 1.0 + 0.24 * len(clusters))
    panels = figure.subplots(1, len(shown), sharex=True, sharey=True, squeeze=False)[0]
    for axes, c in zip(panels, shown, strict=True):
        style.tidy(axes, "x")
        for place, k in enumerate(clusters):
            ends = relation.low[c, place], relation.high[c, place]
            axes.plot(ends, [place] * 2, color=style.colour(k), linewidth=2)
            axes.plot(relation.estimates[c, place], place, "o", color=style.colour(k))
        axes.xaxis.set_major_locator(MaxNLocator(3 if len(shown) > 1 else 5, steps=[1, 2, 5]))
        axes.xaxis.set_major_formatter(_percent if categories else style.grouped)
        text = say.measure(relation).capitalize()
        if categories:
            text = style.short(categories[c], 18)
        axes.set_xlabel(text, **style.literal([text]))
        axes.margins(x=0.1)
        axes.tick_params(axis="y", length=0)
    style.cluster_ticks(panels[0], map(names.long, clusters))
    panels[0].set_ylim(len(clusters) - 0.4, -0.6)
    if len(common) > _PANELS:
        text = f"The commonest {_PANELS} of {len(common)} categories"
        figure.supxlabel(text, fontsize=9.5, color=style.MUTED)
    return figure


def _percent(value: float, position: object) -> str:
    return f"{style.grouped(100 * value, position)}%"


def kaplan_meier(relation: Relation, names: Names = NUMBERS) -> Figure:
    """The curves, over the rows at risk. Those also serve as the legend."""
    curves = relation.curves
    if not curves:
        return style.message("No cluster has rows enough for a curve.")
    is_listed = len(curves) <= _LISTED
    heights = [3.4, 0.3 + 0.19 * len(curves)][: 1 + is_listed]
    figure = style.new_figure(6.4, sum(heights) + 0.7)
    panels = figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    axes, end = style.tidy(panels[0], "y"), max(curve.times[-1] for curve in curves) or 1.0
    for curve in curves:
        _draw(axes, curve, "" if is_listed else style.short(names.short(curve.cluster), 16))
    axes.axvline(relation.horizon or 0, color=style.FAINT, linestyle=":", linewidth=1.2)
    axes.set(xlim=(-0.04 * end, 1.04 * end), ylim=(0, 1.03), ylabel="Without an event")
    ticks = [tick for tick in MaxNLocator(6).tick_values(0, end) if 0 <= tick <= end]
    axes.set_xticks(ticks)
    axes.xaxis.set_major_formatter(style.grouped)
    axes.yaxis.set_major_formatter(_percent)
    name = style.short(relation.name)
    axes.set_xlabel(name, **style.literal([name]))
    style.title(axes, f"Kaplan-Meier curves, {say.p_value(relation)}")
    if is_listed:
        _list_at_risk(panels[1], curves, ticks, names)
        panels[1].set_xlim(axes.get_xlim())
    return figure


def _draw(axes: Axes, curve: Curve, name: str) -> None:
    times, survival = np.append(0, curve.times), np.append(1, curve.survival)
    colour = style.colour(curve.cluster)
    axes.step(times, survival, where="post", color=colour, linewidth=1.6)
    censored = curve.own_times[~curve.own_events & (curve.own_times <= times[-1])]
    if len(censored) <= _MARKED:
        heights = survival[np.searchsorted(times, censored, "right") - 1]
        axes.plot(censored, heights, "|", color=colour, markersize=5, markeredgewidth=0.8)
    if name:
        look = {"color": colour, "fontsize": 8, **style.literal([name])}
        axes.text(times[-1], survival[-1], f" {name}", **look)


def _list_at_risk(axes: Axes, curves: tuple[Curve, ...], ticks: list[float], names: Names) -> None:
    for place, curve in enumerate(curves):
        for tick in ticks:
            count = f"{(curve.own_times >= tick).sum():,}"
            axes.text(tick, place, count, ha="center", va="center", fontsize=8.5, color=style.INK)
    style.cluster_ticks(axes, (names.long(curve.cluster) for curve in curves))
    axes.set(xticks=[], ylim=(len(curves) - 0.5, -0.5))
    axes.tick_params(length=0, labelsize=8.5, pad=8)
    axes.spines[:].set_visible(False)
    for label, curve in zip(axes.get_yticklabels(), curves, strict=True):
        colour = style.colour(curve.cluster)
        label.set(color=style.ink_on(colour), bbox={"color": colour, "pad": 0.8})
    axes.set_title(
        "Rows at risk, by their labels", loc="left", fontsize=9, color=style.MUTED, pad=3
    )
