"""A tree's levels: its first clusters merged, as they are, split at gaps, and sliced."""

from typing import NamedTuple

import numpy as np

from gpuvarsel.auto import settings
from gpuvarsel.auto.mixture import Clustering
from gpuvarsel.auto.rules import GIVEN
from gpuvarsel.auto.tree import Tree
from gpuvarsel.core.explore import gap_test


class Levels(NamedTuple):
    """Nested groupings of a tree's finest clusters, the coarsest first.

    Attributes:
        groups: For each level, the cluster of each finest one. Clusters count from the largest.
        own: The place of the model's own clustering.
        gaps: The joins of all the splits, in terms of the finest clusters.
    """

    groups: np.ndarray
    own: int
    gaps: tuple[gap_test.Split, ...]


def levels_of(tree: Tree) -> Levels:
    """Return the model's own clustering, the finest, the finest with gaps, and others if they fit.

    Where the mixture does not fit the table no number of clusters is the true one, so any places
    that are left go to the mergers and slices whose numbers are farthest from those taken.
    """
    ancestors = tree.ancestors
    if tree.root.choice.rule == GIVEN:
        return Levels(np.array(ancestors), 0, tree.root.gaps)
    mergers, best = _mergers(tree.root)
    nested = {each.max() + 1: each for each in [*(m[ancestors[0]] for m in mergers), *ancestors]}
    own, *others = (ancestors[end].max() + 1 for end in (tree.n_own, -1, tree.n_apart, 0))
    counts = list(dict.fromkeys([own, *others, best]))[: settings.MOST_LEVELS]
    counts = counts if tree.fits else spread_out(counts, list(nested), settings.MOST_LEVELS)
    sizes = np.bincount(tree.labels[tree.rows.kept], minlength=tree.n_clusters)
    groups = [by_size(nested[count], sizes) for count in sorted(counts)]
    return Levels(np.array(groups), sorted(counts).index(own), _gaps(tree, ancestors))


def spread_out(taken: list[int], offered: list[int], most: int) -> list[int]:
    """Add offered numbers until there are ``most``, each the farthest in ratio from those taken."""
    taken = list(taken)
    while len(taken) < most and (left := sorted(set(offered) - set(taken))):
        taken.append(max(left, key=lambda count: np.abs(np.log(count / np.array(taken))).min()))
    return taken


def by_size(group: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    group = np.unique(group, return_inverse=True)[1]
    return np.argsort(np.argsort(-np.bincount(group, sizes), kind="stable"))[group]


def _mergers(root: Clustering) -> tuple[list[np.ndarray], int]:
    """Return its clusters' groupings after each join, and the number with the best silhouette."""
    space, groupings = root.choice.pick.space, [np.arange(root.membership.shape[1])]
    for join in root.gaps[:-1]:
        is_joined = np.isin(groupings[0], join.left + join.right)
        merged = np.where(is_joined, groupings[-1][join.left[0]], groupings[-1])
        groupings.append(np.unique(merged, return_inverse=True)[1])
    if len(groupings) == 1:
        return groupings, len(groupings[0])
    best = groupings[space.measures(np.array(groupings)[:, root.labels[space.rows]])[:, 0].argmax()]
    return groupings, best.max() + 1


def _gaps(tree: Tree, ancestors: list[np.ndarray]) -> tuple[gap_test.Split, ...]:
    """Return the gap tests of all the tree's splits, numbered by its finest clusters.

    They run from the leaves to the root, those without a gap first. A gap inside a cluster that is
    not itself apart counts as none, since its two sides may well meet beyond that cluster's edge.
    """
    joins, is_attached = list[gap_test.Split](), np.zeros(tree.n_clusters, bool)
    made = [(0, tree.root.membership.shape[1], tree.root.gaps)]
    made += [(split.cluster, split.parts.n_clusters, split.parts.gaps) for split in tree.splits]
    for ancestor, (cluster, n_parts, gaps) in zip(ancestors, made, strict=True):
        end = ancestor.max() + 1
        numbers = np.array([cluster, *range(end + 1 - n_parts, end)])
        is_apart, own = not is_attached[ancestor == cluster].any(), []
        for join in gaps:
            sides = (np.isin(ancestor, numbers[list(side)]) for side in (join.left, join.right))
            left, right = (tuple(np.flatnonzero(side).tolist()) for side in sides)
            own.append(join._replace(left=left, right=right, apart=join.apart and is_apart))
            is_attached[[*left, *right]] |= not join.apart
        joins = own + joins
    return tuple(sorted(joins, key=lambda join: join.apart))


def gaps_among(gaps: tuple[gap_test.Split, ...], group: np.ndarray) -> tuple[gap_test.Split, ...]:
    """The joins between a level's clusters, in their numbers."""

    def numbered(side: gap_test.Group) -> gap_test.Group:
        return tuple(np.unique(group[list(side)]).tolist())

    joins = (join._replace(left=numbered(join.left), right=numbered(join.right)) for join in gaps)
    return tuple(join for join in joins if join.left != join.right)
