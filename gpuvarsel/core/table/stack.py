"""Tables of one shape and kinds, as one more batch axis."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from gpuvarsel.core.runtime.kernels import add_product_, product
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import DenseCells
from gpuvarsel.core.table.families.base import Features, Tensors
from gpuvarsel.core.table.features import Statistics, Table, Weights
from gpuvarsel.core.table.table_index import StackIndex


@dataclass(frozen=True)
class Stack(Table):
    """Its cells and features have the tables on a first axis, and so may its families' priors.

    A step must know which table each start is on, so it is taken on ``at(owner)``. As it is made,
    a stack has one start on each table. Its features are always kept.

    Attributes:
        seated: Of the result of ``at``, the stack that it came from and each start's table.
    """

    cells: DenseCells
    placed: tuple["Stack", np.ndarray] | None = field(default=None, kw_only=True)

    @classmethod
    def of_copies(cls, table: Table, copies: Float[Tensor, "table row column"]) -> "Stack":
        """Other rows of a table's columns, with its priors."""
        cells = DenseCells(copies, table.budget)
        stack = cls(cells, tuple(family.on(cells) for family in table.families))
        return stack if table.dtype == torch.float64 else stack.rough()

    @classmethod
    def of_rows(cls, table: Table, rows: Int[Tensor, "table row"]) -> "Stack":
        assert isinstance(table.cells, DenseCells)
        return cls.of_copies(table, table.cells.values[rows])

    @property
    def n_tables(self) -> int:
        return len(self.cells.values)

    @property
    def _whole(self) -> "Stack":
        return self if self.placed is None else self.placed[0]

    @cached_property
    def table_index(self) -> StackIndex:
        owner = np.arange(self.n_tables) if self.placed is None else self.placed[1]
        return self.index_of(owner)

    def index_of(self, owner: np.ndarray) -> StackIndex:
        return StackIndex(owner, self.n_tables, self.device)

    def at(self, owner: np.ndarray) -> "Stack":
        whole, table_index = self._whole, self.index_of(owner)
        families = tuple(
            family.by_table(table_index.take, prior_only=True) for family in whole.families
        )
        stack = Stack(self.cells, families, self.dtype, placed=(whole, owner))
        vars(stack)["table_index"] = table_index
        return stack

    def owner_of(self, starts: slice) -> np.ndarray:
        return self.table_index.owner[starts]

    def take_tables(self, tables: np.ndarray) -> Table:
        (index,) = send(self.device, tables)

        def chosen(values: Tensor) -> Tensor:
            return values[tables[0]] if len(tables) == 1 else values.index_select(0, index)

        cells = DenseCells(chosen(self.cells.values), self.budget)
        if len(tables) > 1:
            return Stack(cells, tuple(f.by_table(chosen) for f in self.families), self.dtype)
        families = (f.by_table(lambda t: chosen(t)[0]) for f in self.families)
        return Table(cells, tuple(families), self.dtype)

    def constant(self, make: Callable[[Table], Tensor]) -> Tensor:
        if make not in self._constants:
            if self.placed is None:
                values = make(self).reshape(-1, self.n_variables).expand(self.n_tables, -1)
            else:
                values = self.table_index.take(self._whole.constant(make))
            self._constants[make] = values
        return self._constants[make]

    def rough(self) -> "Stack":
        return replace(self, families=tuple(f.rough() for f in self.families), dtype=torch.float32)

    @cached_property
    def _kept(self) -> tuple[Features, ...]:
        return self.make_features(slice(None)) if self.placed is None else self._whole._kept

    @cached_property
    def _of_benches(self) -> list[Features]:
        return [
            tuple(t if t is None else self.table_index.of_benches(t) for t in f) for f in self._kept
        ]

    @cached_property
    def _points(self) -> Float[Tensor, "table row width"]:
        return self.coordinates(self._kept)

    def features_of(self, rows: Int[Tensor, "#start some"]) -> tuple[Features, ...]:
        return tuple(
            tuple(t if t is None else self.table_index.rows(t, rows) for t in each)
            for each in self._kept
        )

    def points_of(self, rows: Int[Tensor, "start some"]) -> Tensor:
        return self.table_index.rows(self._whole._points, rows)

    def times_points(self, left: Tensor) -> Tensor:
        return self.table_index.times(left, self._whole._points.mT)

    def statistics(self, weights: Weights) -> Statistics:
        size, table_index, height = (
            weights.sum(-1, keepdim=True),
            self.table_index,
            weights.shape[1],
        )
        padded = table_index.by_bench(weights)
        sums = (
            tuple(
                size if t is None else table_index.by_start(product(padded, t), height)
                for t in each
            )
            for each in self._of_benches
        )
        return Statistics(size, tuple(sums))

    def log_density(self, densities: list[Tensors], offset: Tensor) -> Tensor:
        total = None
        for density, each in zip(densities, self._of_benches, strict=True):
            for slope, feature in zip(density, each, strict=True):
                if feature is None:
                    offset = offset + slope.sum(-1, keepdim=True)
                    continue
                factors = self.table_index.by_bench(slope), feature.mT
                total = product(*factors) if total is None else add_product_(total, *factors)
        assert total is not None
        return self.table_index.by_start(total, offset.shape[1]).add_(offset)

    @cached_property
    def totals(self) -> Statistics:
        if self.placed is None:
            shape = self.n_tables, 1, self.n_rows
            return self.statistics(torch.ones(shape, dtype=self.dtype, device=self.device))
        size, families = self._whole.totals
        take = self.table_index.take
        return Statistics(take(size), tuple(tuple(map(take, each)) for each in families))
