"""Tables of levels and counts as their distinct rows, which have the same likelihood.

A survey of four questions has a few dozen of those, however many people answered it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.table.features import Statistics, Weights
from gpuvarsel.core.table.stack import Stack


class DistinctRows(NamedTuple):
    """The place of the first of each distinct row, and what all its copies are worth."""

    rows: np.ndarray
    mass: np.ndarray


def distinct_rows(values: np.ndarray, mass: np.ndarray | None = None) -> DistinctRows:
    cells = np.where(np.isnan(values), np.inf, values)
    order = np.lexsort(cells.T)
    cells = cells[order]
    first = np.flatnonzero(np.append(True, (cells[1:] != cells[:-1]).any(1)))
    mass = np.ones(len(order)) if mass is None else mass[order]
    return DistinctRows(order[first], np.add.reduceat(mass, first))


def distinct(tables: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Their distinct rows and masses as stacks. Rows of mass 0 bring them to one length."""
    distinct = [distinct_rows(values) for values in tables]
    shape = len(tables), max(len(each.rows) for each in distinct)
    rows, masses = np.zeros(shape, np.int64), np.zeros(shape)
    for place, each in enumerate(distinct):
        rows[place, : len(each.rows)], masses[place, : len(each.rows)] = each
    return np.stack([values[own] for values, own in zip(tables, rows, strict=True)]), masses


@dataclass(frozen=True)
class DistinctStack(Stack):
    """A stack in which each table's rows have masses. It serves EM, and not the search."""

    masses: Float[Tensor, "table row"] = field(kw_only=True)

    def at(self, owner: np.ndarray) -> "DistinctStack":
        plain = super().at(owner)
        return DistinctStack(plain.cells, plain.families, placed=plain.placed, masses=self.masses)

    @cached_property
    def _of_starts(self) -> Float[Tensor, "start row"]:
        return self.table_index.take(self.masses)

    def weighed(self, values: Float[Tensor, "start *cluster row"]) -> Tensor:
        return values * (self._of_starts if values.ndim == 2 else self._of_starts[:, None])

    def statistics(self, weights: Weights) -> Statistics:
        return super().statistics(self.weighed(weights))
