"""The rows in two dimensions, along straight axes."""

from typing import NamedTuple

import numpy as np
import scipy
import torch

from gpuvarsel.core.explore.components import leading
from gpuvarsel.core.models.build import JOINT
from gpuvarsel.plot_data.palette import short
from gpuvarsel.plot_data.rows import PlotRows, standardised

MOST_VARIABLES = 1000
_ROWS, _CATEGORIES = 4000, 20
#: The second axis of rows that have only one.
AT_RANDOM = "Spread at random"


class Scatter(NamedTuple):
    """Some rows of a table as points.

    Attributes:
        places: Where each point's row is in the table.
        axes: The names of the two axes.
    """

    points: np.ndarray
    places: np.ndarray
    axes: list[str]


def shown_rows(rows: PlotRows) -> np.ndarray:
    return np.concatenate(list(rows.sample(_ROWS, 50).values()))


def projected(rows: PlotRows) -> Scatter:
    """Return a sample of the rows, placed as ``plots.projection`` describes."""
    is_joint = rows.result.covariance in JOINT and not rows.earlier
    shown, random = shown_rows(rows), np.random.default_rng(0)
    columns = rows.ranked if len(rows.ranked) else random.permutation(rows.schema.layout.columns)
    columns = columns[:MOST_VARIABLES]
    block = rows.prepared(columns, shown)
    is_categorical = [rows.is_categorical(j) for j in columns.tolist()]

    if len(columns) <= 2 and not any(is_categorical):
        points, names = block, [short(rows.schema.names[j], 48) for j in columns]
        names = [name + ", as prepared" * rows.is_prepared for name in names]
    elif is_joint and len(rows.members) > 1 and not any(is_categorical):
        points, names = _discriminants(standardised(block, missing=0.0), rows.labels[shown])
    elif (centred := features(block, is_categorical)).any():
        points = leading(torch.from_numpy(centred), 2)[0].numpy()
        names = component_names(points, centred)
    else:
        points, names = np.zeros((len(block), 1)), ["The rows do not differ"]
    if all(is_categorical):
        points = points + 0.04 * (points.std() or 1) * random.standard_normal(points.shape)
        names[0] += ", jittered"
    if points.shape[1] == 1:
        points, names = np.c_[points, random.random(len(points))], [*names, AT_RANDOM]
    return Scatter(points, rows.places[shown], names)


def component_names(scores: np.ndarray, centred: np.ndarray) -> list[str]:
    shares = (scores**2).sum(0) / np.einsum("ij,ij->", centred, centred)
    return [f"Principal component {i} ({s:.0%} of variance)" for i, s in enumerate(shares, 1)]


def features(block: np.ndarray, is_categorical: list[bool]) -> np.ndarray:
    """Return centred columns, of variance 1 for each variable, with missing values at 0."""
    numbers = block[:, np.logical_not(is_categorical)] if any(is_categorical) else block
    parts = [standardised(numbers, missing=0.0)]
    for codes in np.ascontiguousarray(block.T[is_categorical]):
        seen = ~np.isnan(codes)
        if len(counts := np.bincount(codes[seen].astype(np.int64))):
            common = np.argsort(-counts, kind="stable")[: min(_CATEGORIES, (counts > 0).sum())]
            centred = ((codes == common[:, None]) - counts[common, None] / counts.sum()) * seen
            parts.append(centred.T / (np.sqrt(np.vdot(centred, centred) / len(codes)) or 1))
    return np.hstack(parts) if len(parts) > 1 else parts[0]


def _discriminants(centred: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, list[str]]:
    centres = np.empty_like(centred)
    for k in np.unique(labels):
        centres[labels == k] = centred[labels == k].mean(0)
    between, within, total = (
        part.T @ part / len(part) for part in (centres, centred - centres, centred)
    )
    # Two clusters define only one direction. A trace of the total spread settles the second.
    between, within = between + 1e-6 * total @ total, within + 1e-9 * np.eye(len(total))
    vectors = scipy.linalg.eigh(between, within)[1]
    second = "Linear discriminant 2" if len(np.unique(labels)) > 2 else "Largest remaining spread"
    return centred @ vectors[:, [-1, -2]], ["Linear discriminant 1", second]
