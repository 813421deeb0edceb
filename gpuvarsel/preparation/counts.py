"""Each row's depth, in a table of counts."""

import numpy as np
import scipy
import torch
from torch import Tensor

from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.runtime.transfer import fetch, send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.preparation.blocks import MANY_COLUMNS, RESTLESS, over_columns
from gpuvarsel.preparation.steps import Block, Depth

#: Counts need this many columns for a row's total to measure its depth.
LEAST_COUNT_COLUMNS = 3
#: From this mean count, a column's error is no longer mainly that of counting.
ENOUGH_COUNTS = 10.0
#: Counts are thin if the total of a row's logarithms still grows as this power of its depth.
THIN_POWER = 0.1


def depth_step(cells: Cells, columns: np.ndarray, block: Block, steady: np.ndarray | None) -> Depth:
    """Size factors from the columns that vary no more than counting and the usual gene explain.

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
        product = (rate.square() * (totals.square() @ observed)).clamp_(min=1e-300)
        squares = own_squares - 2 * rate * (totals @ x) + product
        excess, size = fetch((squares - counting) / product, counting)
        usual = max(float(np.median(excess[size >= np.quantile(size, 0.5)])), 0.0)
        calm = (squares <= RESTLESS * (counting + usual * product)) & (counting > 0)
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
    """A scaling of the thin columns' logarithms, if shallow rows are still low in them.

    A lone count in a row of depth d becomes ln(1 + 1/d), and is there d times as often. So in a
    column of mostly zeros, the mean is still d · ln(1 + 1/d) times the column's own level.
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
    """If clusters shift most columns of logged counts alike, which columns those are.

    The shift is then an artefact: a few columns that differ have moved the rows' totals.
    """
    own = one_hot(labels[None], int(labels.max()) + 1, block.dtype)[0]
    centred, size = (
        (block - block.nanmean(0)).nan_to_num_(0.0),
        own.sum(1, keepdim=True).clamp(min=1),
    )
    fitted = own @ centred / size
    spread = ((centred - own.T @ fitted).square().mean(0) / size).sqrt().clamp(min=1e-12)
    means, error, level = fetch(fitted, spread, block.nanmean(0))
    # Only where counts are high does scaling a row shift their logarithms in full.
    is_high = level >= min(2.0, np.median(level))
    common = np.median(means[:, is_high], axis=1, keepdims=True)
    if (np.abs(common) < np.median(error[:, is_high], axis=1, keepdims=True) / 2).all():
        return None
    distance = np.square((means - common * -np.expm1(-level)) / error).sum(0)
    is_steady = distance <= max(np.median(distance), scipy.special.chdtri(len(means) - 1, 0.01))
    return is_steady if is_steady.sum() >= LEAST_COUNT_COLUMNS else None
