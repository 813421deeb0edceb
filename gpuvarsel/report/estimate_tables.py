"""The report's tables of what follows a clustering, and its table of all variables."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from gpuvarsel.errors import printable
from gpuvarsel.report.cluster_tables import cluster_heading
from gpuvarsel.report.rendering import chip, number, table, tag
from gpuvarsel.report.result_charts import time_axis
from gpuvarsel.results.indices import Indices
from gpuvarsel.results.names import Names
from gpuvarsel.results.relations import Relation
from gpuvarsel.results.result import Result
from gpuvarsel.results.run import Run
from gpuvarsel.results.tables import names_of
from gpuvarsel.wording import cohorts, indices, models, odds, profiles, relations
from gpuvarsel.wording.phrases import p_text

#: The most lines of estimates, pairs of variables and variables that the page lists.
ESTIMATES, PAIRS, LISTED_VARIABLES = 200, 10, 70_000
_NUMERIC = ("Rank", "Power", "Probability", "Selected in refits")


def _signed(cells: Iterable[object]) -> list[str]:
    """Return numbers with true minus signs."""
    return [re.sub(r"-(?=\d)", "−", str(cell)) for cell in cells]


def estimates(found: pd.DataFrame, names: Names) -> Markup:
    cells = profiles.cells(found).head(ESTIMATES)
    lines = ([name, *_signed(own)] for name, *own in cells.itertuples())
    return table(["Variable", *(cluster_heading(k, names) for k in cells.columns)], lines)


def pairs(residuals: pd.DataFrame) -> Markup:
    lines = (
        [x.variable, x.other, number(x.statistic, 1), str(x.df), p_text(x.p_value)]
        for x in residuals.head(PAIRS).itertuples()
    )
    return table(["Variable", "Other", "χ²", "df", "p"], lines, left=(0, 1))


def odds_ratios(found: pd.DataFrame, names: Names) -> Markup:
    cells = zip(odds.cells(found, names).to_numpy(), found["cluster"], strict=True)
    lines = ([predictor, chip(k, names), ratio, p] for (predictor, _, ratio, p), k in cells)
    return table(["Predictor", "Cluster", "Odds ratio (95% interval)", "p"], lines, left=(0, 1))


def fit_indices(found: Indices, n_clusters: int) -> Markup:
    """Return the indices, with each criterion's least value in bold."""
    cells, least = indices.cells(found), found.least()
    lines = (
        [f"{count}{' (as fitted)' * (count == n_clusters)}"]
        + [
            tag("strong" if least.get(name) == count else "span", cell)
            for name, cell in zip(cells.columns, _signed(own), strict=True)
        ]
        for count, *own in cells.itertuples()
    )
    return table(["Clusters", *cells.columns], lines)


def candidates(result: Result) -> Markup:
    cells = models.candidate_cells(result)
    return table(["Clusters", *cells.columns], map(_signed, cells.itertuples()))


def outcome(relation: Relation, names: Names) -> Markup:
    cells = relations.cells(relation).T
    lines = (
        [chip(k, names), number(size), *_signed(own)]
        for (k, *own), size in zip(cells.itertuples(), relation.sizes, strict=True)
    )
    headings = cells.columns if relation.categories else cells.columns.str.capitalize()
    return table(["Cluster", "Rows", *headings], lines)


def at_risk(relation: Relation, names: Names) -> Markup:
    ticks = time_axis(relation).ticks
    lines = (
        [chip(curve.cluster, names), *(f"{(curve.own_times >= t).sum():,}" for t in ticks)]
        for curve in relation.curves
    )
    return table(["Rows at risk at", *ticks.values()], lines)


def replication(result: Result) -> Markup:
    cells = cohorts.replication(result)
    header = (name if name == "p-value" else name.capitalize() for name in cells.columns)
    lines = ([chip(k, names_of(result)), *_signed(own)] for k, *own in cells.itertuples())
    return table(["Cluster", *header], lines)


def searchable_variables(run: Run) -> dict[str, Any]:
    """Return all variables as text, the selected first. ``numeric`` aligns the columns."""
    found = run.variables
    later = [~view.support_ for view in reversed(run.views[1:])]
    within = [np.where(found["selected"], False, each) for each in later]
    order = np.lexsort((-found["discriminative_power"], *within, ~found["selected"]))
    own = {name: each.to_numpy()[order[:LISTED_VARIABLES]].tolist() for name, each in found.items()}
    columns = {
        "Rank": [f"{rank:,}" for rank in range(1, len(own["kind"]) + 1)],
        "Variable": list(map(printable, found.index.to_numpy()[order[:LISTED_VARIABLES]])),
        "Kind": own["kind"],
        "Selected": ["yes" if selected else "no" for selected in own["selected"]],
    }
    if len(run.views) > 1:
        columns["Views"] = [", ".join(places) for places in own["views"]]
    if "moved_by_batch" in own:
        columns["Moved by batch"] = ["yes" if moved else "no" for moved in own["moved_by_batch"]]
    if run.result.is_full:
        columns["Role"] = own["role"]
        columns["Follows"] = [printable(", ".join(names)) for names in own["follows"]]
    columns["Power"] = [number(power, 1) for power in own["discriminative_power"]]
    if run.result.has_clusters and found["inclusion_probability"].notna().all():
        columns["Probability"] = [f"{chance:.2f}" for chance in own["inclusion_probability"]]
    if "selection_frequency" in own:
        columns["Selected in refits"] = [f"{share:.0%}" for share in own["selection_frequency"]]
    return {
        "header": list(columns),
        "numeric": [name in _NUMERIC for name in columns],
        "rows": list(zip(*columns.values(), strict=True)),
    }
