"""A batch of partitions, and the record of which start became which."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpuvarsel.core.models.objective import Labels
from gpuvarsel.core.runtime.transfer import Shelf, send
from gpuvarsel.core.table.features import Support

Shelves = tuple[Shelf, Shelf]


class Population(NamedTuple):
    """Partitions on the device, with their bookkeeping on the host.

    They may be of several tables. A *ranked* population has each table's members together, the
    best first, and that one is the table's *leader*.

    Attributes:
        score: Each member's criterion.
        key: Equal for members that are the same partition of one table, however their clusters are
            numbered. Negative until the member has been scored.
        settled: Whether each member's last ascent ended before its iteration limit.
        owner: Each member's table.
        home: For each original start, the member that it became; −1 if it was given up.
        origin: Each original start's table.
    """

    labels: Labels
    support: Support
    score: np.ndarray
    key: np.ndarray
    settled: np.ndarray
    owner: np.ndarray
    home: np.ndarray
    origin: np.ndarray

    @classmethod
    def of(cls, labels: Labels, support: Support, owner: np.ndarray | None = None) -> "Population":
        """New starts, not yet scored."""
        index = np.arange(len(labels))
        owner, score = index * 0 if owner is None else owner, np.full(len(index), -np.inf)
        return cls(labels, support, score, -1.0 - index, index < 0, owner, index, owner)

    @classmethod
    def together(cls, parts: Sequence["Population"]) -> "Population":
        """Ranked populations of different tables, as one."""
        if len(parts) == 1:
            return parts[0]
        whole = parts[0].joined(*parts[1:])
        return whole.take(whole.owner.argsort(kind="stable"))

    @property
    def size(self) -> int:
        return len(self.score)

    @property
    def rank(self) -> np.ndarray:
        """Of a ranked population, each member's place among those of its table."""
        return np.arange(self.size) - self.owner.searchsorted(self.owner)

    @property
    def leaders(self) -> np.ndarray:
        if self.owner[0] == self.owner[-1]:
            return np.zeros(1, np.int64)
        return np.flatnonzero(self.rank == 0)

    @property
    def tables(self) -> np.ndarray:
        return self.owner[self.leaders]

    @property
    def sizes(self) -> np.ndarray:
        """The number of members of each of its tables."""
        return np.bincount(self.owner)[self.tables]

    @property
    def occurrence(self) -> np.ndarray:
        """How many starts became each leader."""
        return np.bincount(self.home + 1, minlength=self.size + 1)[self.leaders + 1]

    @property
    def agreement(self) -> np.ndarray:
        """The share of each table's starts that became its leader."""
        return self.occurrence / np.bincount(self.origin)[self.tables]

    def shelves(self) -> Shelves:
        is_indexed = bool(self.owner.any())
        return Shelf(self.labels, is_indexed), Shelf(self.support, is_indexed)

    def take(self, members: np.ndarray, shelves: Shelves | None = None) -> "Population":
        """Keep these members, in this order. ``shelves`` holds newer labels and supports."""
        place = np.full(self.size + 1, -1)
        place[members] = np.arange(len(members))
        labels, support = shelves or self.shelves()
        return Population(
            labels.take(members),
            support.take(members),
            self.score[members],
            self.key[members],
            self.settled[members],
            self.owner[members],
            place[self.home],
            self.origin,
        )

    def best(
        self, count: int | np.ndarray | None = None, shelves: Shelves | None = None
    ) -> "Population":
        """The best distinct members that some start became, ranked; ``count`` of each table."""
        order = np.lexsort((-self.score, self.owner))
        twin = np.append(first_twins(self.key, order), -1)
        home = twin[self.home]
        reached = np.bincount(home + 1, minlength=self.size + 1)[1:] > 0
        order = order[reached[order]]
        if count is not None:
            owner = self.owner[order]
            order = order[np.arange(len(order)) - owner.searchsorted(owner) < count]
        return self._replace(home=home).take(order, shelves)

    def of_tables(self, chosen: np.ndarray) -> "Population":
        """The members and starts of some of its tables, by a mask over those."""
        if chosen.all():
            return self
        is_kept = np.zeros(self.origin.max() + 1, bool)
        is_kept[self.tables[chosen]] = True
        starts = is_kept[self.origin]
        some = self._replace(home=self.home[starts], origin=self.origin[starts])
        return some.take(np.flatnonzero(is_kept[self.owner]))

    def where(
        self, chosen: np.ndarray, change: Callable[["Population"], "Population"]
    ) -> "Population":
        """With some of its tables changed, and the others as they are."""
        if not chosen.any():
            return self
        changed = change(self.of_tables(chosen))
        return changed if chosen.all() else self.together([changed, self.of_tables(~chosen)])

    def narrowed(self, kept: Tensor | None) -> "Population":
        """With supports over these variables alone. None stands for all."""
        return self if kept is None else self._replace(support=self.support[:, kept])

    def widened(self, kept: Tensor | None, n_variables: int) -> "Population":
        """Undo ``narrowed``."""
        if kept is None:
            return self
        wide = self.support.new_zeros(self.size, n_variables)
        return self._replace(support=wide.index_copy_(1, kept, self.support))

    def joined(self, *others: "Population") -> "Population":
        """The members of all, and the starts of all."""
        labels, support, score, key, settled, owner, homes, origin = zip(self, *others, strict=True)
        shifts = np.cumsum([0, *map(len, score)])
        home = [np.where(each < 0, -1, each + s) for each, s in zip(homes, shifts, strict=False)]
        books = map(np.concatenate, (score, key, settled, owner, home, origin))
        return Population(torch.cat(labels), torch.cat(support), *books)

    def and_children(self, children: "Population", home: np.ndarray) -> "Population":
        """The members of both, and its own starts, which have these new homes."""
        return self.joined(children)._replace(home=home, origin=self.origin)


def keyed(population: Population, n_clusters: int) -> Population:
    """Return the population with a hash of each member's partition as its key."""
    if not (population.key < 0).any():
        return population
    codes = row_codes(population.labels.shape[1], population.labels.device)
    sums = cluster_codes(population.labels, n_clusters, codes)
    return population._replace(key=partition_keys(sums.cpu().numpy(), population.owner))


def first_twins(key: np.ndarray, order: np.ndarray) -> np.ndarray:
    """For each member, the first in ``order`` that has its key; itself if not in ``order``."""
    twin = np.arange(len(key))
    by_key = order[key[order].argsort(kind="stable")]
    sorted_keys = key[by_key]
    twin[by_key] = by_key[sorted_keys.searchsorted(sorted_keys)]
    return twin


def lead(score: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """The best score of each table."""
    best = np.full(owner.max() + 1, -np.inf)
    np.maximum.at(best, owner, score)
    return best


@lru_cache(maxsize=2)
def row_codes(n_rows: int, device: torch.device) -> Tensor:
    """A fixed, scrambled integer for each row."""
    return send(device, np.random.default_rng(0).integers(1 << 62, size=n_rows))[0]


def cluster_codes(labels: Labels, n_clusters: int, codes: Tensor) -> Tensor:
    """The sum of the rows' codes in each cluster. It wraps round, in any order alike."""
    return codes.new_zeros(labels.shape[0], n_clusters).scatter_add_(
        1, labels, codes.expand_as(labels)
    )


def partition_keys(sums: np.ndarray, owner: np.ndarray | int = 0) -> np.ndarray:
    """From ``cluster_codes``, a hash that ignores the clusters' numbers, as an exact float64."""
    return (((sums * (sums >> 17)).sum(-1) + owner) & ((1 << 52) - 1)).astype(float)
