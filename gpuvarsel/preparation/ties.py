"""Measurements with many tied cells, and their bins."""

import numpy as np
import torch

from gpuvarsel.core.runtime.kernels import runs, sort
from gpuvarsel.preparation.blocks import Block, over_columns, quantiles
from gpuvarsel.preparation.steps.bins import Bins
from gpuvarsel.preparation.table import PreparedTable

#: A measurement is tied if this share of its cells have one value.
TIED_SHARE = 0.3
#: From this share it is coarsely rounded.
ROUNDED_SHARE = 0.1
N_BINS = 5


def tied(block: Block, share: float = TIED_SHARE) -> np.ndarray:
    """Return which columns have one very common value, such as a floor or a detection limit."""
    ordered = sort(block.T.nan_to_num(torch.inf))
    first, last = runs(ordered)
    longest = ((last - first) * ordered.isfinite()).amax(1)
    return ((longest > share * ordered.isfinite().sum(1)) & (longest > 3)).cpu().numpy()


def bin_steps(table: PreparedTable, every_column: bool) -> tuple[Bins, ...]:
    """Return a step that bins the tied measurements, or all.

    There is none if no column is tied, or if the columns are counts. The edges are at the
    quintiles. Tied cells stay in one bin, so a column may get fewer.
    """
    block = table.on(table.continuous).block()
    is_binned = every_column | (tied(block) & (table.depth is None))
    if not is_binned.any():
        return ()
    block = block[:, table.sent(np.flatnonzero(is_binned))]
    edges = quantiles(block, *np.arange(1, N_BINS) / N_BINS)
    top = block.nan_to_num(-torch.inf).amax(0)
    below = block.where(block < top, -torch.inf).amax(0)
    edges = edges.minimum(below.where(below.isfinite(), top))
    edges[1:] = edges[1:].where(edges[1:] > edges[:-1], torch.inf)
    columns = table.continuous[is_binned]
    return (Bins(over_columns(table.cells, columns, edges.sort(0).values, torch.inf)),)
