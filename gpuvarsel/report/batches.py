"""The report's section on batches: each cluster's make-up, and the rows by batch."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from gpuvarsel.plots.maps import Map
from gpuvarsel.plots.points import MOST_VARIABLES, by_batch, features, shown_rows
from gpuvarsel.plots.rows import Rows
from gpuvarsel.preparation.batches import batch_of
from gpuvarsel.report.rendering import Image
from gpuvarsel.results.run import Run


class Batches(NamedTuple):
    """``counts`` has a line for each batch, and a column for each cluster."""

    name: str
    counts: pd.DataFrame
    image: Image | None
    is_on_map: bool


def shown(run: Run, rows: Rows, chart: Map | None) -> Batches | None:
    """Return the section's content, or None for a model without batches."""
    batch = batch_of(run.result.preparation.covariates)
    if batch is None or run.extras.batch is None or rows.design is None:
        return None
    counts = pd.crosstab(run.extras.batch.to_numpy(), run.result.labels)
    names, own = list(map(str, batch.levels or ())), rows.design[:, -len(batch.centre) :].argmax(1)
    points, places = (chart.points, chart.places) if chart else _projected(rows.without_outliers())
    image = Image.of(by_batch(points, own[places], names, batch.name)) if len(points) else None
    return Batches(batch.name, counts, image, chart is not None)


def _projected(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """Return rows on the selected variables' first two components, and their places."""
    some, columns = shown_rows(rows), rows.ranked[:MOST_VARIABLES]
    if len(columns) < 2 or len(some) < 2:
        return np.zeros((0, 2)), some[:0]
    centred = features(
        rows.prepared(columns, some), list(map(rows.is_categorical, columns.tolist()))
    )
    left, values, _ = np.linalg.svd(centred, full_matrices=False)
    return (left * values)[:, :2], rows.places[some]
