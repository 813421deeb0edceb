"""Rows that are far from the rest: alone, or in a group too small for a sample to show."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.explore.distances import second_nearest
from gpuvarsel.core.explore.modes import far_edge
from gpuvarsel.core.runtime.kernels import largest, product
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.columns import summarise
from gpuvarsel.core.table.shifted import Linear, ShiftedCells, linear
from gpuvarsel.core.table.sparse import SparseCells
from gpuvarsel.preparation.blocks import (
    SEEN_CELLS,
    SEEN_ROWS,
    Block,
    centred,
    dense_subsample,
    largest_of,
    over_columns,
    shares_a_unit,
    subsample_indices,
    winsorised,
)
from gpuvarsel.preparation.table import PreparedTable
from gpuvarsel.preparation.ties import ROUNDED_SHARE, tied

#: A row is lone if its second nearest row is this many times as far as nine rows in ten have it ...
FARTHER = 2.5
#: ... and at least this many standard deviations away. Three rows together are a small cluster.
LEAST_DISTANCE = 4.0
#: At most this share of the rows are set aside.
MOST_SHARE = 0.1
#: The rows that give the usual distance, beside half as many far ones; and the columns used.
N_USUAL, N_COLUMNS = 1000, 2000
#: This many of the farthest rows point to a far group, which may hold as many, or one row in 50.
N_FARTHEST = 256


@dataclass(frozen=True)
class _Standardised:
    """Some columns as z-scores that outlying cells do not inflate. A missing value is 0."""

    cells: Cells
    columns: np.ndarray
    unit: Tensor
    centre: Tensor
    scale: Tensor

    @classmethod
    def of(cls, cells: Cells, columns: np.ndarray, block: Block) -> "_Standardised":
        """Standardise by the winsorised moments of a subsample."""
        unit, is_one_unit = largest_of(block), shares_a_unit(block)
        _, centre, spread = centred(winsorised(block).div_(unit))
        centre.nan_to_num_(0.0)
        if is_one_unit:
            spread = spread.maximum((spread * unit).nanmean() / unit)
        # A column that is constant but for a few cells has no spread to measure them by.
        return cls(cells, columns, unit, centre, (1 / spread).where(spread > 0, 0.0))

    @classmethod
    def of_sparse(cls, cells: Cells, columns: np.ndarray, sample: Cells) -> "_Standardised":
        """Standardise sparse columns in one unit. None gets less than the mean spread."""
        summary, (index,) = summarise(sample), send(cells.device, columns)
        spread = summary.tame_sd[index]
        scale = spread.maximum(spread.mean()).reciprocal_().nan_to_num_(0.0, 0.0)
        return cls(cells, columns, torch.ones_like(scale), summary.tame_mean[index], scale)

    def points(self, rows: slice | np.ndarray) -> Tensor:
        """Return some rows' z-scores."""
        device = self.cells.device
        places = rows if isinstance(rows, slice) else send(device, rows)[0]
        block = self.cells.block(places, send(device, self.columns)[0])
        own = block.dtype if isinstance(self.cells, SparseCells) else torch.float64
        slope, offset = (self.scale / self.unit).to(own), (self.centre * self.scale).to(own)
        scores = (block * slope).sub_(offset)
        return scores.nan_to_num_(0.0).clamp_(-1e4, 1e4).float()

    def _by_blocks(self, function: Callable[[Tensor], Tensor]) -> Tensor:
        blocks = self.cells.budget.blocks(self.cells.shape[0], 32 * len(self.columns), at_least=16)
        return torch.cat([function(self.points(rows)) for rows in blocks])

    def farthest_first(self) -> np.ndarray:
        """Return the rows by their distance from the centre."""
        cells, slope = self.cells, self.scale / self.unit
        if thin := linear(cells):
            reach = _sparse_reach(thin, self.columns, slope, self.centre * self.scale)
        else:
            reach = self._by_blocks(lambda points: points.norm(dim=1))
        return np.argsort(-reach.cpu().numpy(), kind="stable")

    def along(self, directions: Float[Tensor, "direction column"]) -> np.ndarray:
        """Return every row's place along each direction, up to a constant."""
        cells = self.cells
        if thin := linear(cells):
            slopes = over_columns(cells, self.columns, directions * (self.scale / self.unit))
            return thin.times(slopes.T).cpu().numpy()
        return self._by_blocks(lambda points: product(points, directions.T)).cpu().numpy()


