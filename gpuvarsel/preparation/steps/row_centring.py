"""Giving all rows one mean, and perhaps one spread, and the rule that decides on it."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.explore.components import leading
from gpuvarsel.core.explore.modes import gapped
from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.preparation.blocks import (
    RESTLESS,
    Block,
    can_be_dense,
    mapped,
    over_columns,
    rewritten,
    shares_a_unit,
    standardised,
    subsample_indices,
    winsorised,
)
from gpuvarsel.preparation.steps.base import (
    Changes,
    Design,
    Imputed,
    Measurements,
    Measures,
    NewCohort,
    PerColumn,
    Proposal,
    Step,
)

#: Rows differ in gain if their noise spreads by this share, and by twice what chance gives.
GAIN_SPREAD = 0.08
#: Rows differ in brightness if the usual column correlates this much with the rows' means.
MEAN_CORRELATION = 0.3
#: In a new cohort, a row's mean is measured on this many columns at least.
LEAST_REFERENCES = 10


@dataclass(frozen=True)
class RowCentring(Step):
    """Subtract each row's mean, and give every row one spread if rows differ in gain.

    Attributes:
        centred, reference: 1 for each column that is changed, and for each that is measured.
        means: Each column's mean. Shifted by the row's offset, it stands in for a missing value.
        spread: The spread that rows get, as one number; 0 leaves theirs as it is.
    """

    centred: PerColumn
    reference: PerColumn
    means: PerColumn
    spread: Float[Tensor, "1"]
    name, since = "row_level", 2
    stored: ClassVar = {
        "centred": "levelled",
        "reference": "reference",
        "means": "usual",
        "spread": "spread",
    }
    not_by_column = ("spread",)
    marks = "centred"

    @classmethod
    def propose(cls, measurements: Measurements) -> Proposal | None:
        """Centre the rows of intensities in one unit, if they differ in brightness or in gain."""
        cells, columns, block = measurements.cells, measurements.columns, measurements.block
        if not can_be_dense(cells) or len(block) < 8 or not shares_a_unit(block):
            return None
        usual, tame = block.nanmean(0).nan_to_num_(0.0), winsorised(block)
        offsets = (tame - tame.nanmean(0)).nan_to_num_(0.0)
        variance = offsets.square().mean(0)
        reference = variance <= RESTLESS * variance.median()
        brightness = (offsets * reference).sum(1, keepdim=True)
        correlations = (standardised(offsets) * standardised(brightness)).mean(0)
        is_offset = float(correlations.median()) > MEAN_CORRELATION
        has_gains = _differ_in_gain(block, (block - usual).nan_to_num_(0.0))
        # Means that fall into groups are the clusters, or a batch. Either is for the user to see.
        if not (is_offset or has_gains) or (is_offset and gapped(brightness)[0]):
            return None
        ones, means = (over_columns(cells, columns, each) for each in (1.0, usual))
        if has_gains:
            spread = block.where(~block.isnan(), usual).std(1, correction=0).median()
            note = "Each row was given the same mean and spread, since rows differ in overall gain."
            return Proposal(cls(ones, ones, means, spread[None]), note)
        step = cls(ones, over_columns(cells, columns, reference), means, ones.new_zeros(1))
        return Proposal(
            step, "Each row was given the same mean, since rows differ in overall level."
        )

    def apply(self, cells: Cells, design: Design = None) -> Cells:
        return rewritten(cells, lambda x, _: self._moved(x, self._moments(x)))

    def measure(self, cells: Cells, design: Design = None) -> Measures:
        """Return each row's mean and standard deviation over the reference columns."""
        return mapped(cells, lambda x, _: self._moments(x))

    def apply_measured(self, cells: Cells, measures: Measures) -> Cells:
        return rewritten(cells, lambda x, rows: self._moved(x, measures[rows]))

    def _moments(self, x: Block) -> Measures:
        weights = self.reference / self.reference.sum()
        offset = (x - self.means).nan_to_num_(0.0) @ weights / ((~x.isnan()).double() @ weights)
        x = x.where(~x.isnan(), self.means + offset.nan_to_num_(0.0)[:, None])
        mean = x @ weights
        return torch.stack([mean, ((x - mean[:, None]).square_() @ weights).sqrt_()], 1)

    def _moved(self, x: Block, moments: Measures) -> Block:
        mean, sd = moments.split(1, 1)
        gain = (self.spread / sd).where((self.spread > 0) & (sd > 1e-9 * self.spread), 1.0)
        return ((x - mean) * gain).where(self.centred > 0, x)

    def undo(self, values: Tensor, imputed: Imputed) -> Tensor:
        """Add how far the row's mean lies above that of a usual row."""
        excess = imputed.measures[:, 0] - self._moments(self.means[None])[0, 0]
        return values + excess * self.centred[imputed.columns]

    def record(self, changes: Changes) -> None:
        changes.is_transformed |= self.centred.cpu().numpy() > 0

    def describe(self, earlier: Changes, covariates: str) -> str:
        return f"Observations were normalised to a common mean{' and spread' * bool(self.spread)}."

    def for_cohort(self, cohort: NewCohort) -> Step | None:
        """Equalise the rows' spreads only as far as those come from the columns' means.

        In a cohort of centred columns or of ratios, a row's spread is its biology: to divide by it
        would push the rows of one cloud out to two poles.
        """
        if (step := self.take(cohort.columns)).reference.count_nonzero() < LEAST_REFERENCES:
            return None
        own = replace(step, means=cohort.block.nanmean(0).nan_to_num(0.0))
        before, after, seen = (each._moments(each.means[None])[0, 1] for each in (self, step, own))
        is_alike = seen / own._moments(cohort.block)[:, 1].median() >= 0.5 * before / self.spread
        spread = (self.spread**2 + after**2 - before**2).maximum(self.spread**2 / 4).sqrt()
        return replace(own, spread=spread.where(is_alike & (self.spread > 0), 0.0))


def _differ_in_gain(block: Block, offsets: Block) -> bool:
    """Return whether what the leading components leave is larger in some rows than in others."""
    (columns,) = send(block.device, subsample_indices(block.shape[1], 2000))
    offsets, seen = offsets[:, columns], ~block[:, columns].isnan()
    points, _ = leading(offsets.float(), min(15, min(offsets.shape) // 3))
    basis = (points / points.norm(dim=0)).double()
    residual = (offsets - product(basis, basis.T @ offsets)).abs_() * seen
    left = (1 - basis.square().sum(1) - 1 / len(block)).clamp(min=0.05)
    noise = (residual.sum(1) / seen.sum(1).clamp(min=1) / left.sqrt()).cpu().numpy()
    low, high = np.quantile(np.log(noise.clip(min=1e-300)), [0.1, 0.9])
    return bool((high - low) / 2.56 > max(GAIN_SPREAD, 2 * 0.76 / np.sqrt(len(columns))))
