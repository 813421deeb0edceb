"""Starts for EM that are soft and unlike each other.

Maxima of the likelihood often have clusters that overlap, or a small one at the edge of another.
Starts that give each row to its nearest centre are too alike to find those. These cut along random
directions instead, so they depend on neither the order of the rows nor how copies are stored.
"""

import numpy as np
import scipy
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.models.objective import normalise
from gpuvarsel.core.runtime.generators import Generators
from gpuvarsel.core.runtime.transfer import fetch, send
from gpuvarsel.core.table.features import Table, Weights

#: The least and the most by which log odds change over a standard deviation of the rows.
STEEPNESS = (0.5, 4.0)


def scattered(table: Table, generators: Generators, n_clusters: int) -> Weights:
    """Each cluster favours the rows at one end of a direction of its own."""
    ones = torch.ones(generators.size, 1, table.n_rows, dtype=table.dtype, device=table.device)
    return normalise(_log_odds(table, generators, n_clusters, ones))[0]


def splits(
    table: Table,
    generators: Generators,
    fewer: Float[Tensor, "table cluster row"],
    widest_first: bool = False,
) -> Weights:
    """Each table's fit with one cluster more. Its clusters take turns to be cut in two."""
    n_clusters = fewer.shape[1]
    order = np.argsort(-_moments(table, fewer)[2]) if widest_first else np.arange(n_clusters)
    turn = np.eye(n_clusters)[order[generators.rank % n_clusters], :, None]
    owner, is_cut = send(table.device, generators.owner, turn)
    weights = fewer.index_select(0, owner)
    parent = (weights * is_cut).sum(1, keepdim=True)
    part = _log_odds(table, generators, 1, parent).clamp_(-10, 10).sigmoid_().mul_(parent)
    return torch.cat([weights - is_cut * part, part], 1)


def merges(random: np.random.Generator, more: Weights, n_clusters: int, count: int) -> Weights:
    """One clustering, with its clusters joined at random into fewer."""
    groups = random.permuted(np.tile(np.arange(more.shape[1]), (count, 1)), axis=1)
    groups = np.where(groups < n_clusters, groups, random.integers(n_clusters, size=groups.shape))
    (joined,) = send(more.device, np.eye(n_clusters)[groups].transpose(0, 2, 1))
    return joined @ more[0]


def nearest_merged(table: Table, more: Weights, n_clusters: int) -> Weights:
    """Return one clustering with its clusters joined into fewer, by Ward's criterion."""
    sizes, means, _ = _moments(table, more)
    joined = np.eye(len(sizes))
    while len(joined) > n_clusters:
        size = joined @ sizes
        centres = joined * sizes @ means / size[:, None]
        costs = scipy.spatial.distance.cdist(centres, centres, "sqeuclidean")
        costs /= 1 / size + 1 / size[:, None]
        np.fill_diagonal(costs, np.inf)
        kept, gone = np.unravel_index(costs.argmin(), costs.shape)
        joined[kept] += joined[gone]
        joined = np.delete(joined, gone, 0)
    return send(more.device, joined)[0] @ more


def _moments(table: Table, weights: Weights) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the size, the mean and the sum of squares of each cluster of one clustering."""
    own, points = table.weighed(weights)[0], table.points()
    sizes, sums, squares = fetch(own.sum(1), own @ points, own @ points.square().sum(1))
    sizes = sizes.clip(min=1e-12)
    return sizes, sums / sizes[:, None], squares - np.square(sums).sum(1) / sizes


def _log_odds(table: Table, generators: Generators, count: int, among: Weights) -> Weights:
    """Standard scores along random directions ``among`` some rows, shifted and scaled at random."""
    drawn = generators.draw(
        lambda random, size: random.standard_normal((size, count, table.width + 1))
    )
    steepness = np.exp(generators.between(*np.log(STEEPNESS), 1, 1))
    direction, shift, steep = send(table.device, drawn[..., 1:], drawn[..., :1], steepness)
    placed = table.at(generators.owner)
    scores, share = placed.times_points(direction), placed.weighed(among)
    share = share / share.sum(2, keepdim=True).clamp_(min=1e-300)
    scores = scores - (scores * share).sum(2, keepdim=True)
    spread = (scores.square() * share).sum(2, keepdim=True).sqrt_().clamp_(min=1e-9)
    return scores.div_(spread).add_(shift, alpha=0.7).mul_(steep)
