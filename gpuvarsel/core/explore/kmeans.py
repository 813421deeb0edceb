"""k-means on a few components, with tables, numbers of clusters and starts as axes of one batch.

A row of mass 0 is padding. A start for g clusters uses the first g of its centres.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from gpuvarsel.core.explore.padding import first, padded
from gpuvarsel.core.models.objective import best_cluster
from gpuvarsel.core.runtime.budget import Budget, in_chunks
from gpuvarsel.core.runtime.kernels import largest, product
from gpuvarsel.core.runtime.transfer import send

#: The points of a table may differ between its numbers of clusters.
Points = Float[Tensor, "table #count row component"]
Centres = Float[Tensor, "table count start cluster component"]
Scores = Float[Tensor, "table count start"]
Seed = int | np.random.SeedSequence | np.random.Generator

#: Iterations for every start, and then for the best few.
FIRST_ITERATIONS, N_KEPT, LAST_ITERATIONS = 6, 4, 12
#: Rows tried for each new centre.
N_TRIALS = 3
#: The starts are drawn and first iterated on at most this many rows, or on this many a cluster.
FIRST_ROWS, FIRST_CLUSTER_ROWS = 1000, 50
#: Shares of the sum of squares that differ by less than this are equal.
GRAIN = 1e-6
_FAR = 1e20


class _Rows(NamedTuple):
    """Points x with masses m, laid out so that each half of an iteration is one product.

    Attributes:
        lifted: (x, 1, ‖x‖²), whose product with (2c, −‖c‖², −1) is minus a squared distance.
        weighed: (m x, m), whose sum over a cluster gives its centre and its size.
    """

    points: Points
    mass: Float[Tensor, "table 1 1 row"]
    lifted: Float[Tensor, "table #count component_and_two row"]
    weighed: Float[Tensor, "table #count row component_and_one"]

    @classmethod
    def of(cls, points: Points, mass: Float[Tensor, "table row"]) -> "_Rows":
        extended = torch.nn.functional.pad(points, (0, 1), value=1.0)
        lifted = torch.cat([extended, points.square().sum(3, keepdim=True)], 3).mT.contiguous()
        return cls(points, mass[:, None, None], lifted, extended * mass[:, None, :, None])

    def at(self, counts: slice) -> "_Rows":
        return _Rows(*(each if each.shape[1] == 1 else each[:, counts] for each in self))

    def closeness(
        self, centres: Centres, unused: Tensor | float = 0.0, factor: Tensor | None = None
    ) -> Float[Tensor, "table count start cluster row"]:
        """Return minus the squared distances, times a factor. ``unused`` adds to a centre's."""
        squares = centres.square().sum(4, keepdim=True).add_(unused)
        lifted = torch.cat([centres * 2, squares.neg_(), torch.full_like(squares, -1)], 4)
        return _times(lifted if factor is None else lifted.mul_(factor), self.lifted)


def _times(left: Tensor, right: Float[Tensor, "table #count inner other"]) -> Tensor:
    """Multiply along the last axis of ``left``, without a copy of ``right`` for each start."""
    right = right.flatten(0, 1)
    return product(left.reshape(len(right), -1, left.shape[-1]), right).view(*left.shape[:-1], -1)


