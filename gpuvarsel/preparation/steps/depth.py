"""Normalising counts by each row's depth, and estimating those size factors."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy
import torch
from torch import Tensor

from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.runtime.transfer import fetch, send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.sparse import SparseCells
from gpuvarsel.errors import counted
from gpuvarsel.preparation.blocks import (
    MANY_COLUMNS,
    RESTLESS,
    Block,
    mapped,
    over_columns,
    rewritten,
)
from gpuvarsel.preparation.counting import LEAST_COUNT_COLUMNS
from gpuvarsel.preparation.steps.base import (
    Changes,
    Design,
    Imputed,
    Measures,
    NewCohort,
    PerColumn,
    Step,
)

#: From this mean count, a column's error is no longer mainly that of counting.
ENOUGH_COUNTS = 10.0
#: Counts are thin if the total of a row's logarithms still grows as this power of its depth.
THIN_POWER = 0.1


@dataclass(frozen=True)
class Depth(Step):
    """Divide each row of counts by its depth: its total, over that of a usual row.

    Attributes:
        counted: 1 for each column of counts.
        weight: What each counts for in a row's total.
        share: What each adds to the total of a row of the usual depth.
    """

    counted: PerColumn
    weight: PerColumn
    share: PerColumn
    name, since = "depth", 2
    stored: ClassVar = {"counted": "counted", "weight": "weight", "share": "share"}
    marks = "counted"
    measures_depth = True
    # One split's own scaling is a second one, of the logarithms.
    only_helps_fit = True

    def apply(self, cells: Cells, design: Design = None) -> Cells:
        return self.apply_measured(cells, self.measure(cells))

    def measure(self, cells: Cells, design: Design = None) -> Measures:
        """Return each row's total in its observed columns, over the usual total of those."""
        if isinstance(cells, SparseCells) and cells.is_complete:
            return cells.times(self.weight[:, None]) / self.share.sum()
        return mapped(
            cells,
            lambda x, _: x.nan_to_num(0.0) @ self.weight / ((~x.isnan()).double() @ self.share),
        ).nan_to_num_(0.0)[:, None]

    def apply_measured(self, cells: Cells, measures: Measures) -> Cells:
        depth, is_count = measures.where(measures > 0, 1.0)[:, 0], self.counted > 0
        if isinstance(cells, SparseCells):
            # A divisor is 1 + counted · (depth − 1).
            return cells.rewritten(
                lambda rows, band: (
                    band.values
                    / band.at_rows(depth[rows] - 1).mul_(band.at_columns(self.counted)).add_(1)
                )
            )
        return rewritten(cells, lambda x, rows: (x / depth[rows, None]).where(is_count, x))

    def undo(self, values: Tensor, imputed: Imputed) -> Tensor:
        """Multiply by the row's depth. A count's mean follows the first scaling alone."""
        is_own = (self.counted > 0) & ~imputed.is_scaled
        mean_depth = imputed.means @ self.weight / self.share.sum()
        return values * (imputed.measures[:, 0] / mean_depth).where(is_own[imputed.columns], 1.0)

    def record(self, changes: Changes) -> None:
        is_count = self.counted.cpu().numpy() > 0
        changes.is_count |= is_count
        changes.is_transformed |= is_count

    def describe(self, earlier: Changes, covariates: str) -> str:
        is_count = self.counted.numpy() > 0
        if earlier.is_count[is_count].any():
            return "In sparse variables, the logarithms were normalised to a common total again."
        return (
            f"The counts in {counted(int(is_count.sum()), 'variable')} were scaled so that "
            "every observation had the median total."
        )

    def for_cohort(self, cohort: NewCohort) -> Step | None:
        step = self.take(cohort.columns)
        # Counts that have become negative were normalised and logged already.
        cohort.is_logged |= (step.counted > 0) & (cohort.block[:, step.counted > 0] < 0).any()
        return step if step.share.any() and not step.counted[cohort.is_logged].any() else None


