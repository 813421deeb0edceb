"""The tree that joins the clusters, and the rows along each direction that was tested for a gap."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gpuvarsel.arguments import whole_number
from gpuvarsel.core.explore.gap_test import Group, Split
from gpuvarsel.errors import InputError
from gpuvarsel.plot_data import palette
from gpuvarsel.plots import style
from gpuvarsel.results.names import Names
from gpuvarsel.results.prediction import Fitted, Predictor
from gpuvarsel.wording import verdicts
from gpuvarsel.wording.phrases import counted

_ACROSS = 3
_LINES: dict[bool, dict[str, Any]] = {
    True: {"color": palette.INK, "linewidth": 1.8, "linestyle": "-"},
    False: {"color": palette.MUTED, "linewidth": 1.3, "linestyle": ":"},
}
#: For a left and a right group of several clusters.
_MERGED = ("#4d5966", "#b4bcc4")


def gaps(model: Fitted, *, view: int = 1) -> Figure:
    """Draw the tests of whether the clusters are really apart.

    Parameters
    ----------
    model : fitted AutoMixture
    view : int, default 1
        Which clustering, counted from 1 as in the summary.

    Returns
    -------
    Figure
        The tree of merges, and for each split a histogram of the rows along the direction that
        was tested. Splits are numbered from the root.

    Examples
    --------
    >>> from sklearn.datasets import make_blobs
    >>> from gpuvarsel import AutoMixture, plots
    >>> X, _ = make_blobs([40, 20], n_features=5, random_state=0)
    >>> model = AutoMixture(random_state=0).fit(X)
    >>> plots.gaps(model).savefig("gaps.png")
    """
    auto = Predictor.of(model).result.auto
    if auto is None:
        raise InputError("Only an AutoMixture tests for gaps. Fit one, and plot that.")
    if (view := whole_number("view", view)) > len(auto.views):
        raise InputError(f"view is {view}, and the model has {counted(len(auto.views), 'view')}.")
    splits = auto.views[view - 1].splits
    if not splits:
        return style.message(f"{style.NO_CLUSTERS}, so there is no gap to test.")
    # A small tree is one panel among the others, and a larger one has a line to itself.
    span = 1 if len(splits) <= 5 else _ACROSS
    n_lines = -(-(span + len(splits)) // _ACROSS)
    figure = style.new_figure(9.6, 0.4 + 2.3 * n_lines)
    grid = figure.add_gridspec(n_lines, min(_ACROSS, span + len(splits)))
    _tree(figure.add_subplot(grid[0, :span]), splits, auto.names)
    for i, split in enumerate(reversed(splits)):
        _histogram(style.tidy(figure.add_subplot(grid[span + i])), split, i + 1, auto.names)
    figure.legend(
        [Line2D([], [], **_LINES[apart]) for apart in (True, False)],
        ["a gap", "no gap: merged"],
        loc="outside lower center",
        ncols=2,
        frameon=False,
        fontsize=9,
        labelcolor=palette.INK,
    )
    return figure


def _leaves(splits: Sequence[Split]) -> list[int]:
    """Return the clusters in an order in which no branches cross."""
    order: dict[Group, list[int]] = {}
    for split in splits:
        left, right = (order.get(side, list(side)) for side in (split.left, split.right))
        order[_union(split)] = left + right
    return order[_union(splits[-1])]


def _union(split: Split) -> Group:
    return tuple(sorted(split.left + split.right))


def _tree(axes: Axes, splits: Sequence[Split], names: Names) -> None:
    leaves = _leaves(splits)
    nodes: dict[Group, tuple[float, int]] = {(k,): (x, 0) for x, k in enumerate(leaves)}
    box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": palette.FAINT}
    for i, split in enumerate(splits):
        (left, low), (right, other) = nodes[split.left], nodes[split.right]
        middle, top = nodes[_union(split)] = (left + right) / 2, max(low, other) + 1
        axes.plot([left, left, right, right], [low, top, top, other], **_LINES[split.apart])
        axes.text(middle, top, str(len(splits) - i), ha="center", va="center", size=8, bbox=box)
    for x, k in enumerate(leaves):
        axes.plot(x, 0, "o", color=palette.colour(k), markersize=16, clip_on=False)
        ink = palette.ink_on(palette.colour(k))
        if len(name := palette.short(names.short(k), 14)) <= 2:
            look: dict[str, Any] = {"va": "center_baseline", "color": ink}
        else:
            look = {"va": "top", "color": palette.INK, "rotation": 90, "xytext": (0, -11)}
        look = {"xytext": (0, 0), "textcoords": "offset points"} | look | style.literal([name])
        axes.annotate(name, (x, 0), ha="center", size=9, **look)
    axes.set(xlim=(-0.5, len(leaves) - 0.5), ylim=(-0.1 * top, 1.12 * top))
    axes.set_axis_off()
    style.title(axes, "The tree of merges")


def _histogram(axes: Axes, split: Split, number: int, names: Names) -> None:
    counts = np.array(split.counts)
    edges, bottom = np.linspace(*split.edges, counts.shape[1] + 1), np.zeros(counts.shape[1])
    sides = split.left, split.right
    for side, count, merged in zip(sides, counts, _MERGED, strict=True):
        fill = palette.colour(side[0]) if len(side) == 1 else merged
        axes.stairs(bottom + count, edges, baseline=bottom, fill=True, color=fill, linewidth=0)
        bottom = bottom + count
    labels = [palette.short(", ".join(map(names.short, side)), 11) for side in sides]
    axes.set_xticks([0, 1], labels, **style.literal(labels))
    axes.locator_params(axis="y", nbins=4, integer=True)
    axes.set(xlabel="Clusters, marked at their medians", ylabel="Rows", ylim=(0, None))
    style.title(axes, f"{number}: {verdicts.split_outcome(split)}")
