"""A subsample of a table's rows as a dense block, and the statistics measured on it."""

from collections.abc import Callable

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.runtime.budget import in_chunks
from gpuvarsel.core.runtime.kernels import sort
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells, DenseCells

Block = Float[Tensor, "row column"]

#: The rules look at this many cells at most, but at no fewer than this many rows.
SEEN_CELLS, SEEN_ROWS = 1 << 20, 100
#: From this many numeric columns, a table may be one instrument's intensities in one unit.
MANY_COLUMNS = 50
#: They are in one unit if the logarithms of their standard deviations spread by less than this.
ONE_UNIT = 1.25
#: A column with this many times the usual variance is no reference for a row's depth or mean.
RESTLESS = 2.0
#: A sparse table of up to this many cells may be made dense, where a step needs that.
DENSE_CELLS = 1 << 26


def mapped(cells: Cells, function: Callable[[Block, slice], Tensor]) -> Tensor:
    """Apply a function to dense float64 blocks of rows and their slices, and join the results."""
    columns = torch.arange(cells.shape[1], device=cells.device)
    blocks = cells.budget.blocks(cells.shape[0], 32 * cells.shape[1], at_least=16)
    return in_chunks(lambda rows: function(cells.block(rows, columns).double(), rows), blocks)


def rewritten(cells: Cells, function: Callable[[Block, slice], Block]) -> DenseCells:
    """Return a dense table whose blocks of rows are those that the function gives."""
    return DenseCells(mapped(cells, function), cells.budget, cells.mass)


def subsample_indices(length: int, most: int) -> np.ndarray:
    """Return a subsample of at most ``most`` positions, ascending, and the same for any seed."""
    if length <= most:
        return np.arange(length)
    return np.sort(np.random.default_rng(0).choice(length, most, replace=False))


def dense_subsample(cells: Cells, columns: np.ndarray, most_rows: int | None = None) -> Block:
    """Return a subsample of the rows in these columns, as a dense float64 block."""
    most_rows = most_rows or min(max(SEEN_CELLS // max(len(columns), 1), SEEN_ROWS), 2000)
    return cells.block(
        *send(cells.device, subsample_indices(cells.shape[0], most_rows), columns)
    ).double()


def can_be_dense(cells: Cells, n_rows: int | None = None) -> bool:
    """Return whether a table is dense, or so many of its rows are few enough to be made so."""
    n_cells = (n_rows or cells.shape[0]) * cells.shape[1]
    return isinstance(cells, DenseCells) or n_cells <= DENSE_CELLS


def over_columns(
    cells: Cells, columns: np.ndarray, values: Tensor | float, rest: float = 0.0
) -> Tensor:
    """Return values for all the columns: these for some, and ``rest`` for the others."""
    shape = (*values.shape[:-1], cells.shape[1]) if isinstance(values, Tensor) else cells.shape[1:]
    result = torch.full(shape, rest, dtype=torch.float64, device=cells.device)
    (index,) = send(cells.device, columns)
    if isinstance(values, Tensor):
        return result.index_copy_(-1, index, values.double())
    return result.index_fill_(-1, index, values)


def incomplete(cells: Cells, columns: np.ndarray) -> np.ndarray:
    """Return the rows that have a missing value in any of these columns."""
    (index,) = send(cells.device, columns)
    return mapped(cells, lambda x, _: x[:, index].isnan().any(1)).cpu().numpy()


def quantiles(block: Block, *shares: float) -> Tensor:
    """Return these quantiles of each column's observed cells."""
    count = (~block.isnan()).sum(0, keepdim=True)
    places = torch.cat([((count - 1).clamp(min=0) * share).round() for share in shares]).long()
    return sort(block.T.nan_to_num(torch.inf)).T.gather(0, places).nan_to_num_(0.0, 0.0)


def winsorised(block: Block) -> Block:
    """Return the block with each column's farthest cells, one in 50 at either end, drawn in."""
    share = max(0.02, 1 / max(len(block) - 1, 8))
    return block.clamp(*quantiles(block, share, 1 - share))


def centred(block: Block) -> tuple[Block, Tensor, Tensor]:
    """Return the block less its columns' means, the means, and the standard deviations.

    A missing value becomes 0.
    """
    count = len(block) - block.isnan().sum(0)
    mean = block.nansum(0) / count
    offsets = (block - mean).nan_to_num_(0.0)
    return offsets, mean, offsets.square().sum(0).div_(count).sqrt_()


def largest_of(block: Block) -> Tensor:
    """Return each column's greatest magnitude, by which it may be squared whatever its unit."""
    return block.nan_to_num(0.0).abs_().amax(0).clamp_(min=1e-300)


def standardised(block: Block) -> Block:
    """Return each column's z-scores, with 0 for a missing value."""
    offsets, _, sd = centred(block / largest_of(block))
    return offsets.div_(sd.nan_to_num_(1.0).clamp_(min=1e-14))


def skewness(block: Block) -> Tensor:
    """Return each column's skewness."""
    return standardised(block).pow_(3).sum(0) / (len(block) - block.isnan().sum(0)).clamp(min=1)


def shares_a_floor(block: Block) -> bool:
    """Return whether many columns have the same least value, as an instrument's intensities do."""
    low = block.nan_to_num(torch.inf).amin(0).cpu().numpy()
    return bool(4 * np.unique(low, return_counts=True)[1].max(initial=0) > len(low))


def shares_a_unit(block: Block, least: int = MANY_COLUMNS) -> bool:
    """Return whether at least ``least`` columns vary, with like spreads or above one floor."""
    sd = centred(block)[2].cpu().numpy()
    sd = sd[(sd > 0) & np.isfinite(sd)]
    is_floored = len(sd) >= MANY_COLUMNS and shares_a_floor(block)
    return is_floored or (len(sd) >= least and bool(np.log(sd).std() < ONE_UNIT))