def depth_step(cells: Cells, columns: np.ndarray, block: Block, steady: np.ndarray | None) -> Depth:
    """Estimate size factors from the columns that vary no more than a usual gene does.

    The others may define clusters, and would shift every column if they were in the total. Once
    clusters are known, ``steady`` names the columns to use.
    """
    x, seen = block.nan_to_num(0.0), ~block.isnan()
    reference = x.sum(0) > 0
    if steady is not None:
        reference &= send(x.device, np.isin(columns, steady))[0]
    observed, own_squares, counting = seen.double(), x.square().sum(0), x.sum(0)
    for _ in range(3 if steady is None else 0):
        # A cell is expected to be its row's total times its column's rate.
        totals = x @ reference.double()
        rate = counting / (totals @ observed).clamp(min=1e-300)
        expected = (rate.square() * (totals.square() @ observed)).clamp_(min=1e-300)
        squares = own_squares - 2 * rate * (totals @ x) + expected
        excess, size = fetch((squares - counting) / expected, counting)
        usual = max(float(np.median(excess[size >= np.quantile(size, 0.5)])), 0.0)
        calm = (squares <= RESTLESS * (counting + usual * expected)) & (counting > 0)
        # Where the calm columns hold few of the counts, their total would be the noisier.
        held = x @ calm.double()
        if float(held.median()) < 100 and float(held.sum() / counting.sum()) < 0.5:
            break
        reference = calm if int(calm.sum()) >= LEAST_COUNT_COLUMNS else reference
    weight, mean = reference.double(), counting / observed.sum(0).clamp(min=1)
    if len(columns) < 2 * MANY_COLUMNS:
        # Among few columns, one or two large ones would be the total all by themselves.
        weight *= (mean[reference].median().clamp(min=ENOUGH_COUNTS) / mean).clamp(max=1)
    totals, mean = x @ weight, mean * weight
    share = mean * (totals.where(totals > 0, torch.nan).nanmedian() / totals.mean())
    return Depth(*(over_columns(cells, columns, each) for each in (1.0, weight, share)))


def second_scaling(first: Depth, columns: np.ndarray, block: Block) -> Depth | None:
    """Return a scaling of the sparse columns' logarithms, if shallow rows are still low in them.

    A lone count in a row of depth d becomes ln(1 + 1/d), and is there d times as often. So in a
    column of mostly zeros, the mean is still d · ln(1 + 1/d) times the column's own rate.
    """
    x, seen = block.nan_to_num(0.0), (~block.isnan()).double()
    is_thin = (x.sign().sum(0) < seen.sum(0) / 2).double()
    if int(is_thin.sum()) < 2 * MANY_COLUMNS:
        return None
    (index,) = send(block.device, columns)
    weight = first.weight[index]
    depth = (x @ weight / (seen @ first.share[index])).nan_to_num_(0.0)
    logs, weight = x.div_(depth.where(depth > 0, 1.0)[:, None]).log1p_(), weight * is_thin
    share = logs.sum(0) / seen.sum(0).clamp(min=1) * weight
    depths = np.array(fetch(depth, logs @ weight / (seen @ share)))
    before, after = np.log(depths[:, (depths > 0).all(0)])
    if len(before) < 3 or not np.cov(before, after)[0, 1] > THIN_POWER * before.var(ddof=1):
        return None
    return Depth(*(first.share.index_copy(0, index, each) for each in (is_thin, weight, share)))


def steady_columns(block: Block, labels: Tensor) -> np.ndarray | None:
    """Return the columns of logged counts that the clusters shift alike, if they shift most so.

    The shift is then an artefact: a few columns that differ have moved the rows' totals.
    """
    own = one_hot(labels[None], int(labels.max()) + 1, block.dtype)[0]
    offsets, size = (
        (block - block.nanmean(0)).nan_to_num_(0.0),
        own.sum(1, keepdim=True).clamp(min=1),
    )
    fitted = own @ offsets / size
    spread = ((offsets - product(own.T, fitted)).square().mean(0) / size).sqrt().clamp(min=1e-12)
    means, error, overall = fetch(fitted, spread, block.nanmean(0))
    # Only where counts are high does scaling a row shift their logarithms in full.
    is_high = overall >= min(2.0, np.median(overall))
    common = np.median(means[:, is_high], axis=1, keepdims=True)
    if (np.abs(common) < np.median(error[:, is_high], axis=1, keepdims=True) / 2).all():
        return None
    distance = np.square((means - common * -np.expm1(-overall)) / error).sum(0)
    is_steady = distance <= max(np.median(distance), scipy.special.chdtri(len(means) - 1, 0.01))
    return is_steady if is_steady.sum() >= LEAST_COUNT_COLUMNS else None
