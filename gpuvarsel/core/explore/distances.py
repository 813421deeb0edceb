"""What the distances between rows show: silhouettes, and rows that are far from all others."""

import numpy as np
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.runtime.kernels import product

Points = Float[Tensor, "*table row coordinate"]


def distances(first: Points, second: Points) -> Float[Tensor, "*table first second"]:
    squares = product(-2 * first, second.mT).add_(second.square().sum(-1).unsqueeze(-2))
    return squares.add_(first.square().sum(-1, keepdim=True)).clamp_(min=0).sqrt_()


def silhouettes(
    between: Float[Tensor, "table row row"], own: Float[Tensor, "table partition cluster row"]
) -> Float[Tensor, "table partition"]:
    """Return Rousseeuw's mean of (b − a) / max(a, b), over the rows that are in a cluster.

    a is a row's mean distance to its own cluster, and b that to the next nearest.
    """
    size, sums = own.sum(3, keepdim=True), product(own.flatten(1, 2), between).view(own.shape)
    n_others = (own * size).sum(2) - 1
    a = (own * sums).sum(2) / n_others.clamp(min=1)
    b = sums.div_(size).add_(own, alpha=1e30).nan_to_num_(1e30).amin(2)
    widths = ((b - a) / a.maximum(b)).nan_to_num_(0.0) * ((n_others > 0) & (b < 1e29))
    return widths.sum(2) / size.sum((2, 3))


def second_nearest(points: Points) -> np.ndarray:
    """The distance from each point to its second nearest."""
    return distances(points, points).topk(3, largest=False).values[:, 2].cpu().numpy()
