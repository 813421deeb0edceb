"""Whole groups of a cohort that the model lacks.

Such a group pulls the alignment its way until its rows look ordinary. So the cohort is clustered on
its own. Separate groups that share a cluster, or that fit theirs badly, are left out of the
alignment in turn.
"""

from typing import NamedTuple

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import cdist

from gpuvarsel.cohorts.aligning import LEAST_ROWS
from gpuvarsel.cohorts.labelling import Cohort, LabelledCohort
from gpuvarsel.core.explore import gap_test
from gpuvarsel.core.explore.components import leading
from gpuvarsel.core.runtime.budget import in_chunks
from gpuvarsel.core.runtime.transfer import fetch, send
from gpuvarsel.preparation.blocks import subsample_indices

#: The groups are found among this many rows, from this many more parts than clusters.
N_ROWS, SPARE_PARTS = 1000, 2
#: A group has this many rows at least. Smaller ones are left to the test of single rows.
LEAST_GROUP = 4
#: At most this many groups are tried for each new type, and this many types are looked for.
MOST_TRIED, MOST_TYPES = 4, 3
#: A new type lies this share of the way from its nearest cluster to that cluster's neighbour, and
#: this many times as far from it as the other groups do from theirs.
SPACING, MISFIT = 0.5, 3.0
#: While it still pulls the alignment, it lies this share of that way.
SUSPECT = 0.4
#: Without it, the other groups' squared distances fall under this share of what they were.
RELIEF = 2 / 3


class _Trial(NamedTuple):
    """An alignment without one group. ``cost`` grows with the others' misfit and the shifts."""

    cost: float
    is_new: bool
    group: int
    labelled: LabelledCohort


def without_new_types(cohort: Cohort, first: LabelledCohort) -> tuple[LabelledCohort, np.ndarray]:
    """Return the cohort as aligned without its outliers, and the rows of groups of outliers."""
    group, best = _groups(cohort, first), first
    is_new = np.zeros(len(group), bool)
    for _ in range(MOST_TYPES):
        if len(left := np.unique(group[~is_new & (group >= 0)])) < 2:
            break
        misfits, spacings = _misfits(cohort, best, group)
        suspects = _suspects(group, is_new, left, best.labels, (misfits / spacings)[left])
        trials = [_tried(cohort, group, is_new, each, misfits) for each in suspects[:MOST_TRIED]]
        if not trials or not (trial := min(trials, key=lambda each: each.cost)).is_new:
            break
        best, is_new = trial.labelled, is_new | (group == trial.group)
    is_odd = is_new | best.is_outlier
    if (is_odd > is_new).any() and (~is_odd).sum() >= LEAST_ROWS:
        best = cohort.labelled(is_odd)
    shares = np.bincount(group + 1, is_new | best.is_outlier) / np.bincount(group + 1).clip(min=1)
    return best, (group >= 0) & (shares[group + 1] > 0.5)


def _groups(cohort: Cohort, labelled: LabelledCohort) -> np.ndarray:
    """Return each row's group, of those that have gaps between them, or −1 in a tiny one."""
    features, given, cells = cohort.selected, labelled.raw, labelled.cells
    rows = subsample_indices(cells.shape[0], N_ROWS)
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
    return gap_test.group_of(tuple(gap_test.gap_tree(points[rows], nearest[rows])), nearest)


def _misfits(
    cohort: Cohort, labelled: LabelledCohort, group: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return how far each group lies from its clusters, and those from their neighbours, squared.

    A group may span clusters that have no gap, so its rows of each label are compared on their own.
    What chance adds to the distance of a few rows' mean is taken off.
    """
    features, misfits, spacings = cohort.selected, [], []
    mean = features.whitened(send(cohort.given.device, features.mean)[0])
    centres = fetch(mean)[0]
    spacing = np.sort(cdist(centres, centres, "sqeuclidean"))[:, 1].clip(min=1e-9)
    for each in range(group.max() + 1):
        rows = np.flatnonzero(group == each)
        labels = labelled.labels[rows := rows[subsample_indices(len(rows), N_ROWS // 4)]]
        sizes = np.bincount(labels, minlength=len(centres))
        # Each pair of rows with one label gives the product of their residuals.
        weights = (labels[:, None] == labels) / (sizes[labels] - 1).clip(min=1)
        np.fill_diagonal(weights, 0)
        own, weights = send(mean.device, labels, weights / max(weights.sum(), 1))
        residuals = cohort.block(labelled, rows) - send(mean.device, features.mean)[0][own]
        residuals = features.whitened(residuals.nan_to_num_(0.0))
        misfits.append((weights @ residuals * residuals).sum().clamp(min=0))
        spacings.append(spacing[labels].mean())
    return np.array(fetch(*misfits)), np.array(spacings)


def _suspects(
    group: np.ndarray, is_new: np.ndarray, left: np.ndarray, labels: np.ndarray, ratios: np.ndarray
) -> list[int]:
    """Return the groups to leave out, the farthest from its cluster first.

    One that has a cluster to itself needs two others to hold the alignment in its absence.
    """
    nearest = np.array([np.bincount(labels[group == each]).argmax() for each in left])
    is_suspect = np.bincount(nearest)[nearest] > 1
    is_suspect |= (ratios > SUSPECT**2) & (len(set(nearest)) > 2)
    is_suspect &= (~is_new).sum() - np.bincount(group[group >= 0])[left] >= LEAST_ROWS
    order = np.argsort(-ratios, kind="stable")
    return left[order[is_suspect[order]]].tolist()


def _tried(
    cohort: Cohort, group: np.ndarray, is_new: np.ndarray, suspect: int, before: np.ndarray
) -> _Trial:
    """Align the cohort without a suspect group, and judge whether that is a new type.

    A group that is left out always fits worse. A new type also lets the others fit better.
    """
    labelled = cohort.labelled(is_left_out := is_new | (group == suspect))
    misfits, spacings = _misfits(cohort, labelled, group)
    sizes = np.bincount(group[~is_left_out & (group >= 0)], minlength=len(misfits))
    misfit = np.average(misfits, weights=sizes)
    least = max(SPACING**2 * spacings[suspect], MISFIT**2 * misfit)
    shifts, chance = np.ravel([each.shift for each in labelled.found]), 1 / sizes.sum()
    moved = shifts @ shifts / max(len(shifts), 1)
    cost = (misfit / len(cohort.selected.columns) + chance) * (moved + chance)
    is_relief = misfit < RELIEF * np.average(before, weights=sizes)
    return _Trial(cost, is_relief and misfits[suspect] > least, suspect, labelled)
