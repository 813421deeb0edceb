"""The report's map: one place for each row, on which every level is drawn."""

import numpy as np
import torch

from gpuvarsel.core.explore.components import leading
from gpuvarsel.core.models.build import JOINT
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.placement import Placement
from gpuvarsel.errors import warn
from gpuvarsel.plot_data.layout import COMPONENTS, laid_out
from gpuvarsel.plot_data.projections import (
    MOST_VARIABLES,
    Scatter,
    component_names,
    features,
    shown_rows,
)
from gpuvarsel.plot_data.rows import PlotRows

#: Fewer rows have no neighbourhoods, and fewer variables are a map themselves.
LEAST_ROWS, LEAST_VARIABLES = 30, 3
#: Each set of equal rows would become an island, so this share of the rows must be distinct.
LEAST_DISTINCT = 0.8


def map_and_projection(rows: PlotRows) -> tuple[Scatter, Scatter] | None:
    """Return the fitted rows on a map, and on the first two components that it was made from.

    Both use the variables of all levels, and no outliers. None if a map would not suit the table.
    """
    result = rows.result
    if result.auto is None or not result.has_clusters:
        return None
    rows = (rows.at_level(-1) if result.auto.levels else rows).without_outliers()
    shown, columns = shown_rows(rows), rows.ranked[:MOST_VARIABLES]
    if len(shown) < LEAST_ROWS or len(columns) < LEAST_VARIABLES:
        return None
    centred = _coordinates(rows, columns, shown).astype(np.float32, copy=False)
    if len({hash(row.tobytes()) for row in centred}) < LEAST_DISTINCT * len(shown):
        return None

    def work(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        whole = cells.block(slice(None), torch.arange(cells.shape[1], device=cells.device))
        scores = leading(whole, COMPONENTS)[0]
        return laid_out(scores, cells.budget).cpu().numpy(), scores[:, :2].cpu().numpy()

    placement, places = Placement.choose(rows.predictor.machine, centred.shape, warn), rows.places
    points, scores = placement.run(centred, work)
    scores = np.pad(scores, ((0, 0), (0, 2 - scores.shape[1])))
    names = component_names(scores, centred)
    if result.covariance in JOINT:
        names = ["Component 1, whitened within clusters", "Component 2"]
    return Scatter(points, places[shown], ["", ""]), Scatter(scores, places[shown], names)


def _coordinates(rows: PlotRows, columns: np.ndarray, shown: np.ndarray) -> np.ndarray:
    """Return centred columns, in units in which a distance means what it does to the model."""
    is_categorical = [rows.is_categorical(j) for j in columns.tolist()]
    is_joint = rows.result.covariance in JOINT
    if rows.knees[columns].all() and not (is_joint or any(is_categorical)):
        # Logarithms share one unit, and to standardise them would raise the faint ones' noise.
        return _centred(rows.prepared(columns, shown, np.float32))
    centred = features(rows.prepared(columns, shown), is_categorical)
    return _whitened(centred, rows.labels[shown]) if is_joint else centred


def _centred(block: np.ndarray) -> np.ndarray:
    """Subtract the columns' means in place, and put missing values at 0."""
    if not np.isnan(means := block.mean(0)).any():
        block -= means
        return block
    block -= np.nansum(block, 0) / (~np.isnan(block)).sum(0).clip(min=1)
    return np.nan_to_num(block, copy=False)


def _whitened(centred: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Make the clusters round, since correlated ones may differ along a minor axis."""
    within = centred.copy()
    for k in np.unique(labels):
        within[labels == k] -= centred[labels == k].mean(0)
    variances, axes = np.linalg.eigh(within.T @ within / len(within))
    return centred @ axes / np.sqrt(variances + 1e-4)
