"""Whether an instrument's holes mean "too faint to see", and what then stands in for them."""

from typing import NamedTuple

import numpy as np
import scipy
import torch

from gpuvarsel.core.explore.components import leading
from gpuvarsel.core.explore.dependence import find_links
from gpuvarsel.core.explore.modes import LEAST_GROUP
from gpuvarsel.core.explore.scores import scores_of
from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.runtime.transfer import fetch, send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.preparation.blocks import over_columns, quantiles, shares_a_unit
from gpuvarsel.preparation.steps import Block, Floor

#: Fewer columns in one unit are no instrument's panel, and their holes stay ignorable.
LEAST_COLUMNS = 20
#: Holes follow the columns' levels below this p-value.
LEVEL = 0.001
#: A column goes missing with others if their shared patterns explain this much of its holes.
SHARED = 0.5
#: A hole at a detection limit takes the value with this share of its column's cells beyond it.
EDGE = 0.1
#: Cycle thresholds lie in this range. There the faintest value is the highest.
CYCLES = (5.0, 50.0)


class Faint(NamedTuple):
    """``is_limit`` says that faint columns have more holes; else some go missing together."""

    step: Floor
    columns: np.ndarray
    is_limit: bool


def floor_step(cells: Cells, columns: np.ndarray, block: Block, given: Block) -> Faint | None:
    """``block`` has prepared cells of these columns, and ``given`` the same ones as they came.

    A hole joins its column's faintest cells, since a value beyond them would open a gap. In columns
    that go missing together the gap is real, and it is put a usual standard deviation beyond.
    """
    if not block.isnan().any() or not shares_a_unit(block, LEAST_COLUMNS) or _is_rated(given):
        return None
    is_limit = bool(side := _faint_side(block, given))
    is_shared, is_batch = _patterns(block)
    is_faint = (is_shared | is_limit) & ~is_batch
    if is_faint.sum() < LEAST_GROUP:
        return None
    side, spread = side or -1, (block - block.nanmean(0)).square().nanmean(0).sqrt().nanmedian()
    edge, end = quantiles(side * block, 1 - EDGE, 1.0)
    is_absent, is_used = send(block.device, is_shared, is_faint)
    is_used = is_used & ~block.isnan().all(0)
    value, faintest = (
        over_columns(cells, columns, (side * each).where(is_used, torch.nan), torch.nan)
        for each in (edge.where(~is_absent, end + spread), quantiles(side * given, 1.0)[0])
    )
    return Faint(Floor(value, faintest), columns[is_faint], is_limit)


def _is_rated(given: Block) -> bool:
    """Small whole numbers are answers or dosages, which are never too faint to see."""
    cells = given.nan_to_num(0.0)
    return bool((cells == cells.floor()).all() and cells.abs().max() <= 100)


def _faint_side(block: Block, given: Block) -> int:
    """−1 if low columns have more holes, 1 if high cycle thresholds have, and else 0."""
    share, level = fetch(block.isnan().double().mean(0), block.nanmean(0))
    share, level = share[share < 1], level[share < 1]
    if min(np.ptp(share), np.ptp(level)) == 0:
        return 0
    rho = np.corrcoef(_mid_ranks(share), _mid_ranks(level))[0, 1]
    if 2 * scipy.special.ndtr(-abs(rho) * np.sqrt(len(share) - 1)) > LEVEL:
        return 0
    return -1 if rho < 0 else int(not ((given < CYCLES[0]) | (given > CYCLES[1])).any())


def _mid_ranks(values: np.ndarray) -> np.ndarray:
    ordered = np.sort(values)
    return ordered.searchsorted(values) + ordered.searchsorted(values, "right")


def _patterns(block: Block) -> tuple[np.ndarray, np.ndarray]:
    """The columns that go missing together; and those of them that look like a batch's.

    Rows that lack nearly everything are no pattern. A pattern is like a batch's if the values that
    were seen have a structure of their own, and it has little to do with the pattern.
    """
    n_columns = block.shape[1]
    holes, values = (
        scores_of(x, np.zeros(n_columns, bool)) for x in (block.isnan().double(), block)
    )
    links = find_links(holes, n_columns)
    loadings = links.loadings
    if loadings.shape[1] and abs(np.sign(loadings[links.linked, 0]).sum()) > 0.75 * n_columns:
        loadings = loadings[:, 1:]
    shared = np.square(loadings).sum(1)
    is_shared = shared > SHARED
    if not is_shared.any() or not (count := find_links(values, n_columns).loadings.shape[1]):
        return is_shared, np.zeros(n_columns, bool)
    points, _ = leading(values.values[:, :n_columns], count)
    along = product(holes.values[:, :n_columns].T, points / points.norm(dim=0))
    followed = (along.square().sum(1) / len(block)).cpu().numpy()
    return is_shared, is_shared & (followed[is_shared].sum() < SHARED * shared[is_shared].sum())
