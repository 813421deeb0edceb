"""The criterion against the number of clusters."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gpuvarsel.plot_data import palette
from gpuvarsel.plots import style
from gpuvarsel.results.prediction import Fitted, Predictor
from gpuvarsel.wording.models import candidates, criterion_title, first_count, variables_used

#: With more candidates than this, only the chosen one is annotated.
_ANNOTATED = 12
#: How many digits fit side by side along the top.
_DIGITS = 50


def criterion(model: Fitted) -> Figure:
    """Plot the criterion of each number of clusters tried, and how many variables each selects.

    Parameters
    ----------
    model : fitted AutoMixture or VarSelMixture

    Returns
    -------
    Figure
        An ``AutoMixture`` shows the candidates of its first step, before any cluster was split
        again, and no counts of variables. If their separation decided, that has a panel below.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from gpuvarsel import VarSelMixture, plots
    >>> X = load_iris(as_frame=True).data
    >>> model = VarSelMixture((1, 2, 3), random_state=0).fit(X)
    >>> plots.criterion(model).savefig("criterion.png")
    """
    result = Predictor.of(model).result
    table, name = candidates(result), result.criterion
    counts, scores = table.index.to_numpy(), table[name].to_numpy(float)
    is_chosen = counts == first_count(result)
    measures = table.columns.intersection(["separation", "silhouette"]).tolist()

    figure = style.new_figure(5.6, 4.2)
    heights = [2, 1] if measures else [1]
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    axes = style.tidy(panels[0], "y")
    if measures:
        below, widths = style.tidy(panels[1], "y"), table[measures[0]].to_numpy()
        below.plot(counts, widths, "o-", color=palette.SECOND, mfc="white", markersize=5)
        below.plot(counts[is_chosen], widths[is_chosen], "o", color=palette.SECOND, markersize=9)
        below.margins(x=0.08, y=0.2)
        below.set_ylabel(measures[0].capitalize())
    axes.plot(counts, scores, "o-", color=palette.ACCENT, markerfacecolor="white", markersize=6)
    axes.plot(counts[is_chosen], scores[is_chosen], "o", color=palette.ACCENT, markersize=11)
    if len(counts) <= _ANNOTATED:
        axes.set_xticks(counts)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.margins(x=0.08, y=0.1)
    label = "Number of clusters"
    if "n_selected" in table:
        _count_variables(axes, counts, table["n_selected"].tolist(), int(is_chosen.argmax()))
        label += f" (along the top: {variables_used(result)}s)"
    axes.yaxis.set_major_formatter(palette.grouped)
    panels[-1].set_xlabel(label)
    axes.set_ylabel(f"{name.upper()}, larger is better")
    style.title(axes, criterion_title(result))
    return figure


def _count_variables(axes: Axes, counts: np.ndarray, n_selected: list[int], best: int) -> None:
    """Write each count above the curve, on the first of two lines with room, the chosen first."""
    (left, right), (low, high) = axes.get_xlim(), axes.get_ylim()
    lines: list[list[tuple[float, float]]] = [[], []]
    others = [i for i in range(len(counts)) if i != best and len(counts) <= _ANNOTATED]
    for i in [best, *sorted(others, key=lambda i: abs(i - best))]:
        text = f"{n_selected[i]:,}"
        reach = (len(text) + 0.6) / 2 * (right - left) / _DIGITS
        free = (line for line in lines if all(abs(counts[i] - x) > reach + r for x, r in line))
        if (line := next(free, None)) is None:
            continue
        line.append((counts[i], reach))
        axes.annotate(
            text,
            (counts[i], 1),
            xycoords=("data", "axes fraction"),
            xytext=(0, -1 if line is lines[0] else -13),
            textcoords="offset points",
            ha="center",
            va="top",
            fontsize=8.5,
            color=palette.INK if i == best else palette.MUTED,
            fontweight="bold" if i == best else "normal",
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.5},
        )
    axes.set_ylim(low, high + (high - low) * (0.2 if lines[1] else 0.08))
