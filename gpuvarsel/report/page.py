"""``report.html``: one file, which needs no network.

The templates hold the order of the sections and their captions, and call the tables and charts.
"""

import base64
import hashlib
import platform
from importlib.resources import files

import numpy as np
import pandas as pd
import torch
from markupsafe import Markup

from gpuvarsel import __version__
from gpuvarsel.plot_data.maps import map_and_projection
from gpuvarsel.plot_data.projections import projected
from gpuvarsel.plot_data.rows import PlotRows
from gpuvarsel.report import cluster_tables, estimate_tables, result_charts, row_charts
from gpuvarsel.report.rendering import environment
from gpuvarsel.results.run import Run
from gpuvarsel.wording import (
    annotations,
    assessment,
    checks,
    cohorts,
    findings,
    flags,
    indices,
    levels,
    markers,
    methods,
    models,
    panels,
    profiles,
    reading,
    references,
    relations,
    summary,
    verdicts,
)

#: How many variables get a chart of their own, and a line before "Show more".
PLOTTED, PAGE = 6, 100
#: The page lists every cluster's members up to this many rows, and this many outliers.
LISTED_ROWS, LISTED_OUTLIERS = 1000, 200

_MODULES = (
    *(cluster_tables, estimate_tables, result_charts, row_charts, annotations, assessment, checks),
    *(cohorts, findings, flags, indices, levels, markers, methods, models, panels, profiles),
    *(reading, references, relations, summary, verdicts),
)


def render(run: Run) -> str:
    """Return the page of a fit, or of a transfer."""
    result, whole = run.result, PlotRows.encoded(*run.shown())
    is_sample = run.on_disk is not None and whole.matrix.shape != run.table.shape
    found = markers.present_first(result, run.markers)
    dotted = row_charts.dotted_columns(whole, found) if run.views else whole.ranked[:0]
    plotted = whole.ranked[:PLOTTED]
    rows = whole.holding(np.concatenate([dotted, plotted])).without_outliers()
    neighbours, projection = map_and_projection(whole) or (None, projected(rows))
    script, template = _asset("report.js"), environment().get_template("report.html")
    return template.render(
        {module.__name__.rpartition(".")[2]: module for module in _MODULES},
        run=run,
        result=result,
        names=whole.names,
        whole=whole,
        rows=rows,
        neighbours=neighbours,
        projection=projection,
        projected=projected,
        found=found,
        dotted=dotted,
        plotted=plotted.tolist(),
        drawn=reading.drawn(whole.matrix.shape, run.table.shape) if is_sample else "",
        lists_members=len(run.table) <= LISTED_ROWS and not is_sample,
        outliers=run.outliers[:LISTED_OUTLIERS].tolist(),
        page=PAGE,
        versions=(
            f"gpuvarsel {__version__}, Python {platform.python_version()}, torch "
            f"{torch.__version__}, numpy {np.__version__}, pandas {pd.__version__}"
        ),
        style=Markup(_asset("report.css")),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _asset(name: str) -> str:
    return (files("gpuvarsel.report") / "templates" / name).read_text(encoding="utf-8")
