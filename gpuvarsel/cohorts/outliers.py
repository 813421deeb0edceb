"""The rows of a cohort that belong to none of the model's clusters."""

import numpy as np
import pandas as pd
import scipy
from torch import Tensor

from gpuvarsel.cohorts.features import Features
from gpuvarsel.core.runtime.budget import in_chunks
from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.runtime.transfer import fetch, send
from gpuvarsel.core.table.cells import Cells

#: A row is low this many robust standard deviations down its cluster's profile, if it also has
#: under this share of that profile.
LOW, LEAST_PROFILE = 2.58, 0.6
#: It is far this many up in its distance from the cluster, and at this many times the usual one.
FAR, LEAST_RATIO = 3.5, 1.1
#: One residual counts as at most this many standard deviations.
WILD = 4.0
#: A cluster's spread is shrunk towards the pooled one, as if by this many rows.
PRIOR_ROWS = 20
#: What is usual is measured this many times, each without the outliers of the last.
N_ROUNDS = 4


def outliers(
    features: Features, support: np.ndarray, given: Cells, cells: Cells, labels: np.ndarray
) -> np.ndarray:
    """Return which rows show too little of their cluster's profile, or lie far from it.

    Each row is placed along its cluster's profile, from the middle of all the clusters. Its
    distance is the cube root of its mean squared residual, which is about normal, and is taken in
    the selected variables and in all.
    """
    sets = np.column_stack([support[features.columns], np.ones(len(features.columns))])
    mean, variance, own, among = send(cells.device, features.mean, features.variance, labels, sets)
    profiles = features.whitened(mean - mean.mean(0))
    length = profiles.norm(dim=1)

    def of_rows(rows: slice) -> tuple[Tensor, Tensor]:
        k = own[rows]
        residuals = features.block(given, cells, rows) - mean[k]
        n_seen = product((~residuals.isnan()).double(), among).clamp(min=1)
        residuals = features.whitened(residuals.nan_to_num_(0.0))
        along = length[k] + (residuals * profiles[k]).sum(1) / length[k].clamp(min=1e-9)
        squares = (residuals.square() / variance[k].clamp(min=0.5)).clamp(max=WILD**2)
        return along, (product(squares, among) / n_seen) ** (1 / 3)

    blocks = cells.budget.blocks(cells.shape[0], 96 * len(features.columns), at_least=16)
    along, distances = in_chunks(of_rows, blocks)
    variables = np.unique(features.columns)
    counts = np.array([support[variables].sum(), len(variables)])
    places, sizes, lengths = fetch(along, distances, length.clamp(min=1e-9))
    return _unusual(places, sizes, lengths, counts, labels)


def _unusual(
    along: np.ndarray,
    distances: np.ndarray,
    length: np.ndarray,
    n_variables: np.ndarray,
    labels: np.ndarray,
) -> np.ndarray:
    """Compare the rows' places and distances with those that are usual in their clusters.

    A type that the model lacks has none of the clusters' markers, so it lies near the middle. If
    it is most of a cluster's rows, the other clusters say what is usual.
    """
    count, measures = len(length), np.column_stack([along, distances])
    found = np.zeros(len(labels), bool)
    for _ in range(N_ROUNDS):
        kept = pd.DataFrame(measures)[~found]
        groups, pooled = kept.groupby(labels[~found]), kept.median().to_numpy()
        expected = length * np.median((along / length[labels])[~found])
        usual = groups.median().reindex(range(count)).to_numpy(copy=True)
        is_alien = ~(usual[:, 0] > LEAST_PROFILE * expected)
        usual[is_alien] = pooled
        usual[is_alien, 0] = expected[is_alien]
        offsets = measures - usual[labels]
        spreads = _spreads(offsets, labels, ~found & ~is_alien[labels], count)
        # Tied values hide their spread from a median, so it is at least that of Gaussian noise.
        least = np.column_stack([np.ones(count), usual[:, 1:] * np.sqrt(2 / 9 / n_variables)])
        scores = offsets / np.fmax(spreads, least.clip(min=1e-9))[labels]
        is_low = (scores[:, 0] < -LOW) & (along < LEAST_PROFILE * usual[labels, 0])
        is_far = (scores[:, 1:] > FAR) & (distances > LEAST_RATIO * usual[labels, 1:])
        found = is_low | is_far.any(1)
    return found


def _spreads(
    offsets: np.ndarray, labels: np.ndarray, is_kept: np.ndarray, count: int
) -> np.ndarray:
    """Return each cluster's robust standard deviations, from the median absolute offset."""
    sizes = np.bincount(labels[is_kept], minlength=count)[:, None]
    kept = pd.DataFrame(abs(offsets[is_kept]) / scipy.special.ndtri(0.75))
    own = kept.groupby(labels[is_kept]).median().reindex(range(count)).fillna(0).to_numpy()
    pooled = kept.median().to_numpy()
    return (sizes * own + PRIOR_ROWS * pooled) / (sizes + PRIOR_ROWS)
