"""A tree's levels: its first clusters merged, as they are, split at gaps, and sliced."""

from typing import NamedTuple

import numpy as np

from gpuvarsel.auto import settings
from gpuvarsel.auto.mixture import Clustering
from gpuvarsel.auto.tree import Tree
from gpuvarsel.core.explore import separation


class Levels(NamedTuple):
    """Nested groupings of a tree's finest clusters, the coarsest first.

    Attributes:
        groups: For each level, the cluster of each finest one. Clusters count from the largest.
        own: The place of the model's own clustering.
        gaps: The joins of all the splits, in terms of the finest clusters.
    """

    groups: np.ndarray
    own: int
    gaps: tuple[separation.Split, ...]


def levels_of(tree: Tree) -> Levels:
    """If there is room, the better half of the slices make a level before all of them do."""
    ancestors, n_splits = _ancestors(tree), len(tree.splits)
    coarser = [merged[ancestors[0]] for merged in _merged(tree.root)]
    wanted = dict.fromkeys(
        [0, tree.n_own, n_splits, tree.n_apart, (tree.n_apart + n_splits + 1) // 2]
    )
    ends = sorted(list(wanted)[: settings.MOST_LEVELS - len(coarser)])
    sizes = np.bincount(tree.labels[tree.rows.kept], minlength=tree.n_clusters)
    groups = [by_size(each, sizes) for each in coarser + [ancestors[end] for end in ends]]
    return Levels(np.array(groups), len(coarser) + ends.index(tree.n_own), _gaps(tree, ancestors))


def _ancestors(tree: Tree) -> list[np.ndarray]:
    """After each number of splits, the cluster that each finest one was then in."""
    found = [np.arange(tree.n_clusters)]
    for split in reversed(tree.splits):
        count = found[0].max() + 2 - split.parts.membership.shape[1]
        found.insert(0, np.where(found[0] < count, found[0], split.cluster))
    return found


def by_size(group: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    group = np.unique(group, return_inverse=True)[1]
    return np.argsort(np.argsort(-np.bincount(group, sizes), kind="stable"))[group]


def _merged(root: Clustering) -> list[np.ndarray]:
    """The grouping of its clusters with the best silhouette, if that beats their own."""
    space, groupings = root.choice.pick.space, [np.arange(root.membership.shape[1])]
    for join in root.gaps[:-1]:
        is_joined = np.isin(groupings[0], join.left + join.right)
        groupings.append(np.where(is_joined, join.left[0], groupings[-1]))
    if len(groupings) == 1:
        return []
    labels = root.labels[space.rows]
    best = int(np.argmax([space.silhouette(each[labels]) for each in groupings]))
    return groupings[best : best + 1] * (best > 0)


def _gaps(tree: Tree, ancestors: list[np.ndarray]) -> tuple[separation.Split, ...]:
    """From the leaves to the root. A gap inside a cluster that is not itself apart counts as none.

    Its two sides may well meet beyond that cluster's edge.
    """
    joins, is_attached = list[separation.Split](), np.zeros(tree.n_clusters, bool)
    made = [(0, tree.root), *((split.cluster, split.parts) for split in tree.splits)]
    for ancestor, (cluster, parts) in zip(ancestors, made, strict=True):
        end = ancestor.max() + 1
        numbers = np.array([cluster, *range(end + 1 - parts.membership.shape[1], end)])
        is_apart, own = not is_attached[ancestor == cluster].any(), []
        for join in parts.gaps:
            sides = (np.isin(ancestor, numbers[list(side)]) for side in (join.left, join.right))
            left, right = (tuple(np.flatnonzero(side).tolist()) for side in sides)
            own.append(join._replace(left=left, right=right, apart=join.apart and is_apart))
            is_attached[[*left, *right]] |= not join.apart
        joins = own + joins
    return tuple(sorted(joins, key=lambda join: join.apart))


def gaps_among(
    gaps: tuple[separation.Split, ...], group: np.ndarray
) -> tuple[separation.Split, ...]:
    """The joins between a level's clusters, in their numbers."""

    def numbered(side: separation.Group) -> separation.Group:
        return tuple(np.unique(group[list(side)]).tolist())

    joins = (join._replace(left=numbered(join.left), right=numbered(join.right)) for join in gaps)
    return tuple(join for join in joins if join.left != join.right)
