"""The report's tables of the clusters: what marks them, how they nest, and what they go with."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from gpuvarsel.judging.truth import compare
from gpuvarsel.plot_data.rows import PlotRows
from gpuvarsel.plot_data.variables import overall_moments
from gpuvarsel.report.rendering import Cell, chip, number, table, tag
from gpuvarsel.results.judgements import Agreement, ViewComparison
from gpuvarsel.results.names import Names
from gpuvarsel.results.result import Result
from gpuvarsel.results.run import Run
from gpuvarsel.results.tables import moments, names_of
from gpuvarsel.wording import levels, markers, summary, verdicts
from gpuvarsel.wording.phrases import counted, p_text

#: The page lists this many markers of a cluster, profiles this many variables, and names this many
#: rows whose probability is under ``SURE``.
MARKERS, PROFILED, DOUBTFUL, SURE = 8, 25, 10, 0.9


def cluster_heading(cluster: int, names: Names) -> Markup:
    return Markup("" if names else "Cluster ") + chip(cluster, names)


def _blue(share: float) -> str:
    return f"rgb(51 82 122 / {0.28 * share:.2f})"


def overview(run: Run, rows: PlotRows, found: pd.DataFrame) -> Markup:
    """Return a line for each cluster: its size, its markers, and how sure it is."""
    result, sizes, phrases = run.result, run.result.sizes, markers.phrases(found)
    clusters = np.flatnonzero(sizes).tolist()
    columns: dict[str, list[Any]] = {
        "Cluster": [chip(k, rows.names) for k in clusters],
        "Rows": [f"{sizes[k]:,} ({sizes[k] / sizes.sum():.0%})" for k in clusters],
        "Leading markers": [phrases.get(k, "none") for k in clusters],
    }
    if result.comparison is not None:
        columns["Replicates"] = [
            "yes" if result.comparison.replicates[k] else "no" for k in clusters
        ]
    elif run.views:
        merged = {k for each in verdicts.to_merge(run.views[0]) for k in each}
        columns["Apart"] = ["no" if k in merged else "yes" for k in clusters]
    if not rows.names:
        means = {k: f"{rows.certainty[own].mean():.2f}" for k, own in rows.members.items()}
        columns["Certainty"] = [means.get(k, "") for k in clusters]
    if run.checks and (refits := run.checks.stability):
        columns["Stability"] = [f"{refits.cluster_stability[k]:.2f}" for k in clusters]
    return table(columns, zip(*columns.values(), strict=True), left=(0, 2))


def marker_cards(found: pd.DataFrame, names: Names) -> Iterator[Markup]:
    """Yield a table of each cluster's leading markers."""
    totals = np.bincount(found["cluster"])
    for k, own in markers.leading(found, MARKERS).items():
        has_tests = not all(np.isnan(each.q_value) for each in own)
        title = cluster_heading(k, names) + tag("small", f"{len(own)} of {totals[k]:,}")
        header = [title, "Effect", "Here", "Elsewhere", *["q"] * has_tests]
        yield table(header, (_marker(each)[: len(header)] for each in own))


def _marker(marker: Any) -> list[Cell]:
    def value(mean: float, share: float) -> str:
        if not pd.isna(marker.level):
            return f"{mean:.0%}"
        text = number(mean) if 100 <= abs(mean) < 1e15 else f"{mean:.3g}".replace("-", "−")
        return text if np.isnan(share) else f"{text} ({share:.0%})"

    effect = f"{marker.effect_size:+,.1f}".replace("-", "−")
    return [
        marker.variable if pd.isna(marker.level) else f"{marker.variable} = {marker.level}",
        tag("span", effect, f' class="{marker.direction}"'),
        value(marker.in_cluster, marker.share_in_cluster),
        value(marker.elsewhere, marker.share_elsewhere),
        p_text(marker.q_value),
    ]


def profile_lines(result: Result, most: int) -> list[list[Cell]]:
    """Return each leading variable's name, its power, and a shaded cell for each filled cluster."""
    columns, texts = result.ranked[:most], summary.profiles(result, most)
    centre, spread = overall_moments(result, columns)
    with np.errstate(all="ignore"):
        shifts = np.nan_to_num((moments(result)[0][:, columns] - centre) / spread)
    shifts *= result.schema.kinds[columns] != "categorical"
    clusters = np.flatnonzero(result.sizes)
    return [
        [name, power, *((cells[k], _red_or_blue(own[k])) for k in clusters)]
        for (name, _, power, *cells), own in zip(texts.itertuples(), shifts.T, strict=True)
    ]


def _red_or_blue(shift: float) -> str:
    """Return the heat map's colour, pale enough to read through."""
    red_green_blue = "214 96 77" if shift > 0 else "67 147 195"
    return f"rgb({red_green_blue} / {0.3 * min(abs(shift), 1.6):.2f})"


