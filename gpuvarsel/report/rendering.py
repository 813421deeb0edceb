"""Templates and tables in HTML, which escape everything."""

import re
from collections.abc import Container, Iterable
from functools import cache
from typing import Any

import jinja2
from markupsafe import Markup, escape

from gpuvarsel.errors import printable
from gpuvarsel.plot_data.palette import colour, ink_on
from gpuvarsel.results.names import Names
from gpuvarsel.wording.phrases import counted

#: Text, or text and a CSS colour for its background.
Cell = str | tuple[str, str]


@cache
def environment() -> jinja2.Environment:
    result = jinja2.Environment(
        loader=jinja2.PackageLoader("gpuvarsel.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_visible,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,
    )
    result.globals.update(colour=colour, counted=counted, chip=chip, bullets=bullets)
    result.filters.update(number=number, without_mathematics=_without_mathematics)
    return result


def _visible(value: Any) -> Any:
    """Spell out control and direction characters, so that a name cannot disguise its neighbours."""
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def tag(name: str, content: object, attributes: str = "") -> Markup:
    """Return an element. Only ``content`` is escaped."""
    return Markup(f"<{name}{attributes}>{escape(_visible(content))}</{name}>")


def chip(cluster: int, names: Names) -> Markup:
    """Return a cluster's name on its colour."""
    style = f"background: {colour(cluster)}; color: {ink_on(colour(cluster))}"
    return tag("span", names.short(cluster), f' class="chip" style="{style}"')


def bullets(sentences: Iterable[str]) -> Markup:
    """Return a list, or nothing if it is empty. A flag is not broken across lines."""
    items = "".join(tag("li", sentence) for sentence in sentences)
    items = Markup(re.sub(r"(?<=[ (])--[a-z]+", r"<code>\g<0></code>", items))
    return items and tag("ul", items)


def table(
    header: Iterable[str], lines: Iterable[Iterable[Cell]], left: Container[int] = (0,)
) -> Markup:
    """Return a table whose lines are headed by their first cells. The ``left`` columns are text."""

    def line(cells: Iterable[Cell], is_header: bool = False) -> Markup:
        html = []
        for place, cell in enumerate(cells):
            text, shade = cell if isinstance(cell, tuple) else (cell, "")
            attributes = ' class="n"' * (place not in left)
            attributes += f' style="background: {shade}"' * bool(shade)
            html.append(tag("th" if is_header or not place else "td", text, attributes))
        return Markup(f"<tr>{''.join(html)}</tr>")

    head, body = line(header, True), Markup("\n").join(map(line, lines))
    return tag("div", tag("table", tag("thead", head) + tag("tbody", body)), ' class="scroll"')


def number(value: float, decimals: int = 0) -> str:
    return f"{value:z,.{decimals}f}".replace("-", "−")


def _without_mathematics(text: object) -> Markup:
    """Return text that a notebook's MathJax leaves alone. It never pairs marks across elements."""
    html = str(escape(printable(str(text))))
    return Markup(html.replace("$", "<span>$</span>").replace("\\", "<span>\\</span>"))
