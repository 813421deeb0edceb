"""The graph that joins each row to its nearest neighbours, and how partitions cut it."""

import math
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.explore.distances import Points, distances
from gpuvarsel.core.runtime.kernels import largest
from gpuvarsel.core.runtime.transfer import send

#: Each of n rows has √n neighbours, within these limits.
FEWEST_NEIGHBOURS, MOST_NEIGHBOURS = 4, 30
#: The eigenvectors come from this many rounds of a Chebyshev polynomial of this degree.
N_ROUNDS, DEGREE = 4, 8


class Graph(NamedTuple):
    """An edge weighs the overlap of its two rows' neighbourhoods, by Jaccard's index."""

    weights: Float[Tensor, "row row"]

    @classmethod
    def of(cls, points: Points) -> "Graph":
        n_rows = len(points)
        count = int(np.clip(math.sqrt(n_rows), FEWEST_NEIGHBOURS, MOST_NEIGHBOURS))
        points = (points / points.square().sum(1).mean().sqrt().clamp(min=1e-30)).float()
        # A row is its own nearest neighbour.
        closeness = distances(points, points).neg_().fill_diagonal_(1)
        near = largest(closeness, count := min(count + 1, n_rows), 2.0**-16)
        is_near = closeness.zero_().scatter_(1, near, 1.0)
        shared = is_near[near[:, :, None], near[:, None]].sum(2)
        weights = is_near.scatter_(1, near, shared / (2 * count - shared)).fill_diagonal_(0)
        return cls(weights.maximum(weights.T))

    def eigenvectors(self, count: int) -> Float[Tensor, "row vector"]:
        """Those of D^-½ W D^-½ with the largest values. They vary least along the edges."""
        degree = self.weights.sum(1, keepdim=True)
        # A little extra degree keeps a few rows that hang loose from leading.
        scale = (degree + degree.mean() / 100).rsqrt()
        drawn = np.random.default_rng(0).standard_normal((len(degree), min(count + 8, len(degree))))
        basis = send(degree.device, drawn.astype(np.float32))[0]

        def shifted(vectors: Tensor) -> Tensor:
            """The values from −1 to 0.9 go to −1 to 1, where the polynomial stays small."""
            return ((self.weights @ (scale * vectors)).mul_(scale) + 0.25 * vectors) / 0.75

        for _ in range(N_ROUNDS):
            before, basis = basis, shifted(basis)
            for _ in range(DEGREE - 1):
                before, basis = basis, 2 * shifted(basis) - before
            basis = torch.linalg.qr(basis).Q
        vectors = torch.linalg.eigh((basis.T @ shifted(basis)).double()).eigenvectors
        return basis @ vectors.flip(1)[:, :count].float()

    def links(self, own: Float[Tensor, "cluster row"]) -> Float[Tensor, "cluster cluster"]:
        """The share of all the weight that joins each two clusters."""
        links = own @ self.weights @ own.T
        return links / links.sum()
