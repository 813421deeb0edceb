"""The step that takes the batches' effects out of a table."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.shifted import linear, shifted
from gpuvarsel.preparation.steps import Design, PerColumn, Step, mapped, rewritten

#: A batch moves a column below this q-value.
MOVED = 0.01


@dataclass(frozen=True)
class BatchEffects(Step):
    """Subtract from each row the effect of its batch on rows like it.

    A row is placed among some groups, by its distances to their centres in its own batch. Its
    effect is the mean of those groups' effects, which are kept as a few factors. So a sparse table
    stays sparse.

    Attributes:
        usual, meters: A row's coordinates are its offsets from ``usual``, times the meters.
        centres, log_shares: Where each group lies in each batch, and its share of that batch.
        scores, loadings: Their product is each batch's effect on each group.
        least: What a corrected cell is at least: 0 for a Poisson count, and otherwise −∞.
        size, q_value: Of each column's batch effect. The size is in standard deviations within
            groups and batches.
    """

    usual: PerColumn
    meters: Float[Tensor, "coordinate column"]
    centres: Float[Tensor, "batch group coordinate"]
    log_shares: Float[Tensor, "batch group"]
    scores: Float[Tensor, "batch group factor"]
    loadings: Float[Tensor, "factor column"]
    least: PerColumn
    size: PerColumn
    q_value: PerColumn
    needs_design = True

    def take(self, columns: np.ndarray | slice) -> Self:
        own = "usual", "meters", "loadings", "least", "size", "q_value"
        return replace(self, **{name: getattr(self, name)[..., columns] for name in own})

    def apply(self, cells: Cells, design: Design = None) -> Cells:
        if not len(self.loadings):
            return cells
        scores = self.row_scores(cells, design)
        if (thin := linear(cells)) and not self.least.isfinite().any():
            return shifted(thin, scores, self.loadings)
        return rewritten(
            cells, lambda x, rows: (x - product(scores[rows], self.loadings)).maximum(self.least)
        )

    def row_scores(self, cells: Cells, design: Design) -> Float[Tensor, "row factor"]:
        """Return what multiplies the loadings for each row."""
        assert design is not None
        batch = design[:, -len(self.centres) :]
        where = coordinates(cells, self.usual, self.meters)
        shares = placed(where, batch, self.centres, self.log_shares).softmax(1)
        return _by_batch(shares, batch, self.scores)


def coordinates(
    cells: Cells, usual: PerColumn, meters: Float[Tensor, "coordinate column"]
) -> Float[Tensor, "row coordinate"]:
    """Return the rows' coordinates. A missing cell counts as a usual one."""
    if thin := linear(cells):
        return thin.times(meters.T) - meters @ usual
    return mapped(cells, lambda x, _: product((x - usual).nan_to_num_(0.0), meters.T))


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


def batch_step(steps: Iterable[Step]) -> BatchEffects | None:
    """Return the step that corrects for batches, if there is one."""
    return next((step for step in steps if isinstance(step, BatchEffects)), None)
