"""The rows of a long table that fit its clusters worst: outliers, and groups too rare to draw."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.explore.modes import LEAST_GROUP, NEIGHBOURS, far_edge, gapped
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.runtime.budget import in_chunks
from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.columns import summarise
from gpuvarsel.core.table.group_sums import group_sums
from gpuvarsel.core.table.sparse import SparseCells
from gpuvarsel.data.dataset import ROWS, Chunk, Dataset
from gpuvarsel.data.settings import MOST_ROWS
from gpuvarsel.preparation import outliers
from gpuvarsel.preparation.blocks import subsample_indices
from gpuvarsel.preparation.table import PreparedTable
from gpuvarsel.streaming import settings
from gpuvarsel.streaming.subsample import Subsample

#: A row fits no cluster from this many times the greatest distance in the subsample.
_TRUSTED = 4.0
#: The farthest rows are judged beside this many of the subsample's.
_USUAL_ROWS = 4000


@dataclass(frozen=True)
class Residuals:
    """How prepared rows lie about their own finest clusters' means, in standard deviations.

    Attributes:
        columns: Those whose gaps say something. Of many sparse ones, only the fullest do.
        bound: The greatest distance of a row that is no outlier.
    """

    columns: np.ndarray
    means: Float[np.ndarray, "cluster column"]
    scale: Float[np.ndarray, " column"]
    bound: float = np.inf

    @classmethod
    def of(cls, table: PreparedTable, labels: np.ndarray, n_clusters: int) -> "Residuals | None":
        """Return those of a subsample without its outliers. None if no column is measured."""
        if not len(columns := outliers.measured_columns(table, np.arange(table.n_rows))):
            return None
        centre = np.nan_to_num(summarise(table.cells).mean.cpu().numpy())
        if table.depth is not None or isinstance(table.cells, SparseCells):
            fullest = np.argsort(-abs(centre[columns]), kind="stable")[: settings.FULLEST_COLUMNS]
            columns = columns[np.sort(fullest)]
        own = table.sent(labels)
        found = group_sums(table.cells, one_hot(own[None], n_clusters, torch.float64)[0], centre)
        means, scatter = (found := found.take(columns)).moments()
        sd = np.sqrt(scatter.sum(0) / found.seen.sum(0).clip(min=1))
        sd = np.maximum(sd, sd.mean()) if table.one_unit else sd
        residuals = cls(columns, means, np.divide(1, sd, np.zeros_like(sd), where=sd > 0))
        return replace(
            residuals, bound=_TRUSTED * float(residuals.distance(table.cells, own).max())
        )

    def of_rows(self, cells: Cells, labels: Tensor, function: Callable[[Tensor], Tensor]) -> Tensor:
        """Return a function of the rows' standardised residuals, in which a missing value is 0."""
        columns, means, scale = send(cells.device, self.columns, self.means, self.scale)

        def scored(rows: slice) -> Tensor:
            offsets = cells.block(rows, columns) - means[labels[rows]]
            return function(offsets.mul_(scale).nan_to_num_(0.0).clamp_(-1e6, 1e6))

        return in_chunks(scored, cells.budget.blocks(cells.shape[0], 32 * len(columns), 16))

    def distance(self, cells: Cells, labels: Tensor) -> Float[Tensor, " row"]:
        """Return the length of each row's residuals."""
        return self.of_rows(cells, labels, lambda x: torch.linalg.vector_norm(x, dim=1))

    def along(self, cells: Cells, labels: Tensor, directions: np.ndarray) -> np.ndarray:
        """Return each row's residuals projected on some directions."""
        (slopes,) = send(cells.device, directions.T)
        return self.of_rows(cells, labels, lambda x: product(x, slopes)).cpu().numpy()


