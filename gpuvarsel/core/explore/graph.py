"""The graph that joins each row to its nearest neighbours, and how partitions cut it."""

import math
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.explore.distances import Points, distances
from gpuvarsel.core.runtime.budget import Budget
from gpuvarsel.core.runtime.kernels import largest
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.sparse import SparseCells

#: Each of n rows has √n neighbours, or n / 10 if that is fewer, within these limits.
FEWEST_NEIGHBOURS, MOST_NEIGHBOURS = 2, 30
#: The eigenvectors come from this many rounds of a Chebyshev polynomial of this degree.
N_ROUNDS, DEGREE = 4, 8


class Graph(NamedTuple):
    """An edge weighs the overlap of its two rows' neighbourhoods, by Jaccard's index."""

    weights: SparseCells

    @classmethod
    def of(cls, points: Points, budget: Budget) -> "Graph":
        n_rows = len(points)
        count = int(
            np.clip(min(math.sqrt(n_rows), n_rows / 10), FEWEST_NEIGHBOURS, MOST_NEIGHBOURS)
        )
        points = (points / points.square().sum(1).mean().sqrt().clamp(min=1e-30)).float()
        # A row is its own nearest neighbour.
        closeness = distances(points, points).neg_().fill_diagonal_(1)
        near = largest(closeness, count := min(count + 1, n_rows), 2.0**-16)
        is_near = torch.zeros_like(closeness, dtype=torch.uint8).scatter_(1, near, 1)
        theirs = near.index_select(0, near.flatten()).view(n_rows, -1)
        shared = is_near.gather(1, theirs).view(n_rows, count, count).sum(2)
        # An edge that only one of its rows has chosen is added for the other.
        rows = torch.arange(n_rows, device=near.device)[:, None].expand_as(near)
        is_other, weights = near != rows, shared / (2 * count - shared)
        is_kept = torch.stack([is_other, is_other & (is_near[near, rows] == 0)]).flatten()
        keys = torch.stack([rows * n_rows + near, near * n_rows + rows]).flatten()
        (kept,) = is_kept.nonzero().T
        keys, order = keys[kept].sort(stable=True)
        offsets = torch.searchsorted(keys, torch.arange(n_rows + 1, device=near.device) * n_rows)
        values = weights.flatten().repeat(2)[kept[order]].float()
        return cls(SparseCells(offsets, keys % n_rows, values, n_rows, budget))

    def eigenvectors(self, count: int) -> Float[Tensor, "row vector"]:
        """Those of D^-½ W D^-½ with the largest values. They vary least along the edges."""
        degree = self.weights.times(self.weights.values.new_ones(self.weights.shape[0], 1))
        # A little extra degree keeps a few rows that hang loose from leading.
        scale = (degree + degree.mean() / 100).rsqrt()
        drawn = np.random.default_rng(0).standard_normal((len(degree), min(count + 8, len(degree))))
        basis = send(degree.device, drawn.astype(np.float32))[0]

        def shifted(vectors: Tensor) -> Tensor:
            """The values from −1 to 0.9 go to −1 to 1, where the polynomial stays small."""
            return self.weights.times(scale * vectors).mul_(scale / 0.75).add_(vectors, alpha=1 / 3)

        for _ in range(N_ROUNDS):
            before, basis = basis, shifted(basis)
            for _ in range(DEGREE - 1):
                before, basis = basis, shifted(basis).mul_(2).sub_(before)
            basis = torch.linalg.qr(basis).Q
        vectors = torch.linalg.eigh((basis.T @ shifted(basis)).double()).eigenvectors
        return basis @ vectors.flip(1)[:, :count].float()

    def links(self, own: Float[Tensor, "cluster row"]) -> Float[Tensor, "cluster cluster"]:
        """The share of all the weight that joins each two clusters."""
        links = own @ self.weights.times(own.T)
        return links / links.sum()
