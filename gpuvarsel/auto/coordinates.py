"""A batch of subtables as centred points: a coordinate for each number and each category."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Bool, Float
from torch import Tensor

from gpuvarsel.auto.subtables import Subtable, padded_cells
from gpuvarsel.core.explore.components import PASSES, leading
from gpuvarsel.core.explore.padding import first, padded
from gpuvarsel.core.runtime.transfer import send

Points = Float[Tensor, "table row coordinate"]


class Coordinates(NamedTuple):
    """Each table's numbers come first, and ordered levels count as numbers. Padding is 0.

    Attributes:
        columns: The column of each coordinate, or −1.
        units: What each coordinate was divided by.
    """

    centred: Points
    is_row: Float[Tensor, "table row 1"]
    columns: np.ndarray
    units: np.ndarray


def coordinates_of(tables: Sequence[Subtable], is_wide: bool) -> Coordinates:
    """Standardise each column, but let those of a wide table that share a unit keep it."""
    cells, each = tables[0].table.cells, [_axes(table, is_wide) for table in tables]
    columns, *rest = zip(*each, strict=True)
    levels, centres, units = (padded(a, fill) for a, fill in zip(rest, (np.nan, 0, 1), strict=True))
    block = padded_cells(cells, [table.rows for table in tables], columns)
    level, centre, unit, is_row = send(
        cells.device,
        *(array[:, None] for array in (levels, centres, units)),
        first(np.array([len(t.rows) for t in tables]), block.shape[1])[..., None].astype(
            np.float32
        ),
    )
    if not np.isnan(levels).all():
        block = block.where(level.isnan() | block.isnan(), (block == level).to(block.dtype))
    points = (block - centre.to(block.dtype)).div_(unit.to(block.dtype)).float()
    points = _centred(points.nan_to_num_(0.0).clamp_(-1e4, 1e4), is_row)
    if is_wide and any(table.has_missing for table in tables):
        # Missing cells sit at the mean, and would pull their rows towards the centre.
        seen = (~block.isnan()).sum(2, keepdim=True)
        usual = seen.sum(1, True) / is_row.sum(1, True)
        points = _centred(points.mul_((usual / seen).clamp_(max=4)), is_row)
    found = Coordinates(points, is_row, padded(columns), units)
    return _balanced(found, tables) if is_wide and tables[0].table.assays else found


def _axes(table: Subtable, is_wide: bool) -> tuple[np.ndarray, ...]:
    """Return each coordinate's column, its category or NaN, its centre and its unit."""
    whole, scale = table.table, table.moments.scale.copy()
    for part in (part for part in whole.parts if is_wide and part.one_unit):
        if len(shared := part.continuous):
            scale[shared] = math.hypot(*scale[shared]) / math.sqrt(len(shared))
    is_unordered = whole.among(list(whole.unordered))[table.columns]
    numbers, unordered = table.columns[~is_unordered], table.columns[is_unordered]
    levels = [whole.levels[j] for j in unordered.tolist()]
    n_levels = np.array([len(each) for each in levels], np.int64)
    return (
        np.append(numbers, unordered.repeat(n_levels)),
        np.concatenate([np.full(len(numbers), np.nan), *levels]),
        np.append(table.moments.centre[numbers], 1 / n_levels.repeat(n_levels)),
        np.append(scale[numbers], np.ones(n_levels.sum())),
    )


def _centred(points: Points, is_row: Tensor) -> Points:
    """Subtract each coordinate's mean, in place."""
    return points.addcmul_(is_row, points.sum(1, True) / is_row.sum(1, True), value=-1)


def _assays(
    found: Coordinates, tables: Sequence[Subtable], in_one_unit: bool
) -> Iterator[Bool[np.ndarray, "table coordinate"]]:
    """Yield each assay's coordinates of numbers; or the measurements of each that has one unit."""
    whole = tables[0].table
    is_left_out = whole.among(list(whole.levels if in_one_unit else whole.unordered))
    for part in whole.on(np.arange(len(is_left_out))).parts:
        mask = (whole.among(part.columns) & ~is_left_out)[found.columns] & (found.columns >= 0)
        if mask.any() and (part.one_unit or not in_one_unit):
            yield mask


def _balanced(found: Coordinates, tables: Sequence[Subtable]) -> Coordinates:
    """Give each assay's leading component one size, as multiple factor analysis does.

    Only the part above the noise is raised, so an assay of noise, or one column, gains nothing.
    """
    n_rows, device = np.array([len(table.rows) for table in tables]), found.centred.device
    weights, measured = np.ones_like(found.units), []
    for mask in _assays(found, tables, in_one_unit=False):
        block, width = found.centred * send(device, mask[:, None])[0], mask.sum(1).clip(min=1)
        largest = leading(block, 1, 2 * PASSES)[1].sum(1) + 1e-12
        variance = block.square().sum((1, 2)).cpu().numpy() / (n_rows * width)
        noise = variance * (np.sqrt(n_rows) + np.sqrt(width)) ** 2
        measured.append((mask, largest, 1 - noise / largest))
    for mask, largest, signal in measured:
        ratio = signal * np.max([each[1] for each in measured], 0) / largest
        weights = np.where(mask, np.sqrt(ratio.clip(min=1))[:, None], weights)
    found.centred.mul_(send(device, weights.astype(np.float32)[:, None])[0])
    return found._replace(units=found.units / weights)


def profiles_of(found: Coordinates, tables: Sequence[Subtable]) -> Points | None:
    """Return the points once each row of an assay in one unit is standardised, if there is one.

    Distances then compare the rows' profiles, as a correlation does, and not their brightness.
    """
    points, is_row = None, found.is_row
    means = np.array([t.moments.mean[own] for t, own in zip(tables, found.columns, strict=True)])
    for mask in _assays(found, tables, in_one_unit=True):
        offsets, width = np.where(mask, means / found.units, 0), mask.sum(1, keepdims=True).clip(1)
        offsets = (offsets - offsets.sum(1, keepdims=True) / width) * mask
        arrays = (each.astype(np.float32)[:, None] for each in (offsets, mask, width))
        offset, is_own, count = send(is_row.device, *arrays)
        cells = torch.addcmul(offset, found.centred, is_own)
        cells.addcmul_(cells.sum(2, True) / count, is_own, value=-1)
        spread = torch.linalg.vector_norm(cells, dim=2, keepdim=True) * is_row
        usual = spread.sum(1, True) / is_row.sum(1, True)
        cells = _centred(cells.mul_((usual / spread).nan_to_num_(0.0, 0.0)), is_row)
        points = cells.addcmul_(found.centred if points is None else points, 1 - is_own)
    return points
