"""A fitted mixture in the data's own units: all that prediction and a saved file need."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.runtime.budget import in_chunks
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.families import GaussianMarginals, Marginals
from gpuvarsel.core.table.shifted import linear
from gpuvarsel.core.table.sparse import SparseCells


@dataclass(frozen=True)
class Mixture:
    """Cluster proportions, and the distributions of the table's columns.

    Attributes:
        apart: The selected columns, with parameters for each cluster.
        shared: The others, with one set of parameters.
    """

    weights: Float[Tensor, " cluster"]
    apart: tuple[Marginals, ...]
    shared: tuple[Marginals, ...]

    def to(self, device: torch.device | str) -> Self:
        return replace(
            self,
            weights=self.weights.to(device),
            apart=tuple(part.to(device) for part in self.apart),
            shared=tuple(part.to(device) for part in self.shared),
        )

    def reordered(self, order: Tensor) -> Self:
        """The same mixture with cluster ``order[k]`` numbered k."""
        apart = tuple(part.reordered(order) for part in self.apart)
        return replace(self, weights=self.weights[order], apart=apart)

    def on(self, columns: np.ndarray) -> Self:
        """For a table of these columns alone, ascending. The mixture must be on the CPU."""

        def narrowed(parts: tuple[Marginals, ...]) -> Iterator[Marginals]:
            for part in parts:
                places = np.searchsorted(columns, own := part.columns.numpy())
                kept = np.flatnonzero(columns[places.clip(max=len(columns) - 1)] == own)
                if len(kept):
                    part = part if len(kept) == len(own) else part.take(torch.from_numpy(kept))
                    yield replace(part, columns=torch.from_numpy(places[kept]))

        return replace(self, apart=(*narrowed(self.apart),), shared=(*narrowed(self.shared),))

    def log_odds(self, cells: Cells) -> Float[Tensor, "row cluster"]:
        """``log_joint``, up to a term for each row. With pooled variances it is linear."""
        result, thin = self.weights.log().repeat(cells.shape[0], 1), linear(cells)
        for part in self.apart:
            is_pooled = isinstance(part, GaussianMarginals) and part.is_pooled
            if thin and is_pooled and (form := part.polynomial()):
                constant, ((_, slopes), _) = form
                wide = slopes.new_zeros(cells.shape[1], len(slopes))
                result += thin.times(wide.index_copy_(0, part.columns, slopes.T)) + constant
            else:
                result += _log_pdf(part, cells, len(self.weights))
        return result

    def log_joint(self, cells: Cells) -> Float[Tensor, "row cluster"]:
        """ln πₖ + the log density of each row's selected columns in cluster k."""
        result = self.weights.log().repeat(cells.shape[0], 1)
        for part in self.apart:
            result += _log_pdf(part, cells, len(self.weights))
        return result

    def membership(self, cells: Cells) -> Float[Tensor, "row cluster"]:
        return self.log_joint(cells).softmax(1)

    def follows(self, n_rows: int) -> dict[int, list[int]]:
        """For each unselected column that depends on selected ones, which those are."""
        return {}

    def log_density(self, cells: Cells) -> Float[Tensor, " row"]:
        result = self.log_joint(cells).logsumexp(1)
        for part in self.shared:
            result += _log_pdf(part, cells, 1)[:, 0]
        return result

    def moments(self, n_columns: int) -> Float[Tensor, "2 cluster column"]:
        """Means and variances. A column outside the model has NaN."""
        result = self.weights.new_full((2, len(self.weights), n_columns), torch.nan)
        for part in self.shared + self.apart:
            result[..., part.columns] = torch.stack(part.moments())
        return result

    def guess(self, membership: Tensor, n_columns: int) -> Float[Tensor, "row column"]:
        """Each cell's posterior mean, or its mode if it is categorical."""
        result = membership.new_full((len(membership), n_columns), torch.nan)
        for part in self.apart:
            result[:, part.columns] = part.guess(membership)
        for part in self.shared:
            result[:, part.columns] = part.guess(membership.new_ones(1, 1))
        return result

    def draw(self, clusters: np.ndarray, n_columns: int, random: np.random.Generator) -> np.ndarray:
        """One random row from each of these clusters. The mixture must be on the CPU."""
        result = np.full((len(clusters), n_columns), np.nan)
        for parts, which in ((self.shared, np.zeros_like(clusters)), (self.apart, clusters)):
            for part in parts:
                result[:, part.columns.numpy()] = part.draw(which, random)
        return result


def _log_pdf(part: Marginals, cells: Cells, n_clusters: int) -> Float[Tensor, "row cluster"]:
    """By sparse products where it can be."""
    if not (isinstance(cells, SparseCells) and cells.is_complete and (form := part.polynomial())):
        return by_rows(cells, part.columns, part.width * n_clusters, part.log_pdf)
    constant, terms = form
    result, zeros = (
        constant.repeat(cells.shape[0], 1),
        constant.new_zeros(cells.shape[1], n_clusters),
    )
    for function, slopes in terms:
        wide = zeros.index_copy(0, part.columns, slopes.T)
        for rows, band in cells.streamed():
            result[rows] += replace(band, values=function(band.values.double())).times(wide)
    return result


def by_rows(
    cells: Cells, columns: Tensor, width: int, function: Callable[[Tensor], Tensor]
) -> Tensor:
    """Apply a function of ``width`` temporaries a row to some columns, block by block."""
    blocks = cells.budget.blocks(cells.shape[0], 32 * width)
    return in_chunks(lambda rows: function(cells.block(rows, columns).double()), blocks)
