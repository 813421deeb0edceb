"""Groups of like rows across batches, found together with the batches' effects.

Within a group, a difference between batches is the batch's doing, whatever share of each batch the
group holds. The search is repeated inside each group, where the batches may have other effects.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
import torch
from jaxtyping import Float, Int
from torch import Tensor

from gpuvarsel.auto import settings
from gpuvarsel.core.explore.distances import distances, silhouette
from gpuvarsel.core.explore.kmeans import kmeans
from gpuvarsel.core.explore.random_effects import Effects, shrunk_effects
from gpuvarsel.core.models.objective import best_cluster, one_hot
from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.runtime.transfer import send

#: The numbers of groups that one search tries, with at least three rows a group.
COUNTS = (2, 3, 4, 5, 6, 8, 11, 15, 20)
#: The starts of k-means, and the rounds of estimating effects and reassigning rows.
N_STARTS, N_ROUNDS = 8, 6
#: A silhouette is taken over at most this many rows.
SILHOUETTE_ROWS = 700
#: The depth of groups within groups, and the rows that each batch needs, on average, inside one.
DEPTH, LEAST_ROWS = 3, 5
#: A group is searched again if its batches differ at this significance level.
ALPHA = 0.001
#: Two groups lie in different batches if they share under this part of their make-up by batch.
OVERLAP = 0.25
#: They are then one kind of row if each is the other's nearest in its batches, and lies on average
#: no more than this part of the way to the other groups there.
NEARER = 0.4


class Nesting(NamedTuple):
    """Each row's finest group, and the sets of those that share effects, the largest first."""

    labels: np.ndarray
    families: list[np.ndarray]


@dataclass(frozen=True)
class Points:
    """Rows on a few components, with their batches and masses."""

    values: Float[Tensor, "row component"]
    batch: Float[Tensor, "row batch"]
    mass: Float[Tensor, " row"]

    def effects(self, own: Float[Tensor, "run cluster row"]) -> Effects:
        """Return the batches' effects under each of these partitions."""
        size = product(own, self.batch * self.mass[:, None])
        cells = (own * self.mass)[:, :, None] * self.batch.T
        sums = product(cells.flatten(0, 2), self.values).view(*size.shape, -1)
        return shrunk_effects(size, sums, self.mass @ self.values.square())

    def less(self, effects: Effects) -> Float[Tensor, "run row component"]:
        return self.values - product(self.batch, effects.shifts)

    def inside(self, rows: np.ndarray, values: Tensor) -> "Points":
        """Return some rows with new values, centred, and the batches that they are in."""
        (index,) = send(values.device, rows)
        batch, values = self.batch[index], values[index]
        return Points(values - values.mean(0), batch[:, batch.sum(0) > 0], self.mass[index])


def nested_groups(points: Points, random: np.random.Generator, depth: int = DEPTH) -> Nesting:
    """Return the groups of these rows, and those inside any group whose batches still differ."""
    groups = _groups(points, random, depth < DEPTH)
    count = int(groups.max()) + 1
    own = one_hot(send(points.values.device, groups)[0][None], count, torch.float64)
    corrected = points.less(points.effects(own))[0]
    labels, families, n_found = np.zeros_like(groups), [], 0
    for group in range(count):
        rows = np.flatnonzero(groups == group)
        found = Nesting(np.zeros_like(rows), [])
        if depth > 1 and count > 1 and _batches_differ(points.inside(rows, points.values)):
            found = nested_groups(points.inside(rows, corrected), random, depth - 1)
        labels[rows] = found.labels + n_found
        families += [each + n_found for each in found.families]
        n_found += int(found.labels.max()) + 1
    return Nesting(labels, [np.arange(n_found), *families])


def _batches_differ(points: Points) -> bool:
    """Return whether any component, or their sum, differs between batches by the F test."""
    n_rows, n_batches = points.batch.shape
    if n_batches < 2 or n_rows < LEAST_ROWS * n_batches:
        return False
    sums = points.batch.T @ points.values
    between = (sums.square() / points.batch.sum(0)[:, None]).sum(0).cpu().numpy()
    shares = between / points.values.square().sum(0).clamp(min=1e-300).cpu().numpy()
    p_values = scipy.special.betaincc(
        (n_batches - 1) / 2, (n_rows - n_batches) / 2, shares.clip(0, 1)
    )
    return bool(scipy.stats.combine_pvalues(p_values.clip(min=1e-300)).pvalue < ALPHA)


