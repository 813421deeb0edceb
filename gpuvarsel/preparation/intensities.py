"""Recognising intensities: an instrument's positive, skewed measurements in one unit."""

import numpy as np
import torch

from gpuvarsel.preparation.blocks import (
    MANY_COLUMNS,
    ONE_UNIT,
    Block,
    centred,
    quantiles,
    shares_a_floor,
    skewness,
)

#: The skewness from which a table of intensities is logged as a whole.
SKEWED_TABLE = 0.5
#: A table is of many magnitudes if one nonzero cell in 50 is this many times their upper quartile.
MAGNITUDES = 3.5


def looks_like_intensities(block: Block) -> bool:
    """Return whether the cells are mostly positive, and skewed or of many magnitudes.

    A few hundred columns in different units are of many magnitudes too, so those must also have
    one floor, or errors in one proportion to their values. Zeros take no part.
    """
    sizes = block.abs().where(block != 0, torch.nan)
    usual, high = quantiles(pooled(sizes), 0.75, 0.98)[:, 0].tolist()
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


def pooled(block: Block) -> Block:
    """Return a sample of all the cells, as one column."""
    return block.flatten()[:: max(block.numel() >> 18, 1) | 1, None]
