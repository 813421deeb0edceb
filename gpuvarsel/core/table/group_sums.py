"""What some groups of rows add up to in each column. Sums of other rows add to it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from itertools import chain
from typing import Any, Self

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.runtime.kernels import add_product_, product
from gpuvarsel.core.runtime.transfer import fetch, send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.shifted import ShiftedCells
from gpuvarsel.core.table.sparse import SparseCells

#: A row with less weight than this in a group is left out of a sparse table's sums.
LEAST_WEIGHT = 1e-12
_BAND_CELLS = 1 << 20
_BY_COLUMN = ("missing", "first", "second", "above", "below")


@dataclass(frozen=True)
class GroupSums:
    """On the host. A sum that is zero throughout, or was not asked for, is one column of zeros.

    Attributes:
        first, second: The sums of the cells less their column's ``centre``, and of the squares.
        above, below: How many cells are above zero, and how many below it.
    """

    centre: Float[np.ndarray, " column"]
    size: Float[np.ndarray, "group 1"]
    missing: Float[np.ndarray, "group #column"]
    first: Float[np.ndarray, "group #column"]
    second: Float[np.ndarray, "group #column"]
    above: Float[np.ndarray, "group #column"]
    below: Float[np.ndarray, "group #column"]

    def __add__(self, other: Self) -> Self:
        names, other = ("size", *_BY_COLUMN), other.about(self.centre)
        return replace(self, **{name: getattr(self, name) + getattr(other, name) for name in names})

    def about(self, centre: np.ndarray) -> Self:
        if np.array_equal(centre, self.centre):
            return self
        shift = self.centre - centre
        first = self.first + self.seen * shift
        return replace(
            self, centre=centre, first=first, second=self.second + shift * (self.first + first)
        )

    def regrouped(self, weights: Float[np.ndarray, "new group"]) -> Self:
        if np.array_equal(weights, np.eye(len(self.size))):
            return self
        names = ("size", *_BY_COLUMN)
        return replace(self, **{name: weights @ getattr(self, name) for name in names})

    def take(self, columns: np.ndarray | slice) -> Self:
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        wide = {k: v for k, v in arrays.items() if k != "size" and v.shape[-1] == len(self.centre)}
        return replace(self, **{name: array[..., columns] for name, array in wide.items()})

    @classmethod
    def side_by_side(cls, parts: Sequence["GroupSums"]) -> "GroupSums":
        """Of the same rows in other columns."""
        joined, size = {}, parts[0].size
        for name in _BY_COLUMN:
            each = [np.broadcast_to(getattr(p, name), (len(size), len(p.centre))) for p in parts]
            joined[name] = np.hstack(each) if any(map(np.any, each)) else np.zeros_like(size)
        return cls(np.concatenate([part.centre for part in parts]), size, **joined)

    @property
    def seen(self) -> Float[np.ndarray, "group column"]:
        return np.broadcast_to(self.size - self.missing, (len(self.size), len(self.centre)))

    def moments(
        self,
    ) -> tuple[Float[np.ndarray, "group column"], Float[np.ndarray, "group column"]]:
        """The means, and the sums of squares about them. What rounding leaves of 0 is 0."""
        offset = self.first / self.seen.clip(min=1e-300)
        scatter = self.second - offset * self.first
        return offset + self.centre, np.where(scatter > 1e-11 * self.second, scatter, 0.0)


def group_sums(
    cells: Cells, weights: Float[Tensor, "group row"], centre: np.ndarray, with_signs: bool = False
) -> GroupSums:
    """The rows' masses multiply the weights. A ``centre`` near the means keeps the digits."""
    weights = weights if cells.mass is None else weights * cells.mass
    signs = [lambda x: x > 0, lambda x: x < 0] * with_signs
    if isinstance(cells, SparseCells):
        own, found = np.zeros_like(centre), _of_sparse(cells, weights, signs)
    elif isinstance(cells, ShiftedCells) and not signs:
        own, found = np.zeros_like(centre), _of_shifted(cells, weights)
    else:
        own, found = centre, _of_dense(cells, weights, centre, signs)
    total = weights.sum(1, keepdim=True)
    size, *sums = fetch(total, *(torch.zeros_like(total) if t is None else t for t in found))
    none = np.zeros_like(size)
    return GroupSums(own, size, *sums, *[none] * (2 - len(signs))).about(centre)


