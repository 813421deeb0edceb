"""The raw table on its device. NaN is a missing cell."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import torch
from jaxtyping import Float, Int
from torch import Tensor

from gpuvarsel.core.runtime.budget import Budget

Rows = slice | Tensor
Reduction = Literal["sum", "amax"]


class Cells(Protocol):
    """What the core may ask of a table. No method makes a sparse one dense as a whole."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def device(self) -> torch.device: ...

    @property
    def budget(self) -> Budget: ...

    @property
    def mass(self) -> Float[Tensor, " row"] | None:
        """How many rows of evidence each row is worth. None is one for each."""
        ...

    @property
    def memo(self) -> dict[str, Any]:
        """What has been worked out about these very cells."""
        ...

    def block(self, rows: Rows, columns: Int[Tensor, " column"]) -> Float[Tensor, "row column"]:
        """A dense block in the stored precision, not to be written to. Columns must ascend."""
        ...

    def take_rows(self, rows: Int[Tensor, " row"]) -> "Cells": ...

    def take_columns(self, columns: Int[Tensor, " column"]) -> "Cells": ...

    def reduce(
        self, how: Reduction, function: Callable[..., Tensor], *per_column: Tensor
    ) -> Float[Tensor, " column"]:
        """Reduce ``function(cell, *per_column)`` down each column. A sum leaves NaN out,
        and weighs each row by its mass.
        """
        ...


@dataclass(frozen=True)
class DenseCells:
    """Those of a ``Stack`` have its tables on a first axis, and reduce to (table, 1, column)."""

    values: Float[Tensor, "*table row column"]
    budget: Budget
    mass: Float[Tensor, " row"] | None = None
    memo: dict[str, Any] = field(default_factory=dict, init=False)

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[-2], self.values.shape[-1]

    @property
    def device(self) -> torch.device:
        return self.values.device

    def block(self, rows: Rows, columns: Tensor) -> Tensor:
        values = self.values[rows] if self.values.ndim == 2 else self.values[:, rows]
        if len(columns) == self.shape[1]:
            return values
        # ``index_select`` is several times slower on this axis.
        return values.gather(-1, columns.expand(*values.shape[:-1], -1))

    def take_rows(self, rows: Tensor) -> "DenseCells":
        mass = None if self.mass is None else self.mass[rows]
        return DenseCells(self.values[rows], self.budget, mass)

    def take_columns(self, columns: Tensor) -> "DenseCells":
        return DenseCells(self.block(slice(None), columns), self.budget, self.mass)

    def reduce(
        self, how: Reduction, function: Callable[..., Tensor], *per_column: Tensor
    ) -> Tensor:
        if self.values.ndim == 3:
            values = function(self.values.double(), *per_column)
            return values.nansum(1, True) if how == "sum" else values.amax(1, True)
        result = None
        for rows in self.budget.blocks(self.shape[0], 16 * self.shape[1]):
            values = function(self.values[rows].double(), *per_column)
            if how == "sum":
                values = values if self.mass is None else values * self.mass[rows, None]
                result = values.nansum(0) if result is None else result + values.nansum(0)
            else:
                result = values.amax(0) if result is None else result.maximum(values.amax(0))
        assert result is not None
        return result
