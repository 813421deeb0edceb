"""Where ascents begin: at random, or a large move away from a good partition.

Every random number is drawn on the host, so that one seed gives the same starts on any device.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from gpuvarsel.core.budget import in_chunks
from gpuvarsel.core.objective import Labels, Objective, Rule, best_cluster, normalise, one_hot
from gpuvarsel.core.search.population import Population
from gpuvarsel.core.table import Support

import os


def E(n, d):
    return type(d)(os.environ.get(n, d))


KEEP, LOOSE, OFFSOFT = E("KEEP", 2), E("LOOSE", 3), E("OFFSOFT", 1)


def _batched(
    objective: Objective, n_starts: int, n_clusters: int, run: Callable[[slice], tuple]
) -> Population:
    chunks = objective.table.budget.batches(n_starts, objective.start_bytes(n_clusters))
    return Population.of(*in_chunks(run, chunks))


def _soften(
    objective: Objective, labels: Labels, support: Support, n_clusters: int, rules: list[Rule]
) -> tuple[Labels, Support]:
    """Steps with soft memberships, which slip past the poorest local optima."""
    weights = one_hot(labels, n_clusters, objective.table.dtype)
    for rule in rules:
        step = objective.step(weights, support, rule)
        weights, support = normalise(step.affinity)[0], step.support
    return best_cluster(weights), support


def random_starts(
    objective: Objective, n_starts: int, n_clusters: int, random: np.random.Generator
) -> Population:
    """Draw a support and some rows as centres, and give every row to the nearest centre."""
    table = objective.table
    support = objective.draw_supports(n_starts, random)
    drawn = random.integers(table.n_rows, size=(n_starts, n_clusters))
    centres = torch.as_tensor(drawn, device=table.device)
    rules: list[Rule] = ["keep"] * KEEP + ["loose"] * LOOSE

    def run(starts: slice) -> tuple[Labels, Support]:
        labels = best_cluster(objective.closeness(centres[starts], support[starts]))
        return _soften(objective, labels, support[starts], n_clusters, rules)

    return _batched(objective, n_starts, n_clusters, run)


def offspring(
    objective: Objective,
    parents: Population,
    parent: np.ndarray,
    n_clusters: int,
    random: np.random.Generator,
) -> Population:
    """One child of each ``parent``, by a move too large for the ascent to make.

    A child is one of four things:

    - *merge*: one cluster is dissolved, and its rows go to their next best clusters;
    - *split*: the same, and then another cluster is cut in two to refill it;
    - *cross*: the same, and then it is refilled with a cluster of another parent;
    - *shake*: some rows near the boundaries change sides.
    """
    table, count = objective.table, len(parent)
    dtype, device = table.dtype, table.device

    def drawn(values: np.ndarray) -> Tensor:
        return torch.as_tensor(values, device=device)

    weights = one_hot(parents.labels, n_clusters, dtype)
    supports = parents.support.to(dtype)
    chunks = table.budget.batches(parents.size, objective.start_bytes(n_clusters))
    affinity = in_chunks(lambda c: objective.step(weights[c], supports[c], "keep").affinity, chunks)
    index, donor = drawn(parent), drawn(random.integers(parents.size, size=count))
    kind = drawn(random.choice(4, size=(count, 1), p=eval(E("MIX", "0.1,0.3,0.2,0.4"))))
    merge, split, cross, shake = (kind == k for k in range(4))

    # Small clusters are the likeliest to go, and an empty one nearly always does.
    size = weights.sum(-1)[index]
    freed = (drawn(random.exponential(size=size.shape)) * (size + 0.01)).argmin(1, keepdim=True)
    gone = one_hot(freed, n_clusters, dtype) * ~shake[..., None]
    scores = affinity[index] - 1e30 * gone
    margin = scores.amax(1, keepdim=True) - scores
    ladder = margin.add(weights[index], alpha=1e30).amin(1).sort().values
    depth = drawn(
        (
            np.exp(
                random.uniform(
                    np.log(2), np.log(max(table.n_rows * E("DEPTH", 0.3), 3)), (count, 1)
                )
            )
        ).astype(np.int64)
    ).clamp_(max=table.n_rows - 1)
    reach = ladder.gather(1, depth).clamp_(max=1e20) * shake
    noise = drawn(random.random(scores.shape, dtype=np.float32))
    labels = best_cluster(scores.addcmul_(noise, 2 * reach[..., None]))

    lots = drawn(random.random((count, table.n_rows), dtype=np.float32))
    first = drawn(random.integers(table.n_rows, size=(count, 1)))
    cut = labels == labels.gather(1, first)
    centres = torch.cat([first, (lots * cut).argmax(1, keepdim=True)], 1)
    grafted = parents.labels[donor]
    grafted = grafted == grafted.gather(1, first)
    support = supports[index].maximum(supports[donor] * cross)
    # A cluster may hide a split in variables that its parent has no use for.
    fresh = split & drawn(random.random((count, 1)) < 0.5) | (support.amax(1, keepdim=True) == 0)
    view = objective.draw_supports(count, random)[drawn(random.permutation(count))].where(
        fresh, support
    )
    support = support.maximum(view)

    def run(starts: slice) -> tuple[Labels, Support]:
        half = best_cluster(objective.closeness(centres[starts], view[starts])) == 1
        refill = split[starts] & cut[starts] & half | cross[starts] & grafted[starts]
        child = freed[starts].where(refill, labels[starts])
        soft, new = _soften(objective, child, support[starts], n_clusters, ["loose"] * OFFSOFT)
        return child.where(shake[starts], soft), new

    return _batched(objective, count, n_clusters, run)
