"""What the distances between rows show: silhouettes, and rows that are far from all others."""

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.runtime.kernels import product

Points = Float[Tensor, "row coordinate"]


def distances(first: Points, second: Points) -> Float[Tensor, "first second"]:
    squares = product(-2 * first, second.T).add_(second.square().sum(1))
    return squares.add_(first.square().sum(1, keepdim=True)).clamp_(min=0).sqrt_()


def silhouette(between: Float[Tensor, "row row"], labels: Int[Tensor, " row"], count: int) -> float:
    """Rousseeuw's mean of (b − a) / max(a, b): a to a row's own cluster, b to the next nearest."""
    own = one_hot(labels[None], count, between.dtype)[0]
    size, sums = own.sum(1, keepdim=True), own @ between
    n_others = (own * size).sum(0) - 1
    a = (own * sums).sum(0) / n_others.clamp(min=1)
    b = (sums / size).where((own == 0) & (size > 0), torch.inf).amin(0)
    return float((((b - a) / a.maximum(b)).nan_to_num(0.0) * (n_others > 0)).mean())


def second_nearest(points: Points) -> np.ndarray:
    """The distance from each point to its second nearest."""
    return distances(points, points).topk(3, largest=False).values[:, 2].cpu().numpy()
