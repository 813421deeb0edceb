"""Places on a plane at which rows that are neighbours in a table stay neighbours.

The forces are those of UMAP and LargeVis: each row and its nearest neighbours attract each other,
and a few rows, drawn anew at each step, repel all. Here every row moves at once.
"""

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from gpuvarsel.core.explore.distances import Points, distances
from gpuvarsel.core.runtime.budget import Budget, in_chunks
from gpuvarsel.core.runtime.kernels import largest
from gpuvarsel.core.runtime.transfer import send

#: Neighbours are found among this many principal components.
COMPONENTS = 30
#: Each row has this many, but no more than a fifth of the rows.
NEIGHBOURS = 15
#: Distances are ranked in whole grains, each this share of the rows' distance from their centre.
GRAIN = 2.0**-16
#: The steps, and how many rows repel in each.
STEPS, REPELLING = 120, 64
#: The repulsion's weight beside the attraction's. It is 1 in the first quarter of the steps, so
#: that groups can pass through each other.
REPULSION = 5.0
#: The squared distance under which the repulsion stops growing.
SOFTENING = 0.05
#: A step is this share of the force, and this share of the last step.
RATE, MOMENTUM = 0.5, 0.8

Plane = Float[Tensor, "2 row"]


def laid_out(points: Points, budget: Budget) -> Float[Tensor, "row 2"]:
    """Return the places of rows, given by their principal components. Some rows must differ."""
    random = np.random.default_rng(0)
    n_rows, near = len(points), _neighbours(points, budget)
    drawn = [random.choice(n_rows, min(REPELLING, n_rows), replace=False) for _ in range(STEPS)]
    # A little noise parts equal rows, and gives rows on one line a second axis.
    noise = 0.01 * random.standard_normal((2, n_rows), np.float32)
    repelling, places = send(points.device, np.array(drawn), noise)
    places[: points.shape[1]] += points[:, :2].T / points[:, 0].std()

    # A row is as heavy as its edges are many, or one that many count as a neighbour would shake.
    ones = places.new_ones(near.numel())
    mass = places.new_full((n_rows,), near.shape[1]).index_add_(0, near.flatten(), ones)
    velocity = torch.zeros_like(places)
    for step in range(STEPS):
        weight = 2 * near.shape[1] * (1.0 if step < STEPS // 4 else REPULSION)
        force = _attraction(places, near) + weight * _repulsion(places, repelling[step])
        cooled = RATE * min(1, 2 * (1 - step / STEPS))
        places += velocity.mul_(MOMENTUM).addcdiv_(force, mass, value=cooled)
    return places.T


def _neighbours(points: Points, budget: Budget) -> Int[Tensor, "row neighbour"]:
    count = int(np.clip(len(points) // 5, 1, NEIGHBOURS))
    points = points / points.square().sum(1).mean().sqrt()

    def nearest(rows: slice) -> Tensor:
        # The nearest is the row itself, or one that equals it.
        return largest(distances(points[rows], points).neg_(), count + 1, GRAIN)[:, 1:]

    return in_chunks(nearest, budget.blocks(len(points), 16 * len(points))).contiguous()


def _attraction(places: Plane, near: Int[Tensor, "row neighbour"]) -> Plane:
    """Return the sum of d / (1 + |d|²) over a row's edges, of both directions."""
    ends = near.flatten()
    x, y = (axis.index_select(0, ends).view_as(near) - axis[:, None] for axis in places)
    closeness = x.square().addcmul_(y, y).add_(1).reciprocal_()
    pulls = x.mul_(closeness), y.mul_(closeness)
    return torch.stack([p.sum(1).index_add_(0, ends, p.flatten(), alpha=-1) for p in pulls])


def _repulsion(places: Plane, repelling: Int[Tensor, " other"]) -> Plane:
    """Return the mean of d / ((ε + |d|²) (1 + |d|²)) over these rows, by two products."""
    others, squares = places[:, repelling], places.square().sum(0)
    apart = torch.addmm(squares[repelling] + SOFTENING, places.T, others, alpha=-2)
    apart += squares[:, None]
    strength = apart.mul_(apart + (1 - SOFTENING)).reciprocal_()
    return (places * strength.sum(1) - others @ strength.T) / len(repelling)
