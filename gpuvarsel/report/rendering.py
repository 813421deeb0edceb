"""Templates, which escape everything, and figures as images inside a page."""

import base64
import io
import warnings
from dataclasses import dataclass
from functools import cache

import jinja2
import pandas as pd
from markupsafe import Markup, escape
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from gpuvarsel.errors import printable
from gpuvarsel.plots.style import colour, ink_on

_DPI = 180


@dataclass(frozen=True)
class Image:
    """A PNG as a data URI. In pixels, a user's text can be nothing but a picture."""

    uri: str
    width: int
    height: int

    @classmethod
    def of(cls, figure: Figure) -> "Image":
        buffer = io.BytesIO()
        with warnings.catch_warnings():
            # A name in a script that no installed font covers is still shown by the tables.
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
            figure.set_dpi(_DPI)
            # savefig would go through the whole figure twice.
            FigureCanvasAgg(figure).print_png(buffer, metadata={"Software": None})
        width, height = (round(100 * inches) for inches in figure.get_size_inches())
        uri = f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
        return cls(uri, width, height)


@cache
def environment() -> jinja2.Environment:
    result = jinja2.Environment(
        loader=jinja2.PackageLoader("gpuvarsel.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_visible,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    result.globals.update(colour=colour, ink_on=ink_on)
    result.filters.update(
        number=number, significant=_significant, without_mathematics=_without_mathematics
    )
    result.tests.update(missing_value=pd.isna)
    return result


def _visible(value: object) -> object:
    """Control and direction characters spelt out, so that a name cannot disguise its neighbours."""
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def number(value: float, decimals: int = 0) -> str:
    return f"{value:z,.{decimals}f}".replace("-", "−")


def _significant(value: float) -> str:
    """Three digits, or all those before the point."""
    return number(value) if 100 <= abs(value) < 1e15 else f"{value:.3g}".replace("-", "−")


def _without_mathematics(text: object) -> Markup:
    """Text that a notebook's MathJax leaves alone, as it never pairs marks across elements."""
    html = str(escape(printable(str(text))))
    return Markup(html.replace("$", "<span>$</span>").replace("\\", "<span>\\</span>"))
