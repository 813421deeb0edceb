"""A model's preparation, applied to a piece of a table."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd

from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.encoding.codes import Codes, without
from gpuvarsel.preparation.covariates import design
from gpuvarsel.preparation.steps import Step
from gpuvarsel.results.classifier import Preparation
from gpuvarsel.streaming.tasks import Index, Piece

T = TypeVar("T")


@dataclass(frozen=True)
class OfRows:
    """For whole rows. It is sliced as they are.

    Attributes:
        frame: Their covariates.
    """

    preparation: Preparation
    codes: Codes | None = None
    frame: pd.DataFrame | None = None

    def __getitem__(self, rows: Index) -> Self:
        return self if self.frame is None else replace(self, frame=self.frame.iloc[rows])

    @property
    def design(self) -> np.ndarray | None:
        return None if self.frame is None else design(self.preparation.covariates, self.frame)

    def run(self, piece: Piece, work: Callable[[Cells, Cells], T]) -> T:
        """Work on the cells as they were given, and as they are prepared."""

        def both(cells: Cells) -> T:
            terms = None if self.frame is None else send(cells.device, self.design)[0]  # type: ignore[arg-type]
            return work(cells, self.preparation.apply(cells, terms))

        return replace(piece, matrix=without(piece.matrix, self.codes or {})).run(both)


class Measured(NamedTuple):
    """A step, and what it measured of each row: its depth, its mean and spread, or its factors."""

    step: Step
    measures: np.ndarray

    def apply(self, cells: Cells) -> Cells:
        return self.step.to(cells.device).apply_measured(cells, *send(cells.device, self.measures))


@dataclass(frozen=True)
class OfColumns:
    """For whole columns, whose rows have been measured on others. It is sliced as they are.

    Attributes:
        codes: Each code for a missing value, with a mask of the columns in which it is one.
    """

    width: int
    steps: tuple[Measured, ...] = ()
    codes: tuple[tuple[float, np.ndarray], ...] = ()

    def __getitem__(self, columns: Index) -> Self:
        kept = np.arange(*columns.indices(self.width)) if isinstance(columns, slice) else columns
        steps = tuple(each._replace(step=each.step.take(kept)) for each in self.steps)
        return type(self)(len(kept), steps, tuple((v, mask[kept]) for v, mask in self.codes))

    def run(self, piece: Piece, work: Callable[[Cells, Cells], T]) -> T:
        def both(given: Cells) -> T:
            cells = given
            for step in self.steps:
                cells = step.apply(cells)
            return work(given, cells)

        codes = {value: np.flatnonzero(mask).tolist() for value, mask in self.codes if mask.any()}
        return replace(piece, matrix=without(piece.matrix, codes)).run(both)


def measures(steps: tuple[Step, ...], piece: Piece, rows: OfRows) -> tuple[list[np.ndarray], ...]:
    """Of the piece's rows, for each of the steps."""

    def work(cells: Cells, _: Cells) -> tuple[list[np.ndarray], ...]:
        found = []
        for step in (each.to(cells.device) for each in steps):
            found.append([step.measure(cells).cpu().numpy()])
            cells = step.apply(cells)
        return tuple(found)

    return rows.run(piece, work)
