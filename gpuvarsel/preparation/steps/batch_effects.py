"""Subtracting batch effects. ``auto.batch_effects`` estimates them."""

from dataclasses import dataclass
from typing import ClassVar

import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.runtime.transfer import fetch
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.shifted import linear, shifted
from gpuvarsel.preparation.blocks import (
    mapped,
    rewritten,
)
from gpuvarsel.preparation.steps.base import (
    Changes,
    Design,
    Imputed,
    Measures,
    PerColumn,
    Step,
)

#: A batch moves a column below this q-value.
MOVED = 0.01


@dataclass(frozen=True)
class BatchEffects(Step):
    """Subtract from each row the effect of its batch on rows like it.

    A row is placed among some groups, by its distances to their centres in its own batch. Its
    effect is the mean of those groups' effects, which are kept as a few factors. So a sparse table
    stays sparse.

    Attributes:
        means, coefficients: A row's coordinates are its offsets from the first, times the second.
        centres, log_shares: Where each group lies in each batch, and its share of that batch.
        scores, loadings: Their product is each batch's effect on each group.
        least: What a corrected cell is at least: 0 for a Poisson count, and otherwise −∞.
        size, q_value: Of each column's batch effect. The size is in standard deviations within
            groups and batches.
    """

    means: PerColumn
    coefficients: Float[Tensor, "coordinate column"]
    centres: Float[Tensor, "batch group coordinate"]
    log_shares: Float[Tensor, "batch group"]
    scores: Float[Tensor, "batch group factor"]
    loadings: Float[Tensor, "factor column"]
    least: PerColumn
    size: PerColumn
    q_value: PerColumn
    name, since = "batch_effects", 4
    stored: ClassVar = {
        "means": "usual",
        "coefficients": "meters",
        "centres": "centres",
        "log_shares": "log_shares",
        "scores": "scores",
        "loadings": "loadings",
        "least": "least",
        "size": "size",
        "q_value": "q_value",
    }
    not_by_column = "centres", "log_shares", "scores"
    needs_design = True

    def apply(self, cells: Cells, design: Design = None) -> Cells:
        if not len(self.loadings):
            return cells
        scores = self.measure(cells, design)
        if (thin := linear(cells)) and not self.least.isfinite().any():
            return shifted(thin, scores, self.loadings)
        return rewritten(
            cells, lambda x, rows: (x - product(scores[rows], self.loadings)).maximum(self.least)
        )

    def measure(self, cells: Cells, design: Design = None) -> Measures:
        """Return what multiplies the loadings for each row."""
        assert design is not None
        if not len(self.loadings):
            return super().measure(cells)
        batch = design[:, -len(self.centres) :]
        where = coordinates(cells, self.means, self.coefficients)
        shares = placed(where, batch, self.centres, self.log_shares).softmax(1)
        return _by_batch(shares, batch, self.scores)

    def undo(self, values: Tensor, imputed: Imputed) -> Tensor:
        return values + (imputed.measures * self.loadings.T[imputed.columns]).sum(1)

    def record(self, changes: Changes) -> None:
        q_value, size = fetch(self.q_value, self.size)
        changes.statistics |= {"moved_by_batch": q_value < MOVED, "batch_effect": size}
        changes.corrects_batches = len(self.loadings) > 0

    def describe(self, earlier: Changes, covariates: str) -> str | None:
        if not len(self.loadings):
            return None
        return (
            f"The effects of {len(self.centres):,} batches were estimated as random effects "
            "within groups of similar observations, shrunk by empirical Bayes, and subtracted."
        )


def coordinates(
    cells: Cells, means: PerColumn, coefficients: Float[Tensor, "coordinate column"]
) -> Float[Tensor, "row coordinate"]:
    """Return the rows' coordinates. A missing cell counts as a usual one."""
    if thin := linear(cells):
        return thin.times(coefficients.T) - coefficients @ means
    return mapped(cells, lambda x, _: product((x - means).nan_to_num_(0.0), coefficients.T))


def placed(
    where: Float[Tensor, "row coordinate"],
    batch: Float[Tensor, "row batch"],
    centres: Float[Tensor, "batch group coordinate"],
    log_shares: Float[Tensor, "batch group"],
) -> Float[Tensor, "row group"]:
    """Return each row's log odds of the groups, as Gaussians of unit variance in its own batch."""
    offsets = log_shares - centres.square().sum(2) / 2
    return _by_batch(where, batch, centres.mT) + product(batch, offsets)


def _by_batch(
    rows: Float[Tensor, "row inner"],
    batch: Float[Tensor, "row batch"],
    matrices: Float[Tensor, "batch inner outer"],
) -> Float[Tensor, "row outer"]:
    """Return each row times its own batch's matrix."""
    step = max((1 << 22) // matrices[0].numel(), 1)
    parts = zip(rows.split(step), batch.argmax(1).split(step), strict=True)
    return torch.cat([product(some[:, None], matrices[own])[:, 0] for some, own in parts])
