"""Bringing a new cohort's columns onto a model's scale."""

from dataclasses import dataclass
from typing import ClassVar

import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.shifted import shifted
from gpuvarsel.core.table.sparse import SparseCells
from gpuvarsel.preparation.blocks import (
    rewritten,
)
from gpuvarsel.preparation.steps.base import (
    Changes,
    Design,
    Imputed,
    Step,
)


@dataclass(frozen=True)
class Alignment(Step):
    """Take gain · x + shift, with a gain and a shift for each batch. A sparse table stays sparse.

    With several batches, their indicators are the design's last columns.
    """

    gain: Float[Tensor, "batch column"]
    shift: Float[Tensor, "batch column"]
    name, since = "alignment", 4
    stored: ClassVar = {"gain": "gain", "shift": "shift"}
    needs_design = True

    def apply(self, cells: Cells, design: Design = None) -> Cells:
        n_batches = len(self.gain)
        if design is None or n_batches == 1:
            inside = self.gain.new_ones(cells.shape[0], 1)
        else:
            inside = design[:, -n_batches:]
        batch = inside.argmax(1)
        if isinstance(cells, SparseCells) and cells.is_complete:
            scaled = cells.rewritten(
                lambda rows, band: (
                    band.values * self.gain[band.at_rows(batch[rows]), band.indices.long()]
                )
            )
            return shifted(scaled, inside, -self.shift)
        return rewritten(
            cells, lambda x, rows: torch.addcmul(self.shift[batch[rows]], x, self.gain[batch[rows]])
        )

    def undo(self, values: Tensor, imputed: Imputed) -> Tensor:
        """Change nothing, since values are imputed from the cohort's own means."""
        return values

    def record(self, changes: Changes) -> None:
        """Record nothing, since a transferred model describes its cohort as it was given."""

    def describe(self, earlier: Changes, covariates: str) -> None:
        """Return nothing, since a transfer has a methods paragraph of its own."""
