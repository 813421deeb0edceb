"""The report's map: one place for each row, on which every level is drawn."""

from dataclasses import dataclass

import numpy as np
import torch
from matplotlib.figure import Figure

from gpuvarsel.core.models.build import JOINT
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.placement import Placement
from gpuvarsel.errors import warn
from gpuvarsel.plots import style
from gpuvarsel.plots.layout import laid_out
from gpuvarsel.plots.points import MOST_VARIABLES, features, scatter, shown_rows, title
from gpuvarsel.plots.rows import Rows
from gpuvarsel.results.names import Names

#: Fewer rows have no neighbourhoods, and fewer variables are a map themselves.
LEAST_ROWS, LEAST_VARIABLES = 30, 3
#: Each set of equal rows would become an island, so this share of the rows must be distinct.
LEAST_DISTINCT = 0.8


@dataclass(frozen=True)
class Map:
    """Some rows of the fitted table, without its outliers.

    Attributes:
        places: Where each point's row is in the table.
    """

    points: np.ndarray
    places: np.ndarray
    title: str
    names: Names

    @classmethod
    def of(cls, rows: Rows) -> "Map | None":
        """By the variables of all levels. None for a table that a map would not suit."""
        result = rows.result
        if result.auto is None or not result.has_clusters:
            return None
        rows = (rows.at_level(-1) if result.auto.levels else rows).without_outliers()
        shown, columns = shown_rows(rows), rows.ranked[:MOST_VARIABLES]
        if len(shown) < LEAST_ROWS or len(columns) < LEAST_VARIABLES:
            return None
        centred = _coordinates(rows, columns, shown).astype(np.float32)
        if len({row.tobytes() for row in centred}) < LEAST_DISTINCT * len(shown):
            return None

        def work(cells: Cells) -> np.ndarray:
            whole = cells.block(slice(None), torch.arange(cells.shape[1], device=cells.device))
            return laid_out(whole, cells.budget).cpu().numpy()

        points = Placement.choose(rows.predictor.machine, centred.shape, warn).run(centred, work)
        return cls(
            points, rows.places[shown], title(rows, len(shown), len(rows.ranked)), rows.names
        )

    def figure(self, labels: np.ndarray) -> Figure:
        """``labels`` has a cluster for each row of the table."""
        figure = style.new_figure(5.6, 4.2)
        axes = style.tidy(figure.subplots())
        scatter(axes, self.points, labels[self.places], self.names)
        axes.set(xticks=[], yticks=[], xlabel="A map of nearest neighbours, with no units")
        style.title(axes, self.title)
        return figure


def _coordinates(rows: Rows, columns: np.ndarray, shown: np.ndarray) -> np.ndarray:
    """Centred columns, in units in which a distance means what it does to the model."""
    block = rows.prepared(columns, shown)
    is_categorical = [rows.is_categorical(j) for j in columns.tolist()]
    if any(is_categorical):
        return features(block, is_categorical)
    if rows.result.covariance in JOINT:
        return _whitened(features(block, is_categorical), rows.labels[shown])
    if all(rows.knee(j) for j in columns.tolist()):
        # Logarithms share one unit, and to standardise them would raise the faint ones' noise.
        is_missing = np.isnan(block)
        block[is_missing] = 0
        block -= block.sum(0) / (len(block) - is_missing.sum(0)).clip(min=1)
        block[is_missing] = 0
        return block
    return features(block, is_categorical)


def _whitened(centred: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """With round clusters, since those of a joint model may differ along a minor axis."""
    within = centred.copy()
    for k in np.unique(labels):
        within[labels == k] -= centred[labels == k].mean(0)
    variances, axes = np.linalg.eigh(within.T @ within / len(within))
    return centred @ axes / np.sqrt(variances + 1e-4)
