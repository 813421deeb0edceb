"""How the gallery orders its studies, and finds their figures, which do not go through pyplot."""

from pathlib import Path

from matplotlib.figure import Figure
from sphinx_gallery.scrapers import figure_rst

STUDIES = ["wine", "subtypes", "cells", "survey", "sweep"]


def order(file):
    return STUDIES.index(Path(file).stem)


def scrape(block, state, settings):
    """Save each new figure that a block ends with, or has given a name."""
    seen, paths = state.setdefault("figures_seen", []), []
    for value in state["example_globals"].values():
        if isinstance(value, Figure) and value not in seen:
            seen.append(value)
            paths.append(next(state["image_path_iterator"]))
            value.savefig(paths[-1], dpi=130)
    return figure_rst(paths, settings["src_dir"])