def _of_dense(
    cells: Cells, weights: Tensor, centre: np.ndarray, signs: list[Callable]
) -> list[Any]:
    columns, middle = send(cells.device, np.arange(cells.shape[1]), centre)
    sums: list[Any] = [None] * (3 + len(signs))

    def add(place: int, own: Tensor, values: Tensor) -> None:
        before, values = sums[place], values.double()
        sums[place] = product(own, values) if before is None else add_product_(before, own, values)

    for rows in cells.budget.blocks(cells.shape[0], 32 * cells.shape[1], at_least=16):
        block, own = cells.block(rows, columns), weights[:, rows].contiguous()
        offsets = block - middle
        if block.sum().isnan():
            add(0, own, block.isnan())
            offsets.nan_to_num_(0.0)
        add(1, own, offsets)
        add(2, own, offsets.square_())
        for place, sign in enumerate(signs, 3):
            if (marks := sign(block)).any():
                add(place, own, marks)
    return sums


def _of_sparse(cells: SparseCells, weights: Tensor, signs: list[Callable]) -> list[Any]:
    sums: list[Any] = [None] * (3 + len(signs))
    bands = (layers(band, weights[:, rows]) for rows, band in cells.bands(_BAND_CELLS))
    for band, own in chain.from_iterable(bands):
        x = band.values.double()
        missing, x = (None, x) if cells.is_complete else (x.isnan(), x.nan_to_num(0.0))
        total_of = _adder(band, own)
        for place, values in enumerate([missing, x, x * x, *(sign(x) for sign in signs)]):
            if values is not None and (place in (1, 2) or values.any()):
                total = total_of(values.double())
                sums[place] = total if sums[place] is None else sums[place] + total
    return sums


def _of_shifted(cells: ShiftedCells, weights: Tensor) -> list[Any]:
    """From the base's sums, and its products with each group's factors."""
    base, scores, loadings = cells.base, cells.scores, cells.loadings
    first = base.sums(weights) - product(product(weights, scores), loadings)
    second = replace(base, values=base.values.double().square()).sums(weights)
    for own, total in zip(weights, second, strict=True):
        weighed = scores.T * own
        change = product(product(weighed, scores), loadings) - 2 * base.sums(weighed)
        total += (change * loadings).sum(0)
    return [None, first, second]


def _adder(layer: SparseCells, weights: Tensor) -> Callable[[Tensor], Tensor]:
    """From values for a layer's cells to the groups' sums. A CPU finds the cells' places once."""
    weight, owner = weights.max(0)
    if layer.device.type != "cpu" or not bool(((weight == 1) | (weight == 0)).all()):
        return lambda values: replace(layer, values=values).sums(weights)
    # A row without weight goes to a spare group.
    starts = owner.where(weight > 0, len(weights)) * layer.n_columns
    is_short = (len(weights) + 1) * layer.n_columns < 2**31
    places = layer.at_rows(starts.int() if is_short else starts).add_(layer.indices)

    def total(values: Tensor) -> Tensor:
        sums = values.new_zeros(len(weights) + 1, layer.n_columns)
        sums.view(-1).index_add_(0, places, values)
        return sums[:-1]

    return total


def layers(cells: SparseCells, weights: Tensor) -> Iterator[tuple[SparseCells, Tensor]]:
    """Some rows and their weights, whose sums add up to those of the whole.

    On a CPU no row has two weights in one layer, since its sums then need no transposing.
    """
    if cells.device.type != "cpu":
        yield cells, weights
        return
    while True:
        largest, owner = weights.max(0, keepdim=True)
        yield cells, torch.zeros_like(weights).scatter_(0, owner, largest)
        weights = weights.scatter(0, owner, 0.0)
        rest = (weights.amax(0) > LEAST_WEIGHT).nonzero()[:, 0]
        if not len(rest):
            return
        if len(rest) < cells.shape[0]:
            cells, weights = cells.take_rows(rest), weights[:, rest]
