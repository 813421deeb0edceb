"""Partitions from a neighbour graph and from Ward's tree, and steps that sharpen any partition."""

from collections.abc import Sequence

import numpy as np
import scipy
import torch
from jaxtyping import Float, Int
from torch import Tensor

from gpuvarsel.core.explore.distances import distances
from gpuvarsel.core.models.objective import best_cluster, one_hot
from gpuvarsel.core.runtime.kernels import product

#: The steps of sharpening. More would let the Gaussian shape undo what the graph found.
N_STEPS = 4
#: A step in Ward's tree is clear if the next join is this many times as high.
CLEAR_STEP = 1.5


def spectral_points(
    vectors: Float[Tensor, "table row vector"], counts: Sequence[int]
) -> Float[Tensor, "table count row vector"]:
    """Return the rows' directions among g of a graph's eigenvectors, for each number g.

    k-means on them gives Ng, Jordan and Weiss's spectral clusters.
    """
    places = torch.arange(vectors.shape[2], device=vectors.device)
    is_used = torch.stack([places < count for count in counts])[:, None]
    return torch.nn.functional.normalize(vectors[:, None] * is_used, dim=3)


def ward_cut(points: Float[Tensor, "row component"], fewest: int, most: int) -> np.ndarray | None:
    """Return the clusters of Ward's tree before its largest step up, if that step is a clear one.

    Their number lies in the given range, and leaves three rows for each.
    """
    counts = np.arange(fewest, min(most, len(points) // 3) + 1)
    if not len(counts):
        return None
    on_host = points.double().cpu()
    between = scipy.spatial.distance.squareform(distances(on_host, on_host), checks=False)
    joins = scipy.cluster.hierarchy.ward(between)
    steps = joins[1 - counts, 2] / joins[-counts, 2].clip(min=1e-300)
    if steps.max() < CLEAR_STEP:
        return None
    return scipy.cluster.hierarchy.fcluster(joins, counts[steps.argmax()], "maxclust") - np.int64(1)


def memberships(
    labels: Int[Tensor, "table partition row"], most: int, dtype: torch.dtype
) -> Float[Tensor, "table partition cluster row"]:
    """Return each cluster's indicator. A row labelled −1 is in none."""
    return one_hot(labels.flatten(0, 1), most, dtype).unflatten(0, labels.shape[:2])


def sharpened(
    points: Float[Tensor, "table row component"],
    mass: Float[Tensor, "table row"],
    labels: Int[Tensor, "table partition row"],
    most: int,
    n_steps: int = N_STEPS,
) -> Int[Tensor, "table partition row"]:
    """Move every row to its likeliest cluster, under one covariance that is shrunk to a sphere.

    The shrinkage is worth one row for each dimension. No step may empty a cluster. Rows of mass 0
    and components that are 0 throughout are padding.
    """
    points, shape = points.double(), (*labels.shape[:2], most, -1)
    n_rows, n_dimensions = mass.count_nonzero(1), points.any(1).sum(1).clamp(min=1)
    spread = (points.square().sum((1, 2)) / (n_rows * n_dimensions)).sqrt().clamp(min=1e-300)
    points = points / spread[:, None, None]
    weighed = torch.nn.functional.pad(points, (0, 1), value=1.0) * mass[..., None]
    total = product(weighed[..., :-1].mT, points)[:, None]
    n_rows, n_dimensions, whole = (
        each.double()[:, None, None] for each in (n_rows, n_dimensions, mass.sum(1))
    )
    share = n_dimensions / (n_dimensions + n_rows)

    def summed(labels: Tensor) -> Float[Tensor, "table partition cluster component_and_one"]:
        return product(memberships(labels, most, points.dtype).flatten(1, 2), weighed).view(shape)

    both = summed(labels)
    for _ in range(n_steps):
        sums, size = both[..., :-1], both[..., -1:]
        means = sums / size.clamp(min=1e-12)
        within = (total - product(sums.mT, means)).div_(whole[..., None])
        ridge = within.diagonal(dim1=2, dim2=3).sum(2, True) * (share / n_dimensions) + 1e-9
        within.mul_(1 - share[..., None]).diagonal(dim1=2, dim2=3).add_(ridge)
        slopes = torch.linalg.solve_ex(within, means.mT).result.mT
        scores = product(slopes.flatten(1, 2), points.mT).view(shape)
        scores += size.log().sub_((slopes * means).sum(3, keepdim=True), alpha=0.5)
        moved = best_cluster(scores.flatten(0, 1)).view(labels.shape)
        after = summed(moved)
        is_kept = ((after[..., -1] > 0) == (size[..., 0] > 0)).all(2, keepdim=True)
        labels, both = moved.where(is_kept, labels), after.where(is_kept[..., None], both)
    return labels
