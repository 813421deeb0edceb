"""Joining the dummy variables of one factor into one categorical column."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from gpuvarsel.core.table.cells import Cells
from gpuvarsel.errors import counted
from gpuvarsel.preparation.blocks import (
    Block,
    rewritten,
)
from gpuvarsel.preparation.steps.base import (
    Changes,
    Design,
    Imputed,
    Step,
)


@dataclass(frozen=True)
class Dummies(Step):
    """Write the level that a factor's dummies give into the first of them. 0 is for none.

    Attributes:
        first: The column of each factor's first dummy.
        levels: The level that each of a factor's dummies stands for, and 0 for other columns.
    """

    first: Int[Tensor, " factor"]
    levels: Float[Tensor, "factor column"]
    name, since = "factors", 3
    stored: ClassVar = {"first": "first", "levels": "levels"}
    not_by_column = ("first",)

    def apply(self, cells: Cells, design: Design = None) -> Cells:
        is_dummy = self.levels.sign().T

        def joined(x: Block, _: slice) -> Block:
            is_set = (x == 1).double()
            n_set, n_missing = is_set @ is_dummy, x.isnan().double() @ is_dummy
            is_known = (n_set == 1) | (n_set + n_missing == 0)
            return x.index_copy(1, self.first, (is_set @ self.levels.T).where(is_known, torch.nan))

        return rewritten(cells, joined)

    def by_columns(
        self, measures: np.ndarray, clusters: np.ndarray, is_kept: np.ndarray, is_number: np.ndarray
    ) -> None:
        """Leave the step out, since a factor's dummies need not be read together."""

    def undo(self, values: Tensor, imputed: Imputed) -> Tensor:
        """Change nothing, since each dummy is imputed on its own."""
        return values

    def record(self, changes: Changes) -> None:
        factor, dummy = self.levels.cpu().numpy().nonzero()
        changes.first_dummy[dummy] = self.first.cpu().numpy()[factor]

    def describe(self, earlier: Changes, covariates: str) -> str:
        return f"Dummy variables were joined into {counted(len(self.first), 'factor')}."

    def take(self, columns: np.ndarray | slice) -> Self:
        kept, first = np.arange(self.levels.shape[1])[columns], self.first.numpy()
        factors = np.flatnonzero(np.isin(first, kept))
        first = np.searchsorted(kept, first[factors])
        return replace(self, first=torch.from_numpy(first), levels=self.levels[factors][:, columns])

    def extend(self, places: np.ndarray, width: int, new: np.ndarray, like: np.ndarray) -> Self:
        first = torch.from_numpy(places[self.first.numpy()])
        return replace(super().extend(places, width, new, like), first=first)
