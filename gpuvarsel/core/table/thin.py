"""The features of a sparse table, as those of a row of zeros plus a sparse rest."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor

from gpuvarsel.core.table.families import Family
from gpuvarsel.core.table.families.base import Tensors
from gpuvarsel.core.table.shifted import Linear, ShiftedCells, linear
from gpuvarsel.core.table.sparse import SparseCells

#: Beyond this share of stored cells, dense products are as fast as those of features made here.
MOST_FILLED = 0.15
#: Columns that store under this share of the cells are copied out.
WORTH_TAKING = 0.2
#: A zero whose feature is larger than this would cancel the digits of the other cells.
FARTHEST_ZERO = 1e4


class _Feature(NamedTuple):
    """It is zero + rest[:, places] / scale."""

    places: Int[Tensor, " width"]
    zero: Float[Tensor, " width"]
    scale: Tensor


class Thin(NamedTuple):
    """``features`` line up with each family's own."""

    rest: Linear
    features: list[list[_Feature | None]]

    def sums(
        self, weights: Float[Tensor, "start cluster row"], size: Tensor
    ) -> tuple[Tensors, ...]:
        raw = self.rest.sums(weights.flatten(0, 1)).contiguous()

        def total(feature: _Feature) -> Tensor:
            own = raw.index_select(1, feature.places).unflatten(0, size.shape[:2])
            return own.div_(feature.scale).addcmul_(size, feature.zero)

        return tuple(tuple(size if f is None else total(f) for f in each) for each in self.features)

    def log_density(self, densities: list[Tensors], offset: Tensor) -> Tensor:
        slopes = offset.new_zeros(*offset.shape[:2], self.rest.shape[1])
        for density, each in zip(densities, self.features, strict=True):
            for slope, feature in zip(density, each, strict=True):
                if feature is not None:
                    slopes.index_copy_(2, feature.places, slope / feature.scale)
                    offset = offset + (slope * feature.zero).sum(-1, keepdim=True)
        raw = self.rest.times(slopes.flatten(0, 1).T).T.unflatten(0, offset.shape[:2])
        return (raw + offset).contiguous()


def thin_features(cells: Linear, families: tuple[Family, ...], dtype: torch.dtype) -> Thin | None:
    """None where dense blocks are the better way."""
    lines = [line for f in families if not f.missing and (line := f.line()) is not None]
    if len(lines) == len(families) and linear(cells):
        return _linear(cells, families, lines, dtype)
    if isinstance(cells, ShiftedCells):
        return None
    n_stored = len(cells.values)
    share = sum(len(f.columns) for f in families) / cells.n_columns
    # Two features for each cell, with their places, in two orders.
    is_small = cells.budget.holds(int(share * n_stored * (4 * dtype.itemsize + 32)))
    if not is_small or n_stored > MOST_FILLED * cells.shape[0] * cells.n_columns:
        return None
    return _made(cells, families, dtype)


def _linear(
    cells: Linear, families: tuple[Family, ...], lines: Sequence[Tensors], dtype: torch.dtype
) -> Thin:
    """The cells themselves are the rest."""
    places = [family.columns for family in families]
    if len(places) == 1 and cells.share_in(places[0]) < WORTH_TAKING:
        cells = cells.take_columns(places[0])
        places = [torch.arange(cells.shape[1], device=cells.device)]
    pairs = zip(places, lines, strict=True)
    return Thin(
        cells, [[None, _Feature(p, (-c / s).to(dtype), s.to(dtype))] for p, (c, s) in pairs]
    )


def _made(cells: SparseCells, families: tuple[Family, ...], dtype: torch.dtype) -> Thin | None:
    zeros = [f.features(cells.values.new_zeros(1, len(f.columns)), dtype) for f in families]
    every = torch.cat([t[0] for each in zeros for t in each if t is not None])
    if every.abs().amax() > FARTHEST_ZERO:
        return None
    places = torch.arange(len(every), device=cells.device)
    features: list[list[_Feature | None]] = []
    entries, first = [], 0
    for family, each in zip(families, zeros, strict=True):
        own: list[_Feature | None] = []
        for zero in each:
            width = 0 if zero is None else zero.shape[1]
            part = places[first : first + width], every[first : first + width], every.new_ones(())
            own.append(None if zero is None else _Feature(*part))
            first += width
        features.append(own)
        for rows, band in cells.take_columns(family.columns).streamed():
            entries += _entries(band, rows.start, family, own, dtype)
    row, column, values = map(torch.cat, zip(*entries, strict=True))
    row, order = row.sort(stable=True)
    offsets = torch.searchsorted(row, torch.arange(cells.shape[0] + 1, device=cells.device))
    stored = column.index_select(0, order).to(cells.indices.dtype), values.index_select(0, order)
    return Thin(SparseCells(offsets, *stored, len(every), cells.budget), features)


def _entries(
    band: SparseCells,
    first_row: int,
    family: Family,
    own: list[_Feature | None],
    dtype: torch.dtype,
) -> list[Tensors]:
    """The row, place and value of each entry of the rest. A stored cell counts as a variable."""
    variables, rows = band.indices.long(), band.rows_of_cells() + first_row
    each = family.take(variables)
    made, entries = each.features(band.values[None], dtype), list[Tensors]()
    for place, (values, feature) in enumerate(zip(made, own, strict=True)):
        if feature is not None:
            # The mark of an observed cell is never widened.
            column = family.places(variables) if place else variables
            row = each.widen(rows).expand(len(column)) if place else rows
            change = values[0] - feature.zero.index_select(0, column)
            kept = change.nonzero()[:, 0]
            entries.append((row[kept], feature.places[column[kept]], change[kept]))
    return entries
