"""Columns that have two modes with a clear valley between them."""

import math

import numpy as np
import scipy
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.models.groups import GRAIN
from gpuvarsel.core.runtime.kernels import largest, runs, sort
from gpuvarsel.core.runtime.transfer import fetch
from gpuvarsel.core.table.families.base import two_modes

#: The chance of calling any of a block's columns gapped when none is.
LEVEL = 0.004
#: Windows' widths in standard deviations, and the places where each is tried.
WIDTHS, N_PLACES = (0.25, 0.5, 1.0), 32
#: Those windows overlap, and count as about this many tests.
N_TESTS = 20
#: The fewest rows that make a group, and the most that a spacing is compared with.
LEAST_GROUP, NEIGHBOURS = 3, 20
#: Of more columns, only this many are tested: those whose moments most suggest two modes.
MOST_COLUMNS = 256


def unit_scores(block: Float[Tensor, "*table row column"]) -> Tensor:
    """Return the columns standardised, in float32, whatever their units. A missing value is 0."""
    centred = (block - block.nanmean(-2, True)).nan_to_num_(0.0)
    size = centred.amax(-2, True).maximum(-centred.amin(-2, True))
    centred = centred.div_(size.clamp(min=torch.finfo(block.dtype).tiny)).float()
    spread = centred.square().mean(-2, True).sqrt()
    return centred.mul_((1 / spread).where(spread > 0, 0.0))


def gapped(block: Float[Tensor, "*table row column"], n_blocks: int = 1) -> np.ndarray:
    """Return which columns have a valley between two modes, or a group far from the rest.

    Cells piled at a column's floor or ceiling are no mode, and rounding makes no valley. A batch of
    tables is padded with missing values. ``n_blocks`` says among how many the level is shared.
    """
    if block.ndim == 2:
        return gapped(block[None], n_blocks)[0]
    n_tables, length, width = block.shape
    found = np.zeros((n_tables, width), bool)
    if length < 2 * LEAST_GROUP or not width:
        return found
    scores, is_seen, count = unit_scores(block), ~block.isnan(), min(MOST_COLUMNS, width)
    is_column = is_seen.any(1)
    # A few rows far from the rest make a column skewed, and leave too few to fill a window.
    signs = torch.stack([two_modes(scores), (scores.square() * scores).mean(1).abs()], 1)
    places = largest(signs.where(is_column[:, None], -1e9), count, GRAIN).flatten(1)
    tested = block.gather(2, places[:, None].expand(-1, length, -1)).double()
    valleys = _valleys(tested[..., :count].mT.flatten(0, 1)).view(n_tables, count)
    each = fetch(tested, valleys, places, is_column, is_seen.any(2))
    for own, values, depths, columns, is_live, is_row in zip(found, *each, strict=True):
        if is_row.sum() >= 2 * LEAST_GROUP:
            bar = math.log(N_TESTS * n_blocks * is_live.sum() / LEVEL)
            own[columns[:count]] = depths > bar
            columns, distinct = np.unique(columns, return_index=True)
            is_real = is_live[columns]
            own[columns[is_real]] |= _far_groups(values[is_row][:, distinct[is_real]], bar)
    return found


def spacing_evidence(left: np.ndarray, right: np.ndarray) -> float:
    """−ln p for the space between two sorted groups, by the side that finds it less surprising.

    Where a density has no valley, a spacing is ρ times the range of the k values beside it with a
    probability of about (1 + ρ)^(1 − k) at most. A few values beyond many others would be their
    tail, whose spacings grow outwards, so each is weighed by the number of values beyond it.
    """
    gap, sides = right[0] - left[-1], []
    for near, other in (left[::-1], right), (right, left):
        steps, width = np.abs(np.diff(near[:NEIGHBOURS])), gap
        if len(near) <= NEIGHBOURS < len(other):
            steps, width = steps * np.arange(len(steps), 0, -1), gap * len(near)
        span = steps.cumsum()[LEAST_GROUP - 2 :]
        # Tied values have no range to compare with.
        if gap <= 0 or not len(span) or not (span > 0).all():
            return 0.0
        sides.append(((LEAST_GROUP - 1 + np.arange(len(span))) * np.log1p(width / span)).max())
    return float(min(sides))


def far_edge(values: np.ndarray, most: int, n_tests: int) -> float | None:
    """The middle of the widest spacing among the ``most`` highest values, if it is too wide."""
    top = np.sort(values)[-most - NEIGHBOURS :]
    spacings = np.diff(top)[NEIGHBOURS : len(top) - LEAST_GROUP]
    if not len(spacings):
        return None
    left, right = np.split(top, [NEIGHBOURS + 1 + int(spacings.argmax())])
    is_wide = spacing_evidence(left, right) > math.log(n_tests * most / LEVEL)
    return float(left[-1] + right[0]) / 2 if is_wide else None


