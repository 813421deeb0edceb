"""Whether whole numbers are counts in rows of unequal depth. The first sign that shows decides."""

from typing import NamedTuple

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


class _Whole(NamedTuple):
    """Whole numbers from 0 up, each column's ends, and the spread of the rows' log totals."""

    x: Block
    low: np.ndarray
    high: np.ndarray
    spread: float

    @property
    def is_few(self) -> bool:
        return len(self.low) < MANY_COLUMNS


def _on_one_scale(seen: _Whole) -> bool:
    """Many columns share a floor above zero, or a ceiling."""
    low, high, quarter = seen.low, seen.high, len(seen.low) / 4
    is_floored = low.min() > 0 and (low == low.min()).sum() > max(quarter, 2)
    return is_floored or high.max() < 3 or (high == high.max()).sum() > max(quarter, 1)


def _many_and_large(seen: _Whole) -> bool:
    return not seen.is_few and seen.low.min() == 0 and seen.high.max() > HIGHEST_RATING


def _equal_totals(seen: _Whole) -> bool:
    return seen.spread < DEPTH_SPREAD


def _thin(seen: _Whole) -> bool:
    """Thin counts are all small, and each follows the total too faintly to be seen doing it."""
    return len(seen.low) >= THIN_COLUMNS and float(seen.x.sign().mean()) < 0.5


def _totals_in_groups(seen: _Whole) -> bool:
    """Among few columns, those are likelier the clusters than a depth."""
    return seen.is_few and gapped(seen.x.sum(1, keepdim=True).log1p())[0]


def _sizes(seen: _Whole) -> bool:
    """Measurements of bodies never come near zero, and their totals vary little."""
    return seen.is_few and seen.low.min() > HIGHEST_RATING / 2 and seen.spread < 2 * DEPTH_SPREAD


def _follow_the_total(seen: _Whole) -> bool:
    """Depth moves nearly every column with the total of the others, and counting adds noise."""
    x, totals = seen.x, seen.x.sum(1, keepdim=True)
    expected = totals * x.sum(0) / x.sum()
    correlations, dispersions = fetch(
        (standardised(x.log1p()) * standardised((totals - x).log1p())).mean(0),
        ((x - expected).square() / expected).nanmean(0),
    )
    is_shared = (correlations[seen.high > 0] > 1 / np.sqrt(len(x))).mean() > 0.8
    return bool(is_shared and np.nanmedian(dispersions) > 0.6 * (1 - 1 / x.shape[1]))


#: Each sign, and whether it speaks for counts.
_SIGNS = (
    (_on_one_scale, False),
    (_many_and_large, True),
    (_equal_totals, False),
    (_thin, True),
    (_totals_in_groups, False),
    (_sizes, False),
    (_follow_the_total, True),
)


def looks_like_counts(block: Block) -> bool:
    x = block.nan_to_num(0.0)
    if x.shape[1] < LEAST_COUNT_COLUMNS or ((x < 0) | (x != x.floor())).any() | ~x.any():
        return False
    low, high, totals = fetch(block.nan_to_num(np.inf).amin(0), x.amax(0), x.sum(1))
    # A normal's outer deciles are 2.56 standard deviations apart.
    spread = float(np.ptp(np.quantile(np.log(totals[totals > 0]), [0.1, 0.9]))) / 2.56
    seen = _Whole(x, low, high, spread)
    return next((is_counts for sign, is_counts in _SIGNS if sign(seen)), False)
