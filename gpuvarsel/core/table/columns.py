"""Each column's location and spread, safe at any magnitude."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.table.cells import Cells, DenseCells
from gpuvarsel.core.table.shifted import ShiftedCells
from gpuvarsel.core.table.sparse import SparseCells

#: A cell is suspect when it holds this share of its column's sum of squares ...
WILD_SHARE = 0.2
#: ... and wild when the column's standard deviation falls by this factor without it.
WILD_FACTOR = 3.0
#: With fewer cells than this, none can be called wild.
WILD_MIN_CELLS = 20


class ColumnSummary(NamedTuple):
    """Moments of the observed cells. The ``tame`` ones leave wild cells out.

    They only set scales and priors, so all rows count alike, but in ``mass``: the cells' total.
    """

    mass: Float[Tensor, " column"]
    count: Float[Tensor, " column"]  # type: ignore[assignment]
    mean: Float[Tensor, " column"]
    sd: Float[Tensor, " column"]
    tame_mean: Float[Tensor, " column"]
    tame_sd: Float[Tensor, " column"]


class Moments(NamedTuple):
    """A ``ColumnSummary`` on the host. The ``centre`` and ``scale`` leave wild cells out."""

    count: np.ndarray  # type: ignore[assignment]
    mean: np.ndarray
    sd: np.ndarray
    centre: np.ndarray
    scale: np.ndarray

    @property
    def varies(self) -> np.ndarray:
        return self.sd > 1e-12 * np.abs(self.mean)


def moments(cells: Cells) -> Moments:
    """Return every column's moments, which are copied to the host once."""
    if "moments" not in cells.memo:
        cells.memo["moments"] = Moments(*torch.stack(summarise(cells)[1:]).cpu().numpy())
    return cells.memo["moments"]


def can_be_squared(cells: Cells) -> bool:
    """Return whether every column's squares stay in the range of float64, as plain sums need."""
    if isinstance(cells, SparseCells) and cells.values.dtype == torch.float32:
        return True
    sd = moments(cells).sd
    return bool((np.abs(np.log10(sd[sd > 0])) < 100).all())


def summarise(cells: Cells) -> ColumnSummary:
    """Summarise every column. The standard deviation divides by n − 1."""
    if "summary" not in cells.memo:
        cells.memo["summary"] = _summarised(cells)
    return cells.memo["summary"]


def _summarised(cells: Cells) -> ColumnSummary:
    if isinstance(cells, DenseCells) and cells.values.ndim == 3:
        side_by_side = DenseCells(cells.values.transpose(0, 1).flatten(1), cells.budget)
        return ColumnSummary(*(t.view(-1, 1, cells.shape[1]) for t in _summarised(side_by_side)))
    if hasattr(cells, "summary"):
        return cells.summary()
    if isinstance(cells, ShiftedCells):
        return _of_shifted(cells)
    mass = None if cells.mass is None else cells.reduce("sum", _one)
    cells = cells if mass is None else replace(cells, mass=None)  # type: ignore[type-var]
    high = cells.reduce("amax", lambda x: x.nan_to_num(-torch.inf))
    is_complete = isinstance(cells, SparseCells) and cells.is_complete
    if isinstance(cells, SparseCells) and is_complete and cells.has_zero_floors:
        low = torch.zeros_like(high)
    else:
        low = -cells.reduce("amax", lambda x: x.neg().nan_to_num_(-torch.inf))
    # A power of two brings each column near 1 exactly, so that no square overflows.
    largest = high.maximum(-low).clamp_(min=1e-300)
    # It is the largest value with the bits of its mantissa cleared.
    unit = (largest.view(torch.int64) & (0x7FF << 52)).view(torch.float64)
    count = torch.full_like(unit, cells.shape[0]) if is_complete else cells.reduce("sum", _one)
    mean = cells.reduce("sum", torch.div, unit) / count

    squares = cells.reduce("sum", _squared_distance, unit, mean)
    sd = (squares / (count - 1)).sqrt()
    farthest = _squared_distance(torch.stack([low, high]), unit, mean).amax(0)
    suspects = ((farthest > WILD_SHARE * squares) & (count >= WILD_MIN_CELLS)).nonzero()[:, 0]

    tame_mean, tame_sd = mean, sd
    if len(suspects):
        own_unit, own_mean, own_sd, limit = (
            each[suspects] for each in (unit, mean, sd, WILD_SHARE * squares)
        )
        rest_mean, rest_sd = _without_suspects(
            cells.take_columns(suspects), own_unit, own_mean, limit
        )
        # Where the rest is constant, up to rounding, the suspects are all that the column says.
        wild = (WILD_FACTOR * rest_sd < own_sd) & (rest_sd > 1e-12 * rest_mean.abs())
        # The wild cell's square must stay finite on the scale of the rest.
        wild &= own_sd < 1e140 * rest_sd
        tame_mean = mean.index_copy(0, suspects, rest_mean.where(wild, own_mean))
        tame_sd = sd.index_copy(0, suspects, rest_sd.where(wild, own_sd))
    return ColumnSummary(
        count if mass is None else mass,
        count,
        mean * unit,
        sd * unit,
        tame_mean * unit,
        tame_sd * unit,
    )


def _of_shifted(cells: ShiftedCells) -> ColumnSummary:
    """From the base's moments. A shifted zero is no cell's rest, so none is called wild."""
    base, loadings = summarise(cells.base), cells.loadings
    centred = cells.scores - (usual := cells.scores.mean(0))
    change = product(centred.T @ centred, loadings) - 2 * cells.base.sums(centred.T)
    variance = base.sd.square() + (change * loadings).sum(0) / (base.count - 1)
    sd = variance.where(variance > 1e-12 * base.sd.square(), 0.0).sqrt()
    mean = base.mean - product(usual[None], loadings)[0]
    return ColumnSummary(base.mass, base.count, mean, sd, mean, sd)


def _one(x: Tensor) -> Tensor:
    return (x * 0).add_(1)


def _squared_distance(x: Tensor, unit: Tensor, centre: Tensor) -> Tensor:
    """(x / unit − centre)²."""
    return torch.addcdiv(-centre, x, unit).square_()


def _without_suspects(
    cells: Cells, unit: Tensor, mean: Tensor, limit: Tensor
) -> tuple[Tensor, Tensor]:
    def rest(x: Tensor, unit: Tensor, mean: Tensor, limit: Tensor) -> Tensor:
        return (x / unit).where(_squared_distance(x, unit, mean) <= limit, torch.nan)

    count = cells.reduce("sum", lambda *a: rest(*a) * 0 + 1, unit, mean, limit)
    centre = cells.reduce("sum", rest, unit, mean, limit) / count
    squares = cells.reduce(
        "sum", lambda *a: (rest(*a[:-1]) - a[-1]).square(), unit, mean, limit, centre
    )
    return centre, (squares / (count - 1)).sqrt()
