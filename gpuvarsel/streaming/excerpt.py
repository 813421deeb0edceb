"""The part of a table that is searched in memory, and what is known of the whole."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from gpuvarsel.core.runtime.devices import choose_device
from gpuvarsel.data.extras import Extras
from gpuvarsel.encoding import Matrix
from gpuvarsel.encoding.annotated import named_table
from gpuvarsel.io.common.levels import MAX_LEVELS
from gpuvarsel.preparation import covariates as known
from gpuvarsel.preparation.blocks import spaced
from gpuvarsel.streaming import columns as choosing
from gpuvarsel.streaming import settings, tasks
from gpuvarsel.streaming.stream import Stream
from gpuvarsel.streaming.survey import MOST_LEVELS, Survey, Wanted
from gpuvarsel.streaming.tasks import COLUMNS, ROWS, Piece

#: Every level of a covariate has this many rows in the excerpt, if it has so many.
_OF_EACH_LEVEL = 20


@dataclass(frozen=True)
class Excerpt:
    """Some ``rows`` and ``columns`` of a stream, ascending.

    Attributes:
        kinds: Of all the stream's columns, by their declared kinds and their values.
        frame: All the rows' covariates, if there are any.
    """

    stream: Stream
    survey: Survey
    kinds: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    matrix: Matrix
    frame: pd.DataFrame | None
    has_batch: bool = False

    @classmethod
    def of(
        cls,
        stream: Stream,
        declared: np.ndarray,
        wanted: Wanted,
        frame: pd.DataFrame | None,
        is_offered: np.ndarray | bool = True,
    ) -> "Excerpt":
        """A long table's rows are drawn in the pass that surveys it."""
        (n_rows, n_columns), count = stream.shape, stream.n_rows_drawn
        assert count is not None
        if frame is not None:
            # Adjusting fills in a thin table's zeros.
            count = min(count, max(settings.EXCERPT_CELLS // 2 // n_columns, settings.FEWEST_ROWS))
        rows = np.union1d(spaced(n_rows, count), _of_every_level(frame))
        if stream.is_wide:
            parts, products = stream.total("surveying", COLUMNS, _OfColumns(rows), wanted)
            survey = Survey.per_batch(parts)
        else:
            is_drawn = np.zeros(n_rows, bool)
            is_drawn[rows] = True
            survey, parts = stream.total("surveying", ROWS, _OfRows(wanted), is_drawn)
        kinds, stream.ledger.n_missing = survey.kinds(declared, stream.names), survey.n_missing
        if not stream.is_wide:
            matrix = tasks.joined([[part] for part in parts])
            return cls(stream, survey, kinds, rows, np.arange(n_columns), matrix, frame)
        varies = ~np.isin(kinds, ("constant", "empty"))
        offered = next(m for m in (varies & is_offered, varies, kinds == "constant") if m.any())
        columns = choosing.chosen(stream, rows, products, offered)
        matrix = stream.on(rows, columns).numbers("drawing an excerpt")
        return cls(stream, survey, kinds, rows, columns, matrix, frame)

    @property
    def table(self) -> Any:
        """With the user's names and ids, for the messages of its fit."""
        names = [self.stream.names[j] for j in self.columns.tolist()]
        return named_table(self.matrix, names, self.stream.table.index[self.rows])

    @property
    def arguments(self) -> dict[str, Any]:
        """Those of its search that differ from the whole table's."""
        machine = self.stream.machine
        if choose_device(machine.device, math.prod(self.matrix.shape)).type != "cpu":
            return {}
        return {"memory_budget": min(machine.memory_budget or 1 << 62, settings.EXCERPT_BYTES)}

    @property
    def extras(self) -> Extras:
        if self.frame is None:
            return Extras()
        frame = self.frame.iloc[self.rows].set_axis(self.stream.table.index[self.rows])
        batch = frame.pop(frame.columns[-1]) if self.has_batch else None
        return Extras(None, frame if frame.shape[1] else None, batch)

    def with_rows(self, rows: np.ndarray, label: str) -> Self:
        rows = np.setdiff1d(rows, self.rows)
        more = self.stream.on(rows, self.columns).numbers(label)
        order = np.argsort(both := np.concatenate([self.rows, rows]))
        return replace(self, rows=both[order], matrix=tasks.joined([[self.matrix], [more]])[order])


def wanted_of(
    declared: np.ndarray, n_values: int = MAX_LEVELS, with_extremes: bool = True
) -> Wanted:
    """``n_values`` is for the columns whose kind is not declared."""
    has_levels = np.isin(declared, ("categorical", "ordinal"))
    most = np.select([has_levels, declared == ""], [MOST_LEVELS, n_values]).astype(np.int16)
    return Wanted(most, declared == "count", with_extremes)


def frame_of(stream: Stream, extras: Extras) -> pd.DataFrame | None:
    """Checked on all the rows, before any pass."""
    if (frame := extras.frame(pd.DataFrame(index=stream.table.index), stream.shape[0])) is None:
        return None
    # A sample could take for a number what the whole takes for levels, or the reverse.
    each = known.learn_each(frame, extras.batch is not None)
    return frame.astype({c.name: "category" for c in each if c.levels is not None})


def _of_every_level(frame: pd.DataFrame | None) -> np.ndarray:
    found = [np.zeros(0, np.int64)]
    for _, column in () if frame is None else frame.select_dtypes("category").items():
        members = column.groupby(column, observed=True).indices.values()
        found += [each[spaced(len(each), _OF_EACH_LEVEL)] for each in members]
    return np.concatenate(found)


@dataclass(frozen=True)
class _OfRows:
    wanted: Wanted

    def __call__(self, piece: Piece, is_drawn: np.ndarray) -> tuple[Survey, list[Matrix]]:
        survey = piece.run(lambda cells: Survey.of(cells, self.wanted))
        return survey, [piece.matrix[np.flatnonzero(is_drawn)]]


@dataclass(frozen=True)
class _OfColumns:
    rows: np.ndarray

    def __call__(self, piece: Piece, wanted: Wanted) -> tuple[list[Survey], tuple[np.ndarray, ...]]:
        return piece.run(lambda c: ([Survey.of(c, wanted)], choosing.inner_products(c, self.rows)))
