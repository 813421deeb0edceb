"""From what was decided on an excerpt's columns to all the table's.

A column that did not vary in the excerpt, or was not in it, is prepared as the nearest one that
did. The rows' depths and levels are still measured on the excerpt's columns.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gpuvarsel.encoding import Schema
from gpuvarsel.encoding.codes import HIGH, LOW, SHORT_SCALE, Codes
from gpuvarsel.encoding.scales import LEAST_LEVELS
from gpuvarsel.preparation.steps import Step, changes_of
from gpuvarsel.preparation.steps.base import Changes
from gpuvarsel.preparation.table import PreparedTable
from gpuvarsel.streaming.excerpt import Excerpt
from gpuvarsel.streaming.sketch import Sketch, without_cells

_UNVARYING = ("constant", "empty")


@dataclass(frozen=True)
class Widening:
    excerpt: Excerpt
    sketch: Sketch
    declared: np.ndarray

    @cached_property
    def _seen(self) -> np.ndarray:
        """The excerpt's own numbers for the columns that varied in it."""
        return np.flatnonzero(~np.isin(self.sketch.result.schema.kinds, _UNVARYING))

    @cached_property
    def _others(self) -> tuple[np.ndarray, np.ndarray]:
        """The other columns of numbers that vary, and each one's nearest in the excerpt."""
        seen = self.excerpt.columns[self._seen]
        is_other = ~np.isin(self.excerpt.kinds, _UNVARYING) & (len(seen) > 0)
        is_other[seen] = False
        others = np.flatnonzero(is_other & ~np.isin(self.declared, ("categorical", "ordinal")))
        return others, self._seen[np.searchsorted((seen[1:] + seen[:-1]) / 2, others)]

    def spread(self, values: np.ndarray, rest: Any = 0) -> np.ndarray:
        """From the excerpt's columns, on the last axis, to the table's."""
        whole = np.full((*values.shape[:-1], len(self.declared)), rest, values.dtype)
        whole[..., self.excerpt.columns] = values
        return whole

    @cached_property
    def steps(self) -> tuple[Step, ...]:
        steps, n_shared = self.sketch.result.preparation.steps, self.sketch.n_shared
        return tuple(self._step(step, place < n_shared) for place, step in enumerate(steps))

    def _step(self, step: Step, is_shared: bool) -> Step:
        if step.needs_design:
            # With covariates or batches, the excerpt has all the columns.
            return step
        new, like = (each if is_shared else each[:0] for each in self._others)
        return step.extend(self.excerpt.columns, len(self.declared), new, like)

    @cached_property
    def changes(self) -> Changes:
        """What the steps that all splits share do to each of the table's columns."""
        return changes_of(self.steps[: self.sketch.n_shared], len(self.declared))

    @cached_property
    def codes(self) -> Codes:
        """A code that the excerpt showed is one in every other column that ends on it.

        So is any usual code on which a column ends, far beyond all that the excerpt has of it.
        """
        columns, (high, low), found = self.excerpt.columns, self.excerpt.survey.extremes, {}
        for value, own in (self.sketch.result.schema.codes or {}).items():
            is_end = np.isclose(high, value, 1e-7, 0) | np.isclose(-low, value, 1e-7, 0)
            outside = np.intersect1d(np.setdiff1d(np.flatnonzero(is_end), columns), self._others[0])
            found[value] = np.union1d(columns[own], outside).tolist()
        for value, j in self._rare_codes():
            found[value] = sorted({*found.get(value, ()), j})
        return found

    def _rare_codes(self) -> Iterator[tuple[float, int]]:
        excerpt, numbers = self.excerpt, self.sketch.request.numbers
        if self.sketch.request.prepare == "none":
            return
        for side, usual, ends in zip((1, -1), (HIGH, LOW), excerpt.survey.extremes, strict=True):
            values = side * ends[excerpt.columns[numbers]]
            is_usual = np.isin(values, usual) & (abs(values) > SHORT_SCALE)
            for i, value in zip(numbers[is_usual].tolist(), values[is_usual].tolist(), strict=True):
                cells = excerpt.matrix[:, [i]]
                cells = side * (cells.toarray() if sparse.issparse(cells) else cells)
                top, bottom = np.nanmax(cells), np.nanmin(cells)
                if side * value - top > top - bottom:
                    yield value, int(excerpt.columns[i])

    @cached_property
    def schema(self) -> Schema:
        excerpt, small, survey = self.excerpt, self.sketch.result.schema, self.excerpt.survey
        kinds, (others, _) = excerpt.kinds.copy(), self._others
        kinds[others[self.changes.is_transformed[others]]] = "continuous"
        kinds[others[self.changes.is_count[others]]] = "count"
        kinds[excerpt.columns[self._seen]] = small.kinds[self._seen]
        kinds[(kinds == "count") & survey.is_odd.any(0)] = "continuous"
        kinds[(kinds == "categorical") & survey.too_many] = "continuous"
        levels = survey.levels(kinds)
        for value, columns in self.codes.items():
            for j in (j for j in columns if kinds[j] == "categorical"):
                levels[j] = levels[j][~np.isclose(levels[j], value, 1e-7, 0)]
        is_declared, is_free = (self.declared == "ordinal").tolist(), (self.declared == "").tolist()
        ordered = tuple(
            j
            for j, own in levels.items()
            if is_declared[j] or (is_free[j] and len(own) >= LEAST_LEVELS)
        )
        names, is_named = excerpt.stream.names, excerpt.stream.is_named
        return Schema(names, is_named, kinds, levels, {}, ordered, self.codes or None)

    @cached_property
    def table(self) -> PreparedTable:
        """The prepared columns, still without cells."""
        small, schema = without_cells(self.sketch.table, len(self.declared)), self.schema
        columns = np.sort(schema.layout.columns)
        levels = schema.levels
        if (schema.kinds == "constant").any():
            levels = {j: levels[j] for j in schema.layout.categorical.tolist()}
        if self.excerpt.stream.is_wide:
            return replace(small, columns=columns, levels=levels, stand_in=None)
        # The preparation may have left columns out, freed them of their levels, or joined them.
        columns = np.setdiff1d(columns, np.setdiff1d(self._seen, small.columns))
        levels = {j: own for j, own in levels.items() if j in small.levels or j not in self._seen}
        factors = np.flatnonzero(self.changes.holds_factor).tolist()
        levels |= {j: small.levels[j] for j in factors if j in small.levels}
        return replace(small, columns=columns, levels=levels)
