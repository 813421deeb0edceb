"""Whole groups of a cohort that the model lacks.

Such a group pulls the alignment its way until its rows look ordinary. So the cohort is clustered on
its own, and wherever two separate groups have one label, each is left out of the alignment in turn.
"""

from typing import NamedTuple

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import cdist

from gpuvarsel.cohorts.aligning import LEAST_ROWS
from gpuvarsel.cohorts.labelling import Cohort, Labelled
from gpuvarsel.core.explore import separation
from gpuvarsel.core.explore.components import leading
from gpuvarsel.core.runtime.budget import in_chunks
from gpuvarsel.core.runtime.transfer import fetch, send
from gpuvarsel.preparation.blocks import spaced

#: The groups are found among this many rows, from this many more parts than clusters.
N_ROWS, SPARE_PARTS = 1000, 2
#: A group has this many rows at least. Smaller ones are left to the test of single rows.
LEAST_GROUP = 4
#: At most this many groups are tried for each new type, and this many types are looked for.
MOST_TRIED, MOST_TYPES = 4, 3
#: A new type lies this share of the way from its nearest cluster to that cluster's neighbour, and
#: this many times as far from it as the other groups do from theirs.
SPACING, MISFIT = 0.5, 2.0


class _Trial(NamedTuple):
    """``cost`` grows with the other groups' misfit, and with the shifts that it took."""

    cost: float
    is_new: bool
    group: int
    labelled: Labelled


def without_new_types(cohort: Cohort, first: Labelled) -> tuple[Labelled, np.ndarray]:
    """Return the cohort as aligned without any new types, and a mask of their rows."""
    group, best = _groups(cohort, first), first
    is_new = np.zeros(len(group), bool)
    for _ in range(MOST_TYPES):
        suspects = _suspects(group, is_new, cohort, best)
        trials = [_tried(cohort, group, is_new, each) for each in suspects[:MOST_TRIED]]
        if not trials or not (trial := min(trials, key=lambda each: each.cost)).is_new:
            break
        best, is_new = trial.labelled, is_new | (group == trial.group)
    return best, is_new


def _groups(cohort: Cohort, labelled: Labelled) -> np.ndarray:
    """Return each row's group, of those that have gaps between them, or −1 in a tiny one."""
    features, given, cells = cohort.selected, cohort.given, labelled.cells
    rows = spaced(cells.shape[0], N_ROWS)
    block = features.block(given, cells, send(cells.device, rows)[0])
    centre = block.nanmean(0)
    block = features.whitened((block - centre).nan_to_num_(0.0))
    n_parts = len(np.unique(labelled.labels)) + SPARE_PARTS
    scores, _ = leading(block, min(n_parts, block.shape[1], len(rows) // 4))
    axes = features.whitened(scores.T @ block / scores.square().sum(0).clamp(min=1e-18)[:, None])
    (points,) = fetch(
        in_chunks(
            lambda some: (features.block(given, cells, some) - centre).nan_to_num_(0.0) @ axes.T,
            cells.budget.blocks(cells.shape[0], 96 * len(features.columns), at_least=16),
        )
    )
    parts = hierarchy.fcluster(hierarchy.ward(points[rows]), n_parts, "maxclust") - 1
    centres = np.array([points[rows][parts == k].mean(0) for k in range(parts.max() + 1)])
    nearest = cdist(points, centres).argmin(1)
    nearest[np.bincount(nearest[rows], minlength=len(centres))[nearest] < LEAST_GROUP] = -1
    if not len(rows := rows[nearest[rows] >= 0]):
        return nearest
    return separation.group_of(tuple(separation.tree(points[rows], nearest[rows])), nearest)


def _distances(
    cohort: Cohort, labelled: Labelled, group: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the squared distances of the groups' means from the clusters', and between those.

    What chance adds to a small group's is taken off.
    """
    members = [np.flatnonzero(group == each) for each in range(group.max() + 1)]
    features, found = cohort.selected, []
    mean = features.whitened(send(cohort.given.device, features.mean)[0])
    for rows in members:
        block = cohort.block(labelled, rows[spaced(len(rows), N_ROWS // 4)])
        centre = block.nanmean(0).nan_to_num_(0.0)
        scatter = features.whitened((block - centre).nan_to_num_(0.0)).square().sum()
        squares = (features.whitened(centre[None]) - mean).square().sum(1)
        found.append((squares - scatter / max(len(block) * (len(block) - 1), 1)).clamp(min=0))
    *found, centres = fetch(*found, mean)
    return np.array(found), cdist(centres, centres, "sqeuclidean") + np.diag([np.inf] * len(mean))


def _suspects(group: np.ndarray, is_new: np.ndarray, cohort: Cohort, found: Labelled) -> list[int]:
    """Return the groups that share their nearest cluster, the farthest from it first."""
    if len(left := np.unique(group[~is_new & (group >= 0)])) < 2:
        return []
    distances, spacings = _distances(cohort, found, group)
    nearest = distances[left].argmin(1)
    is_shared = np.bincount(nearest)[nearest] > 1
    is_shared &= (~is_new).sum() - np.bincount(group[group >= 0])[left] >= LEAST_ROWS
    order = np.argsort(-distances[left].min(1) / spacings.min(1)[nearest].clip(1e-9), kind="stable")
    return left[order[is_shared[order]]].tolist()


def _tried(cohort: Cohort, group: np.ndarray, is_new: np.ndarray, suspect: int) -> _Trial:
    labelled = cohort.labelled(is_left_out := is_new | (group == suspect))
    distances, spacings = _distances(cohort, labelled, group)
    sizes = np.bincount(group[~is_left_out & (group >= 0)], minlength=len(distances))
    misfit, own = np.average(distances.min(1), weights=sizes), distances[suspect]
    least = max(SPACING**2 * spacings[own.argmin()].min(), MISFIT**2 * misfit)
    shifts, chance = np.ravel([each.shift for each in labelled.found]), 1 / sizes.sum()
    moved = shifts @ shifts / max(len(shifts), 1)
    cost = (misfit / len(cohort.selected.columns) + chance) * (moved + chance)
    return _Trial(cost, own.min() > least, suspect, labelled)
