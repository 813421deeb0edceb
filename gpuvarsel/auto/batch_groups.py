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
from gpuvarsel.auto.space import Space
from gpuvarsel.core.explore.distances import distances, silhouettes
from gpuvarsel.core.explore.kmeans import kmeans
from gpuvarsel.core.explore.random_effects import Effects, shrunk_effects
from gpuvarsel.core.models.objective import best_cluster, one_hot
from gpuvarsel.core.runtime.budget import Budget
from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.preparation.blocks import over_columns, subsample_indices
from gpuvarsel.preparation.table import PreparedTable

#: The numbers of groups that one search tries, with at least three rows a group.
COUNTS = (2, 3, 4, 5, 6, 8, 11, 15, 20)
#: The starts of k-means, and the rounds of estimating effects and reassigning rows.
N_STARTS, N_ROUNDS = 8, 6
#: A silhouette is taken over at most this many rows.
SILHOUETTE_ROWS = 700
#: The depth of groups within groups, and the rows that each batch needs, on average, inside one.
DEPTH, LEAST_ROWS = 2, 5
#: A group is searched again if its batches differ at this significance level.
ALPHA = 0.001
#: Two groups lie in different batches if they share under this part of their make-up by batch.
OVERLAP = 0.25
#: They are then one kind of row if each is the other's nearest in its batches, and lies on average
#: no more than this part of the way to the other groups there.
NEARER = 0.4


class Nesting(NamedTuple):
    """Groups within groups.

    Attributes:
        rows, labels: The rows that were searched, and each one's finest group.
        families: The sets of finest groups that share effects, each before its parts.
        projection: What turns a row into coordinates that tell the groups apart.
    """

    rows: np.ndarray
    labels: np.ndarray
    families: list[np.ndarray]
    projection: list[Float[Tensor, "coordinate column"]]


@dataclass(frozen=True)
class Points:
    """Rows on a few components, with their batches and masses.

    Attributes:
        is_spherical: Whether all components have one variance within groups, or each its own.
    """

    values: Float[Tensor, "row component"]
    batch: Float[Tensor, "row batch"]
    mass: Float[Tensor, " row"]
    is_spherical: bool

    @classmethod
    def of(cls, space: Space) -> "Points":
        """Return a space's rows as points: on its components, or on its few measurements.

        Few measurements stay as they are, each in a unit of its own.
        """
        is_spherical, batch, mass = (
            space.shape in ("wide", "mixed"),
            space.table.batch,
            space.table.cells.mass,
        )
        values = (
            space.geometry.angles(space.components) if is_spherical else space.centred[0]
        ).double()
        mass = torch.ones_like(values[:, 0]) if mass is None else mass
        return cls(values, batch[:, batch.sum(0) > 0], mass, is_spherical)

    def scatter(self, effects: Effects) -> Float[Tensor, "run 1 component"]:
        """Return the sums of squares within groups, pooled if the groups are spherical."""
        residual = effects.residual[:, None]
        return residual.mean(2, True).expand_as(residual) if self.is_spherical else residual

    def effects(self, own: Float[Tensor, "run cluster row"]) -> Effects:
        """Return the batches' effects under each of these partitions."""
        size = product(own, self.batch * self.mass[:, None])
        cells = (own * self.mass)[:, :, None] * self.batch.T
        sums = product(cells.flatten(0, 2), self.values).view(*size.shape, -1)
        return shrunk_effects(size, sums, self.mass @ self.values.square())

    def less(self, effects: Effects) -> Float[Tensor, "run row component"]:
        return self.values - product(self.batch, effects.shifts)

    def centred(self, own: Float[Tensor, "cluster row"]) -> Float[Tensor, "row component"]:
        """Return the rows less their batch's mean, in which each of its groups counts alike."""
        sizes = (product(own.T, own @ self.batch) * self.batch).sum(1, True)
        weights = self.batch / (sizes + 1)
        return self.values - product(self.batch, weights.T @ self.values / weights.sum(0)[:, None])

    def differ_by_batch(self, rows: np.ndarray) -> bool:
        """Return whether these rows' batches differ, by Fisher's sum of the components' F tests."""
        (index,) = send(self.values.device, rows)
        values, batch = self.values[index].cpu().numpy(), self.batch[index].cpu().numpy()
        values, batch = values - values.mean(0), batch[:, batch.any(0)]
        if not 1 < batch.shape[1] <= len(rows) / LEAST_ROWS:
            return False
        between = (1 / batch.sum(0)) @ np.square(batch.T @ values)
        shares = (between / np.square(values).sum(0).clip(min=1e-300)).clip(0, 1)
        freedom = batch.shape[1] - 1, len(rows) - batch.shape[1]
        p_values = scipy.special.betaincc(freedom[0] / 2, freedom[1] / 2, shares).clip(min=1e-300)
        return bool(scipy.special.chdtrc(2 * len(shares), -2 * np.log(p_values).sum()) < ALPHA)


