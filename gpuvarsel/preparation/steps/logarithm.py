"""Taking logarithms of skewed measurements, and the rule that decides on it."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.sparse import SparseCells
from gpuvarsel.errors import counted, listing
from gpuvarsel.preparation.blocks import (
    MANY_COLUMNS,
    Block,
    over_columns,
    quantiles,
    rewritten,
    shares_a_unit,
    skewness,
    winsorised,
)
from gpuvarsel.preparation.intensities import looks_like_intensities, pooled
from gpuvarsel.preparation.steps.base import (
    Changes,
    Design,
    Imputed,
    Measurements,
    NewCohort,
    PerColumn,
    Proposal,
    Step,
)

#: The skewness from which a column is logged on its own.
SKEWED_COLUMN = 0.8


def logged(cells: Tensor, knee: Tensor) -> Tensor:
    """Return sign(x) · ln(1 + |x| / knee) where the knee is not 0, and elsewhere x."""
    return (cells.abs() / knee).log1p_().copysign_(cells).where(knee > 0, cells)


@dataclass(frozen=True)
class Logarithm(Step):
    """Take sign(x) · ln(1 + |x| / knee) in each column whose knee is not 0. A zero stays a zero."""

    knee: PerColumn
    name, since = "logarithm", 2
    stored: ClassVar = {"knee": "knee"}
    marks = "knee"

    @classmethod
    def propose(cls, measurements: Measurements) -> Proposal | None:
        """Log skewed intensities in one unit all alike, or else each column that it straightens."""
        cells, names, columns, block, _, is_asked = measurements
        why, tame = "as asked" if is_asked else "for being skewed to the right", winsorised(block)
        knee = float(_knees(pooled(block) if bool((block <= 0).any()) else block).min())
        if len(columns) >= MANY_COLUMNS and knee > 0:
            is_skewed = looks_like_intensities(tame)
            if is_asked or (is_skewed and shares_a_unit(logged(block, block.new_full((), knee)))):
                note = f"All {len(columns):,} measurements were logged alike, {why}."
                return Proposal(cls(over_columns(cells, columns, knee)), note)
            if not is_skewed and shares_a_unit(block):
                return None
        knees = _knees(block)
        if not is_asked:
            before, after = skewness(tame), skewness((tame / knees).log1p()).abs()
            knees = knees * (
                (before > SKEWED_COLUMN) & (after < 0.6 * before) & ~(block < 0).any(0)
            )
        if not (own := [names[j] for j in columns[knees.cpu().numpy() != 0]]):
            return None
        note = f"Logarithms were taken of {counted(len(own), 'column')}, {why}: {listing(own, 6)}."
        return Proposal(cls(over_columns(cells, columns, knees)), note)

    def apply(self, cells: Cells, design: Design = None) -> Cells:
        if isinstance(cells, SparseCells):
            return cells.rewritten(
                lambda _, band: logged(band.values.double(), band.at_columns(self.knee))
            )
        return rewritten(cells, lambda x, _: logged(x, self.knee))

    def for_usual_row(self, values: Tensor, columns: Tensor) -> Tensor:
        return logged(values, self.knee[columns])

    def undo(self, values: Tensor, imputed: Imputed) -> Tensor:
        knee = self.knee[imputed.columns]
        return (values.abs().expm1().copysign(values) * knee).where(knee > 0, values)

    def record(self, changes: Changes) -> None:
        changes.knee = np.fmax(changes.knee, self.knee.cpu().numpy())
        changes.is_transformed |= changes.knee > 0

    def describe(self, earlier: Changes, covariates: str) -> str:
        knees = self.knee[self.knee > 0]
        how = "ln(1 + x)" if (knees == 1).all() else "ln(1 + x/c), with c set from the data"
        return f"We transformed {counted(len(knees), 'variable')} to {how}."

    def for_cohort(self, cohort: NewCohort) -> Step:
        return Logarithm(self.knee[cohort.columns] * ~cohort.is_logged)


def _knees(block: Block) -> Tensor:
    """Return a knee far below a positive column's least cell, or else at its lower quartile."""
    least = block.nan_to_num(torch.inf).amin(0)
    quartile = quantiles(block.abs().where(block != 0, torch.nan), 0.25)[0]
    return (least / 1000).where(least > 0, quartile).nan_to_num_(0.0, 0.0)
