"""``report.html``: one file, which needs no network."""

import base64
import hashlib
import platform
from collections import Counter
from importlib.metadata import version
from importlib.resources import files
from typing import Any

import numpy as np
from markupsafe import Markup

from gpuvarsel import __version__, plots
from gpuvarsel.errors import printable
from gpuvarsel.plots.certainties import SURE
from gpuvarsel.plots.dots import dots, marker_columns
from gpuvarsel.plots.maps import Map
from gpuvarsel.plots.panels import curve
from gpuvarsel.plots.rows import Rows
from gpuvarsel.report import batches, cohort, levels, outcomes, uncertainty, views
from gpuvarsel.report.profiles import profiles
from gpuvarsel.report.rendering import Image, environment, number
from gpuvarsel.results.run import Run
from gpuvarsel.wording import (
    annotations,
    findings,
    flags,
    indices,
    methods,
    models,
    panels,
    reading,
    relations,
    suspects,
    verdicts,
)
from gpuvarsel.wording import checks as about_checks

#: How many variables get a plot of their own, a profile, and a row before "Show more".
PLOTTED, PROFILED, PAGE = 6, 25, 100
#: The page lists every cluster's members up to this many rows, and this many doubtful rows.
LISTED_ROWS, DOUBTFUL_ROWS = 1000, 10
#: It lists this many variables at most.
LISTED_VARIABLES = 70_000
_NUMERIC = ("Rank", "Power", "Probability", "Selected in refits")


