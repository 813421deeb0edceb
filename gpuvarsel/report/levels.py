"""What the page shows of nested clusterings: their tree, and the map at each level."""

from dataclasses import dataclass

import numpy as np

from gpuvarsel import plots
from gpuvarsel.plots.maps import Map
from gpuvarsel.plots.rows import Rows
from gpuvarsel.report.rendering import Image
from gpuvarsel.results.auto import Division
from gpuvarsel.results.run import Run
from gpuvarsel.wording import levels as say


@dataclass(frozen=True)
class Panel:
    """One level, numbered from 1."""

    place: int
    is_own: bool
    verdict: str
    n_clusters: int
    ari: float | None
    image: Image


@dataclass(frozen=True)
class Cell:
    """A cluster in the tree, which is a table with a column for each level.

    Attributes:
        span: How many of the finest clusters it holds, each of which has a line.
        division: How the next level divides it, if it does.
    """

    cluster: int
    size: int
    span: int
    division: Division | None

    @property
    def verdict(self) -> str:
        return say.parts(self.division) if self.division else ""


def panels(run: Run, rows: Rows, chart: Map | None) -> list[Panel]:
    """Without a map, each level has a projection."""
    if (auto := rows.result.auto) is None:
        return []
    found = []
    for place, level in enumerate(auto.levels):
        if chart is None:
            image = Image.of(plots.projection(run.predictor, rows.at_level(place)))
        else:
            image = Image.of(chart.figure(level.labels_))
        ari = run.level_aris[place] if run.level_aris else None
        is_own = place == auto.classifier.own
        found.append(Panel(place + 1, is_own, say.verdict(level), level.n_components_, ari, image))
    return found


def tree(run: Run) -> list[list[Cell]]:
    """For each of the finest clusters, the cells that begin on its line."""
    if (auto := run.result.auto) is None or (groups := auto.classifier.groups) is None:
        return []
    paths = np.unique(groups.T, axis=0)
    divisions = {(each.level, each.cluster): each for each in auto.divisions}
    sizes = [np.bincount(level.labels_, minlength=level.n_components_) for level in auto.levels]
    return [
        [
            Cell(k, sizes[place][k], (paths[:, place] == k).sum(), divisions.get((place, k)))
            for place, k in enumerate(path.tolist())
            if not line or paths[line - 1, place] != k
        ]
        for line, path in enumerate(paths)
    ]
