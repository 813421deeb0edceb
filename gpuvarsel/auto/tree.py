"""The one step, applied to the table and then inside each cluster."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gpuvarsel.auto import settings
from gpuvarsel.auto.mixture import Clustering, Rows, first_of, fit_mixture
from gpuvarsel.auto.propose import Candidates, Options
from gpuvarsel.auto.rules import FOR_A_CLUSTER, FOR_THE_TABLE, Choice, Rule, best_separated, choose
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
        is_explained: The rows of clusters in which a model left nothing but latent factors.
        n_own, n_apart: How many splits make the model's own clustering, and come before the slices.
    """

    rows: Rows
    root: Clustering
    membership: np.ndarray
    labels: np.ndarray
    is_explained: np.ndarray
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
            count = found[0].max() + 2 - split.parts.membership.shape[1]
            found.insert(0, np.where(found[0] < count, found[0], split.cluster))
        return found

    def proposed(self, clusters: Sequence[int], options: Options) -> list[Split]:
        """The split of each of these clusters that has one."""
        return [split for k in clusters if (split := self._split_of(k, options))]

    def _split_of(self, cluster: int, options: Options) -> Split | None:
        table, kept, first_copy = self.rows
        places = reaching(self.membership, cluster, self.labels == cluster)
        own = np.flatnonzero((self.labels[places] == cluster) & np.isin(places, kept))
        if len(own) <= 2 * settings.TINY_CLUSTER + 1:
            return None
        rows = Rows(table.take(places), own, first_of(first_copy[places]))
        options = options._replace(is_inside=True)
        if (choice := step(rows, options, FOR_A_CLUSTER)).pick.n_clusters == 1:
            self.is_explained[places[own]] |= choice.holds
            return None
        parts = fit_mixture(rows, choice)
        is_behind_factors = not all(step.only_helps_fit for step in parts.plan.steps)
        self.is_explained[places[own]] |= is_behind_factors and parts.is_apart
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

    The model's own clustering has the splits that are wanted, or ends at the most clusters that
    were asked for. If it has no number that was asked for, there is no tree. ``is_final``
    says to keep the root.
    """
    tree = Tree(rows, root, root.membership, root.labels, np.zeros(len(root.labels), bool))
    free = options._replace(counts=None)
    counts = options.counts or range(1, settings.MOST_CLUSTERS + 1)
    if tree.n_clusters > counts[-1] and not is_final:
        return None
    waiting = tree.proposed(range(tree.n_clusters) if root.n_clusters > 1 else [], free)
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
    scores = np.array([space.separation(each[tree.labels[space.rows]]) for each in tree.ancestors])
    least = scores.max() - (1 - settings.NEARLY) * abs(scores.max())
    return int(np.flatnonzero(scores >= least)[-1])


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
