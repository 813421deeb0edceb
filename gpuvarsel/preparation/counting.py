"""Recognising counts: whole numbers in rows of unequal depth."""

import numpy as np

from gpuvarsel.core.explore.modes import gapped
from gpuvarsel.core.runtime.transfer import fetch
from gpuvarsel.preparation.blocks import MANY_COLUMNS, Block, standardised

#: Counts need this many columns for a row's total to measure its depth.
LEAST_COUNT_COLUMNS = 3
#: Rows differ in depth if the logarithms of their totals spread by more than this.
DEPTH_SPREAD = 0.15
#: From this many columns, small numbers that are mostly zeros are no questionnaire.
THIN_COLUMNS = 200
#: No rating goes beyond this, and no measurement of a body comes within half of it from zero.
HIGHEST_RATING = 20


def looks_like_counts(block: Block) -> bool:
    """Return whether the cells are counts in rows of unequal depth. The first sign decides."""
    x = block.nan_to_num(0.0)
    if x.shape[1] < LEAST_COUNT_COLUMNS or ((x < 0) | (x != x.floor())).any() | ~x.any():
        return False
    low, high, totals = fetch(block.nan_to_num(np.inf).amin(0), x.amax(0), x.sum(1))
    # A normal's outer deciles are 2.56 standard deviations apart.
    spread = float(np.ptp(np.quantile(np.log(totals[totals > 0]), [0.1, 0.9]))) / 2.56
    is_few = len(low) < MANY_COLUMNS
    if _on_one_scale(low, high):
        return False
    if not is_few and low.min() == 0 and high.max() > HIGHEST_RATING:
        return True
    if spread < DEPTH_SPREAD:
        return False
    # Sparse counts are all small, and each follows the total too faintly to be seen doing it.
    if len(low) >= THIN_COLUMNS and float(x.sign().mean()) < 0.5:
        return True
    # Among few columns, totals that fall into groups are likelier the clusters than a depth.
    if is_few and gapped(x.sum(1, keepdim=True).log1p())[0]:
        return False
    # Measurements of bodies never come near zero, and their totals vary little.
    if is_few and low.min() > HIGHEST_RATING / 2 and spread < 2 * DEPTH_SPREAD:
        return False
    return _follow_the_total(x, high > 0)


def _on_one_scale(low: np.ndarray, high: np.ndarray) -> bool:
    """Return whether many columns share a floor above zero, or a ceiling, as ratings do."""
    is_floored = low.min() > 0 and (low == low.min()).sum() > max(len(low) / 4, 2)
    return is_floored or high.max() < 3 or (high == high.max()).sum() > max(len(low) / 4, 1)


def _follow_the_total(x: Block, is_filled: np.ndarray) -> bool:
    """Return whether nearly every column moves with the others' total, with Poisson noise."""
    totals = x.sum(1, keepdim=True)
    expected = totals * x.sum(0) / x.sum()
    correlations, dispersions = fetch(
        (standardised(x.log1p()) * standardised((totals - x).log1p())).mean(0),
        ((x - expected).square() / expected).nanmean(0),
    )
    is_shared = (correlations[is_filled] > 1 / np.sqrt(len(x))).mean() > 0.8
    return bool(is_shared and np.nanmedian(dispersions) > 0.6 * (1 - 1 / x.shape[1]))