def render(run: Run) -> str:
    if run.model_name is not None:
        return cohort.render(run, run.model_name)
    result, checks, agreement = run.result, run.checks, run.agreement
    rows = Rows.encoded(*run.shown())
    is_sample = rows.matrix.shape != run.table.shape
    script, has_clusters = _asset("report.js"), result.has_clusters
    chart = Map.of(rows)
    nested = levels.panels(run, rows, chart)
    truth = None if agreement is None else agreement.column
    template = environment().get_template("report.html")
    return template.render(
        run=run,
        result=result,
        names=rows.names,
        sure=uncertainty.shown(run),
        warnings=flags.all_warnings(run.origin.cautions, result.warnings),
        has_clusters=has_clusters,
        n_selected=int(result.support.sum()),
        finding=findings.finding(result),
        explanation=findings.explanation(result),
        verdict=verdicts.verdict(run.views[0], rows.names) if run.views else "",
        suspected=suspects.beside_verdict(result.warnings),
        choices=flags.all_choices(result.choices),
        followed=annotations.sentences(run.comparisons),
        about_strength=annotations.STRENGTH,
        about=models,
        is_prepared=rows.is_prepared,
        comparisons=run.comparisons,
        views=views.panels(run, rows),
        levels=nested,
        tree=levels.tree(run),
        batches=batches.shown(run, rows, chart),
        crossings=views.crossings(run),
        markers=views.leading_markers(run),
        outliers=views.outliers(run),
        outcomes=outcomes.shown(run),
        about_outcomes=run.relations and relations.about(run.relations),
        about_panel=panels,
        about_indices=indices,
        methods=(paragraph := methods.paragraph(run)),
        references=methods.references(paragraph),
        account=reading.account(run.origin, run.table, truth, run.n_missing),
        drawn=reading.drawn(rows.matrix.shape, run.table.shape) if is_sample else "",
        kinds=Counter(result.schema.shown_kinds.tolist()),
        sizes={k: size for k, size in enumerate(result.sizes.tolist()) if size},
        images=_images(run, rows, has_clusters) | _map(chart, rows, nested),
        profiles=profiles(result, list(rows.members), PROFILED) if has_clusters else [],
        members=_members(rows),
        doubtful=_doubtful(rows),
        variables=_variables(run),
        page=PAGE,
        agreement=None
        if agreement is None
        else about_checks.agreement(agreement, 1 if len(run.views) > 1 else None),
        significance=None if checks is None else about_checks.significance(checks),
        stability=None if checks is None else about_checks.stability(checks, result),
        level=about_checks.LEVEL,
        versions=_versions(),
        style=Markup(_asset("report.css")),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _asset(name: str) -> str:
    return (files("gpuvarsel.report") / "templates" / name).read_text(encoding="utf-8")


def _map(chart: Map | None, rows: Rows, nested: list[levels.Panel]) -> dict[str, Image]:
    if chart is None:
        return {}
    drawn = next((each.image for each in nested if each.is_own), None)
    return {"map": drawn or Image.of(chart.figure(rows.labels))}


def _images(run: Run, rows: Rows, has_clusters: bool) -> dict[str, Any]:
    model = run.predictor
    images: dict[str, Any] = {"projection": Image.of(plots.projection(model, rows))}
    if len(run.result.models["chosen"]) > 1:
        images["criterion"] = Image.of(plots.criterion(model))
    columns = marker_columns(rows) if run.views else rows.ranked[:0]
    rows = rows.holding(np.concatenate([columns, rows.ranked[:PLOTTED]]))
    if len(columns):
        images["dots"] = Image.of(dots(rows, columns, run.weights))
    if run.panel is not None:
        images["panel"] = Image.of(curve(run.panel))
    if has_clusters:
        images["heatmap"] = Image.of(plots.heatmap(model, rows))
        images["power"] = Image.of(plots.discriminative_power(model))
        if not rows.names:
            images["certainty"] = Image.of(plots.certainty(model, rows))
        images["distributions"] = [
            (rows.schema.names[j], Image.of(plots.distribution(model, rows, j)))
            for j in rows.ranked[:PLOTTED].tolist()
        ]
    return images


def _members(rows: Rows) -> dict[int, list[str]]:
    if len(rows) > LISTED_ROWS or rows.ids is None:
        return {}
    return {k: list(map(str, rows.ids[some])) for k, some in rows.members.items()}


def _doubtful(rows: Rows) -> list[tuple[str, list[tuple[int, float]]]]:
    """The least certain rows: each one's id, and its two likeliest clusters."""
    assert rows.ids is not None
    unsure = np.flatnonzero(rows.certainty < SURE)
    found = []
    for row in unsure[np.argsort(rows.certainty[unsure], kind="stable")[:DOUBTFUL_ROWS]]:
        likeliest = np.argsort(-rows.membership[row], kind="stable")[:2].tolist()
        found.append((str(rows.ids[row]), [(k, rows.membership[row, k]) for k in likeliest]))
    return found


def _variables(run: Run) -> dict[str, Any]:
    """The searchable table as text, selected variables first. ``numeric`` aligns its columns."""
    table = run.variables()
    later = [~view.support_ for view in reversed(run.views[1:])]
    within = [np.where(table["selected"], False, each) for each in later]
    order = np.lexsort((-table["discriminative_power"], *within, ~table["selected"]))
    table = table.iloc[order[:LISTED_VARIABLES]]
    columns = {
        "Rank": [f"{rank:,}" for rank in range(1, len(table) + 1)],
        "Variable": [printable(name) for name in table.index],
        "Kind": table["kind"].tolist(),
        "Selected": ["yes" if selected else "no" for selected in table["selected"]],
    }
    if len(run.views) > 1:
        columns["Views"] = [", ".join(places) for places in table["views"]]
    if "moved_by_batch" in table:
        columns["Moved by batch"] = ["yes" if moved else "no" for moved in table["moved_by_batch"]]
    if run.result.is_full:
        columns["Role"] = table["role"].tolist()
        columns["Follows"] = [printable(", ".join(names)) for names in table["follows"]]
    columns["Power"] = [number(power, 1) for power in table["discriminative_power"]]
    if run.result.has_clusters and (chances := table["inclusion_probability"]).notna().all():
        columns["Probability"] = [f"{chance:.2f}" for chance in chances]
    if "selection_frequency" in table:
        columns["Selected in refits"] = [f"{share:.0%}" for share in table["selection_frequency"]]
    return {
        "header": list(columns),
        "numeric": [name in _NUMERIC for name in columns],
        "rows": list(zip(*columns.values(), strict=True)),
    }


def _versions() -> str:
    others = (f"{name} {version(name)}" for name in ("torch", "numpy", "pandas"))
    return ", ".join([f"gpuvarsel {__version__}", f"Python {platform.python_version()}", *others])
