"""Writing a report through the command, and reading its charts."""

import base64
import re
from xml.etree import ElementTree

import numpy as np

from gpuvarsel.cli import main


def report_of(folder, line):
    """Run a command with its flags on the folder's table.csv, and return the page's path."""
    command, *flags = line.split()
    assert main([command, str(folder / "table.csv"), "--out", str(folder / "out"), *flags]) == 0
    return folder / "out" / "report.html"


def svg_of(html):
    """Return the first chart in some HTML, parsed."""
    return ElementTree.fromstring(base64.b64decode(re.search(r'base64,([^"]+)', html)[1]))


def texts(svg):
    return [each.text for each in svg.iterfind(".//{*}text") if each.text]


def marks(svg, colour):
    """Return the points and corners of the paths in this colour, in pixels."""
    paths = (each.get("d") for each in svg.iterfind(".//{*}path") if each.get("stroke") == colour)
    return np.array(re.findall(r"[ML](\S+) ([-\d.]+)", "".join(paths)), float)


def tick(svg, label):
    """Return the pixels at which a label stands."""
    own = next(each for each in svg.iterfind(".//{*}text") if each.text == label)
    return np.array(re.match(r"translate\((\S+) (\S+?)\)", own.get("transform")).groups(), float)
