"""Everything that one run found. The terminal, the JSON and the page all show this."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from gpuvarsel.data.extras import NO_EXTRAS, Extras
from gpuvarsel.io.common.lazy_table import LazyTable
from gpuvarsel.io.common.sparse_table import Table
from gpuvarsel.results.auto import Level, View
from gpuvarsel.results.indices import Indices
from gpuvarsel.results.judgements import Agreement, Checks, Comparison
from gpuvarsel.results.origin import Ledger, Origin, count_missing
from gpuvarsel.results.panel import Panel
from gpuvarsel.results.prediction import Encoded, Predictor
from gpuvarsel.results.relations import Relations
from gpuvarsel.results.result import Result
from gpuvarsel.results.tables import levels, variable_table


class Shown(NamedTuple):
    """The rows that the plots draw, and the model of those rows and of their columns."""

    predictor: Predictor
    encoded: Encoded
    membership: np.ndarray
    ids: pd.Index


class OnDisk(Protocol):
    """A fitted table that is read in passes."""

    @property
    def ledger(self) -> Ledger: ...

    def memberships(self) -> Iterator[np.ndarray]: ...

    def shown(self) -> Shown: ...


@dataclass(frozen=True)
class Run:
    """A model, the table that it was fitted to, and the command that would fit it again.

    Attributes:
        comparisons: One for each of the ``views``. A named model has one with a sample sheet.
        level_aris: One for each of the ``levels``, if the groups are known.
        no_panel, no_indices: Why there is no ``panel``, or no ``indices``, if they were asked for.
        profiles, residuals, odds: The tables of ``after``, and ``no_odds`` why the last is absent.
        model_name: For a transfer, the model's file as the user typed it.
    """

    predictor: Predictor
    table: Table | LazyTable
    origin: Origin
    command: str
    agreement: Agreement | None = None
    checks: Checks | None = None
    remarks: list[str] = field(default_factory=list)
    extras: Extras = NO_EXTRAS
    comparisons: list[Comparison] = field(default_factory=list)
    level_aris: list[float] = field(default_factory=list)
    weights: np.ndarray | None = None
    relations: Relations | None = None
    panel: Panel | None = None
    no_panel: str | None = None
    indices: Indices | None = None
    no_indices: str | None = None
    on_disk: OnDisk | None = None
    profiles: pd.DataFrame | None = None
    residuals: pd.DataFrame | None = None
    odds: pd.DataFrame | None = None
    no_odds: str | None = None
    model_name: str | None = None

    @property
    def result(self) -> Result:
        return self.predictor.result

    @property
    def views(self) -> tuple[View, ...]:
        """A named model has none."""
        return () if self.result.auto is None else self.result.auto.views

    @cached_property
    def levels(self) -> tuple[Level, ...]:
        return () if self.result.auto is None else levels(self.result)

    @cached_property
    def encoded(self) -> Encoded:
        return self.predictor.encode(self.table, self.extras)

    @cached_property
    def membership(self) -> np.ndarray:
        return self.predictor.membership(self.encoded)

    def memberships(self) -> Iterator[np.ndarray]:
        """``membership``, some rows at a time."""
        return iter([self.membership]) if self.on_disk is None else self.on_disk.memberships()

    def shown(self) -> Shown:
        if self.on_disk is not None:
            return self.on_disk.shown()
        return Shown(self.predictor, self.encoded, self.membership, self.table.index)

    @cached_property
    def n_missing(self) -> int:
        return count_missing(self.table) if self.on_disk is None else self.on_disk.ledger.n_missing

    @property
    def outliers(self) -> np.ndarray:
        """Their places in the table."""
        return np.flatnonzero([] if self.result.auto is None else self.result.auto.outliers)

    @cached_property
    def variables(self) -> pd.DataFrame:
        """The model's ``variables_``, with any selection frequencies and views."""
        variables = variable_table(self.result)
        if self.checks is not None and self.checks.stability is not None:
            variables["selection_frequency"] = self.checks.stability.selection_frequency.to_numpy()
        if self.views:
            supports = np.array([view.support_ for view in self.views]).T
            views: list[tuple[str, ...]] = [()] * len(variables)
            for j in np.flatnonzero(supports.any(1)).tolist():
                views[j] = tuple(map(str, np.flatnonzero(supports[j]) + 1))
            variables["views"] = views
        return variables