def wild_rows(table: PreparedTable) -> np.ndarray:
    """Return the rows that are far from all others, and rows of counts that have none."""
    wild = _lone_rows(
        table.cells, table.continuous[subsample_indices(len(table.continuous), N_COLUMNS)]
    )
    empty = np.flatnonzero(table.depth.values.cpu().numpy() == 0) if table.depth else wild[:0]
    return np.union1d(wild, empty if len(empty) <= table.n_rows - 2 else wild)


def _lone_rows(cells: Cells, columns: np.ndarray) -> np.ndarray:
    n_rows = cells.shape[0]
    if n_rows * MOST_SHARE < 1 or not len(columns):
        return np.zeros(0, np.int64)
    n_usual = min(N_USUAL, SEEN_CELLS // len(columns))
    standard, usual = (
        _Standardised.of(cells, columns, dense_subsample(cells, columns, n_usual)),
        subsample_indices(n_rows, n_usual),
    )
    rows = np.union1d(usual, standard.farthest_first()[: n_usual // 2])
    distance = second_nearest(standard.points(rows))
    bar = FARTHER * np.quantile(distance[np.isin(rows, usual)], 0.9, method="lower")
    farthest = np.argsort(-distance, kind="stable")[: int(MOST_SHARE * n_rows)]
    return rows[farthest[distance[farthest] > max(bar, LEAST_DISTANCE)]]


def far_group(table: PreparedTable, rows: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """Return those of these rows that lie together beyond a wide gap, if the farthest ones do.

    Each of a few far rows gives a direction, with its closest companions. They made it, so the gap
    along it is judged on all the other rows. The ``sample`` of the rows may set the scales.
    """
    if (standard := _measured(table, rows, sample)) is None:
        return rows[:0]
    order = standard.farthest_first()
    farthest = order[np.isin(order, rows)][:N_FARTHEST]
    directions, makers = far_directions(standard.points(farthest))
    most = max(N_FARTHEST, min(len(rows) // 50, len(sample)))
    for places, made in zip(standard.along(directions).T, farthest[makers], strict=True):
        others = np.setdiff1d(rows, made)
        if (edge := far_edge(places[others], most, len(makers))) is not None:
            return rows[places[rows] > edge]
    return rows[:0]


def far_directions(points: Float[Tensor, "row column"]) -> tuple[Tensor, np.ndarray]:
    """Return directions towards some of these far rows, and the rows that made each."""
    anchors = points[send(points.device, 2 ** np.arange(int(np.log2(len(points)))) - 1)[0]]
    makers = largest(product(anchors, points.T), len(anchors), 2.0**-6)
    return points[makers].mean(1), makers.cpu().numpy()


def measured_columns(table: PreparedTable, rows: np.ndarray) -> np.ndarray:
    """Return the columns in which ``far_group`` looks for a gap."""
    standard = _measured(table, rows, rows)
    return rows[:0] if standard is None else standard.columns


def _measured(table: PreparedTable, rows: np.ndarray, sample: np.ndarray) -> _Standardised | None:
    """Return the columns in which a gap says something, if there are any."""
    cells, columns = table.cells, np.setdiff1d(table.continuous, table.lattice)
    if not len(columns):
        return None
    if table.one_unit and linear(cells):
        return _Standardised.of_sparse(cells, columns, table.take(sample).cells)
    some = rows[subsample_indices(len(rows), 2 * SEEN_ROWS)]
    block = cells.block(*send(cells.device, some, columns)).double()
    if not table.one_unit:
        is_smooth = ~tied(block, ROUNDED_SHARE)
        columns, block = columns[is_smooth], block[:, table.sent(np.flatnonzero(is_smooth))]
    return _Standardised.of(cells, columns, block) if len(columns) else None


def _sparse_reach(cells: Linear, columns: np.ndarray, slope: Tensor, centre: Tensor) -> Tensor:
    """Return each row's Σ (slope · cell − centre)², less that of a row of zeros."""
    slopes, centres = (over_columns(cells, columns, each) for each in (slope, centre))
    if isinstance(cells, ShiftedCells):
        loadings = (cells.loadings * slopes).T
        crossed = cells.base.times(loadings * slopes[:, None]) - centres @ loadings
        change = product(cells.scores, product(loadings.T, loadings)) - 2 * crossed
        return _sparse_reach(cells.base, columns, slope, centre) + (change * cells.scores).sum(1)
    ones, parts = torch.ones_like(slopes)[:, None], []
    for _, band in cells.streamed():
        scores = (band.values * band.at_columns(slopes)).clamp_(-1e4, 1e4)
        changes = scores.mul_(scores.sub(band.at_columns(centres), alpha=2))
        parts.append(replace(band, values=changes).times(ones)[:, 0])
    return torch.cat(parts)
