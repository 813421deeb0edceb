"""From what was decided on a subsample's columns to all the table's.

A column that did not vary in the subsample, or was not in it, is prepared as the nearest one that
did. The rows' depths and levels are still measured on the subsample's columns.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy
import torch
from scipy import sparse

from gpuvarsel.core.table.cells import DenseCells
from gpuvarsel.data.dataset import Dataset
from gpuvarsel.encoding import Schema
from gpuvarsel.encoding.codes import HIGH, LOW, SHORT_SCALE, Codes
from gpuvarsel.encoding.scales import LEAST_LEVELS
from gpuvarsel.fitting.auto_request import AutoRequest
from gpuvarsel.fitting.tree import ClusterTree
from gpuvarsel.preparation.covariates import WHOLLY
from gpuvarsel.preparation.prepare import ALPHA
from gpuvarsel.preparation.steps import Step, changes_of
from gpuvarsel.preparation.steps.adjustment import Adjustment
from gpuvarsel.preparation.steps.base import Changes
from gpuvarsel.preparation.table import PreparedTable
from gpuvarsel.streaming.covariates import regress_columns
from gpuvarsel.streaming.subsample import Subsample

_UNVARYING = ("constant", "empty")


@dataclass(frozen=True)
class Widening:
    """A subsample's schema, steps and prepared columns, and those that follow for the whole table.

    Attributes:
        numbers: The subsample's columns in which a code for a missing value may be found.
        small_table: What is known of its prepared columns, without any cells.
        n_shared: How many of the steps come before the first split's own.
        adjustment, freed, left_out: Once a wide table has been ``regressed``: the step, the
            categorical columns that it takes as numbers, and the columns that it cannot mend.
    """

    subsample: Subsample
    numbers: np.ndarray
    small_schema: Schema
    small_steps: tuple[Step, ...]
    small_table: PreparedTable
    n_shared: int
    adjustment: Step | None = None
    freed: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    left_out: np.ndarray = field(default_factory=lambda: np.zeros(0, int))

    @classmethod
    def of(
        cls,
        subsample: Subsample,
        request: AutoRequest,
        tree: ClusterTree,
        table: PreparedTable,
        n_shared: int,
    ) -> "Widening":
        """Take what is needed from a subsample's tree, and from its prepared table."""
        numbers = request.numbers[: 0 if request.prepare == "none" else None]
        bare = _without_cells(table, table.cells.shape[1])
        return cls(subsample, numbers, tree.schema, tree.preparation.steps, bare, n_shared)

    @property
    def declared(self) -> np.ndarray:
        return self.subsample.declared

    def regressed(self, place: int, data: Dataset) -> "Widening":
        """Return it with slopes on the covariates for the columns outside the subsample.

        The step at this ``place`` adjusts, and ``data`` has taken those before it. As in memory, a
        column of levels that follows the covariates is adjusted as a number, or else left out.
        """
        kinds, slopes = self.schema.kinds, self.steps[place].slopes.clone()  # type: ignore[attr-defined]
        step, shares = regress_columns(data, ~np.isin(kinds, _UNVARYING))
        limit = scipy.special.chdtri(np.linalg.matrix_rank(np.asarray(data.design)), ALPHA)
        has_levels, others = kinds == "categorical", self._others[0]
        follows = has_levels & (shares * data.shape[0] > limit)
        adjusted = others[(follows | ~has_levels)[others]]
        slopes[:, adjusted] = step.slopes[:, adjusted]
        is_lost = (shares > WHOLLY) | (follows & np.isin(self.declared, ("categorical", "ordinal")))
        freed, left_out = others[follows[others]], np.flatnonzero(is_lost)
        return replace(self, adjustment=Adjustment(slopes), freed=freed, left_out=left_out)

    @cached_property
    def _seen(self) -> np.ndarray:
        """The subsample's own numbers for the columns that varied in it."""
        return np.flatnonzero(~np.isin(self.small_schema.kinds, _UNVARYING))

    @cached_property
    def _others(self) -> tuple[np.ndarray, np.ndarray]:
        """The other columns of numbers that vary, and each one's nearest in the subsample."""
        seen = self.subsample.columns[self._seen]
        is_other = ~np.isin(self.subsample.kinds, _UNVARYING) & (len(seen) > 0)
        is_other[seen] = False
        others = np.flatnonzero(is_other & ~np.isin(self.declared, ("categorical", "ordinal")))
        return others, self._seen[np.searchsorted((seen[1:] + seen[:-1]) / 2, others)]

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Return values of the subsample's columns, on the last axis, at their places in all."""
        whole = np.zeros((*values.shape[:-1], len(self.declared)), values.dtype)
        whole[..., self.subsample.columns] = values
        return whole

    @cached_property
    def steps(self) -> tuple[Step, ...]:
        """The steps for all the table's columns."""
        return tuple(self._step(s, i < self.n_shared) for i, s in enumerate(self.small_steps))

    def _step(self, step: Step, is_shared: bool) -> Step:
        if step.needs_design and (self.adjustment or not self.subsample.data.is_wide):
            return self.adjustment or step
        new, like = (each if is_shared else each[:0] for each in self._others)
        return step.extend(self.subsample.columns, len(self.declared), new, like)

    @cached_property
    def changes(self) -> Changes:
        """What the steps that all splits share do to each of the table's columns."""
        return changes_of(self.steps[: self.n_shared], len(self.declared))

    @cached_property
    def codes(self) -> Codes:
        """The codes for missing values, with their columns.

        One that the subsample showed is a code in every other column that ends on it. So is any
        usual code on which a column ends, far beyond all that the subsample has of it.
        """
        columns, (high, low), found = self.subsample.columns, self.subsample.scan.extremes, {}
        for value, own in (self.small_schema.codes or {}).items():
            is_end = np.isclose(high, value, 1e-7, 0) | np.isclose(-low, value, 1e-7, 0)
            outside = np.intersect1d(np.setdiff1d(np.flatnonzero(is_end), columns), self._others[0])
            found[value] = np.union1d(columns[own], outside).tolist()
        for value, j in self._rare_codes():
            found[value] = sorted({*found.get(value, ()), j})
        return found

    @property
    def code_masks(self) -> dict[float, np.ndarray]:
        """The ``codes``, as a dataset takes them."""
        everything = np.arange(len(self.declared))
        return {value: np.isin(everything, columns) for value, columns in self.codes.items()}

    def _rare_codes(self) -> Iterator[tuple[float, int]]:
        subsample, numbers = self.subsample, self.numbers
        for side, usual, ends in zip((1, -1), (HIGH, LOW), subsample.scan.extremes, strict=True):
            values = side * ends[subsample.columns[numbers]]
            is_usual = np.isin(values, usual) & (abs(values) > SHORT_SCALE)
            for i, value in zip(numbers[is_usual].tolist(), values[is_usual].tolist(), strict=True):
                cells = subsample.matrix[:, [i]]
                cells = side * (cells.toarray() if sparse.issparse(cells) else cells)
                top, bottom = np.nanmax(cells), np.nanmin(cells)
                if side * value - top > top - bottom:
                    yield value, int(subsample.columns[i])

    @cached_property
    def schema(self) -> Schema:
        subsample, small, scan = self.subsample, self.small_schema, self.subsample.scan
        kinds, (others, _) = subsample.kinds.copy(), self._others
        kinds[others[self.changes.is_transformed[others]]] = "continuous"
        kinds[others[self.changes.is_count[others]]] = "count"
        kinds[self.freed] = "continuous"
        kinds[subsample.columns[self._seen]] = small.kinds[self._seen]
        kinds[(kinds == "count") & scan.is_odd.any(0)] = "continuous"
        kinds[(kinds == "categorical") & scan.too_many] = "continuous"
        levels = scan.levels(kinds)
        for value, columns in self.codes.items():
            for j in (j for j in columns if kinds[j] == "categorical"):
                levels[j] = levels[j][~np.isclose(levels[j], value, 1e-7, 0)]
        is_declared, is_free = (self.declared == "ordinal").tolist(), (self.declared == "").tolist()
        ordered = tuple(
            j
            for j, own in levels.items()
            if is_declared[j] or (is_free[j] and len(own) >= LEAST_LEVELS)
        )
        names, is_named = subsample.data.names, subsample.data.is_named
        return Schema(names, is_named, kinds, levels, {}, ordered, self.codes or None)

    @cached_property
    def table(self) -> PreparedTable:
        """The prepared columns, still without cells."""
        small, schema = _without_cells(self.small_table, len(self.declared)), self.schema
        columns = np.setdiff1d(schema.layout.columns, self.left_out, assume_unique=True)
        columns.sort()
        levels = schema.levels
        if (schema.kinds == "constant").any():
            levels = {j: levels[j] for j in schema.layout.categorical.tolist()}
        if self.subsample.data.is_wide:
            return replace(small, columns=columns, levels=levels, stand_in=None)
        # The preparation may have left columns out, freed them of their levels, or joined them.
        columns = np.setdiff1d(columns, np.setdiff1d(self._seen, small.columns))
        levels = {j: own for j, own in levels.items() if j in small.levels or j not in self._seen}
        factors = np.flatnonzero(self.changes.holds_factor).tolist()
        levels |= {j: small.levels[j] for j in factors if j in small.levels}
        return replace(small, columns=columns, levels=levels)


def _without_cells(table: PreparedTable, width: int) -> PreparedTable:
    """Return what a table says of its columns, for one of this many that has no rows."""
    cells = DenseCells(torch.zeros(0, width), table.cells.budget)
    return PreparedTable(cells, table.columns, table.levels, stand_in=table.stand_in)