def usual_distance(distance: np.ndarray, labels: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """Return that of rows in each one's cluster and of its depth. Shallow rows are the noisiest."""
    some = np.flatnonzero((distance > 0) & (depth > 0))
    if not len(some := some[subsample_indices(len(some), MOST_ROWS)]):
        return np.ones_like(distance)
    level = np.log(depth.clip(depth[some].min(), depth[some].max()))
    own = labels.astype(np.int16)
    terms = np.column_stack([level[some], level[some] ** 2, np.eye(own.max() + 1)[own[some]]])
    logs = np.log(distance[some], dtype=float)
    linear, square, *offsets = np.linalg.lstsq(terms, logs - (middle := np.median(logs)))[0]
    fitted = level * (linear + square * level) + np.array(offsets)[own]
    return np.exp(fitted + middle).astype(np.float32)


class FarDirections(NamedTuple):
    """Directions in which a rare group may lie. A place along one is in usual distances.

    Attributes:
        cuts: Only the rows beyond these places are reported.
        makers: The rows that gave each one, and so are no evidence along it.
    """

    directions: Float[np.ndarray, "direction column"]
    cuts: np.ndarray
    makers: np.ndarray

    def group(self, tails: np.ndarray, drawn: np.ndarray) -> np.ndarray:
        """Return some rows of each group beyond a gap or a valley, if too few were ``drawn``.

        ``tails`` has a row, a direction and a place along it for all that passed the cuts.
        """
        found = drawn
        for direction, makers in enumerate(self.makers):
            rows, _, places = tails[tails[:, 1] == direction].T
            if (edge := _edge(places[~np.isin(rows, makers)], len(self.makers))) is not None:
                group = rows[places > edge].astype(np.int64)
                if np.isin(group, found).sum() < min(settings.GROUP_ROWS, len(group)) / 2:
                    found = np.union1d(
                        found, group[subsample_indices(len(group), settings.GROUP_ROWS)]
                    )
        return np.setdiff1d(found, drawn)


def rows_of_small_clusters(labels: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    """Return more rows of each cluster of which few were ``drawn``, lest a new search lose it."""
    sizes, found = np.bincount(labels[drawn], minlength=labels.max() + 1), [drawn[:0]]
    for cluster in np.flatnonzero(sizes < settings.GROUP_ROWS / 2):
        rows = np.flatnonzero(labels == cluster)
        found.append(rows[subsample_indices(len(rows), settings.GROUP_ROWS)])
    return np.setdiff1d(np.concatenate(found), drawn)


def farthest_rows(
    residuals: Residuals,
    data: Dataset,
    subsample: Subsample,
    table: PreparedTable,
    excess: np.ndarray,
    labels: np.ndarray,
    usual: np.ndarray,
) -> tuple[np.ndarray, FarDirections | None]:
    """Return those of the farthest rows that are alone, and the directions in which the rest lie.

    ``excess`` is each row's distance over its ``usual`` one, and ``table`` has the columns in play.
    """
    farthest = np.argsort(-excess, kind="stable")[: outliers.N_FARTHEST].copy()
    drawn = subsample_indices(len(subsample.rows), _USUAL_ROWS)
    some = replace(subsample, rows=subsample.rows[drawn], matrix=subsample.matrix[drawn])
    some = some.with_rows(farthest, "drawing the farthest rows")

    def work(chunk: Chunk) -> tuple[np.ndarray, FarDirections | None]:
        cells, rows = chunk.prepared, some.rows
        lone = np.intersect1d(rows[outliers.wild_rows(replace(table, cells=cells))], farthest)
        if len(far := farthest[~np.isin(farthest, lone)]) < 2:
            return lone, None
        own, places = send(cells.device, labels[rows].astype(int), np.searchsorted(rows, far))
        points = residuals.of_rows(cells.take_rows(places), own[places], Tensor.float)
        directions, makers = outliers.far_directions(points)
        lines = directions.double().cpu().numpy()
        along = residuals.along(cells, own, lines) / usual[rows, None]
        along = np.sort(along[np.isin(rows, subsample.rows[drawn])], 0)
        return lone, FarDirections(lines, along[-min(settings.TAIL_ROWS, len(along))], far[makers])

    unweighted = replace(data, mass=None).holding(some.matrix, some.rows)
    return unweighted.sum("judging the farthest rows", ROWS, work)


def _edge(tail: np.ndarray, n_tests: int) -> float | None:
    """Return where a group begins in the tail of a distribution, or None if it only falls."""
    if len(tail) <= NEIGHBOURS + LEAST_GROUP:
        return None
    if (edge := far_edge(tail, len(tail) - NEIGHBOURS, n_tests)) is not None:
        return edge
    if not gapped(torch.from_numpy(tail[:, None].copy()), n_tests)[0]:
        return None
    ordered, sizes = np.sort(tail), np.arange(1, len(tail))
    between = np.cumsum(ordered - ordered.mean())[:-1] ** 2 / (sizes * sizes[::-1])
    return float(ordered[between.argmax()])
