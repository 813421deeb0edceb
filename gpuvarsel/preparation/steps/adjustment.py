"""Regressing known covariates out of the measurements."""

from dataclasses import dataclass
from typing import ClassVar

from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.table.cells import Cells, DenseCells
from gpuvarsel.preparation.blocks import (
    Block,
    mapped,
)
from gpuvarsel.preparation.steps.base import (
    Changes,
    Design,
    Imputed,
    Measures,
    NewCohort,
    Step,
)


@dataclass(frozen=True)
class Adjustment(Step):
    """Subtract what the covariates explain. Their terms are centred, so the means stay."""

    slopes: Float[Tensor, "term column"]
    name, since = "adjustment", 2
    stored: ClassVar = {"slopes": "slopes"}
    needs_design = True

    def apply(self, cells: Cells, design: Design = None) -> Cells:
        return DenseCells(self.values(cells, design), cells.budget, cells.mass)

    def values(self, cells: Cells, design: Design) -> Block:
        """Return the residuals as one dense block."""
        terms = self.measure(cells, design)
        return mapped(cells, lambda x, rows: x - product(terms[rows], self.slopes))

    def measure(self, cells: Cells, design: Design = None) -> Measures:
        """Return each row's terms, without those of any batches."""
        assert design is not None
        return design[:, : len(self.slopes)]

    def undo(self, values: Tensor, imputed: Imputed) -> Tensor:
        return values + (imputed.measures * self.slopes.T[imputed.columns]).sum(1)

    def record(self, changes: Changes) -> None:
        """Record nothing, since every column keeps its unit and its mean."""

    def describe(self, earlier: Changes, covariates: str) -> str:
        return f"Measurements were adjusted for {covariates} by linear regression."

    def for_cohort(self, cohort: NewCohort) -> Step | None:
        slopes = self.slopes[:, cohort.columns][cohort.terms]
        return Adjustment(slopes) if len(slopes) else None
