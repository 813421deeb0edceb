"""The rows of a cohort that belong to none of the model's clusters."""

from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.cohorts.features import Features
from gpuvarsel.core.runtime.budget import in_chunks
from gpuvarsel.core.runtime.transfer import fetch, send
from gpuvarsel.core.table.cells import Cells

#: A row is an outlier this many robust standard deviations low along its cluster's profile ...
LOW = 2.58
#: ... or this many high in its distance from the cluster.
FAR = 3.5
#: A cluster's spread is shrunk towards the pooled one, as if by this many rows.
PRIOR_ROWS = 20


class Placed(NamedTuple):
    """Where rows lie among the model's clusters.

    Attributes:
        along: How far each row lies from the middle of all the clusters, along its own one's
            profile; and ``length`` how far each cluster's mean does.
        distance: The cube root of its mean squared residual, which is about normal.
    """

    along: Float[np.ndarray, " row"]
    length: Float[np.ndarray, " cluster"]
    distance: Float[np.ndarray, " row"]


def placed(features: Features, given: Cells, cells: Cells, labels: np.ndarray) -> Placed:
    mean, variance, own = send(cells.device, features.mean, features.variance, labels)
    profiles = features.whitened(mean - mean.mean(0))
    length = profiles.norm(dim=1)

    def of_rows(rows: slice) -> tuple[Tensor, Tensor]:
        k = own[rows]
        residuals = features.block(given, cells, rows) - mean[k]
        n_seen = (~residuals.isnan()).sum(1).clamp(min=1)
        residuals = features.whitened(residuals.nan_to_num_(0.0))
        along = length[k] + (residuals * profiles[k]).sum(1) / length[k].clamp(min=1e-9)
        return along, ((residuals.square() / variance[k]).sum(1) / n_seen) ** (1 / 3)

    blocks = cells.budget.blocks(cells.shape[0], 96 * len(features.columns), at_least=16)
    along, distance = in_chunks(of_rows, blocks)
    return Placed(*fetch(along, length, distance))


def outliers(rows: Placed, labels: np.ndarray) -> np.ndarray:
    """Return the rows that show too little of their cluster's profile, or lie far from it.

    A type that the model lacks has none of the clusters' markers, so it lies near the middle. What
    is usual is measured on the rows that have over half of their profile, since that type may be
    most of a cluster's rows.
    """
    is_typical = rows.along > rows.length[labels] / 2
    low = -_robust_scores(rows.along, labels, is_typical, rows.length)
    everywhere = np.full(len(rows.length), np.median(rows.distance))
    far = _robust_scores(rows.distance, labels, is_typical, everywhere)
    return (low > LOW) | (far > FAR)


def _robust_scores(
    values: np.ndarray, labels: np.ndarray, is_typical: np.ndarray, expected: np.ndarray
) -> np.ndarray:
    """Return values less their cluster's median, over its robust standard deviation."""
    groups = [values[is_typical & (labels == k)] for k in range(len(expected))]
    sizes = np.array([len(each) for each in groups])
    medians = np.array([np.median(np.append(*pair)) for pair in zip(groups, expected, strict=True)])
    offsets = values - medians[labels]

    def spread(some: np.ndarray) -> float:
        """Its upper quartile still shows it where half of the rows are tied."""
        return float(np.quantile(abs(some), 0.75) / scipy.special.ndtri(0.875)) if len(some) else 0

    pooled = spread(offsets[is_typical]) or spread(offsets) or np.inf
    own = np.array([spread(each - median) for each, median in zip(groups, medians, strict=True)])
    sd = (sizes * own + PRIOR_ROWS * pooled) / (sizes + PRIOR_ROWS)
    return offsets / sd[labels]
