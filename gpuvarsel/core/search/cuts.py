"""Partitions that cost next to nothing: cuts along a table's leading components."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core import settings
from gpuvarsel.core.explore.components import leading, leading_of_products
from gpuvarsel.core.models.groups import FARTHEST, most_promising, standard_scores
from gpuvarsel.core.models.objective import Labels, best_cluster, one_hot
from gpuvarsel.core.runtime.generators import Generators
from gpuvarsel.core.runtime.kernels import product, sort
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.features import Table
from gpuvarsel.core.table.table_index import TableIndex

Points = Float[Tensor, "*table row component"]


def components(table: Table) -> tuple[Points, Points | None]:
    """The leading components of every variable, and of the few that look most like mixtures.

    No variable is left out of the first, since any sample of them may miss the relevant ones. The
    second, for a table with many, show clusters that lie in too few variables to lead the first.
    """
    if table.width <= settings.PROMISING_VARIABLES:
        return _leading(standard_scores(table, all_rows=True)), None
    step = 1
    if table.n_rows > settings.CUT_ROWS:
        # The products of all rows with a sample of them stay far smaller than the table.
        step = -(-table.n_rows // min(settings.CUT_ROWS, table.width // 4))
    products, promising = None, []
    for family in table.families:
        own, kept = replace(table, families=(family,)), list[Tensor]()
        for _, block in own.variable_blocks(32 * table.n_rows * own.width // own.n_variables):
            scores = standard_scores(block, all_rows=True)
            found = [block.families[0].promise(scores), _tamed(scores)]
            more = product(found[1], found[1][..., ::step, :].mT)
            products = more if products is None else products.add_(more)
            kept = most_promising(kept, found, settings.PROMISING_VARIABLES)
        promising.append(kept[1])
    assert products is not None
    points = leading_of_products(products, step, settings.CUT_COMPONENTS)
    return points.float(), _leading(torch.cat(promising, -1))


def _tamed(scores: Tensor) -> Tensor:
    scores = scores.clamp(-FARTHEST, FARTHEST)
    return scores.sub_(scores.mean(-2, True))


def _leading(scores: Tensor) -> Points:
    return leading(_tamed(scores), settings.CUT_COMPONENTS)[0].float()


def cuts(
    points: Points, n_clusters: int, generators: Generators, table_index: TableIndex
) -> Labels:
    """A few steps of k-means from random rows."""
    drawn = generators.integers(0, points.shape[-2], n_clusters)
    rows, used = send(
        points.device, drawn, _used(points, generators.integers(1, 3 * n_clusters, 1, 1))
    )
    centres = table_index.rows(points, rows)
    for _ in range(settings.CUT_STEPS - 1):
        labels = best_cluster(_closeness(points, centres * used, table_index))
        centres = _means(points, one_hot(labels, n_clusters, points.dtype), table_index)
    return best_cluster(_closeness(points, centres * used, table_index))


def _used(points: Points, depth: np.ndarray) -> np.ndarray:
    """Each partition looks at its own number of the first components."""
    return (np.arange(points.shape[-1]) < depth).astype(np.float32)


def _closeness(
    points: Points, centres: Tensor, table_index: TableIndex
) -> Float[Tensor, "start centre row"]:
    """c · x − ‖c‖² / 2."""
    return table_index.times(centres, points.mT).sub_(centres.square().sum(2, True), alpha=0.5)


def _means(points: Points, weights: Tensor, table_index: TableIndex) -> Tensor:
    return table_index.times(weights, points).div_(weights.sum(2, True).clamp_(min=1))


@dataclass(frozen=True)
class Cutter:
    """Changes to partitions of one table's points."""

    points: Points
    n_clusters: int
    random: np.random.Generator

    def children(self, labels: Labels, donors: Labels) -> Labels:
        """Each loses a cluster, or gains one by a split or from its donor and makes room for it."""
        roomy, (count, n_rows) = replace(self, n_clusters=self.n_clusters + 1), labels.shape
        drawn = self.random.choice(3, (count, 1), p=settings.ANNEALED_BROOD)
        loses = (drawn == 0) | (self.random.random((count, 1)) < 0.5)
        kind, must_lose, rows = send(
            labels.device, drawn, loses, self.random.integers(n_rows, size=(count, 1))
        )
        crossed = labels.masked_fill(donors == donors.gather(1, rows), self.n_clusters)
        grown = labels.where(kind == 0, roomy.split(labels).where(kind == 1, crossed))
        return roomy._less_one(grown, must_lose)

    def _less_one(self, labels: Labels, must_lose: Tensor) -> Labels:
        """The last cluster takes the number of one that goes: an empty one, unless it must not be.

        Its rows go to one other cluster, the likelier the nearer, or each to its own nearest.
        """
        count, last = len(labels), self.n_clusters - 1
        lots, shift, is_whole = send(
            labels.device,
            self.random.exponential(size=(count, self.n_clusters)),
            self.random.gumbel(size=(count, self.n_clusters)),
            self.random.random((count, 1)) < 0.5,
        )
        own = one_hot(labels, self.n_clusters, self.points.dtype)
        size, centres = own.sum(2), self._means(own)
        is_empty = size == 0
        lots = (lots * size.sqrt()).masked_fill_(is_empty & must_lose, torch.inf)
        gone = lots.argmin(1, keepdim=True)
        barred = is_empty.scatter(1, gone, True)
        apart = (centres - centres.take_along_dim(gone[..., None], 1)).square_().sum(2)
        nearness = (shift - 2 * apart.clamp(min=1e-9).log()).masked_fill_(barred, -torch.inf)
        each = best_cluster(self._closeness(centres).masked_fill_(barred[..., None], -1e30))
        labels = (
            nearness.argmax(1, keepdim=True).where(is_whole, each).where(labels == gone, labels)
        )
        return gone.where(labels == last, labels).clamp_(max=last - 1)

    def split(self, labels: Labels) -> Labels:
        """Refill the smallest cluster from another: with a half of it, or a row's neighbours.

        Some stay empty, so that exact moves may give them the row that fits worst.
        """
        points, (count, n_rows) = self.points, labels.shape
        sizes = np.exp(self.random.uniform(0, np.log(max(n_rows / 4, 2)), (count, 1)))
        first, lots, reach, is_ball, used = send(
            labels.device,
            self.random.integers(n_rows, size=(count, 1)),
            self.random.random((count, n_rows)),
            sizes.astype(np.int64).clip(max=n_rows) - 2,
            self.random.random((count, 1)) < settings.SHARE_OF_BALLS,
            _used(points, self.random.integers(1, 3 * self.n_clusters, (count, 1, 1))),
        )
        free = one_hot(labels, self.n_clusters, points.dtype).sum(2).min(1, keepdim=True).indices
        cut = labels == labels.gather(1, first)
        centres = points[torch.cat([first, (lots * cut).max(1, keepdim=True).indices], 1)]
        distance = points.square().sum(1) / 2 - self._closeness(centres[:, :1])[:, 0]
        ball = (distance <= sort(distance).gather(1, reach.clamp(min=0))) & (reach >= 0)
        for _ in range(settings.CUT_STEPS):
            side = best_cluster(self._closeness(centres * used))
            centres = self._means(one_hot(side, 2, points.dtype) * cut[:, None])
        return free.where(ball.where(is_ball, cut & (side == 1)), labels)

    def _closeness(self, centres: Tensor) -> Tensor:
        return _closeness(self.points, centres, TableIndex())

    def _means(self, weights: Tensor) -> Tensor:
        return _means(self.points, weights, TableIndex())
