"""A panel's held-out agreement, by its number of variables."""

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gpuvarsel.plots import style
from gpuvarsel.results.panel import Panel
from gpuvarsel.wording.phrases import counted


def curve(panel: Panel) -> Figure:
    figure, count = style.new_figure(5.6, 3.6), len(panel.variables)
    axes, size = style.tidy(figure.subplots(), "y"), 5 if len(panel.curve) <= 30 else 0
    axes.axhline(100 * panel.accuracy, color=style.SECOND, linestyle="--", linewidth=1.2)
    axes.plot(100 * panel.curve, "o-", color=style.ACCENT, markerfacecolor="white", markersize=size)
    axes.plot(count, 100 * panel.agreement, "o", color=style.ACCENT, markersize=10)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.yaxis.set_major_formatter(style.grouped)
    axes.set(xlabel="Number of variables", ylabel="Held-out agreement, %")
    axes.margins(y=0.08)
    style.title(axes, f"{panel.agreement:.1%} with {counted(count, 'variable')}")
    return figure
