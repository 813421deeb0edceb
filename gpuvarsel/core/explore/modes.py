"""Columns that have two modes with a clear valley between them."""

import math

import numpy as np
import scipy
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.models.groups import GRAIN
from gpuvarsel.core.runtime.kernels import largest, runs, sort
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


def unit_scores(block: Tensor) -> Tensor:
    block = block.nan_to_num(0.0)
    block /= block.amax(0).maximum(-block.amin(0)).clamp(min=torch.finfo(block.dtype).tiny)
    centred = block.sub_(block.mean(0)).float()
    spread = centred.square().mean(0).sqrt()
    return centred * (1 / spread).where(spread > 1e-13, 0.0)


def gapped(block: Float[Tensor, "row column"], n_blocks: int = 1) -> np.ndarray:
    """Which columns have a window with far fewer rows than those on either side, or a far group.

    Cells piled at a column's floor or ceiling are no mode, and rounding makes no valley.
    ``n_blocks`` says among how many blocks the level is shared.
    """
    n_rows, n_columns = block.shape
    found = np.zeros(n_columns, bool)
    if n_rows < 2 * LEAST_GROUP or not n_columns:
        return found
    bar = math.log(N_TESTS * n_blocks * n_columns / LEVEL)
    scores = unit_scores(block)
    tested = largest(two_modes(scores), min(MOST_COLUMNS, n_columns), GRAIN)
    found[tested.cpu().numpy()] = (_valleys(block[:, tested]) > bar).cpu().numpy()
    # A few rows far from the rest make a column skewed, and leave too few to fill a window.
    skewed = largest((scores.square() * scores).mean(0).abs(), len(tested), GRAIN)
    both = torch.cat([tested, skewed]).unique()
    found[both.cpu().numpy()] |= _far_groups(block[:, both].cpu().numpy(), bar)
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
    for j, ordered in enumerate(np.sort(block, axis=0).T):
        ordered = ordered[~np.isnan(ordered)]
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


def _valleys(block: Tensor) -> Float[Tensor, " column"]:
    """The log likelihood ratio of each column's deepest valley against the lower of its peaks."""
    ordered = _smoothed(block.T.double())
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
