"""Seeds from a neighbour graph, and a few steps that sharpen any seed's boundaries."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy
import torch
from jaxtyping import Float, Int
from torch import Tensor

from gpuvarsel.core.explore.graph import Graph
from gpuvarsel.core.explore.kmeans import Points, kmeans
from gpuvarsel.core.models.objective import best_cluster, one_hot
from gpuvarsel.core.runtime.kernels import product

Mass = Float[Tensor, " row"] | None

#: The steps of sharpening. More would let the Gaussian shape undo what the graph found.
N_STEPS = 4
#: A step in Ward's tree is clear if the next join is this many times as high.
CLEAR_STEP = 1.5


def graph_seeds(
    graph: Graph, mass: Mass, counts: Sequence[int], n_starts: int, random: np.random.Generator
) -> Iterator[tuple[Int[Tensor, " row"], int]]:
    """Ng, Jordan and Weiss's clusters: k-means on the rows' directions among g eigenvectors."""
    vectors = graph.eigenvectors(counts[-1])
    for count in counts:
        directions = torch.nn.functional.normalize(vectors[:, :count], dim=1)
        yield from kmeans(directions, mass, [count], n_starts, random)


def ward_cut(points: Points, fewest: int, most: int) -> np.ndarray | None:
    """Return the clusters of Ward's tree before its largest step up, if that step is a clear one.

    Their number lies in the given range, and leaves three rows for each.
    """
    counts = np.arange(fewest, min(most, len(points) // 3) + 1)
    if not len(counts):
        return None
    joins = scipy.cluster.hierarchy.ward(points.double().cpu().numpy())
    steps = joins[1 - counts, 2] / joins[-counts, 2].clip(min=1e-300)
    if steps.max() < CLEAR_STEP:
        return None
    return scipy.cluster.hierarchy.fcluster(joins, counts[steps.argmax()], "maxclust") - np.int64(1)


def sharpened(points: Points, mass: Mass, labels: Int[Tensor, " row"], count: int) -> Tensor:
    """Move every row to its likeliest cluster, under one covariance that is shrunk to a sphere.

    The shrinkage is worth one row for each dimension. No step may empty a cluster.
    """
    points = points.double() / points.double().square().mean().sqrt().clamp(min=1e-300)
    weighed = torch.ones_like(points[:, 0]) if mass is None else mass
    total, (n_rows, n_dimensions) = product(points.T * weighed, points), points.shape
    sphere = torch.eye(n_dimensions, dtype=points.dtype, device=points.device)
    share = n_dimensions / (n_dimensions + n_rows)
    own = one_hot(labels[None], count, points.dtype)[0]
    for _ in range(N_STEPS):
        size, sums = (own @ weighed).clamp_(min=1e-12)[:, None], product(own * weighed, points)
        within = (total - product(sums.T, means := sums / size)) / weighed.sum()
        covariance = within * (1 - share) + sphere * (share * within.diagonal().mean() + 1e-9)
        slopes = torch.linalg.solve_ex(covariance, means.T).result.T
        scores = product(slopes, points.T) + size.log() - (slopes * means).sum(1, keepdim=True) / 2
        moved = one_hot(best_cluster(scores[None]), count, points.dtype)[0]
        own = moved.where(moved.sum(1).amin() > 0, own)
    return best_cluster(own[None])[0]