def profiles(result: Result) -> Markup:
    headings = (cluster_heading(k, names_of(result)) for k in np.flatnonzero(result.sizes).tolist())
    return table(["Variable", "Power", *headings], profile_lines(result, PROFILED))


def doubtful(rows: PlotRows) -> Markup:
    """Return the least certain rows with their two likeliest clusters, or nothing."""
    assert rows.ids is not None
    unsure, lines = np.flatnonzero(rows.certainty < SURE), []
    for row in unsure[np.argsort(rows.certainty[unsure], kind="stable")[:DOUBTFUL]]:
        likeliest = np.argsort(-rows.membership[row], kind="stable")[:2].tolist()
        cells = (chip(k, rows.names) + f" {rows.membership[row, k]:.2f}" for k in likeliest)
        lines.append([str(rows.ids[row]), *cells])
    header = ["Id", "Its cluster, and probability", "The next likeliest"]
    return table(header, lines) if lines else Markup()


def tree(result: Result) -> Markup:
    """Return the levels as columns, in which a cluster spans the finest clusters that it holds."""
    assert result.auto is not None and result.auto.classifier.groups is not None
    auto, paths = result.auto, np.unique(result.auto.classifier.groups.T, axis=0)
    divisions = {(each.level, each.cluster): each for each in auto.divisions}
    sizes = [np.bincount(level.labels_, minlength=level.n_components_) for level in auto.levels]

    def cell(place: int, k: int) -> Markup:
        content = chip(k, auto.names) + f" {counted(sizes[place][k], 'row')}"
        attributes = f' rowspan="{(paths[:, place] == k).sum()}"'
        if division := divisions.get((place, k)):
            by = f", by {', '.join(division.variables[:3])}" * bool(division.variables)
            content += tag("small", levels.parts(division) + by)
            attributes += f' class="{"apart" if division.apart else "joined"}"'
        return tag("td", content, attributes)

    lines = (
        Markup().join(cell(p, k) for p, k in enumerate(path) if not i or paths[i - 1, p] != k)
        for i, path in enumerate(paths.tolist())
    )
    head = Markup().join(
        tag("th", Markup(f"Level {place}") + tag("small", levels.verdict(level)))
        for place, level in enumerate(auto.levels, 1)
    )
    body = Markup("\n").join(tag("tr", line) for line in lines)
    return tag("table", tag("thead", tag("tr", head)) + tag("tbody", body), ' id="tree"')


def crossed(agreement: Agreement, names: Names, corner: str | None = None) -> Markup:
    """Return the rows of each known group in each cluster, shaded by the group's shares."""
    counts = agreement.counts
    lines: Iterator[list[Cell]] = (
        [str(group), *((f"{n:,}", _blue(n / sum(own))) for n in own)]
        for group, *own in counts.itertuples()
    )
    headings = (cluster_heading(k, names) for k in counts.columns)
    return table([corner or agreement.column, *headings], lines)


def crossings(run: Run) -> Iterator[tuple[int, int, Agreement]]:
    """Yield each pair of views, and the rows that their clusters share."""
    for (i, a), (j, b) in combinations(enumerate(run.views, 1), 2):
        yield i, j, compare(pd.Series(a.labels_, dtype="Int64").where(a.labels_ >= 0), b.labels_)


def batches(run: Run) -> Markup:
    """Return each batch's share of each cluster."""
    assert run.extras.batch is not None
    counts = pd.crosstab(run.extras.batch.to_numpy(), run.result.labels)
    lines: Iterator[list[Cell]] = (
        [str(level), *((f"{share:.0%}", _blue(share)) for share in shares), f"{size:,}"]
        for (level, *shares), size in zip(
            (counts / counts.sum()).itertuples(), counts.sum(axis=1), strict=True
        )
    )
    headings = (cluster_heading(k, names_of(run.result)) for k in counts.columns)
    return table(["Batch", *headings, "Rows"], lines)


def annotations(comparisons: list[ViewComparison]) -> Markup:
    """Return the strength of each view's association with each column that was not clustered."""
    cells: dict[str, list[Cell]] = {}
    for place, comparison in enumerate(comparisons):
        for link in comparison.links:
            text = tag("strong" if link.follows else "span", f"{link.strength:.2f}")
            own = cells.setdefault(link.column, [""] * len(comparisons))
            own[place] = text, _blue(link.strength)
    views = [f"View {place + 1}" for place in range(len(comparisons))]
    header = ["Column", *(views if len(views) > 1 else ["Strength"])]
    return table(header, ([name, *own] for name, own in cells.items()))
