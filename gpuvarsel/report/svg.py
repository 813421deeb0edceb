"""A small chart as an SVG image, which takes a hundredth of the time that matplotlib needs.

Inside an ``img``, a user's text can be nothing but a picture, and a reader can save the chart.
"""

import base64
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from markupsafe import Markup, escape

from gpuvarsel.errors import printable
from gpuvarsel.plot_data.palette import FAINT, GRID, INK, MISSING, MUTED, grouped

#: In pixels: a third, a half and all of the page's width, and a line of text.
SMALL, NARROW, WIDE, LINE = 330, 440, 1020, 17
_BLUE_TO_RED = ("#053061", "#4393c3", "#f7f7f7", "#d6604d", "#67001f")
_N_SHADES = 21


class Axis(NamedTuple):
    """The values at the left or the bottom and at the other end, and the ticks' labels."""

    start: float
    end: float
    ticks: dict[float, str]
    label: str = ""


def numeric(
    values: Any, label: str, form: Callable[[float], str] = grouped, least_step: float = 0
) -> Axis:
    """Return an axis that holds these values, with a few round ticks."""
    values = np.asarray(values, float)
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if values.size else (0.0, 1.0)
    span = high - low if high - low > 1e-9 * abs(high) else abs(high) or 1.0
    unit = 10.0 ** math.floor(math.log10(span / 5))
    step = max(next(unit * m for m in (1, 2, 5, 10) if span < 5.5 * unit * m), least_step)
    low, high = low - 0.04 * span, high + 0.04 * span
    ticks = (i * step for i in range(math.ceil(low / step), math.floor(high / step) + 1))
    return Axis(low, high, {tick: form(tick) for tick in ticks}, label)


def percent(share: float) -> str:
    return f"{grouped(100 * share)}%"


def across(names: Sequence[str]) -> Axis:
    """Return an axis with a name at 0, 1, 2 and so on."""
    return Axis(-0.6, len(names) - 0.4, dict(enumerate(names)))


def down(names: Sequence[str]) -> Axis:
    """Return a vertical axis with the first name at its top."""
    return Axis(len(names) - 0.4, -0.6, dict(enumerate(names)))


def blended(colours: Sequence[str], shares: Iterable[float]) -> list[str]:
    """Return the colours at these shares of the way through some evenly spaced ones."""
    channels = np.array([list(bytes.fromhex(each[1:])) for each in colours]).T
    mixed = [np.interp(list(shares), np.linspace(0, 1, len(colours)), each) for each in channels]
    return [f"#{bytes(each).hex()}" for each in np.array(mixed).T.round().astype(int).tolist()]


def diverging(values: Iterable[float]) -> list[str]:
    """Return blue for −1 or less, white for 0, and red for 1 or more."""
    return blended(_BLUE_TO_RED, [(value + 1) / 2 for value in values])


def text_width(text: str) -> float:
    """Return about how many pixels a label takes. East Asian letters are twice as wide."""
    n_double, n_capitals = sum(letter > "\u2e7f" for letter in text), sum(map(str.isupper, text))
    return 7.2 * (len(text) + n_double) + 1.5 * n_capitals + 0.5 * sum(map(str.isdigit, text))


