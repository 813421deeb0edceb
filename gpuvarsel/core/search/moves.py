"""Moves too large for an ascent to make."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpuvarsel.core import settings
from gpuvarsel.core.models.objective import (
    MARGIN_GRAIN,
    Labels,
    Objective,
    best_cluster,
    by_starts,
    one_hot,
)
from gpuvarsel.core.runtime.generators import Generators
from gpuvarsel.core.runtime.kernels import largest, product, sort
from gpuvarsel.core.runtime.transfer import Later, Parcel
from gpuvarsel.core.search.population import Population
from gpuvarsel.core.search.starts import relaxed
from gpuvarsel.core.table.features import Support

#: Far below any score, and finite in float32.
_BARRED = -1e30


class Children(NamedTuple):
    """New partitions, and the place of each one's parent."""

    parent: np.ndarray
    labels: Labels
    support: Support

    def among(self, parents: Population) -> Population:
        return Population.of(self.labels, self.support, parents.owner[self.parent])


class Breeder:
    """Each method draws its random numbers at once, and makes its children later.

    The numbers of a whole generation then reach the device in one copy. The parents are ranked,
    and a ``count`` of children is for each table.
    """

    def __init__(
        self, objective: Objective, parents: Population, n_clusters: int, generators: Generators
    ) -> None:
        self.objective, self.parents, self.n_clusters = objective, parents, n_clusters
        self.leaders, self.sizes, self.generators = (
            parents.leaders,
            parents.sizes,
            generators.on(parents.tables),
        )
        self.table = table = objective.table
        self.labels, self.support = parents.labels, parents.support.to(table.dtype)
        self.weights = one_hot(self.labels, n_clusters, table.dtype)
        self.affinity = by_starts(
            objective.at(parents.owner),
            self.support,
            n_clusters,
            lambda part, some: part.step(self.weights[some], self.support[some], "keep").affinity,
        )
        self.parcel = Parcel(table.device)
        self._sent = self.parcel.add

    def _pick(self, count: int) -> tuple[np.ndarray, Later[Tensor]]:
        """Parents at random, the better ones more often."""
        rank = self.generators.times(count).uniform() ** 2 * self.sizes.repeat(count)
        parent = self.leaders.repeat(count) + rank.astype(np.int64)
        return parent, self._sent(parent)

    def _integers(self, high: int, count: int, width: int = 1) -> Later[Tensor]:
        return self._sent(self.generators.times(count).integers(0, high, width))

    def _uniform(self, count: int, *shape: int) -> Later[Tensor]:
        return self._sent(self.generators.times(count).uniform(*shape, dtype=np.float32))

    def _depths(self, count: int) -> Later[Tensor]:
        """Numbers of rows to disturb, from two to a third of them, evenly on a log scale."""
        n_rows = self.table.n_rows
        depth = np.exp(
            self.generators.times(count).between(np.log(2), np.log(max(n_rows / 3, 3)), 1)
        )
        return self._sent(depth.astype(np.int64).clip(max=n_rows - 1))

    def _dissolved(self, index: Tensor, cluster: Tensor) -> Labels:
        """Partitions in which one cluster's rows have gone to their next best clusters."""
        gone = one_hot(cluster, self.n_clusters, self.table.dtype)
        return best_cluster(self.affinity[index].add_(gone, alpha=_BARRED))

    def _with_a_free_cluster(
        self, index: Later[Tensor], count: int
    ) -> Later[tuple[Labels, Tensor]]:
        """Small clusters are the likeliest to be dissolved, and an empty one nearly always is."""
        generators, g = self.generators.times(count), self.n_clusters
        lots = self._sent(generators.draw(lambda random, size: random.exponential(size=(size, g))))

        def make() -> tuple[Labels, Tensor]:
            freed = (lots() * (self.weights.sum(-1)[index()] + 0.01)).argmin(1, keepdim=True)
            return self._dissolved(index(), freed), freed

        return make

    def merges(self, count: int) -> Later[Children]:
        """Join two clusters. The pairs taken are those whose rows lose least by it."""
        g, taken = (
            self.n_clusters,
            self.generators.times(np.minimum(self.sizes * self.n_clusters**2, count)),
        )
        best = self._sent(self.leaders.repeat(taken.counts) * g * g + taken.rank)
        place = self._sent(self.parents.rank[:, None] + 3)
        table = self._sent(self.parents.owner[:, None] << 41)

        def make() -> Children:
            fit = product(self.weights, self.affinity.mT)
            loss = fit.diagonal(dim1=1, dim2=2)[..., None] - fit
            filled = self.weights.amax(-1)
            valid = (filled[:, :, None] * filled[:, None]).triu_(1) > 0
            loss = loss.minimum(loss.mT).where(valid, torch.inf)
            rank = loss.flatten(1).argsort(dim=1, stable=True).argsort(dim=1)
            order = ((rank + 1) * place()).where(valid.flatten(1), 1 << 40).add_(table())
            order = order.flatten().argsort(stable=True)[best(), None]
            index, first, second = order[:, 0] // (g * g), order // g % g, order % g
            labels = self.labels[index]
            joined = first.where(labels == second, labels)
            return Children(index.cpu().numpy(), joined, self.support[index])

        return make

    def dissolutions(self) -> Later[Children]:
        """Dissolve each cluster of the best parent in turn."""
        parent, clusters = (
            self.leaders.repeat(self.n_clusters),
            self.generators.times(self.n_clusters).rank,
        )
        index, cluster = self._sent(parent), self._sent(clusters[:, None])
        return lambda: Children(parent, self._dissolved(index(), cluster()), self.support[index()])

    def nudges(self, count: int) -> Later[Children]:
        """Force on the best parent one of its least costly single moves.

        A move that loses on the present support may gain once the model step has answered it.
        """
        count = min(count, self.table.n_rows)
        parent = self.leaders.repeat(count)
        index, leaders = self._sent(parent), self._sent(self.leaders)

        def make() -> Children:
            labels, own, support = (t[leaders()] for t in (self.labels, self.weights, self.support))
            objective = self.objective.at(self.generators.tables)
            rows, gains = objective.move_gains(
                labels, objective.step(own, support, "keep"), 3 * count
            )
            stays = one_hot(labels.gather(1, rows), self.n_clusters, gains.dtype)
            gain, target = gains.add_(stays, alpha=_BARRED).max(1)
            moves = largest(gain, count, MARGIN_GRAIN)
            moved = (each.gather(1, moves).view(-1, 1) for each in (rows, target))
            return Children(parent, self.labels[index()].scatter_(1, *moved), self.support[index()])

        return make

    def shakes(self, count: int) -> Later[Children]:
        """Let the rows nearest a boundary change sides at random."""
        (parent, index), depths = self._pick(count), self._depths(count)
        noise = self._uniform(count, self.n_clusters, self.table.n_rows)

        def make() -> Children:
            runner_up = self.affinity.add(self.weights, alpha=_BARRED).amax(1)
            margins = sort(self.affinity.amax(1) - runner_up)
            reach = margins[index()].gather(1, depths()).clamp_(max=1e20)
            scores = self.affinity[index()].addcmul_(noise(), reach[..., None], value=2)
            return Children(parent, best_cluster(scores), self.support[index()])

        return make

    def growths(self, count: int) -> Later[Children]:
        """Shift one cluster's whole boundary, so that it takes the rows nearest to it."""
        parent, index = self._pick(count)
        lots, depths = (
            self._sent(self.generators.times(count).uniform(self.n_clusters)),
            self._depths(count),
        )

        def make() -> Children:
            cluster = (lots() * self.weights.amax(-1)[index()]).argmax(1, keepdim=True)
            behind = self.affinity.amax(1, keepdim=True) - self.affinity
            margins = behind.sub_(self.weights, alpha=_BARRED)[index(), cluster[:, 0]]
            near = margins < sort(margins).gather(1, depths())
            labels = cluster.where(near, self.labels[index()])
            return Children(parent, labels, self.support[index()])

        return make

    def splits(self, count: int) -> Later[Children]:
        """Free a cluster, and refill it by cutting another in two.

        Half of the cuts look at a fresh support, since the parent's may be blind to them.
        """
        parent, index = self._pick(count)
        with_room, first = (
            self._with_a_free_cluster(index, count),
            self._integers(self.table.n_rows, count),
        )
        lots = self._uniform(count, self.table.n_rows)
        is_fresh = self._sent(self.generators.times(count).uniform(1) < 0.5)
        fresh = self.objective.draw_supports(self.generators.times(count), self.parcel)

        def make() -> Children:
            (labels, freed), support = with_room(), self.support[index()]
            cut = labels == labels.gather(1, first())
            centres = torch.cat([first(), (lots() * cut).max(1, keepdim=True).indices], 1)
            view = fresh().where(is_fresh() | (support.amax(1, True) == 0), support)

            def halves(part: Objective, some: slice) -> Labels:
                return best_cluster(part.closeness(centres[some], view[some]))

            half = by_starts(self.objective.at(self.parents.owner[parent]), view, 2, halves) == 1
            return Children(parent, freed.where(cut & half, labels), support.maximum(view))

        return make

    def crosses(self, count: int) -> Later[Children]:
        """Free a cluster, and refill it with a cluster of another parent."""
        parent, index = self._pick(count)
        with_room = self._with_a_free_cluster(index, count)
        ranks = self.generators.times(count).draw(
            lambda r, n, high: r.integers(high, size=n), self.sizes
        )
        donor = self._sent(self.leaders.repeat(count) + ranks)
        rows = self._integers(self.table.n_rows, count)

        def make() -> Children:
            (labels, freed), given = with_room(), self.labels[donor()]
            support = self.support[index()].maximum(self.support[donor()])
            return Children(parent, freed.where(given == given.gather(1, rows()), labels), support)

        return make

    def reviews(self, count: int) -> Later[Children]:
        """Let the partition settle on another support: part of its own, and part of a fresh one."""
        parent, index = self._pick(count)
        kept, added = (self._uniform(count, self.table.n_variables) for _ in range(2))
        fresh = self.objective.draw_supports(self.generators.times(count), self.parcel)

        def make() -> Children:
            support = (self.support[index()] * (kept() < 0.75)).maximum(fresh() * (added() < 0.4))
            starts = Children(parent, self.labels[index()], support).among(self.parents)
            ends = relaxed(self.objective, starts, self.n_clusters, settings.WARM_UP[:2])
            return Children(parent, ends.labels, ends.support)

        return make

    def toggles(self, count: int) -> Later[Children]:
        """Add or drop up to three variables at once, and one row's cluster with them."""
        parent, index = self._pick(count)
        variables = self._integers(self.table.n_variables, count, 3)
        cluster = self._integers(self.n_clusters, count)
        rows = self._integers(self.table.n_rows, count)

        def make() -> Children:
            support = self.support[index()]
            toggled = support.scatter(1, variables(), 1 - support.gather(1, variables()))
            return Children(parent, self.labels[index()].scatter_(1, rows(), cluster()), toggled)

        return make
