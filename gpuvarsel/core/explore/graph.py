"""The graph that joins each row to its nearest neighbours, and how partitions cut it."""

from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.explore.padding import first
from gpuvarsel.core.runtime.budget import Budget
from gpuvarsel.core.runtime.kernels import largest, product
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.sparse import SparseCells

#: Each of n rows has √n neighbours, or n / 10 if that is fewer, within these limits.
FEWEST_NEIGHBOURS, MOST_NEIGHBOURS = 2, 30
#: The eigenvectors come from this many rounds of a Chebyshev polynomial of this degree.
N_ROUNDS, DEGREE = 4, 8


class Graph(NamedTuple):
    """The graphs of a batch of tables, as the blocks of one sparse matrix.

    An edge weighs the overlap of its two rows' neighbourhoods, by Jaccard's index.
    """

    weights: SparseCells

    @classmethod
    def of(
        cls, distances: Float[Tensor, "table row row"], n_rows: np.ndarray, budget: Budget
    ) -> "Graph":
        """Return the graphs from the distances between rows, which should be of the order of 1."""
        n_tables, length, _ = distances.shape
        counts = np.minimum(np.sqrt(n_rows), n_rows / 10).clip(FEWEST_NEIGHBOURS, MOST_NEIGHBOURS)
        # A row is its own nearest neighbour. Padding has no other.
        counts = np.minimum(counts.astype(np.int64) + 1, n_rows)
        most, is_row = int(counts.max()), first(n_rows, length)
        is_used, count, offset = send(
            distances.device,
            is_row[..., None] & first(counts, most)[:, None],
            counts[:, None, None],
            np.where(is_row, 0, -np.inf).astype(np.float32)[:, None],
        )
        closeness = offset - distances
        closeness.diagonal(dim1=1, dim2=2).fill_(1)
        near = largest(closeness, most, 2.0**-16)
        own = near[..., :1].expand_as(near)
        near = near.where(is_used, own)
        is_near = torch.zeros_like(closeness, dtype=torch.uint8).scatter_(2, near, 1)
        origin = length * torch.arange(n_tables, device=near.device)[:, None, None]
        rows, others = own + origin, near + origin
        theirs = near.flatten(0, 1).index_select(0, others.flatten()).view(n_tables, length, -1)
        shared = is_near.gather(2, theirs).view(*near.shape, most).mul_(is_used[:, :, None]).sum(3)
        # An edge that only one of its rows has chosen is added for the other.
        is_other, weights, n_all = near != own, shared / (2 * count - shared), n_tables * length
        is_one_way = is_near.flatten(0, 1)[others, own] == 0
        (kept,) = torch.stack([is_other, is_other & is_one_way]).flatten().nonzero().T
        keys = torch.stack([rows * n_all + others, others * n_all + rows]).flatten()
        keys, order = keys[kept].sort(stable=True)
        offsets = torch.searchsorted(keys, torch.arange(n_all + 1, device=near.device) * n_all)
        values = weights.flatten().repeat(2)[kept[order]].float()
        return cls(SparseCells(offsets, keys % n_all, values, n_all, budget))

    def _times(self, vectors: Float[Tensor, "table row vector"]) -> Tensor:
        return self.weights.times(vectors.flatten(0, 1)).view(vectors.shape)

    def eigenvectors(self, n_tables: int, count: int) -> Float[Tensor, "table row vector"]:
        """Return those of D^-½ W D^-½ with the largest values. They vary least along the edges."""
        length = self.weights.shape[0] // n_tables
        degree = self._times(self.weights.values.new_ones(n_tables, length, 1))
        is_row = degree > 0
        # A little extra degree keeps a few rows that hang loose from leading.
        scale = (degree + degree.sum(1, True) / is_row.sum(1, True) / 100).rsqrt()
        drawn = np.random.default_rng(0).standard_normal((length, count + 8), np.float32)
        basis, stretch = send(degree.device, drawn[:, :length])[0] * is_row, scale / 0.75

        def shifted(vectors: Tensor) -> Tensor:
            """The values from −1 to 0.5 go to −1 to 1, where the polynomial stays small."""
            return self._times(scale * vectors).mul_(stretch).add_(vectors, alpha=1 / 3)

        for _ in range(N_ROUNDS):
            before, basis = basis, shifted(basis)
            for _ in range(DEGREE - 1):
                before, basis = basis, shifted(basis).mul_(2).sub_(before)
            basis = torch.linalg.qr(basis).Q
        vectors = torch.linalg.eigh(product(basis.mT, shifted(basis)).double()).eigenvectors
        return product(basis, vectors.flip(2)[..., :count].float())

    def modularity(
        self, own: Float[Tensor, "table partition cluster row"], resolution: float
    ) -> Float[Tensor, "table partition"]:
        """Return the share of the weight within clusters, less a part of that by chance."""
        reached = self._times(own.flatten(1, 2).mT).mT.unflatten(1, own.shape[1:3])
        within, degrees = (own * reached).sum((2, 3)).double(), reached.sum(3).double()
        total = degrees.sum(2)
        return within / total - resolution * degrees.square().sum(2) / total.square()
