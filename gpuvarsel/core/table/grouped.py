"""A table of which only some groups' sums are kept. Each group stands in as one heavy row.

Evidence and estimates depend on the rows through their sums alone, so any partition that keeps
the groups whole gets from this table what it would get from all the rows.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from gpuvarsel.core.runtime.budget import Budget, in_chunks
from gpuvarsel.core.table.cells import Reduction, Rows
from gpuvarsel.core.table.columns import ColumnSummary
from gpuvarsel.core.table.families import Categorical, Family
from gpuvarsel.core.table.families.base import Features
from gpuvarsel.core.table.families.poisson import log_factorial
from gpuvarsel.core.table.features import Statistics, Table
from gpuvarsel.core.table.group_sums import GroupSums

#: The groups are few, so they stay on the host, and very many columns go in blocks.
BUDGET = Budget(1 << 27, 1 << 25)


class LevelCounts(NamedTuple):
    """Each group's count of each level, and where each column's levels begin on that axis."""

    counts: Float[np.ndarray, "group level"]
    starts: Int[np.ndarray, " column"]


@dataclass(frozen=True)
class GroupedCells:
    """As ``Cells``, but it has no blocks, and sums only polynomials of up to the second degree.

    Attributes:
        log_factorials: Their total in each column of counts.
        squared_mass: Under survey weights, each group's sum of its rows' squared masses.
    """

    group_sums: GroupSums
    levels: LevelCounts
    log_factorials: Float[np.ndarray, " column"] | None = None
    squared_mass: Float[np.ndarray, " group"] | None = None
    budget: Budget = BUDGET
    memo: dict[str, Any] = field(default_factory=dict, init=False)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.group_sums.size), len(self.group_sums.centre)

    @property
    def device(self) -> torch.device:
        return torch.device("cpu")

    @property
    def mass(self) -> Tensor:
        return torch.from_numpy(self.group_sums.size[:, 0])

    def block(self, rows: Rows, columns: Tensor) -> Tensor:
        raise TypeError("A group has no cells of its own.")

    def regrouped(self, weights: Float[np.ndarray, "new group"]) -> Self:
        levels = self.levels._replace(counts=weights @ self.levels.counts)
        squares = None if self.squared_mass is None else weights**2 @ self.squared_mass
        sums = self.group_sums.regrouped(weights)
        return replace(self, group_sums=sums, levels=levels, squared_mass=squares)

    def take_rows(self, rows: Tensor) -> Self:
        return self.regrouped(np.eye(self.shape[0])[rows.numpy()])

    def take_columns(self, columns: Tensor) -> Self:
        kept = columns.numpy()
        levels = self.levels._replace(starts=self.levels.starts[kept])
        return type(self)(self.group_sums.take(kept), levels)

    def summary(self) -> ColumnSummary:
        """No cell is called wild."""
        total = self.group_sums.regrouped(np.ones((1, self.shape[0])))
        (count,), ((mean,), (scatter,)) = total.seen.copy(), total.moments()
        sd = np.sqrt(scatter / (count - 1).clip(min=1))
        return ColumnSummary(*map(torch.from_numpy, (count, count, mean, sd, mean, sd)))

    def reduce(
        self, how: Reduction, function: Callable[..., Tensor], *per_column: Tensor
    ) -> Tensor:
        assert how == "sum"
        if function is log_factorial:
            known = self.log_factorials
            return torch.from_numpy(np.zeros(self.shape[1]) if known is None else known)
        seen, points = _two_points(self.group_sums.regrouped(np.ones((1, self.shape[0]))))
        return (seen * sum(function(each, *per_column) for each in points) / 2)[0]


def _two_points(group_sums: GroupSums) -> tuple[Tensor, tuple[Tensor, Tensor]]:
    """The observed cells, and two values that have their mean and their variance."""
    seen, mean, scatter = map(torch.from_numpy, (group_sums.seen.copy(), *group_sums.moments()))
    sd = scatter.div_(seen.clamp(min=1e-300)).sqrt_()
    return seen, (mean - sd, mean + sd)


@dataclass(frozen=True)
class GroupedTable(Table):
    """A group's features are the means of its rows'."""

    cells: GroupedCells

    @cached_property
    def _kept(self) -> tuple[Features, ...]:
        return tuple(map(self._in_blocks, self.families))

    @cached_property
    def totals(self) -> Statistics:
        """Without the features of every group, which take far more memory."""
        table = replace(self, cells=self.cells.regrouped(np.ones((1, self.n_rows))))
        return table.statistics(torch.ones(1, 1, 1, dtype=self.dtype, device=self.device))

    def _in_blocks(self, family: Family) -> Features:
        blocks = self.budget.blocks(len(family.columns), 64 * self.n_rows, at_least=1024)
        if len(blocks) == 1 or isinstance(family, Categorical):
            return self._means(family)
        places = torch.arange(len(family.columns), device=self.device)
        return in_chunks(lambda some: self._means(family.take(places[some])), blocks, dim=1)

    def _means(self, family: Family) -> Features:
        group_sums, size = self.cells.group_sums, self.cells.mass[:, None].clamp(min=1e-300)
        columns = family.columns.numpy()
        observed = torch.from_numpy(group_sums.seen[:, columns]) / size if family.missing else None
        if isinstance(family, Categorical):
            n_levels, (counts, starts) = family.n_levels.numpy(), self.cells.levels
            places = np.repeat(starts[columns] - (n_levels.cumsum() - n_levels), n_levels)
            places += np.arange(len(places))
            return observed, torch.from_numpy(counts[:, places]).div_(size)
        _, points = _two_points(group_sums.take(columns))
        low, high = (
            replace(family, missing=False).features(each, self.dtype)[1:] for each in points
        )
        share = 0.5 if observed is None else observed / 2
        return observed, *(a.add_(b).mul_(share) for a, b in zip(low, high, strict=True))
