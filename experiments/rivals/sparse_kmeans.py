"""Sparse k-means, after Witten and Tibshirani (2010), JASA 105(490).

It maximises Σⱼ wⱼ aⱼ over partitions and weights, where aⱼ is variable j's between-cluster sum of
squares, ‖w‖₂ ≤ 1, ‖w‖₁ ≤ s and w ≥ 0. The bound s is tuned by a gap statistic, which compares the
optimum with those of tables whose columns were shuffled one by one. The table, its shuffled
copies and all the bounds are one batch.
"""

from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from experiments.framework.config import SparseKMeansConfig
from experiments.rivals.kmeans import kmeans, refine

_WEIGHT_TOLERANCE = 1e-4
_BISECTIONS = 30


class SparseClustering(NamedTuple):
    labels: Int[Tensor, " row"]
    weights: Float[Tensor, " variable"]
    l1_bound: float


def sparse_kmeans(
    x: Float[Tensor, "row variable"], n_clusters: int, options: SparseKMeansConfig, seed: int
) -> SparseClustering:
    """Cluster the rows and weight the variables."""
    generator = np.random.default_rng(seed)
    x = x - x.mean(dim=0)
    x = (x / (x.std(dim=0) if options.standardize else x.std())).float()
    if options.l1_bound is None:
        largest = max(1.2, 0.9 * x.shape[1] ** 0.5)
        bounds = x.new_tensor(np.geomspace(1.2, largest, options.n_bounds))
        orders = [generator.random(x.shape).argsort(axis=0) for _ in range(options.n_permutations)]
        shuffled = [x.gather(0, torch.as_tensor(order, device=x.device)) for order in orders]
    else:
        bounds, shuffled = x.new_tensor([options.l1_bound]), []
    tables = torch.stack([x, *shuffled])

    ends, between = kmeans(tables, n_clusters, options.n_init, generator)
    first = ends[torch.arange(len(tables), device=x.device), between.argmax(dim=1)]
    partitions, weights, objective = _alternate(tables, first, bounds, n_clusters, options.max_iter)
    best = choose_bound(objective, options.rule) if shuffled else 0
    return SparseClustering(partitions[0, best], weights[0, best], float(bounds[best]))


def best_weights(
    between: Float[Tensor, "*batch variable"], bounds: Float[Tensor, "*#batch"]
) -> Float[Tensor, "*batch variable"]:
    """The optimal weights: aⱼ soft-thresholded by the least amount that meets the bound."""
    between = between / between.amax(dim=-1, keepdim=True)

    def too_dense(threshold: Tensor) -> Tensor:
        kept = (between - threshold).clamp_(min=0)
        return (kept.sum(dim=-1) > bounds * kept.norm(dim=-1))[..., None]

    low = torch.zeros_like(between[..., :1])
    # The threshold stays below the largest aⱼ, so that some weight is positive even under ties.
    high = too_dense(low).to(between.dtype) * (1 - 1e-6)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        dense = too_dense(middle)
        low, high = torch.where(dense, middle, low), torch.where(dense, high, middle)
    kept = (between - high).clamp_(min=0)
    return kept / kept.norm(dim=-1, keepdim=True)


def choose_bound(objective: Float[Tensor, "table bound"], rule: str) -> int:
    """The index of the bound that the gap statistic picks. Table 0 is the real one."""
    logs = objective.double().log()
    gaps = logs[0] - logs[1:].mean(dim=0)
    best = int(gaps.argmax())
    if rule == "one_sd":
        return int((gaps >= gaps[best] - logs[1:, best].std()).nonzero()[0])
    return best


def _alternate(
    tables: Float[Tensor, "table row variable"],
    first: Int[Tensor, "table row"],
    bounds: Float[Tensor, " bound"],
    n_clusters: int,
    max_iter: int,
) -> tuple[
    Int[Tensor, "table bound row"],
    Float[Tensor, "table bound variable"],
    Float[Tensor, "table bound"],
]:
    """Alternate between the best partition for the weights and the best weights for it."""
    n_tables, _, n_variables = tables.shape
    partitions = first[:, None].repeat(1, len(bounds), 1)
    weights = tables.new_full((n_tables, len(bounds), n_variables), n_variables**-0.5)
    for _ in range(max_iter):
        partitions, between = refine(tables, weights, partitions, n_clusters)
        previous, weights = weights, best_weights(between, bounds)
        if ((weights - previous).abs().sum(-1) < _WEIGHT_TOLERANCE * previous.sum(-1)).all():
            break
    return partitions, weights, (weights * between).sum(-1)