def kmeans(
    points: Points,
    mass: Float[Tensor, "table row"],
    n_rows: np.ndarray,
    counts: Sequence[int],
    n_starts: int,
    seed: Seed,
    budget: Budget,
) -> tuple[Int[Tensor, "table count row"], Int[Tensor, "table count"]]:
    """Return the best partition for each number of clusters, and how many kept starts agree.

    The numbers ascend. Half of the starts add a centre to the best few of the number before, or
    replace one of their own. A table's result does not depend on the rest of the batch.
    """
    n_fresh, most, numbers = -(-n_starts // 2), counts[-1], np.array(counts)
    uniform = np.random.default_rng(seed).random((most + 1, n_fresh, N_TRIALS), dtype=np.float32)
    n_first = max(FIRST_ROWS, FIRST_CLUSTER_ROWS * most)
    spread = padded([np.linspace(0, n - 1, min(n, n_first), dtype=np.int64) for n in n_rows])
    before = np.arange(len(counts)) - (np.diff(numbers, prepend=0) == 1)
    lots, sample, parents, unused, last = send(
        points.device,
        uniform,
        spread,
        before,
        (~first(numbers, most) * np.float32(_FAR))[:, None, :, None],
        (np.arange(most) == numbers[:, None] - 1)[:, None, :, None],
    )
    size = points.square().sum((2, 3), keepdim=True) / mass.count_nonzero(1)[:, None, None, None]
    whole = some = _Rows.of((points / size.sqrt().clamp(min=1e-30)).float(), mass.float())
    if n_rows.max() > n_first:
        places = sample.clamp(min=0)
        drawn = whole.points.take_along_dim(places[:, None, :, None], 2)
        some = _Rows.of(drawn, mass.float().gather(1, places) * (sample >= 0))

    def iterated(rows: _Rows, centres: Centres, limit: int) -> tuple[Centres, Scores]:
        def run(part: slice) -> tuple[Centres, Scores]:
            own, used = rows.at(part), slice(counts[part][-1])
            found, score = _iterated(own, centres[:, part, :, used], unused[part, :, used], limit)
            return torch.nn.functional.pad(found, (0, 0, 0, most - used.stop)), score

        n_bytes = 8 * centres.shape[2] * most * rows.mass.numel()
        return in_chunks(run, budget.blocks(len(counts), n_bytes), dim=1)

    drawn = _first_centres(some, lots[1:]).expand(-1, len(counts), -1, -1, -1)
    fresh = _best(*iterated(some, drawn, FIRST_ITERATIONS))
    grown = fresh[0][:, parents].repeat(1, 1, -(-n_fresh // fresh[0].shape[2]), 1, 1)[
        :, :, :n_fresh
    ]
    closest = some.closeness(grown, unused + last * _FAR).amax(3).clamp_(max=0)
    grown = _next_centre(some, closest, lots[0])[0].where(last, grown)
    both = zip(fresh, iterated(some, grown, FIRST_ITERATIONS), strict=True)
    centres, score = (torch.cat(each, 2) for each in both)
    centres, score = iterated(whole, _best(centres, score)[0], LAST_ITERATIONS)
    labels = best_cluster(whole.closeness(_best(centres, score, 1)[0], unused).flatten(0, 2))
    return labels.view(*score.shape[:2], -1), (score > score.amax(2, True) - 2 * GRAIN).sum(2)


def _best(centres: Centres, score: Scores, count: int = N_KEPT) -> tuple[Centres, Scores]:
    kept = largest(score, min(count, score.shape[2]), GRAIN)
    return centres.take_along_dim(kept[..., None, None], 2), score.gather(2, kept)


def _first_centres(rows: _Rows, lots: Float[Tensor, "cluster start trial"]) -> Centres:
    """Return Arthur and Vassilvitskii's k-means++ centres. The first g serve for g clusters."""
    shape = (*rows.points.shape[:2], lots.shape[1], rows.points.shape[2])
    centre, closest = _next_centre(rows, rows.mass.new_full(shape, -_FAR), lots[0, :, :1])
    centres = [centre]
    for lot in lots[1:]:
        centre, closest = _next_centre(rows, closest, lot)
        centres.append(centre)
    return torch.cat(centres, 3)


def _next_centre(
    rows: _Rows, closest: Float[Tensor, "table count start row"], lots: Float[Tensor, "start trial"]
) -> tuple[Centres, Tensor]:
    """Draw a few rows by their squared distance to the nearest centre, and take the best one.

    Each row's closeness to its nearest centre is returned with it.
    """
    total = (closest * rows.mass).cumsum(3, dtype=torch.float64).neg_()
    places = torch.searchsorted(total, lots * total[..., -1:])
    tried = rows.points[:, :, None].take_along_dim(places[..., None], 3)
    after = rows.closeness(tried).clamp_(max=0).clamp_(min=closest[:, :, :, None])
    best = (after * rows.mass[:, :, None]).sum(4, keepdim=True).argmax(3, keepdim=True)
    return tried.take_along_dim(best, 3), after.take_along_dim(best, 3)[:, :, :, 0]


def _iterated(rows: _Rows, centres: Centres, unused: Tensor, limit: int) -> tuple[Centres, Scores]:
    """Return each start's last centres, and minus its share of squares within clusters.

    Every other step judges a row as if it had left its cluster, as Hartigan's method does. Among
    few rows in many dimensions, nothing would move otherwise. The last steps are plain ones.
    """
    closeness, mass = rows.closeness(centres, unused), rows.mass[:, :, None]
    for iteration in range(limit):
        own = torch.eq(closeness, closeness.amax(3, keepdim=True), out=closeness)
        sums, size = _times(own, rows.weighed).split_with_sizes([centres.shape[4], 1], 4)
        centres = sums / size.clamp(min=1e-9)
        if iteration % 2 == 1 and iteration < limit - 2:
            # The factor is the cluster's size over its size after the move; 0 for a lone row.
            size = torch.threshold(size, 0, 1e6)
            after = torch.addcmul(mass, own, mass, value=-2, out=own).add_(size)
            closeness = rows.closeness(centres, unused, size)
            closeness.div_(torch.threshold_(after, 1e-6, torch.inf))
        else:
            closeness = rows.closeness(centres, unused)
    total = (rows.lifted[:, :, -1:] * rows.mass).sum(3)
    return centres, (closeness.amax(3) * rows.mass).sum(3) / total.clamp(min=1e-30)
