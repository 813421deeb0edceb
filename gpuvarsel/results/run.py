"""Everything that one run found. The terminal, the JSON and the page all show this."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from gpuvarsel.io.common.sparse_table import Table
from gpuvarsel.results.auto import Level, View
from gpuvarsel.results.indices import Indices
from gpuvarsel.results.judgements import Agreement, Checks, Comparison
from gpuvarsel.results.origin import Origin, count_missing
from gpuvarsel.results.panel import Panel
from gpuvarsel.results.prediction import Encoded, Predictor
from gpuvarsel.results.relations import Relations
from gpuvarsel.results.result import Result
from gpuvarsel.results.tables import levels, variable_table


@dataclass(frozen=True)
class Run:
    """A model, the table that it was fitted to, and the command that would fit it again.

    Attributes:
        comparisons: One for each of the ``views``.
        level_aris: One for each of the ``levels``, if the groups are known.
        no_panel, no_indices: Why there is no ``panel``, or no ``indices``, if they were asked for.
    """

    predictor: Predictor
    table: Table
    origin: Origin
    command: str
    agreement: Agreement | None = None
    checks: Checks | None = None
    remarks: list[str] = field(default_factory=list)
    covariates: pd.DataFrame | None = None
    comparisons: list[Comparison] = field(default_factory=list)
    level_aris: list[float] = field(default_factory=list)
    weights: np.ndarray | None = None
    relations: Relations | None = None
    panel: Panel | None = None
    no_panel: str | None = None
    indices: Indices | None = None
    no_indices: str | None = None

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
        return self.predictor.encode(self.table, self.covariates)

    @cached_property
    def membership(self) -> np.ndarray:
        return self.predictor.membership(self.encoded)

    @cached_property
    def n_missing(self) -> int:
        return count_missing(self.table)

    @property
    def outliers(self) -> np.ndarray:
        """Their places in the table."""
        return np.flatnonzero([] if self.result.auto is None else self.result.auto.outliers)

    def variables(self) -> pd.DataFrame:
        """The model's ``variables_``, with any selection frequencies and views."""
        variables = variable_table(self.result)
        if self.checks is not None and self.checks.stability is not None:
            variables["selection_frequency"] = self.checks.stability.selection_frequency.to_numpy()
        if self.views:
            supports = np.array([view.support_ for view in self.views]).T
            patterns, pattern = np.unique(supports, axis=0, return_inverse=True)
            views = [tuple(map(str, np.flatnonzero(each) + 1)) for each in patterns]
            variables["views"] = [views[i] for i in pattern.ravel().tolist()]
        return variables
