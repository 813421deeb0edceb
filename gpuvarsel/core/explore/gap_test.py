"""Whether clusters have gaps between them, or are slices of one cloud.

It works on the host, as it sees a few thousand rows in a few dozen dimensions at most.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy

from gpuvarsel.core.explore.bends import WINDOW, are_joined, are_one_arc
from gpuvarsel.core.explore.modes import spacing_evidence

#: A valley is a gap under this p-value, or under the second if no neighbours link its sides.
LEVEL, UNJOINED_LEVEL = 0.01, 0.05
#: Two Gaussians must also gain this many times the logarithm of the rows: twice what BIC asks.
LEAST_GAIN = 3.0
#: Each row is projected on a direction found without it and the rest of its fold.
N_FOLDS = 10
#: The clusters were cut where the spacing is wide, so its test counts as this many.
SPACING_TESTS = 20
#: The rows along a direction are kept in this many bins.
N_BINS = 40

Group = tuple[int, ...]


class Split(NamedTuple):
    """Two groups of clusters, which the tree joins.

    Attributes:
        apart: Whether there is a gap between them.
        edges: The ends of the bins, on a scale where the groups' medians are 0 and 1.
        counts: The left group's rows in each bin, and the right's.
    """

    left: Group
    right: Group
    p_value: float
    apart: bool
    edges: tuple[float, float]
    counts: tuple[list[int], list[int]]


@dataclass
class _Side:
    """The rows of a group of clusters."""

    rows: np.ndarray

    @cached_property
    def centre(self) -> np.ndarray:
        return self.rows.mean(0)

    def cost(self, other: "_Side") -> float:
        """Return what joining the two adds to the sum of squares, which is Ward's criterion."""
        squares = np.square(self.centre - other.centre).sum()
        return float(squares / (1 / len(self.rows) + 1 / len(other.rows)))

    @cached_property
    def fold(self) -> np.ndarray:
        return np.arange(len(self.rows)) % N_FOLDS

    @cached_property
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """For each fold, the mean and the scatter of the other rows."""
        parts = [self.rows[k::N_FOLDS] - self.centre for k in range(N_FOLDS)]
        count = len(self.rows) - np.array([len(part) for part in parts])[:, None]
        mean = -np.array([part.sum(0) for part in parts]) / count
        products = np.array([part.T @ part for part in parts])
        scatter = products.sum(0) - products - count[..., None] * mean[:, :, None] * mean[:, None]
        return self.centre + mean, scatter


class _Test(NamedTuple):
    """``along`` has each side's rows on the direction that was tested."""

    p_value: float
    apart: bool
    along: tuple[np.ndarray, np.ndarray]


def gap_tree(points: np.ndarray, labels: np.ndarray) -> Iterator[Split]:
    """Test clusters for gaps, and yield the joins that merge them into one, closest first.

    All that have no gap are joined first, so a split that is apart comes only once no pair is left
    without a gap.
    """
    sides: dict[Group, _Side] = {
        (k,): _Side(points[labels == k]) for k in np.unique(labels).tolist()
    }
    tested: dict[tuple[Group, Group], _Test] = {}
    is_done = False
    while len(sides) > 1:
        pairs = sorted(combinations(sides, 2), key=lambda pair: sides[pair[0]].cost(sides[pair[1]]))
        for pair in pairs[:1] if is_done else pairs:
            if pair not in tested:
                tested[pair] = _tested(sides[pair[0]], sides[pair[1]])
            if not tested[pair].apart:
                break
        else:
            pair, is_done = pairs[0], True
        # Groups that are each apart from all the others stay so when some are taken together.
        yield Split(*pair, tested[pair].p_value, is_done, *_binned(tested[pair].along))
        del sides[pair[0]], sides[pair[1]]
        joined = tuple(sorted(sum(pair, ())))
        sides[joined] = _Side(points[np.isin(labels, joined)])