def _groups(points: Points, random: np.random.Generator, is_inside: bool) -> np.ndarray:
    """Return the finest partition with nearly the best silhouette, once its pieces are joined.

    Each number of groups starts from the rows as they are, and from those less their batch's mean.
    """
    counts = [count for count in COUNTS if 3 * count <= len(points.values)]
    centred = points.less(points.effects(torch.ones_like(points.mass)[None, None]))[0]
    starts = [
        labels
        for values in (points.values, centred)
        for labels, _ in kmeans(values, points.mass, counts, N_STARTS, random)
    ]
    whole = torch.zeros_like(points.mass, dtype=torch.int64)
    own, effects = _alternated(points, torch.stack([whole, *starts]), max(counts, default=1))
    icl, corrected = _icl(own @ points.mass, effects.residual).cpu().numpy(), points.less(effects)
    # The better start stands for each number. A group is divided only where that raises the ICL.
    runs = 1 + np.arange(len(counts)) + len(counts) * icl[1:].reshape(2, -1).argmax(0)
    runs = runs[icl[runs] > icl[0]] if is_inside else runs
    labels, some = best_cluster(own), slice(None, None, -(-len(whole) // SILHOUETTE_ROWS))
    # A coarse partition could pass unequal shares off as effects, so all are judged under the best.
    seen = corrected[icl.argmax(), some].float()
    between = distances(seen, seen)
    scores = np.array([silhouette(between, labels[run, some], own.shape[1]) for run in runs])
    best = [0, *runs[scores >= settings.NEARLY * scores.max(initial=0)]][-1]
    return _pieces_joined(*(t.cpu().numpy() for t in (labels[best], corrected[best], points.batch)))


def _icl(size: Float[Tensor, "run cluster"], residual: Float[Tensor, "run component"]) -> Tensor:
    """Return the ICL of spherical Gaussians of one variance, by BIC's approximation."""
    n_rows, n_components, logs = size.sum(1), residual.shape[1], size.clamp(min=1).log()
    variance = residual.sum(1) / (n_rows - (size > 0).sum(1)).clamp(min=1)
    return (size * logs).sum(1) - n_components / 2 * (n_rows * variance.log() + logs.sum(1))


def _alternated(
    points: Points, labels: Int[Tensor, "run row"], count: int
) -> tuple[Float[Tensor, "run cluster row"], Effects]:
    """Estimate the effects given the groups, then give each corrected row its nearest group."""
    own = one_hot(labels, count, torch.float64)
    for _ in range(N_ROUNDS):
        corrected, weights = points.less(points.effects(own)), own * points.mass
        size = weights.sum(2, True)
        centres = product(weights, corrected) / size.clamp(min=1e-12)
        closeness = 2 * product(centres, corrected.mT) - centres.square().sum(2, True)
        labels = best_cluster(closeness.masked_fill_(size == 0, -torch.inf))
        own = one_hot(labels, count, torch.float64)
    return own, points.effects(own)


def _pieces_joined(labels: np.ndarray, values: np.ndarray, batch: np.ndarray) -> np.ndarray:
    """Join groups of different batches that are each other's nearest, by a margin.

    A batch that moves each kind of row in its own way leaves such pieces.
    """
    while True:
        labels = np.unique(labels, return_inverse=True)[1]
        own = np.eye(labels.max() + 1)[labels].T
        centres = own @ values / own.sum(1, keepdims=True)
        make_up = own @ batch / batch.sum(0)
        make_up /= make_up.sum(1, keepdims=True)
        squares = scipy.spatial.distance.cdist(centres, centres, "sqeuclidean")
        is_apart = np.minimum(make_up[:, None], make_up).sum(2) < OVERLAP
        # For each u, v and w: where u falls on the line from v to w.
        along = (squares[:, :, None] + squares - squares[:, None]) / (2 * squares + 1e-300)
        along, n_rivals = along * ~is_apart, (~is_apart).sum(1) - 1
        is_near = (along.max(2) < 0.5) & (along.sum(2) <= NEARER * n_rivals)
        between = np.where(is_apart & is_near & is_near.T, squares, np.inf)
        if np.isinf(between).all():
            return labels
        kept, joined = np.unravel_index(between.argmin(), between.shape)
        labels[labels == joined] = kept