class Chart:
    """Axes, under a key of names and colours. Marks are placed in the axes' units.

    ``height`` is that of the area within the axes, and ``grid`` names the axis with grid lines.
    """

    def __init__(
        self,
        x: Axis,
        y: Axis,
        height: float,
        width: float = NARROW,
        key: Iterable[tuple[str, str]] = (),
        grid: str = "",
    ) -> None:
        self.x, self.y, self.width, self._parts = x, y, width, list[str]()
        self.left = 12 + LINE * bool(y.label) + max(map(text_width, y.ticks.values()), default=0)
        self.right, self.top = width - 16, self._key(key) + 8
        self.bottom = self.top + height
        self._y_axis(grid == "y")
        self.height = self._x_axis(grid == "x")

    def _key(self, key: Iterable[tuple[str, str]]) -> float:
        """Draw the key, and return its height."""
        x, y = 0.0, 0.0
        for name, colour in key:
            if not y or x + 18 + text_width(name) > self.width:
                x, y = 4, y + LINE
            self._add(f'<circle cx="{x + 5}" cy="{y - 8}" r="5" fill="{colour}" stroke="{FAINT}"/>')
            self._text(x + 14, y - 8, name, "start")
            x += 26 + text_width(name)
        return y

    def _y_axis(self, has_grid: bool) -> None:
        for value, name in self.y.ticks.items():
            self._text(self.left - 6, (y := float(self._ys(value))), name, "end")
            if has_grid:
                self._path(f"M{self.left} {y:.1f}H{self.right}", GRID)
        self._text(9, (self.top + self.bottom) / 2, self.y.label, colour=MUTED, is_upright=True)

    def _x_axis(self, has_grid: bool) -> float:
        """Draw it, with upright labels if they are crowded, and return the chart's height."""
        longest = max(map(text_width, self.x.ticks.values()), default=0)
        is_upright = longest * len(self.x.ticks) > self.right - self.left
        for value, name in self.x.ticks.items():
            x, y = float(self._xs(value)), self.bottom + (5 if is_upright else 12)
            self._text(x, y, name, "end" if is_upright else "middle", is_upright=is_upright)
            if has_grid:
                self._path(f"M{x:.1f} {self.top}V{self.bottom}", GRID)
        self._path(f"M{self.left} {self.top}V{self.bottom}H{self.right}", FAINT)
        y = self.bottom + 14 + (longest if is_upright else LINE * bool(longest))
        middle = min((self.left + self.right) / 2, self.width - text_width(self.x.label) / 2)
        self._text(max(middle, self.width / 2), y, self.x.label, colour=MUTED)
        return y + 10 * bool(self.x.label)

    def points(self, x: Any, y: Any, colour: str, size: float = 7, opacity: float = 1) -> None:
        """Draw discs of this diameter. Here and in lines, NaN leaves a point out."""
        places = np.column_stack(np.broadcast_arrays(self._xs(x), self._ys(y)))
        places = places[np.isfinite(places).all(1)]
        steps = "M%.1f %.1fh.01" * len(places) % tuple(places.ravel().tolist())
        self._path(steps, colour, size, f'stroke-linecap="round" opacity="{opacity}"')

    def line(self, x: Any, y: Any, colour: str, width: float = 1.5, dashed: bool = False) -> None:
        steps, move = [], "M"
        for across_, down_ in np.broadcast(self._xs(x), self._ys(y)):
            is_drawn = math.isfinite(across_ + down_)
            steps += [f"{move}{across_:.1f} {down_:.1f}"] * is_drawn
            move = "L" if is_drawn else "M"
        self._path("".join(steps), colour, width, 'stroke-dasharray="4 3"' * dashed)

    def boxes(self, x: tuple[Any, Any], y: tuple[Any, Any], fill: str, edge: str = "none") -> None:
        """Draw rectangles between two values, or two arrays of values, on each axis."""
        corners = np.broadcast(self._xs(x[0]), self._ys(y[0]), self._xs(x[1]), self._ys(y[1]))
        steps = "".join("M{0:.1f} {1:.1f}H{2:.1f}V{3:.1f}H{0:.1f}z".format(*c) for c in corners)
        self._add(f'<path d="{steps}" fill="{fill}" stroke="{edge}"/>')

    def cells(self, values: np.ndarray) -> None:
        """Colour a unit square around each whole (y, x) by ``diverging``, or grey if missing."""
        shades = np.nan_to_num((values.clip(-1, 1) + 1) / 2 * (_N_SHADES - 1), nan=_N_SHADES)
        shades, colours = shades.round(), [*diverging(np.linspace(-1, 1, _N_SHADES)), MISSING]
        (x, next_x), (y, next_y) = self._xs([-0.5, 0.5]), self._ys([0, 1])
        matrix = f"matrix({next_x - x} 0 0 {next_y - y} {x} {y})"
        self._add(f'<g transform="{matrix}" shape-rendering="crispEdges">')
        for shade, colour in enumerate(colours):
            places = np.argwhere(shades == shade)[:, ::-1]
            self._path("M%d %dh1" * len(places) % tuple(places.ravel().tolist()), colour)
        self._add("</g>")

    def label(self, x: float, y: float, text: str, colour: str = INK, halo: bool = False) -> None:
        more = 'stroke="white" stroke-width="3" paint-order="stroke" font-weight="bold"' * halo
        self._text(float(self._xs(x)), float(self._ys(y)), text, colour=colour, more=more)

    def image(self, alt: str) -> Markup:
        """Return the chart as an ``img`` element."""
        width, height = round(self.width), round(self.height)
        svg = (
            f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" fill="none" '
            'font-family="system-ui, sans-serif" font-size="12">'
            f'<rect width="100%" height="100%" fill="white"/>{"".join(self._parts)}</svg>'
        )
        uri = f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"
        size = f'width="{width}" height="{height}"'
        return Markup(f'<img src="{uri}" {size} alt="{escape(printable(alt))}">')

    def _xs(self, x: Any) -> np.ndarray:
        shares = (np.asarray(x, float) - self.x.start) / (self.x.end - self.x.start)
        return self.left + shares * (self.right - self.left)

    def _ys(self, y: Any) -> np.ndarray:
        shares = (np.asarray(y, float) - self.y.start) / (self.y.end - self.y.start)
        return self.bottom - shares * (self.bottom - self.top)

    def _add(self, element: str) -> None:
        self._parts.append(element)

    def _path(self, steps: str, colour: str, width: float = 1, more: str = "") -> None:
        if steps:
            self._add(f'<path d="{steps}" stroke="{colour}" stroke-width="{width:.1f}" {more}/>')

    def _text(
        self,
        x: float,
        y: float,
        text: str,
        anchor: str = "middle",
        *,
        colour: str = INK,
        is_upright: bool = False,
        more: str = "",
    ) -> None:
        place = f"translate({x:.1f} {y:.1f}){' rotate(-90)' * is_upright}"
        self._add(
            f'<text transform="{place}" dy="4" text-anchor="{anchor}" fill="{colour}" {more}>'
            f"{escape(printable(text))}</text>"
        )
