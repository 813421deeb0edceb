"""Whether measurements need logarithms, and whether their rows need one level."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpuvarsel.core.explore.components import leading
from gpuvarsel.core.explore.modes import gapped
from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.preparation.blocks import (
    MANY_COLUMNS,
    ONE_UNIT,
    RESTLESS,
    centred,
    over_columns,
    quantiles,
    shares_a_floor,
    shares_a_unit,
    skewness,
    spaced,
    standardised,
    tamed,
)
from gpuvarsel.preparation.steps import Block, Logarithm, RowLevel

#: The skewness from which a table of readings is logged as a whole, and a column on its own.
SKEWED_TABLE, SKEWED_COLUMN = 0.5, 0.8
#: A table is of many magnitudes if one nonzero cell in 50 is this many times their upper quartile.
MAGNITUDES = 3.5
#: Rows differ in gain if their noise spreads by this share, and by twice what chance gives.
GAIN_SPREAD = 0.08
#: Rows differ in level if the usual column correlates this much with the rows' means.
LEVEL_CORRELATION = 0.3


def looks_like_intensities(block: Block) -> bool:
    """Return whether the cells are mostly positive, and skewed or of many magnitudes.

    A few hundred columns in different units are of many magnitudes too, so those must also have
    one floor, or errors in one proportion to their values. Zeros take no part.
    """
    sizes = block.abs().where(block != 0, torch.nan)
    usual, high = quantiles(_pooled(sizes), 0.75, 0.98)[:, 0].tolist()
    errors = centred(sizes.log())[2].cpu().numpy()
    errors = np.log(errors[errors > 0])
    is_proportional = len(errors) > 1 and errors.std() < ONE_UNIT / 3
    is_one_kind = is_proportional or len(errors) > 10 * MANY_COLUMNS or shares_a_floor(block)
    is_skewed = float(skewness(sizes.copysign(block)).nanmedian()) > SKEWED_TABLE
    # Noise about a baseline of zero makes many cells negative, but only a little. A floor below
    # zero is a detection limit on a scale that is already logged.
    is_logged = shares_a_floor(block) and float(quantiles(block, 0.0).median()) < 0
    is_positive = bool(block.nansum() > sizes.nansum() / 2) and not is_logged
    return is_positive and (is_skewed or (high > MAGNITUDES * usual and bool(is_one_kind)))


def _pooled(block: Block) -> Block:
    """Return a sample of all the cells, as one column."""
    return block.flatten()[:: max(block.numel() >> 18, 1) | 1, None]


def _knees(block: Block) -> Tensor:
    """Far below a positive column's least cell; else its lower quartile of nonzero magnitudes."""
    least = block.nan_to_num(torch.inf).amin(0)
    quartile = quantiles(block.abs().where(block != 0, torch.nan), 0.25)[0]
    return (least / 1000).where(least > 0, quartile).nan_to_num_(0.0, 0.0)


class Logs(NamedTuple):
    step: Logarithm
    is_whole: bool


def log_step(cells: Cells, columns: np.ndarray, block: Block, forced: bool) -> Logs | None:
    """Log skewed readings in one unit all alike, and otherwise each column that it straightens."""
    tame = tamed(block)
    skew = skewness(tame)
    knee = float(_knees(_pooled(block) if bool((block <= 0).any()) else block).min())
    if len(columns) >= MANY_COLUMNS and knee > 0:
        is_skewed = looks_like_intensities(tame)
        if forced or (is_skewed and shares_a_unit((block.abs() / knee).log1p().copysign(block))):
            return Logs(Logarithm(over_columns(cells, columns, knee)), True)
        if not is_skewed and shares_a_unit(block):
            return None
    knees = _knees(block)
    if not forced:
        after = skewness((tame / knees).log1p()).abs()
        knees = knees * ((skew > SKEWED_COLUMN) & (after < 0.6 * skew) & ~(block < 0).any(0))
    return Logs(Logarithm(over_columns(cells, columns, knees)), False) if knees.any() else None


def level_step(cells: Cells, columns: np.ndarray, block: Block) -> RowLevel | None:
    """Level the rows of readings in one unit, if they differ in brightness or in gain."""
    if len(block) < 8 or not shares_a_unit(block):
        return None
    usual = block.nanmean(0).nan_to_num_(0.0)
    tame = tamed(block)
    offsets = (tame - tame.nanmean(0)).nan_to_num_(0.0)
    variance = offsets.square().mean(0)
    reference = variance <= RESTLESS * variance.median()
    level = (offsets * reference).sum(1, keepdim=True)
    is_offset = (
        float((standardised(offsets) * standardised(level)).mean(0).median()) > LEVEL_CORRELATION
    )
    has_gains = _differ_in_gain(block, (block - usual).nan_to_num_(0.0))
    # Levels that fall into groups are the clusters, or a batch. Either is for the user to see.
    if not (is_offset or has_gains) or (is_offset and gapped(level)[0]):
        return None
    ones, means = (over_columns(cells, columns, each) for each in (1.0, usual))
    if not has_gains:
        return RowLevel(ones, over_columns(cells, columns, reference), means, ones.new_zeros(1))
    spread = block.where(~block.isnan(), usual).std(1, correction=0).median()
    return RowLevel(ones, ones, means, spread[None])


def _differ_in_gain(block: Block, offsets: Block) -> bool:
    """Whether what the leading components leave is larger in some rows than in others."""
    (columns,) = send(block.device, spaced(block.shape[1], 2000))
    offsets, seen = offsets[:, columns], ~block[:, columns].isnan()
    points, _ = leading(offsets.float(), min(15, min(offsets.shape) // 3))
    basis = (points / points.norm(dim=0)).double()
    residual = (offsets - product(basis, basis.T @ offsets)).abs_() * seen
    left = (1 - basis.square().sum(1) - 1 / len(block)).clamp(min=0.05)
    noise = (residual.sum(1) / seen.sum(1).clamp(min=1) / left.sqrt()).cpu().numpy()
    low, high = np.quantile(np.log(noise.clip(min=1e-300)), [0.1, 0.9])
    return bool((high - low) / 2.56 > max(GAIN_SPREAD, 2 * 0.76 / np.sqrt(len(columns))))
