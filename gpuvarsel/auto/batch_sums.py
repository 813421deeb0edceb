"""What each group's rows add up to in each batch, and whether the batches differ there."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy
import torch
from jaxtyping import Float, Int
from torch import Tensor

from gpuvarsel.core.explore.random_effects import shrunk_effects
from gpuvarsel.core.models.build import level_counts
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.columns import summarise
from gpuvarsel.core.table.group_sums import group_sums
from gpuvarsel.preparation.table import PreparedTable

#: For each row, its group times the number of batches, plus its batch.
Places = Int[Tensor, " row"]
#: Rows are added up so many at a time that their indicators have this many cells.
_INDICATOR_CELLS = 1 << 23


class Sums(NamedTuple):
    """Each group's size, sums and sums of squares in each batch, about the columns' means.

    A missing cell counts as the mean of its group and batch.
    """

    size: Float[Tensor, "group batch"]
    sums: Float[Tensor, "group batch column"]
    squares: Float[Tensor, "group batch column"]


def sums_of(table: PreparedTable, columns: np.ndarray, places: Places, n_groups: int) -> Sums:
    """Return the sums of these columns of numbers."""
    centre = summarise(table.cells).mean.nan_to_num(0.0).cpu().numpy()
    parts = (group_sums(*each, centre) for each in _in_parts(table, places, n_groups))
    found = sum(parts, next(parts)).take(columns)
    sums = found.size, found.seen.copy(), found.first, found.second
    return _filled(*send(places.device, *sums), n_groups=n_groups)


def tested_levels(
    table: PreparedTable, columns: np.ndarray, places: Places, n_groups: int
) -> np.ndarray:
    """Return what ``tested`` does for categorical columns, from an indicator for each level."""
    if not len(columns):
        return np.zeros((4, 0))
    layout, mass, count = table.on(columns).layout, table.cells.mass, n_groups * table.n_batches
    size = np.bincount(places.cpu().numpy(), None if mass is None else mass.cpu().numpy(), count)
    counts = np.sum([level_counts(*each, layout) for each in _in_parts(table, places, n_groups)], 0)
    starts = layout.n_levels.cumsum() - layout.n_levels
    seen = np.add.reduceat(counts, starts, 1).repeat(layout.n_levels, 1)
    sums = send(places.device, size[:, None].astype(float), seen, counts, counts)
    tests = tested(_filled(*sums, n_groups=n_groups))
    largest, least = np.maximum.reduceat(tests, starts, 1), np.minimum.reduceat(tests, starts, 1)
    p_value = (least[1] * (layout.n_levels - 1)).clip(max=1)
    return np.stack([largest[0], p_value, least[2], largest[3]])


def _in_parts(
    table: PreparedTable, places: Places, n_groups: int
) -> Iterator[tuple[Cells, Float[Tensor, "place row"]]]:
    """Yield some rows at a time, with an indicator for each group in each batch."""
    count = n_groups * table.n_batches
    for rows in torch.arange(len(places), device=places.device).split(_INDICATOR_CELLS // count):
        cells = table.cells if len(rows) == len(places) else table.cells.take_rows(rows)
        yield cells, one_hot(places[None, rows], count, torch.float64)[0]


def _filled(*sums: Tensor, n_groups: int) -> Sums:
    """Scale the sums of the observed cells up to all cells. With none, the group's mean stands."""
    size, seen, first, second = (t.unflatten(0, (n_groups, -1)) for t in sums)
    is_seen, in_group = seen > 1e-9, seen.sum(1, True).clamp(min=1e-9)
    first, second = (
        size * (each / seen).where(is_seen, each.sum(1, True) / in_group)
        for each in (first, second)
    )
    return Sums(size[..., 0], first, second)


def tested(found: Sums) -> np.ndarray:
    """Return four figures for each column, on the first axis.

    They are the size of the batches' differences within groups, the p-value of their main effect,
    the share of the variance that lies between batches, and the size of the groups' differences.
    A test of each group's own effects would be misled by one odd row in a small group.
    """
    size, sums, squares = found
    if not sums.shape[2]:
        return np.zeros((4, 0))
    total, n_rows = squares.sum((0, 1)), float(size.sum())

    def left_by(*pooled: int) -> Tensor:
        rows, own = (each.sum(pooled, True) if pooled else each for each in (size[..., None], sums))
        return (total - (own.square() / rows.clamp(min=1e-12)).sum((0, 1))).clamp(min=0)

    effects = shrunk_effects(size, sums, total)
    parts = left_by(), left_by(1), left_by(0), left_by(0, 1), effects.explained
    noise, in_groups, in_batches, everything, main = torch.stack(parts).cpu().numpy() + 1e-300
    least, n_cells, n_groups = 1e-12 * everything, int((size > 0).sum()), int(size.any(1).sum())
    variance = np.maximum(noise, least) / max(n_rows - n_cells, 1)
    by_batch = ((in_groups - noise) / variance - (n_cells - n_groups)).clip(min=0) / n_rows
    by_group = (in_batches - noise).clip(min=0) / variance / n_rows

    rank = max(float(effects.rank), 1)
    freedom = max(n_rows - n_groups - rank, 1)
    p_value = scipy.special.fdtrc(
        rank, freedom, main / rank * freedom / np.maximum(in_groups - main, least)
    )
    return np.stack([np.sqrt(by_batch), p_value, 1 - in_batches / everything, np.sqrt(by_group)])