def nested_groups(
    table: PreparedTable, rows: np.ndarray, random: np.random.Generator, depth: int = DEPTH
) -> Nesting:
    """Return the groups of some of these rows, and those inside any group whose batches differ."""
    if not depth or table.n_batches < 2 or not (space := Space.of(table, rows)).screen.found:
        return _undivided(rows[subsample_indices(len(rows), settings.EXPLORED_ROWS)])
    points = Points.of(space)
    partition = _groups(points, random, table.cells.budget)
    found = partition[0].argmax(0), points.less(points.effects(partition))[0], points.batch
    if not (groups := _pieces_joined(*(each.cpu().numpy() for each in found))).any():
        return _undivided(space.rows)
    # Inside a latent class, k-means would only divide the rows by their answer to one item.
    deeper = 0 if space.shape == "mixed" else depth - 1
    parts, families, projection, n_found = [], [], [_projection(space, table)], 0
    for own in (np.flatnonzero(groups == group) for group in range(groups.max() + 1)):
        is_moved = points.differ_by_batch(own)
        inside = nested_groups(table, space.rows[own], random, deeper * is_moved)
        parts.append((inside.rows, inside.labels + n_found))
        families += [each + n_found for each in inside.families] * is_moved
        projection, n_found = projection + inside.projection, n_found + len(inside.families[0])
    rows, labels = np.hstack(parts)
    return Nesting(rows, labels, [np.arange(n_found), *families], projection)


def _undivided(rows: np.ndarray) -> Nesting:
    return Nesting(rows, np.zeros_like(rows), [np.arange(1)], [])


def _projection(space: Space, table: PreparedTable) -> Float[Tensor, "coordinate column"]:
    """Return the loadings that give a space's leading components from its columns of numbers."""
    components, (centred, unit) = (
        space.components[:, : np.clip(space.n_clear, 2, settings.GAP_COMPONENTS)],
        space.centred,
    )
    duals = components / components.square().sum(0).clamp(min=1e-30)
    return over_columns(
        table.cells, space.numbers, product(duals.T, centred[:, : len(unit)]) / unit
    )


def _groups(
    points: Points, random: np.random.Generator, budget: Budget
) -> Float[Tensor, "1 cluster row"]:
    """Return the partition at the ICL's first peak, or else the best separated one.

    Each number of groups has three starts: the rows as they are, those less their batch's mean, and
    those less the mean of their batch's groups, in which unequal shares count for nothing.
    """
    if not (counts := [count for count in COUNTS if 3 * count <= len(points.values)]):
        return torch.ones_like(points.mass)[None, None]

    def searched(*starts: Tensor) -> Tensor:
        mass, n_rows = points.mass.expand(len(starts), -1), np.full(len(starts), len(points.mass))
        given = torch.stack(starts)[:, None], mass, n_rows, counts, N_STARTS, random, budget
        return _alternated(points, kmeans(*given)[0].flatten(0, 1), counts[-1])

    own = searched(points.values, points.centred(torch.ones_like(points.mass)[None]))
    own = torch.cat([own, searched(points.centred(own[_best(points, own, len(counts))]))])
    return own[None, _best(points, own, len(counts))]


def _best(points: Points, own: Float[Tensor, "run cluster row"], n_counts: int) -> int:
    """Return the place of the best partition. Each start has a run for each number of groups."""
    effects, size = points.effects(own), product(own, points.batch * points.mass[:, None])
    icl = _icl(size, points.scatter(effects)[:, 0]).cpu().numpy()
    runs = np.arange(n_counts) + n_counts * icl.reshape(-1, n_counts).argmax(0)
    # The silhouette can pass unequal shares off as effects. But where the model does not hold, the
    # ICL rises to the last numbers of groups, and is no guide.
    if icl[runs].argmax() < n_counts - 2:
        return int(runs[np.argmax(np.diff(icl[runs]) < 0)])
    corrected = points.less(effects)

    def separation(run: int) -> float:
        some = slice(None, None, -(-len(points.mass) // SILHOUETTE_ROWS))
        seen = _evened(corrected[run], own[run], points.batch)[None, some].float()
        return float(silhouettes(distances(seen, seen), own[None, None, run, :, some].float()))

    return max(runs.tolist(), key=separation)


def _evened(
    values: Float[Tensor, "row component"],
    own: Float[Tensor, "cluster row"],
    batch: Float[Tensor, "row batch"],
) -> Float[Tensor, "row component"]:
    """Return the rows less the shrunk effect that each batch has on their own group alone."""
    offsets = values - product(own.T, own @ values / own.sum(1, True).clamp(min=1))
    cells = (own[:, None] * batch.T).flatten(0, 1)
    return values - product(cells.T, cells @ offsets / (cells.sum(1, True) + LEAST_ROWS))


def _icl(
    size: Float[Tensor, "run cluster batch"], residual: Float[Tensor, "run component"]
) -> Float[Tensor, " run"]:
    """Return the ICL of Gaussians whose shares differ by batch, with BIC's penalty."""
    by_cluster, n_rows = size.sum(2), size.sum((1, 2))
    variances = residual / (n_rows - (by_cluster > 0).sum(1)).clamp(min=1)[:, None]
    cost = n_rows * variances.log().mean(1) + by_cluster.clamp(min=1).log().sum(1)
    return (size * size.clamp(min=1).log()).sum((1, 2)) - residual.shape[1] / 2 * cost


def _alternated(
    points: Points, labels: Int[Tensor, "run row"], count: int
) -> Float[Tensor, "run cluster row"]:
    """Estimate the effects given the groups, then give each corrected row its nearest group."""
    own = one_hot(labels, count, torch.float64)
    for _ in range(N_ROUNDS):
        effects, weights = points.effects(own), own * points.mass
        corrected = points.less(effects) / points.scatter(effects).sqrt()
        size = weights.sum(2, True)
        centres = product(weights, corrected) / size.clamp(min=1e-12)
        closeness = 2 * product(centres, corrected.mT) - centres.square().sum(2, True)
        labels = best_cluster(closeness.masked_fill_(size == 0, -torch.inf))
        own = one_hot(labels, count, torch.float64)
    return own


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
