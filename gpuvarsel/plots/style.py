"""The look that the plots share, set on each artist so that ``rcParams`` stay as they are."""

import io
from collections.abc import Iterable
from functools import cache
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.legend import Legend

from gpuvarsel.plot_data.palette import FAINT, GRID, INK, MUTED

_MARKERS = "os^DvPX"
_WIDER_FONTS = (
    *("Noto Sans CJK JP", "Noto Sans CJK SC", "Microsoft YaHei", "Malgun Gothic"),
    *("Hiragino Sans", "Arial Unicode MS", "Droid Sans Fallback"),
)

NO_CLUSTERS = "No clusters found"


class Plot(Figure):
    """A figure that a notebook shows even when pyplot has never been imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def marker(cluster: int) -> str:
    return _MARKERS[cluster % len(_MARKERS)]


def new_figure(width: float, height: float) -> Figure:
    figure = Plot(figsize=(width, height), layout="constrained", facecolor="white")
    FigureCanvasAgg(figure)
    return figure


def tidy(axes: Axes, grid: str | None = None) -> Axes:
    """Give axes the shared look, with grid lines for the axis ``"x"`` or ``"y"``."""
    axes.set_facecolor("white")
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(FAINT)
    axes.tick_params(which="both", color=FAINT, labelcolor=INK, labelsize=9)
    for name, axis in (("x", axes.xaxis), ("y", axes.yaxis)):
        axis.label.set(color=MUTED, fontsize=9.5)
        axis.grid(False)
        if name == grid:
            axis.grid(True, color=GRID, linewidth=0.8)
    axes.set_axisbelow(True)
    return axes


def title(axes: Axes, text: str) -> None:
    axes.set_title(text, loc="left", fontsize=11, color=INK, pad=8, **literal([text]))


def message(text: str) -> Figure:
    """Return a figure that says why there is nothing to draw."""
    figure = new_figure(6, 1.6)
    axes = figure.subplots()
    axes.set_axis_off()
    axes.text(0.5, 0.5, text, ha="center", va="center", color=MUTED, fontsize=11)
    return figure


def name_keys(legend: Legend, names: list[str]) -> None:
    """Write a user's text into a legend, which would hide a name that starts with "_"."""
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, color=INK, **literal([name]))


def literal(texts: Iterable[str]) -> dict[str, Any]:
    """Return properties for a user's text: never read as mathematics, and in a font that has it."""
    properties: dict[str, Any] = {"parse_math": False, "usetex": False}
    if not all(text.isascii() for text in texts):
        properties["fontfamily"] = [*matplotlib.rcParams["font.family"], *_fallback_fonts()]
    return properties


@cache
def _fallback_fonts() -> list[str]:
    installed = {font.name for font in fontManager.ttflist}
    return [name for name in _WIDER_FONTS if name in installed]
