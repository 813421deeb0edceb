"""Whether missing values mean "too faint to see", and what then stands in for them."""

import math
from typing import NamedTuple

import numpy as np
import scipy
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.explore.components import leading
from gpuvarsel.core.explore.dependence import find_links
from gpuvarsel.core.explore.modes import LEAST_GROUP, gapped
from gpuvarsel.core.explore.scores import scores_of
from gpuvarsel.core.runtime.transfer import fetch, send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.preparation.blocks import SEEN_CELLS, over_columns, quantiles, shares_a_unit
from gpuvarsel.preparation.steps import Block, Floor

#: Fewer columns in one unit are no instrument's panel, and their missing values stay ignorable.
LEAST_COLUMNS = 20
#: Missing values follow the columns' levels below this p-value.
LEVEL = 0.001
#: Two columns go missing together if their missing values correlate this much.
TOGETHER = 0.65
#: Up to this many components of the missing values are a few patterns.
FEW_PATTERNS = 3
#: A missing value at a detection limit takes the value with this share of its column's cells beyond
#: it.
EDGE = 0.1
#: Cycle thresholds lie in this range. There the faintest value is the highest.
CYCLES = (5.0, 50.0)


class Faint(NamedTuple):
    """``is_limit`` says that faint columns have more missing values; else some go missing together.

    There is no step if their pattern is like a batch's.
    """

    step: Floor | None
    columns: np.ndarray
    is_limit: bool


def floor_step(cells: Cells, columns: np.ndarray, block: Block, given: Block) -> Faint | None:
    """``block`` has prepared cells of these columns, and ``given`` the same ones as they came.

    A missing value joins its column's faintest cells, since a value beyond them would open a gap.
    In columns
    that go missing together the gap is real, and it is put a usual standard deviation beyond.
    """
    if not block.isnan().any() or not shares_a_unit(block, LEAST_COLUMNS) or _is_rated(given):
        return None
    is_limit = bool(side := _faint_side(block, given))
    missing = scores_of(block.isnan().double(), np.zeros(len(columns), bool))
    links = find_links(missing, len(columns))
    is_shared = _missing_together(missing.values[:, : len(columns)], np.flatnonzero(links.linked))
    if not (is_faint := is_shared | is_limit).any():
        return None
    n_patterns = links.loadings.shape[1]
    if (n_patterns or is_shared.any()) and _is_like_a_batch(
        missing.values[:, : len(columns)], n_patterns, block
    ):
        return Faint(None, columns[is_shared if is_shared.any() else links.linked], False)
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
    """−1 if low columns have more missing values, 1 if high cycle thresholds have, and else 0."""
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


def _missing_together(missing: Float[Tensor, "row column"], linked: np.ndarray) -> np.ndarray:
    """The columns that are absent from the same rows as two others.

    Rows that lack more of everything correlate all columns, so a pair must stand out from that.
    """
    is_shared, n_rows = np.zeros(missing.shape[1], bool), len(missing)
    usual = float(missing.mean(1).square().mean())
    if len(linked) < LEAST_GROUP or usual > TOGETHER:
        return is_shared
    energy = missing.square().mean(1)
    n_telling = float(energy.sum().square() / energy.square().sum())
    chance = math.sqrt(4 * math.log(len(is_shared)) / n_telling)
    bar = max(TOGETHER, math.tanh(math.atanh(usual) + chance))
    scores = missing[:, send(missing.device, linked)[0]]
    parts = scores.split(max(SEEN_CELLS // len(linked), 1), 1)
    partners = torch.cat([((part.T @ scores).abs_() > bar * n_rows).sum(1) for part in parts])
    is_shared[linked] = partners.cpu().numpy() >= LEAST_GROUP
    return is_shared


def _is_like_a_batch(missing: Float[Tensor, "row column"], n_patterns: int, block: Block) -> bool:
    """Whether the observed values have a structure that explains under half of the holes'.

    A mere gradient there does not outweigh a few patterns. Groups do.
    """
    n_columns = block.shape[1]
    values = scores_of(block, np.zeros(n_columns, bool))
    if not (count := find_links(values, n_columns).loadings.shape[1]):
        return False
    points, _ = leading(values.values[:, :n_columns], count)
    patterns, sizes = leading(missing, max(n_patterns, 1))
    followed = (patterns.T @ (points / points.norm(dim=0))).square().sum() / sizes.sum()
    return bool(followed < 0.5 and (n_patterns > FEW_PATTERNS or gapped(points).any()))
