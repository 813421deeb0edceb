"""The rows of a long table that fit its clusters worst: outliers, and groups too rare to draw."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.auto.mixture import Rows
from gpuvarsel.core.explore.modes import LEAST_GROUP, NEIGHBOURS, far_edge, gapped
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.runtime.budget import in_chunks
from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.columns import summarise
from gpuvarsel.core.table.group_sums import group_sums
from gpuvarsel.core.table.sparse import SparseCells
from gpuvarsel.preparation import outliers
from gpuvarsel.preparation.blocks import spaced
from gpuvarsel.streaming import settings

#: A row fits no cluster from this many times the greatest reach in the excerpt.
_TRUSTED = 4.0


@dataclass(frozen=True)
class Misfit:
    """How prepared rows lie about their own finest clusters' means, in standard deviations.

    Attributes:
        columns: Those whose gaps say something. Of many thin ones, only the fullest do.
        bound: The greatest reach of a row that is no outlier.
    """

    columns: np.ndarray
    means: Float[np.ndarray, "cluster column"]
    scale: Float[np.ndarray, " column"]
    bound: float = np.inf

    @classmethod
    def of(cls, rows: Rows, labels: np.ndarray, n_clusters: int) -> "Misfit | None":
        table = rows.table.take(rows.kept)
        if not len(columns := outliers.measured_columns(table, np.arange(table.n_rows))):
            return None
        centre = np.nan_to_num(summarise(table.cells).mean.cpu().numpy())
        if table.depth is not None or isinstance(table.cells, SparseCells):
            fullest = np.argsort(-abs(centre[columns]), kind="stable")[: settings.FULLEST_COLUMNS]
            columns = columns[np.sort(fullest)]
        own = table.sent(labels[rows.kept])
        found = group_sums(table.cells, one_hot(own[None], n_clusters, torch.float64)[0], centre)
        means, scatter = (found := found.take(columns)).moments()
        sd = np.sqrt(scatter.sum(0) / found.seen.sum(0).clip(min=1))
        sd = np.maximum(sd, sd.mean()) if table.one_unit else sd
        misfit = cls(columns, means, np.divide(1, sd, np.zeros_like(sd), where=sd > 0))
        return replace(misfit, bound=_TRUSTED * float(misfit.reach(table.cells, own).max()))

    def of_rows(self, cells: Cells, labels: Tensor, function: Callable[[Tensor], Tensor]) -> Tensor:
        """A function of their scores, in which a missing value is 0."""
        columns, means, scale = send(cells.device, self.columns, self.means, self.scale)

        def scored(rows: slice) -> Tensor:
            offsets = cells.block(rows, columns) - means[labels[rows]]
            return function(offsets.mul_(scale).nan_to_num_(0.0).clamp_(-1e6, 1e6))

        return in_chunks(scored, cells.budget.blocks(cells.shape[0], 32 * len(columns), 16))

    def reach(self, cells: Cells, labels: Tensor) -> Float[Tensor, " row"]:
        """The distance."""
        return self.of_rows(cells, labels, lambda x: torch.linalg.vector_norm(x, dim=1))

    def along(self, cells: Cells, labels: Tensor, directions: np.ndarray) -> np.ndarray:
        (slopes,) = send(cells.device, directions.T)
        return self.of_rows(cells, labels, lambda x: product(x, slopes)).cpu().numpy()


def usual_reach(reach: np.ndarray, labels: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """Of rows in the same cluster and of a like depth. Shallow rows of counts are the noisiest."""
    some = np.flatnonzero((reach > 0) & (depth > 0))
    if not len(some := some[spaced(len(some), settings.MOST_ROWS)]):
        return np.ones_like(reach)
    level = np.log(depth.clip(depth[some].min(), depth[some].max()))
    own = labels.astype(np.int16)
    terms = np.column_stack([level[some], level[some] ** 2, np.eye(own.max() + 1)[own[some]]])
    logs = np.log(reach[some], dtype=float)
    linear, square, *offsets = np.linalg.lstsq(terms, logs - (middle := np.median(logs)))[0]
    fitted = level * (linear + square * level) + np.array(offsets)[own]
    return np.exp(fitted + middle).astype(np.float32)


class Probe(NamedTuple):
    """Directions in which a rare group may lie. Places along them are over the usual reach.

    Attributes:
        cuts: Only the rows beyond these places are reported.
        makers: The rows that gave each one, and so are no evidence along it.
    """

    directions: Float[np.ndarray, "direction column"]
    cuts: np.ndarray
    makers: np.ndarray

    def group(self, tails: np.ndarray, drawn: np.ndarray) -> np.ndarray:
        """Some rows of each group beyond a gap or a valley, if too few of them were ``drawn``.

        ``tails`` has a row, a direction and a place along it for all that passed the cuts.
        """
        found = drawn
        for direction, makers in enumerate(self.makers):
            rows, _, places = tails[tails[:, 1] == direction].T
            if (edge := _edge(places[~np.isin(rows, makers)], len(self.makers))) is not None:
                group = rows[places > edge].astype(np.int64)
                if np.isin(group, found).sum() < min(settings.GROUP_ROWS, len(group)) / 2:
                    found = np.union1d(found, group[spaced(len(group), settings.GROUP_ROWS)])
        return np.setdiff1d(found, drawn)


def _edge(tail: np.ndarray, n_tests: int) -> float | None:
    """A tail only falls, unless a group lies in it. Two means then part the two."""
    if len(tail) <= NEIGHBOURS + LEAST_GROUP:
        return None
    if (edge := far_edge(tail, len(tail) - NEIGHBOURS, n_tests)) is not None:
        return edge
    if not gapped(torch.from_numpy(tail[:, None].copy()), n_tests)[0]:
        return None
    ordered, sizes = np.sort(tail), np.arange(1, len(tail))
    between = np.cumsum(ordered - ordered.mean())[:-1] ** 2 / (sizes * sizes[::-1])
    return float(ordered[between.argmax()])
