"""The tree of clusters: the table's own, and the splits inside them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpuvarsel.auto import settings
from gpuvarsel.auto.mixture import Clustering, Rows
from gpuvarsel.auto.propose import Options
from gpuvarsel.auto.rules import best_separated
from gpuvarsel.auto.subdivision import Cluster, Splitter, Subdivision
from gpuvarsel.results.classifier import divided


class Branching(NamedTuple):
    """The split of one cluster of a tree: its number, its rows, and its parts."""

    cluster: int
    node: Cluster
    parts: Subdivision

    @property
    def rank(self) -> tuple[bool, float]:
        return self.parts.is_apart, round(self.parts.gain, 3)


@dataclass
class Tree:
    """A clustering of the table, and splits of its clusters in the order in which they were made.

    A split leaves its first part the cluster's number, and numbers the others after all the rest.

    Attributes:
        membership: Each row's probability of each of the finest clusters.
        labels: Each row's finest cluster, by the likeliest part at every split.
        is_explained: The rows of clusters in which a model left nothing but latent factors.
        n_own, n_apart: How many splits make the model's own clustering, and come before the slices.
    """

    rows: Rows
    root: Clustering
    membership: np.ndarray
    labels: np.ndarray
    is_explained: np.ndarray
    splits: list[Branching] = field(default_factory=list)
    n_own: int = 0
    n_apart: int = 0

    @property
    def n_clusters(self) -> int:
        return self.membership.shape[1]

    @property
    def ends(self) -> list[int]:
        """The number of clusters after each split."""
        added = [split.parts.n_clusters - 1 for split in self.splits]
        return (self.root.membership.shape[1] + np.cumsum(added, dtype=int)).tolist()

    @property
    def limit(self) -> int | None:
        """The most clusters that may be looked for, if the splits at gaps ended at that number."""
        choice, count = self.root.choice, [self.root.n_clusters, *self.ends][self.n_apart]
        is_first = count > 2 and choice.rule == best_separated.__name__ and not self.n_apart
        is_reached = is_first and count == choice.candidates.most_tried
        return count if is_reached or count >= settings.MOST_CLUSTERS else None

    @property
    def fits(self) -> bool:
        """Whether a mixture explains most of the rows, as it seldom does in a real wide table."""
        return bool(self.is_explained.mean() > 0.5)

    @property
    def ancestors(self) -> list[np.ndarray]:
        """After each number of splits, the cluster that each finest one was then in."""
        found = [np.arange(self.n_clusters)]
        for split in reversed(self.splits):
            count = found[0].max() + 2 - split.parts.n_clusters
            found.insert(0, np.where(found[0] < count, found[0], split.cluster))
        return found

    @cached_property
    def splitter(self) -> Splitter:
        return Splitter(self.rows)

    def splits_of(self, numbers: Sequence[int], clusters: Sequence[Cluster]) -> list[Branching]:
        """Return the split of each of these searched clusters that has one."""
        for cluster in clusters:
            self.is_explained[cluster.rows[cluster.is_own]] |= cluster.is_explained
        each = zip(numbers, clusters, strict=True)
        return [Branching(k, cluster, cluster.parts) for k, cluster in each if cluster.parts]

    def add(self, split: Branching) -> list[int]:
        """Make a split, and return the numbers of its parts."""
        count, (cluster, node, parts) = self.n_clusters, split
        numbers = np.array([cluster, *range(count, count + parts.n_clusters - 1)])
        self.labels[node.rows[node.is_own]] = numbers[parts.labels[node.is_own]]
        shares = parts.membership, parts.mixture.weights.numpy()
        self.membership = divided(self.membership, cluster, node.rows, *shares)
        self.splits.append(split)
        return numbers.tolist()


def grown(rows: Rows, root: Clustering, options: Options, is_final: bool = False) -> Tree | None:
    """Split again wherever there is a gap, the greatest gain first, and then offer slices.

    The model's own clustering has the splits that are wanted, or ends at the most clusters that
    were asked for. If it has no number that was asked for, there is no tree. ``is_final``
    says to keep the root.
    """
    tree = Tree(rows, root, root.membership, root.labels, np.zeros(len(root.labels), bool))
    free = options._replace(counts=None)
    counts = options.counts or range(1, settings.MOST_CLUSTERS + 1)
    if tree.n_clusters > counts[-1] and not is_final:
        return None
    everyone = np.ones(len(root.labels), bool)
    clusters = Cluster(np.flatnonzero(everyone), everyone * 1.0, everyone).divided(root.membership)
    tree.splitter.search(clusters if root.n_clusters > 1 else [], free)
    waiting = tree.splits_of(range(tree.n_clusters), clusters)
    waiting = _split_at_gaps(tree, waiting, 0 if is_final else counts[-1], free)
    if tree.n_clusters not in counts and not is_final:
        return None
    n_asked = len(tree.splits)
    waiting = _split_at_gaps(tree, waiting, settings.MOST_CLUSTERS, free)
    tree.n_apart, n_wanted = len(tree.splits), _n_wanted(tree)
    tree.n_own = n_asked if options.counts else n_wanted
    if tree.n_own > n_wanted:
        return None
    for split in sorted(waiting, key=lambda each: each.rank, reverse=True):
        tree.add(split)
    return tree


def _n_wanted(tree: Tree) -> int:
    """Return how many of the splits at gaps make the model's own clustering.

    All do if the mixture fits. Otherwise donors and replicates have gaps too, so it is the finest
    that is separated nearly as well as the best.
    """
    if not tree.splits or tree.fits:
        return len(tree.splits)
    space = tree.root.choice.pick.space
    scores = space.separation(space.measures(np.array(tree.ancestors)[:, tree.labels[space.rows]]))
    least = scores.max() - (1 - settings.NEARLY) * abs(scores.max())
    return int(np.flatnonzero(scores >= least)[-1])


def _split_at_gaps(
    tree: Tree, waiting: list[Branching], most: int, options: Options
) -> list[Branching]:
    """Make the splits whose parts are apart, up to this many clusters, and return those left.

    When the parts of one must be searched, so are those of all that wait, as one batch.
    """
    waiting = sorted(waiting, key=lambda each: each.rank)
    while waiting and waiting[-1].parts.is_apart and (room := most - tree.n_clusters + 1) > 1:
        split = waiting.pop()
        if split.parts.n_clusters > room:
            node = Cluster(split.node.rows, split.node.chance, split.node.is_own)
            tree.splitter.search([node], options._replace(counts=(room,)))
            waiting += tree.splits_of([split.cluster], [node])
        else:
            if not split.node.children[0].is_searched:
                parts = [c for s in (split, *waiting) if s.parts.is_apart for c in s.node.children]
                tree.splitter.search([each for each in parts if not each.is_searched], options)
            waiting += tree.splits_of(tree.add(split), split.node.children)
        waiting.sort(key=lambda each: each.rank)
    return waiting
