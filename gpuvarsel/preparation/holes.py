"""Whether an instrument's holes mean "too faint to see", and what then stands in for them."""

from typing import NamedTuple

import numpy as np
import scipy
import torch

from gpuvarsel.core.explore.dependence import find_links
from gpuvarsel.core.explore.modes import LEAST_GROUP
from gpuvarsel.core.explore.scores import scores_of
from gpuvarsel.core.runtime.transfer import fetch, send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.preparation.blocks import over_columns, shares_a_unit
from gpuvarsel.preparation.steps import Block, Floor

#: Fewer columns in one unit are no instrument's panel, and their holes stay ignorable.
LEAST_COLUMNS = 20
#: Holes follow the columns' levels below this p-value.
LEVEL = 0.001
#: A column goes missing with others if their shared patterns explain this much of its holes.
SHARED = 0.5
#: Cycle thresholds lie in this range. There the faintest value is the highest.
CYCLES = (5.0, 50.0)


class Faint(NamedTuple):
    """``is_limit`` says that faint columns have more holes; else some go missing together."""

    step: Floor
    columns: np.ndarray
    is_limit: bool


def floor_step(cells: Cells, columns: np.ndarray, block: Block, given: Block) -> Faint | None:
    """``block`` has prepared cells of these columns, and ``given`` the same ones as they came.

    A hole is put one usual standard deviation beyond its column's faintest cell.
    """
    holes = block.isnan()
    if not holes.any() or not shares_a_unit(block, LEAST_COLUMNS) or _is_rated(given):
        return None
    is_limit = bool(side := _faint_side(block, given))
    is_faint = np.ones(len(columns), bool) if side else _missing_together(holes)
    if is_faint.sum() < LEAST_GROUP:
        return None
    side = side or -1
    spread = (block - block.nanmean(0)).square().nanmean(0).sqrt().nanmedian()
    (places,) = send(block.device, np.flatnonzero(is_faint))
    value, faintest = (
        side * ((side * each[:, places]).nan_to_num(-torch.inf).amax(0) + beyond)
        for each, beyond in ((block, spread), (given, 0.0))
    )
    value, faintest = (
        over_columns(cells, columns[is_faint], each.where(each.abs() < 1e300, torch.nan), torch.nan)
        for each in (value, faintest)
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
    rho = np.corrcoef(*map(_mid_ranks, (share, level)))[0, 1]
    if 2 * scipy.special.ndtr(-abs(rho) * np.sqrt(len(share) - 1)) > LEVEL:
        return 0
    return -1 if rho < 0 else int(not ((given < CYCLES[0]) | (given > CYCLES[1])).any())


def _mid_ranks(values: np.ndarray) -> np.ndarray:
    ordered = np.sort(values)
    return ordered.searchsorted(values) + ordered.searchsorted(values, "right")


def _missing_together(holes: torch.Tensor) -> np.ndarray:
    """The columns that are absent from the same rows, unless those rows lack nearly everything."""
    n_columns = holes.shape[1]
    links = find_links(scores_of(holes.double(), np.zeros(n_columns, bool)), n_columns)
    loadings = links.loadings
    if loadings.shape[1] and abs(np.sign(loadings[links.linked, 0]).sum()) > 0.75 * n_columns:
        loadings = loadings[:, 1:]
    return np.square(loadings).sum(1) > SHARED
