"""The strip of coloured bands that heads a plot whose rows are ordered by cluster."""

from matplotlib.axes import Axes

from gpuvarsel.plot_data import palette
from gpuvarsel.plots import style
from gpuvarsel.results.names import Names


def cluster_bands(axes: Axes, widths: dict[int, int], names: Names) -> None:
    """Draw a band for each cluster, side by side from 0, named where there is room."""
    total, left = sum(widths.values()), 0
    for k, width in widths.items():
        axes.barh(0, width, 1, left, color=palette.colour(k), edgecolor="white", linewidth=1)
        if width > 0.012 * total:
            name = names.long(k) if width > 0.12 * total else names.short(k)
            name = palette.short(name, max(int(95 * width / total), 3))
            axes.text(
                left + width / 2,
                0,
                name,
                ha="center",
                va="center_baseline",
                fontsize=9,
                color=palette.ink_on(palette.colour(k)),
                **style.literal([name]),
            )
        left += width
    axes.set(xlim=(0, total), ylim=(-0.5, 0.5))
    axes.set_axis_off()
