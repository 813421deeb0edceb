"""The look that the plots share, set on each artist so that ``rcParams`` stay as they are."""

import io
from collections.abc import Iterable
from functools import cache
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.legend import Legend

from gpuvarsel.errors import printable

INK, MUTED, FAINT, GRID = "#1d2733", "#566370", "#aab3bc", "#e6e9ed"
ACCENT, SECOND = "#33527a", "#d9a441"

# Okabe and Ito's colours, and then some of Paul Tol's: both sets are made for colour-blind readers.
_COLOURS = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"),
    *("#f0e442", "#332288", "#999933", "#882255", "#444444"),
)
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


def colour(cluster: int) -> str:
    return _COLOURS[cluster % len(_COLOURS)]


def marker(cluster: int) -> str:
    return _MARKERS[cluster % len(_MARKERS)]


def ink_on(background: Any) -> str:
    """A colour for text that can be read on this background."""
    red, green, blue = to_rgb(background)
    return INK if 0.3 * red + 0.59 * green + 0.11 * blue > 0.55 else "white"


def new_figure(width: float, height: float) -> Figure:
    figure = Plot(figsize=(width, height), layout="constrained", facecolor="white")
    FigureCanvasAgg(figure)
    return figure


def tidy(axes: Axes, grid: str | None = None) -> Axes:
    """Quiet axes, with grid lines for the axis ``"x"`` or ``"y"``."""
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


def grouped(value: float, _position: object) -> str:
    """A tick's label, with its thousands grouped."""
    return f"{round(value, 10) + 0:,.12g}".replace("-", "−")


def title(axes: Axes, text: str, pad: float = 8) -> None:
    axes.set_title(text, loc="left", fontsize=11, color=INK, pad=pad, **literal([text]))


def message(text: str) -> Figure:
    """A figure that says why there is nothing to draw."""
    figure = new_figure(6, 1.6)
    axes = figure.subplots()
    axes.set_axis_off()
    axes.text(0.5, 0.5, text, ha="center", va="center", color=MUTED, fontsize=11)
    return figure


def short(text: object, most: int = 32) -> str:
    """A user's text on one line. A long one keeps both ends, since names often differ last."""
    line = printable(str(text))
    tail = most // 3
    return line if len(line) <= most else f"{line[: most - tail - 1]}…{line[-tail:]}"


def name_keys(legend: Legend, names: list[str]) -> None:
    """Write a user's text into a legend, which would hide a name that starts with "_"."""
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, color=INK, **literal([name]))


def cluster_ticks(axes: Axes, names: Iterable[str]) -> None:
    """Name the lines of a plot that has one for each cluster."""
    labels = [short(name, 22) for name in names]
    axes.set_yticks(range(len(labels)), labels, **literal(labels))


def literal(texts: Iterable[str]) -> dict[str, Any]:
    """Properties for a user's text: never read as mathematics, and in a font that has it."""
    properties: dict[str, Any] = {"parse_math": False, "usetex": False}
    if not all(text.isascii() for text in texts):
        properties["fontfamily"] = [*matplotlib.rcParams["font.family"], *_fallback_fonts()]
    return properties


@cache
def _fallback_fonts() -> list[str]:
    installed = {font.name for font in fontManager.ttflist}
    return [name for name in _WIDER_FONTS if name in installed]
