"""What the page shows of an automatic model: its views, markers and outliers."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from gpuvarsel import plots
from gpuvarsel.judging.truth import compare
from gpuvarsel.plots.rows import Rows
from gpuvarsel.report.rendering import Image
from gpuvarsel.results.judgements import Agreement, Comparison
from gpuvarsel.results.run import Run
from gpuvarsel.results.tables import markers
from gpuvarsel.wording import annotations, checks, flags, verdicts

#: The most markers of a cluster, and the most outliers, that the page lists.
MARKERS, OUTLIERS = 8, 200


@dataclass(frozen=True)
class Panel:
    """One view, numbered from 1. The first has only the image of its gaps here."""

    place: int
    sizes: dict[int, int]
    n_selected: int
    n_separate: int
    sentence: str
    choices: list[str]
    comparison: Comparison
    agreement: str
    followed: str
    images: dict[str, Image]


def panels(run: Run, rows: Rows) -> list[Panel]:
    found = []
    for place, (view, comparison) in enumerate(zip(run.views, run.comparisons, strict=False), 1):
        figures = {"gaps": plots.gaps(run.predictor, view=place)} if view.splits else {}
        if place > 1:
            seen = rows.in_view(place)
            figures["projection"] = plots.projection(run.predictor, seen)
            figures["heatmap"] = plots.heatmap(run.predictor, seen)
        sizes, known = np.bincount(view.labels_[view.labels_ >= 0]).tolist(), comparison.agreement
        panel = Panel(
            place=place,
            sizes={k: size for k, size in enumerate(sizes) if size},
            n_selected=len(view.ranked),
            n_separate=view.n_separate_,
            sentence=verdicts.further_view(place, view, run.result.schema.names),
            choices=flags.all_choices(view.choices),
            comparison=comparison,
            agreement=""
            if known is None
            else checks.agreement(known, place if len(run.views) > 1 else None),
            followed=annotations.followed(comparison.links) if comparison.links else "",
            images={name: Image.of(figure) for name, figure in figures.items()},
        )
        found.append(panel)
    return found


def crossings(run: Run) -> list[tuple[int, int, Agreement]]:
    """Each pair of views, and the rows that their clusters share."""
    return [
        (i, j, compare(pd.Series(a.labels_).where(a.labels_ >= 0), b.labels_))
        for (i, a), (j, b) in combinations(enumerate(run.views, 1), 2)
    ]


def leading_markers(run: Run) -> list[tuple[Any, list[Any], int]]:
    """Each cluster, its strongest markers, and how many it has."""
    if not run.views:
        return []
    return [
        (k, some.head(MARKERS).to_dict("records"), len(some))
        for k, some in markers(run.result).groupby("cluster")
    ]


def outliers(run: Run) -> list[tuple[str, int]]:
    """Each one's id, and its nearest cluster."""
    return [(str(run.table.index[i]), int(run.result.labels[i])) for i in run.outliers[:OUTLIERS]]
