"""The criterion against the number of clusters."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gpuvarsel.plots import style
from gpuvarsel.results.prediction import Fitted, Predictor
from gpuvarsel.wording.models import criterion_title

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
        Where the silhouette had a say in the choice, it has a panel below.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from gpuvarsel import VarSelMixture, plots
    >>> X = load_iris(as_frame=True).data
    >>> model = VarSelMixture((1, 2, 3), random_state=0).fit(X)
    >>> plots.criterion(model).savefig("criterion.png")
    """
    result = Predictor.of(model).result
    models, name = result.models, result.criterion
    counts, scores = np.array(models["n_components"]), np.array(models[name], float)
    best = models["chosen"].index(True)

    figure = style.new_figure(5.6, 4.2)
    heights = [2, 1] if "silhouette" in models else [1]
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    axes = style.tidy(panels[0], "y")
    if "silhouette" in models:
        below, widths = style.tidy(panels[1], "y"), np.array(models["silhouette"], float)
        below.plot(counts, widths, "o-", color=style.SECOND, markerfacecolor="white", markersize=5)
        below.plot(counts[best], widths[best], "o", color=style.SECOND, markersize=9)
        below.margins(x=0.08, y=0.2)
        below.set_ylabel("Silhouette")
    axes.plot(counts, scores, "o-", color=style.ACCENT, markerfacecolor="white", markersize=6)
    axes.plot(counts[best], scores[best], "o", color=style.ACCENT, markersize=11)
    if len(counts) <= _ANNOTATED:
        axes.set_xticks(counts)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.margins(x=0.08, y=0.1)
    _count_variables(axes, counts, models["n_selected"], best)
    axes.yaxis.set_major_formatter(style.grouped)
    panels[-1].set_xlabel("Number of clusters (along the top: variables selected)")
    axes.set_ylabel(f"{name.upper()}, larger is better")
    style.title(axes, criterion_title(result))
    return figure


def _count_variables(axes: Axes, counts: np.ndarray, n_selected: list[int], best: int) -> None:
    """Above the curve, on the first of two lines that has room. The chosen one goes first."""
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
            color=style.INK if i == best else style.MUTED,
            fontweight="bold" if i == best else "normal",
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.5},
        )
    axes.set_ylim(low, high + (high - low) * (0.2 if lines[1] else 0.08))
