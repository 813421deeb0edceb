"""The one step, applied to the table and then inside each cluster."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gpuvarsel.auto import settings
from gpuvarsel.auto.candidates import Candidates, Options
from gpuvarsel.auto.mixture import Clustering, Rows, first_of, fit_mixture
from gpuvarsel.auto.rules import FOR_A_CLUSTER, FOR_THE_TABLE, Choice, Rule, choose
from gpuvarsel.auto.space import Space
from gpuvarsel.results.classifier import divided, reaching


def step(rows: Rows, options: Options, rules: Sequence[Rule] = FOR_THE_TABLE) -> Choice:
    """Prepare a space for these rows, propose splits of it, and pick one."""
    return choose(Candidates(Space.of(rows.table, rows.kept), options), rules)


class Split(NamedTuple):
    """A clustering of the ``rows`` that one cluster of a tree may hold."""

    cluster: int
    rows: np.ndarray
    parts: Clustering

    @property
    def rank(self) -> tuple[bool, float]:
        return self.parts.is_apart, round(self.parts.fit.optimum.score, 3)


@dataclass
class Tree:
    """A clustering of the table, and splits of its clusters in the order in which they were made.

    A split leaves its first part the cluster's number, and numbers the others after all the rest.

    Attributes:
        membership: Each row's probability of each of the finest clusters.
        labels: Each row's finest cluster, by the likeliest part at every split.
        n_own, n_apart: How many splits make the model's own clustering, and come before the slices.
    """

    rows: Rows
    root: Clustering
    membership: np.ndarray
    labels: np.ndarray
    splits: list[Split] = field(default_factory=list)
    n_own: int = 0
    n_apart: int = 0

    @property
    def n_clusters(self) -> int:
        return self.membership.shape[1]

    @property
    def ends(self) -> list[int]:
        """The number of clusters after each split."""
        added = [split.parts.membership.shape[1] - 1 for split in self.splits]
        return (self.root.membership.shape[1] + np.cumsum(added, dtype=int)).tolist()

    def proposed(self, clusters: Sequence[int], options: Options) -> list[Split]:
        """The split of each of these clusters that has one."""
        return [split for k in clusters if (split := self._split_of(k, options))]

    def _split_of(self, cluster: int, options: Options) -> Split | None:
        table, kept, first_copy = self.rows
        places = reaching(self.membership, cluster, self.labels == cluster)
        own = np.flatnonzero((self.labels[places] == cluster) & np.isin(places, kept))
        if len(own) < settings.SMALL_CLUSTER:
            return None
        rows = Rows(table.take(places), own, first_of(first_copy[places]))
        options = options._replace(most_parts=settings.MOST_SUBPARTS)
        if (choice := step(rows, options, FOR_A_CLUSTER)).pick.n_clusters == 1:
            return None
        parts = fit_mixture(rows, choice)
        sizes = np.bincount(parts.labels[own], minlength=choice.pick.n_clusters)
        return Split(cluster, places, parts) if sizes.min() > settings.TINY_CLUSTER else None

    def add(self, split: Split) -> list[int]:
        """Make a split, and give the numbers of its parts."""
        count, mixture = self.n_clusters, split.parts.fit.mixture
        numbers = np.array([split.cluster, *range(count, count + len(mixture.weights) - 1)])
        is_own = self.labels[split.rows] == split.cluster
        self.labels[split.rows[is_own]] = numbers[split.parts.labels[is_own]]
        shares = split.parts.membership, mixture.weights.cpu().numpy()
        self.membership = divided(self.membership, split.cluster, split.rows, *shares)
        self.splits.append(split)
        return numbers.tolist()


def grown(rows: Rows, root: Clustering, options: Options, is_final: bool = False) -> Tree | None:
    """Split again wherever there is a gap, the greatest gain first, and then offer slices.

    The model's own clustering ends with the gaps, or at the most clusters that were asked for. If
    it has no number that was asked for, there is no tree. ``is_final`` says to keep the root.
    """
    tree, free = Tree(rows, root, root.membership, root.labels), options._replace(counts=None)
    counts = options.counts or range(1, settings.MOST_CLUSTERS + 1)
    if tree.n_clusters > counts[-1] and not is_final:
        return None
    waiting = tree.proposed(range(tree.n_clusters) if root.n_clusters > 1 else [], free)
    waiting = _split_at_gaps(tree, waiting, 0 if is_final else counts[-1], free)
    if tree.n_clusters not in counts and not is_final:
        return None
    tree.n_own = len(tree.splits)
    waiting = _split_at_gaps(tree, waiting, settings.MOST_CLUSTERS, free)
    tree.n_apart = len(tree.splits)
    for split in sorted(waiting, key=lambda each: each.rank, reverse=True):
        tree.add(split)
    return tree


def _split_at_gaps(tree: Tree, waiting: list[Split], most: int, options: Options) -> list[Split]:
    """Make the splits whose parts are apart, up to this many clusters, and give those left."""
    waiting = sorted(waiting, key=lambda each: each.rank)
    while waiting and waiting[-1].parts.is_apart and (room := most - tree.n_clusters + 1) > 1:
        split = waiting.pop()
        if split.parts.n_clusters <= room:
            waiting += tree.proposed(tree.add(split), options)
        else:
            waiting += tree.proposed([split.cluster], options._replace(counts=(room,)))
        waiting.sort(key=lambda each: each.rank)
    return waiting