def _far_groups(block: np.ndarray, bar: float) -> np.ndarray:
    """Columns whose widest spacing is too wide by itself, or parts the same rows as another's."""
    found, beyond = np.zeros(block.shape[1], bool), np.zeros(block.shape, np.float32)
    columns = np.sort(block.T)
    inner = np.diff(columns)[:, LEAST_GROUP - 1 : len(block) - LEAST_GROUP]
    is_wide = 5 * inner >= np.fmax.reduce(columns, 1, keepdims=True) - columns[:, :1]
    for j in np.flatnonzero(is_wide.any(1)):
        ordered = columns[j, ~np.isnan(columns[j])]
        spacings = np.diff(ordered)[LEAST_GROUP - 1 : len(ordered) - LEAST_GROUP]
        if not len(spacings) or spacings.max() < (ordered[-1] - ordered[0]) / 5:
            continue
        left, right = np.split(ordered, [LEAST_GROUP + int(spacings.argmax())])
        if (evidence := spacing_evidence(left, right)) > 0:
            found[j] = evidence > bar
            beyond[:, j] = (
                block[:, j] >= right[0] if len(right) < len(left) else block[:, j] <= left[-1]
            )
    parted = np.flatnonzero(beyond.any(0))
    shared = np.einsum("ri,rj->ij", beyond[:, parted], beyond[:, parted]).astype(np.int64)
    size, n_rows = shared.diagonal(), len(block)
    # The chance that two random sets of these sizes share as many rows is at most this.
    log_p = (
        _log_choose(size[:, None], shared) + _log_choose(size, shared) - _log_choose(n_rows, shared)
    )
    np.fill_diagonal(log_p, 0)
    found[parted] |= (log_p < -bar - math.log(block.shape[1])).any(1)
    return found


def _log_choose(n: np.ndarray | int, k: np.ndarray) -> np.ndarray:
    return (
        scipy.special.gammaln(n + 1)
        - scipy.special.gammaln(k + 1)
        - scipy.special.gammaln(n - k + 1)
    )


def _valleys(columns: Float[Tensor, "column row"]) -> Float[Tensor, " column"]:
    """The log likelihood ratio of each column's deepest valley against the lower of its peaks."""
    ordered = _smoothed(columns)
    seen = ordered.isfinite()
    count = seen.sum(1, keepdim=True).clamp_(min=1)
    low, high = (ordered.gather(1, (count * share).long()) for share in (0.02, 0.98))
    tame = ordered.clamp(low, high).where(seen, torch.nan)
    spread = (tame - tame.nanmean(1, True)).square_().nanmean(1, True).sqrt_()
    places = torch.lerp(
        low, high, torch.linspace(0, 1, N_PLACES, dtype=low.dtype, device=low.device)
    )
    best = torch.zeros_like(low[:, 0])
    for width in WIDTHS:
        left, right = (
            torch.searchsorted(ordered, (places + side * width * spread).nan_to_num(0.0))
            for side in (-0.5, 0.5)
        )
        inside = (right - left).double()
        peak = inside.cummax(1).values.minimum(inside.flip(1).cummax(1).values.flip(1))
        mean = ((peak + inside) / 2).clamp_(min=0.5)
        deviance = (
            peak * (peak.clamp(min=1) / mean).log() + inside * (inside.clamp(min=1) / mean).log()
        )
        best = best.maximum((deviance * (2 * inside < peak)).amax(1))
    return best


def _smoothed(columns: Tensor) -> Tensor:
    """Sorted, with ties spread over one step of rounding, and the piles at the ends gone."""
    ordered = sort(columns.nan_to_num(torch.inf))
    first, last = runs(ordered)
    steps = ordered.diff().nan_to_num(0.0, 0.0)
    after = torch.nn.functional.pad(steps, (0, 1)).gather(1, (last - 1).clamp_(min=0))
    before = torch.nn.functional.pad(steps, (1, 0)).gather(1, first)
    place = torch.arange(ordered.shape[1], device=ordered.device)
    within = (place - first + 0.5) / (last - first) - 0.5
    # The nearer neighbour gives the step, since the farther one may lie across a real gap.
    spread = ordered + within * before.minimum(after)
    is_end = (first == 0) | (last == ordered.isfinite().sum(1, keepdim=True))
    return sort(spread.where(~(is_end & (last - first > 2)), torch.inf))
