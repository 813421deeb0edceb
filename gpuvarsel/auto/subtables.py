"""Some rows and columns of a prepared table, and how several such are read as one batch."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.auto import settings
from gpuvarsel.core.explore.padding import padded
from gpuvarsel.core.explore.scores import FEW_COLUMNS
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.runtime.budget import Budget, in_chunks
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.columns import Moments, can_be_squared, moments
from gpuvarsel.core.table.group_sums import group_sums
from gpuvarsel.core.table.sparse import SparseCells
from gpuvarsel.preparation.blocks import subsample_indices
from gpuvarsel.preparation.table import PreparedTable

T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True, eq=False)
class Subtable:
    """Some ``rows`` of a table, in its columns in play. No cell is copied until it is needed.

    Attributes:
        moments: Of these rows, in all the table's columns.
    """

    table: PreparedTable
    rows: np.ndarray
    moments: Moments

    @classmethod
    def of(cls, table: PreparedTable) -> Self:
        """Return all the rows."""
        return cls(table, np.arange(table.n_rows), moments(table.cells))

    @classmethod
    def of_each(cls, table: PreparedTable, groups: Sequence[np.ndarray]) -> list[Self]:
        """Return disjoint groups of rows, each in the columns that vary in it, by one pass."""
        if not can_be_squared(table.cells):
            taken = (table.take(rows).varying() for rows in groups)
            each = zip(groups, taken, strict=True)
            return [cls(table.on(own.columns), rows, moments(own.cells)) for rows, own in each]
        sums = group_sums(*indicated(table, groups), np.nan_to_num(moments(table.cells).centre))
        found = []
        for rows, seen, size, mean, scatter in zip(
            groups, sums.seen, sums.size, *sums.moments(), strict=True
        ):
            count = np.round(len(rows) * seen / size)
            sd = np.sqrt(scatter / seen.clip(min=1e-300) * count / (count - 1).clip(min=1))
            own = Moments(count, mean, sd, mean, sd)
            found.append(cls(table.on(table.columns[own.varies[table.columns]]), rows, own))
        return found

    @property
    def columns(self) -> np.ndarray:
        return self.table.columns

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    @property
    def is_copy(self) -> np.ndarray:
        """Which rows repeat another's measurements."""
        copies = self.table.is_copy
        return np.zeros(len(self.rows), bool) if copies is None else copies[self.rows]

    @property
    def has_missing(self) -> bool:
        return bool((self.moments.count[self.columns] < len(self.rows)).any())

    @property
    def parts(self) -> list[Self]:
        """Each assay's columns."""
        return [replace(self, table=part) for part in self.table.parts]

    @property
    def tested(self) -> Self:
        """The rows that tests of the columns see: no copies, and a sample among many columns."""
        rows = self.rows[~self.is_copy]
        is_few = len(self.columns) <= FEW_COLUMNS
        return replace(
            self, rows=rows if is_few else rows[subsample_indices(len(rows), settings.TESTED_ROWS)]
        )

    @cached_property
    def copied(self) -> PreparedTable:
        """These rows as a table of their own."""
        return self.table.take(self.rows)

    def on(self, columns: np.ndarray) -> Self:
        return replace(self, table=self.table.on(columns))

    def most_variable(self, count: int) -> Self:
        return replace(self, table=self.table.most_variable(count, self.moments))


def indicated(
    table: PreparedTable, groups: Sequence[np.ndarray]
) -> tuple[Cells, Float[Tensor, "group row"]]:
    """Return cells that hold these disjoint groups of rows, and each group's indicator."""
    labels = np.full(table.n_rows, -1)
    for label, rows in enumerate(groups):
        labels[rows] = label
    if 2 * len(rows := np.flatnonzero(labels >= 0)) < table.n_rows:
        table, labels = table.take(rows), labels[rows]
    return table.cells, one_hot(table.sent(labels[None]), len(groups), torch.float64)[0]


def in_batches(
    function: Callable[[list[T]], Sequence[R]],
    items: Sequence[T],
    shapes: Sequence[tuple[int, int]],
    budget: Budget,
) -> list[R]:
    """Return a function's result for each item, from as few batches as the budget allows.

    Each item needs a matrix of some shape, which is padded to the largest of its batch. A GPU
    mostly takes all at once. A CPU takes large ones singly, which keeps them in its cache.
    """
    most, batches = min(budget.stream // 8, budget.total // 128), list[list[int]]()
    for place in sorted(range(len(items)), key=lambda place: -shapes[place][0]):
        joined = [*batches[-1], place] if batches else []
        if joined and len(joined) * np.max([shapes[each] for each in joined], 0).prod() <= most:
            batches[-1] = joined
        else:
            batches.append([place])
    found: dict[int, R] = {}
    for batch in batches:
        found.update(zip(batch, function([items[place] for place in batch]), strict=True))
    return [found[place] for place in range(len(items))]


def padded_cells(
    cells: Cells, rows: Sequence[np.ndarray], columns: Sequence[np.ndarray]
) -> Float[Tensor, "table row column"]:
    """Return each table's rows in its own columns, which may repeat, padded with NaN.

    The result is not to be written to.
    """
    used, places, across = np.unique(np.concatenate(columns)), padded(rows), padded(columns)
    is_alike = all(np.array_equal(each, used) for each in columns)
    first, wanted, own, is_padding, is_spare = send(
        cells.device,
        places.clip(min=0),
        used,
        np.searchsorted(used, across)[:, None],
        places[..., None] < 0,
        across[:, None] < 0,
    )

    def read(some: slice) -> Tensor:
        block = cells.block(first[:, some].flatten(), wanted).unflatten(0, (len(rows), -1))
        return block if is_alike else block.gather(2, own.expand(-1, block.shape[1], -1))

    width = len(used) if isinstance(cells, SparseCells) else cells.shape[1]
    parts = cells.budget.blocks(places.shape[1], 4 * len(rows) * width, at_least=64)
    block = in_chunks(read, parts, dim=1)
    if places.min() < 0:
        block.masked_fill_(is_padding, torch.nan)
    return block.masked_fill_(is_spare, torch.nan) if across.min() < 0 else block


def padded_rows(values: Tensor, rows: Sequence[np.ndarray]) -> Float[Tensor, "table row ..."]:
    """Return each table's rows of a vector or matrix, padded with zeros."""
    (places,) = send(values.device, padded(rows))
    return values[places] * (places >= 0).view(*places.shape, *[1] * (values.ndim - 1))