def all_apart(points: np.ndarray, labels: np.ndarray) -> bool:
    first = next(gap_tree(points, labels), None)
    return first is not None and first.apart


def group_of(splits: tuple[Split, ...], labels: np.ndarray) -> np.ndarray:
    """Each row's group once the clusters without a gap are merged, 0 the largest. −1 stays."""
    merged = labels
    for split in splits:
        if not split.apart:
            merged = np.where(np.isin(labels, split.left + split.right), split.left[0], merged)
    sizes = np.bincount(merged[labels >= 0])
    return np.where(labels < 0, -1, np.argsort(np.argsort(-sizes, kind="stable"))[merged])


def _tested(first: _Side, second: _Side) -> _Test:
    a, b = _projected(first, second)
    both = np.sort(np.concatenate([a, b]))
    centres = np.arange(21) / 20
    inside = both.searchsorted(centres + WINDOW / 2) - both.searchsorted(centres - WINDOW / 2)
    peak, valley = min(inside[0], inside[-1]), inside[4:-4].min()
    p_value = float(scipy.special.bdtr(valley, peak + valley, 0.5)) if peak else 1.0
    # Few rows cannot fill a window, but may still lie very far apart for their spread.
    p_value = min(p_value, SPACING_TESTS * np.exp(-spacing_evidence(np.sort(a), np.sort(b))))
    is_apart = p_value < UNJOINED_LEVEL and _gains_in_one_dimension(a, b)
    sides, lowest = (first.rows, second.rows), centres[4 + inside[4:-4].argmin()]
    if is_apart and (p_value >= LEVEL or are_one_arc(sides, (a, b), lowest)):
        is_apart = not are_joined(*sides)
    return _Test(float(p_value), bool(is_apart), (a, b))


def _binned(
    along: tuple[np.ndarray, ...],
) -> tuple[tuple[float, float], tuple[list[int], list[int]]]:
    low, high = np.quantile(np.concatenate(along), [0.005, 0.995])
    edges = min(float(low), -0.3), max(float(high), 1.3)
    left, right = (np.histogram(each.clip(*edges), N_BINS, edges)[0].tolist() for each in along)
    return edges, (left, right)


def _projected(first: _Side, second: _Side) -> tuple[np.ndarray, np.ndarray]:
    """The rows along Fisher's discriminant, each on one that was found without it.

    A direction fitted to the rows themselves would open a gap in any cloud of many dimensions.
    """
    if min(len(first.rows), len(second.rows)) < 3:
        direction = second.centre - first.centre
        a, b = first.rows @ direction, second.rows @ direction
    else:
        (mean_a, scatter_a), (mean_b, scatter_b) = first.moments, second.moments
        scatter, n_dimensions = scatter_a + scatter_b, len(first.centre)
        # The ridge is worth one row of average spread in every direction.
        ridge = np.trace(scatter[0]) / n_dimensions / (len(first.rows) + len(second.rows)) + 1e-12
        step = (mean_b - mean_a)[..., None]
        direction = np.linalg.solve(scatter + ridge * np.eye(n_dimensions), step)[..., 0]
        direction /= (direction * step[..., 0]).sum(1, keepdims=True).clip(min=1e-300)
        a, b = (
            np.einsum("rj,rj->r", side.rows - mean_a[side.fold], direction[side.fold])
            for side in (first, second)
        )
    origin = np.median(a)
    span = np.median(b) - origin
    return ((a - origin) / span, (b - origin) / span) if span > 0 else (a * 0, b * 0)


def _gains_in_one_dimension(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether two Gaussians, with the cost of saying which row is in which, clearly beat one."""
    both = np.concatenate([a, b])
    floor = 1e-4 * both.var()
    gain = sum(
        len(each) * (np.log(len(each) / len(both)) - np.log((each.var() + floor) / both.var()) / 2)
        for each in (a, b)
    )
    return bool(gain > LEAST_GAIN * np.log(len(both)))
