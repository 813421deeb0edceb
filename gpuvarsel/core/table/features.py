"""A table as features, and the two matrix products that the search and EM share."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from gpuvarsel.core.runtime.budget import Budget, in_chunks
from gpuvarsel.core.runtime.kernels import add_product_, product
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.settings import Effort
from gpuvarsel.core.table.cells import Cells, Rows
from gpuvarsel.core.table.families import Family
from gpuvarsel.core.table.families.base import Features, Tensors
from gpuvarsel.core.table.shifted import Linear
from gpuvarsel.core.table.table_index import TableIndex
from gpuvarsel.core.table.thin import Thin, thin_features

Weights = Float[Tensor, "start cluster row"]
#: 1 where a variable is selected, else 0. Arithmetic on booleans is several times slower.
Support = Float[Tensor, "start variable"]


class Statistics(NamedTuple):
    """Each cluster's size, and each family's statistics in it."""

    size: Float[Tensor, "start cluster 1"]
    families: tuple[Tensors, ...]


def total_of(support: Support, values: Float[Tensor, "*start variable"]) -> Float[Tensor, " start"]:
    """The sum of a ``Table.constant`` over each start's selected variables."""
    return torch.mv(support, values) if values.ndim == 1 else (support * values).sum(1)


@dataclass(frozen=True)
class Table:
    """Cells, seen through families. Its variables are the families' columns, end to end.

    Features are kept when they fit in the budget, and otherwise made anew block by block.
    """

    cells: Cells
    families: tuple[Family, ...]
    dtype: torch.dtype = torch.float64

    @cached_property
    def n_rows(self) -> int:
        return self.cells.shape[0]

    @property
    def n_tables(self) -> int:
        """More than one in a ``Stack``, for which the next few methods are."""
        return 1

    @cached_property
    def table_index(self) -> TableIndex:
        return TableIndex()

    def index_of(self, owner: np.ndarray) -> TableIndex:
        return self.table_index

    def at(self, owner: np.ndarray) -> "Table":
        """For a batch of starts, given the table that each is on."""
        return self

    def owner_of(self, starts: slice) -> np.ndarray:
        return np.zeros(starts.stop - starts.start, np.int64)

    def take_tables(self, tables: np.ndarray) -> "Table":
        return self

    @cached_property
    def _constants(self) -> dict[object, Tensor]:
        return {}

    def constant(self, make: Callable[["Table"], Tensor]) -> Float[Tensor, "*start variable"]:
        """A value of each variable that depends on its table alone, and is made once."""
        if make not in self._constants:
            self._constants[make] = make(self).flatten()
        return self._constants[make]

    @property
    def device(self) -> torch.device:
        return self.cells.device

    @property
    def budget(self) -> Budget:
        return self.cells.budget

    @cached_property
    def _lengths(self) -> list[int]:
        return [len(family.columns) for family in self.families]

    @cached_property
    def n_variables(self) -> int:
        return sum(self._lengths)

    @cached_property
    def width(self) -> int:
        return sum(family.width for family in self.families)

    @cached_property
    def total_mass(self) -> float:
        """The rows of evidence: the number of rows, unless they are weighted."""
        return self.n_rows if self.cells.mass is None else float(self.cells.mass.sum())

    @cached_property
    def mass(self) -> Float[Tensor, " row"] | None:
        return None if self.cells.mass is None else self.cells.mass.to(self.dtype)

    def weighed(self, values: Float[Tensor, "*batch row"]) -> Float[Tensor, "*batch row"]:
        return values if self.mass is None else values * self.mass

    @property
    def effort(self) -> Effort:
        return Effort(self.n_rows * self.width if self.thin is None else self.thin.rest.n_stored)

    @cached_property
    def columns(self) -> Int[Tensor, " variable"]:
        """Each variable's column in the cells."""
        return self.join([family.columns for family in self.families], torch.int64)

    def split(self, values: Tensor) -> Tensors:
        """Cut the last axis, over variables, into one piece for each family."""
        if len(self.families) == 1:
            return (values,)
        return values.split_with_sizes(self._lengths, -1)

    def join(self, pieces: list[Tensor], dtype: torch.dtype | None = None) -> Tensor:
        """Undo ``split``."""
        if not pieces:
            return torch.zeros(0, dtype=dtype or self.dtype, device=self.device)
        return pieces[0] if len(pieces) == 1 else torch.cat(pieces, -1)

    def alike(self, pieces: list[Tensor]) -> Tensor:
        """``join``, where only some families' pieces may differ between tables."""
        leading = max((piece.shape[:-1] for piece in pieces), key=len, default=())
        return self.join([piece.expand(*leading, -1) for piece in pieces])

    def rough(self) -> "Table":
        """This table in float32."""
        return Table(self.cells, tuple(family.rough() for family in self.families), torch.float32)

    def take_rows(self, rows: Int[Tensor, " row"]) -> "Table":
        cells = self.cells.take_rows(rows)
        return replace(self, cells=cells, families=tuple(f.on(cells) for f in self.families))

    def members(self, mask: np.ndarray) -> list[Int[Tensor, " kept"]]:
        """Each family's own indices of the variables in a mask, which is on the host."""
        ends = np.cumsum(self._lengths)
        pieces = np.split(mask, ends[:-1])
        return send(self.device, *map(np.flatnonzero, pieces))

    def take_variables(self, mask: np.ndarray) -> "Table":
        pairs = zip(self.families, self.members(mask), strict=True)
        return replace(self, families=tuple(f.take(kept) for f, kept in pairs if len(kept)))

    def variable_blocks(self, variable_bytes: int) -> Iterator[tuple[int, "Table"]]:
        """Tables of a few variables each, and the place of each one's first variable."""
        for part in self.budget.blocks(self.n_variables, variable_bytes, at_least=256):
            mask = np.zeros(self.n_variables, bool)
            mask[part] = True
            yield part.start, self if mask.all() else self.take_variables(mask)

    def make_features(self, rows: Rows) -> tuple[Features, ...]:
        """Each family's features of some rows, without keeping any."""
        return tuple(
            family.features(self.cells.block(rows, family.columns), self.dtype)
            for family in self.families
        )

    def _row_blocks(self, at_least: int = 16) -> list[slice]:
        return self.budget.blocks(self.n_rows, 32 * self.width, at_least)

    @cached_property
    def thin(self) -> Thin | None:
        """The features in a form for sparse products, if those are the faster."""
        if not (isinstance(self.cells, Linear) and self.families):
            return None
        return thin_features(self.cells, self.families, self.dtype)

    @cached_property
    def feature_bytes(self) -> int:
        n_features = sum((2 + family.missing) * family.width for family in self.families)
        return self.n_rows * n_features * self.dtype.itemsize

    @cached_property
    def _kept(self) -> tuple[Features, ...] | None:
        if self.thin is None and self.budget.holds(self.feature_bytes):
            return in_chunks(self.make_features, self._row_blocks(256))
        return None

    def features(self, rows: Rows) -> tuple[Features, ...]:
        """Each family's features of some rows."""
        if self._kept is None:
            return self.make_features(rows)
        return tuple(tuple(t if t is None else t[rows] for t in each) for each in self._kept)

    def features_of(self, rows: Int[Tensor, "#start some"]) -> tuple[Features, ...]:
        """The same for each start's own rows, as (start, some, width)."""
        return tuple(
            tuple(t if t is None else t.view(*rows.shape, -1) for t in each)
            for each in self.features(rows.flatten())
        )

    def blocks(self, n_uses: int) -> Iterator[tuple[slice, tuple[Features, ...]]]:
        """All the rows' features, in blocks that suit a product with ``n_uses`` vectors."""
        if self._kept is not None:
            yield slice(None), self._kept
        else:
            for rows in self._row_blocks(max(n_uses, 16)):
                yield rows, self.make_features(rows)

    def statistics(self, weights: Weights) -> Statistics:
        """Weighted sums of the features: weights @ T."""
        weights = self.weighed(weights)
        size, flat = weights.sum(-1, keepdim=True), weights.flatten(0, 1)
        if self.thin is not None:
            return Statistics(size, self.thin.sums(weights, size))
        sums: list[list[Tensor]] = []
        for rows, features in self.blocks(flat.shape[0]):
            part = flat if self._kept is not None else flat[:, rows].contiguous()
            if not sums:
                sums = [
                    [
                        size if t is None else product(part, t).view(*size.shape[:2], t.shape[1])
                        for t in each
                    ]
                    for each in features
                ]
                continue
            for totals, each in zip(sums, features, strict=True):
                for total, feature in zip(totals, each, strict=True):
                    if feature is not None:
                        add_product_(total.flatten(0, 1), part, feature)
        return Statistics(size, tuple(map(tuple, sums)))

    def log_density(
        self, densities: list[Tensors], offset: Float[Tensor, "start cluster 1"]
    ) -> Float[Tensor, "start cluster row"]:
        """Every row's log density in every cluster, plus an offset: η @ Tᵀ."""
        for family, density in zip(self.families, densities, strict=True):
            if not family.missing:
                offset = offset + density[0].sum(-1, keepdim=True)
        if self.thin is not None:
            return self.thin.log_density(densities, offset)
        result = offset.expand(-1, -1, self.n_rows).clone(memory_format=torch.contiguous_format)
        flat = result.flatten(0, 1)
        for rows, features in self.blocks(flat.shape[0]):
            part = flat if self._kept is not None else flat[:, rows]
            for density, each in zip(densities, features, strict=True):
                for slope, feature in zip(density, each, strict=True):
                    if feature is not None:
                        add_product_(part, slope.flatten(0, 1), feature.T)
        return result

    @cached_property
    def totals(self) -> Statistics:
        """The statistics of one cluster that holds every row."""
        ones = torch.ones(1, 1, self.n_rows, dtype=self.dtype, device=self.device)
        return self.statistics(ones)

    def coordinates(self, features: tuple[Features, ...]) -> Float[Tensor, "row width"]:
        """Rows as points, for distances and correlations."""
        return self.join([f.coordinates(t) for f, t in zip(self.families, features, strict=True)])

    def points_of(self, rows: Int[Tensor, "start some"]) -> Float[Tensor, "start some width"]:
        return self.coordinates(self.features_of(rows))

    def times_points(self, left: Float[Tensor, "start one width"]) -> Tensor:
        """The inner products with every row's coordinates."""
        blocks = self.blocks(left.shape[0] * left.shape[1])
        return self.join([product(left, self.coordinates(features).T) for _, features in blocks])

    def points(self) -> Float[Tensor, "row width"]:
        """The coordinates of all the rows, made anew."""
        return in_chunks(
            lambda rows: self.coordinates(self.make_features(rows)), self._row_blocks(256)
        )

    @cached_property
    def owner(self) -> Int[Tensor, " width"]:
        """The variable of each coordinate."""
        index = self.split(torch.arange(self.n_variables, device=self.device))
        pieces = zip(self.families, index, strict=True)
        return self.join([f.widen(i).expand(f.width) for f, i in pieces], torch.int64)
