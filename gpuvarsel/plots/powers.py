"""The variables, ranked by discriminative power."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from gpuvarsel.arguments import whole_number
from gpuvarsel.plot_data import palette
from gpuvarsel.plots import style
from gpuvarsel.results import tables
from gpuvarsel.results.prediction import Fitted, Predictor
from gpuvarsel.wording.phrases import counted

_ROLES = {
    "relevant": ("selected", palette.ACCENT),
    "redundant": ("redundant", palette.SECOND),
    "independent": ("not selected", palette.FAINT),
}
_AXIS = "Discriminative power (gain in log evidence)"


def discriminative_power(model: Fitted, *, n_variables: int = 20) -> Figure:
    """Draw bars for the variables that differ most between the clusters.

    Parameters
    ----------
    model : fitted AutoMixture or VarSelMixture
    n_variables : int, default 20
        How many get a bar.

    Returns
    -------
    Figure
        In a wide table, a second panel ranks all the variables.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from gpuvarsel import VarSelMixture, plots
    >>> X = load_iris(as_frame=True).data
    >>> model = VarSelMixture(2, random_state=0).fit(X)
    >>> plots.discriminative_power(model).savefig("discriminative_power.png")
    """
    n_variables, result = whole_number("n_variables", n_variables), Predictor.of(model).result
    if not result.support.any() or len(result.mixture.weights) == 1:
        return style.message(f"{style.NO_CLUSTERS}, so no variable discriminates.")
    modelled = np.sort(result.schema.layout.columns)
    order = modelled[np.lexsort((-result.power[modelled], ~result.support[modelled]))]
    power, roles = result.power[order], tables.roles(result)[order]
    names = [palette.short(result.schema.names[j]) for j in order[:n_variables]]

    has_more = len(order) > len(names)
    figure = style.new_figure(9.6, max(1.5 + 0.21 * len(names), 3.2 if has_more else 2.2))
    panels = figure.subplots(1, 1 + has_more, squeeze=False)[0]
    _bars(style.tidy(panels[0], "x"), names, power[: len(names)], roles[: len(names)])
    selected = (
        f"{result.support.sum():,} of {counted(len(result.support), 'variable')} in the model"
    )
    style.title(panels[0], f"The leading {len(names)}" if has_more else selected)
    if has_more:
        _ranks(style.tidy(panels[1], "y"), power, roles)
        style.title(panels[1], selected)
    present = [entry for role, entry in _ROLES.items() if (roles == role).any()]
    if len(present) > 1:
        figure.legend(
            handles=[Patch(color=colour, label=label) for label, colour in present],
            loc="outside lower center",
            ncols=len(present),
            frameon=False,
            fontsize=9,
            labelcolor=palette.INK,
        )
    return figure


def _bars(axes: Axes, names: list[str], power: np.ndarray, roles: np.ndarray) -> None:
    places = np.arange(len(names))
    axes.barh(places, power, height=0.72, color=[_ROLES[role][1] for role in roles])
    axes.axvline(0, color=palette.MUTED, linewidth=0.8)
    axes.set_yticks(places, names, **style.literal(names))
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.locator_params(axis="x", nbins=6)
    axes.xaxis.set_major_formatter(palette.grouped)
    axes.set_xlabel(_AXIS)


def _ranks(axes: Axes, power: np.ndarray, roles: np.ndarray) -> None:
    ranks = np.arange(1, len(power) + 1)
    for role, (_, colour) in reversed(_ROLES.items()):
        mine = roles == role
        axes.plot(ranks[mine], power[mine], "o", color=colour, markersize=3.5, rasterized=True)
    axes.axhline(0, color=palette.MUTED, linewidth=0.8)
    if len(power) > 100:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.set_xlabel("Rank among all variables")
    axes.yaxis.set_major_formatter(palette.grouped)
    axes.set_ylabel("Discriminative power")
