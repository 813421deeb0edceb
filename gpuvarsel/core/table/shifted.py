"""A sparse table less a few factors, which stays sparse in memory."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.runtime.budget import Budget
from gpuvarsel.core.runtime.kernels import add_product_, product
from gpuvarsel.core.table.cells import Cells, DenseCells, Reduction, Rows
from gpuvarsel.core.table.sparse import SparseCells


@dataclass(frozen=True)
class ShiftedCells:
    """base − scores @ loadings. The base has no missing values."""

    base: SparseCells
    scores: Float[Tensor, "row factor"]
    loadings: Float[Tensor, "factor column"]
    memo: dict[str, Any] = field(default_factory=dict, init=False)

    @property
    def shape(self) -> tuple[int, int]:
        return self.base.shape

    @property
    def device(self) -> torch.device:
        return self.base.device

    @property
    def budget(self) -> Budget:
        return self.base.budget

    @property
    def mass(self) -> Tensor | None:
        return self.base.mass

    def block(self, rows: Rows, columns: Tensor) -> Tensor:
        values = self.base.block(rows, columns).double()
        return add_product_(values, self.scores[rows], self.loadings[:, columns], -1)

    def take_rows(self, rows: Tensor) -> "ShiftedCells":
        return ShiftedCells(self.base.take_rows(rows), self.scores[rows], self.loadings)

    def take_columns(self, columns: Tensor) -> "ShiftedCells":
        return ShiftedCells(self.base.take_columns(columns), self.scores, self.loadings[:, columns])

    @property
    def n_stored(self) -> int:
        return self.base.n_stored

    def share_in(self, columns: Tensor) -> float:
        return self.base.share_in(columns)

    def times(self, dense: Float[Tensor, "column other"]) -> Float[Tensor, "row other"]:
        inner = product(self.loadings.to(dense.dtype), dense)
        return add_product_(self.base.times(dense), self.scores.to(dense.dtype), inner, -1)

    def sums(self, weights: Float[Tensor, "other row"]) -> Float[Tensor, "other column"]:
        inner = product(weights, self.scores.to(weights.dtype))
        return add_product_(self.base.sums(weights), inner, self.loadings.to(weights.dtype), -1)

    def reduce(
        self, how: Reduction, function: Callable[..., Tensor], *per_column: Tensor
    ) -> Tensor:
        columns, parts = torch.arange(self.shape[1], device=self.device), []
        for rows in self.budget.blocks(self.shape[0], 32 * self.shape[1], at_least=16):
            mass = None if self.mass is None else self.mass[rows]
            block = DenseCells(self.block(rows, columns), self.budget, mass)
            parts.append(block.reduce(how, function, *per_column))
            parts = [torch.stack(parts).sum(0) if how == "sum" else torch.stack(parts).amax(0)]
        return parts[0]


#: Cells whose products with dense matrices visit only what is stored.
Linear = SparseCells | ShiftedCells


def linear(cells: Cells) -> Linear | None:
    """The cells, if they have those products."""
    if isinstance(cells, ShiftedCells) or (isinstance(cells, SparseCells) and cells.is_complete):
        return cells
    return None


def shifted(cells: Linear, scores: Tensor, loadings: Tensor) -> ShiftedCells:
    if isinstance(cells, SparseCells):
        return ShiftedCells(cells, scores, loadings)
    both = torch.cat([cells.scores, scores], 1), torch.cat([cells.loadings, loadings])
    return ShiftedCells(cells.base, *both)
