"""Everything that one run found. The terminal, the JSON and the page all show this."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from gpuvarsel.data import settings
from gpuvarsel.data.dask_dataset import DaskDataset
from gpuvarsel.data.dataset import Dataset, MemoryDataset
from gpuvarsel.data.extras import NO_EXTRAS, Extras
from gpuvarsel.io.common.lazy_table import LazyTable
from gpuvarsel.io.common.sparse_table import Table
from gpuvarsel.preparation.blocks import subsample_indices
from gpuvarsel.results.auto import Level, View
from gpuvarsel.results.indices import Indices
from gpuvarsel.results.judgements import Agreement, Checks, ViewComparison
from gpuvarsel.results.narrowing import on_rows
from gpuvarsel.results.origin import Origin, count_missing
from gpuvarsel.results.panel import Panel
from gpuvarsel.results.prediction import Predictor
from gpuvarsel.results.relations import Relations
from gpuvarsel.results.result import Result
from gpuvarsel.results.tables import levels, markers, variable_table

#: The plots of a table on disk draw this many rows, and at least this many of each cluster.
PLOTTED_ROWS, PLOTTED_OF_EACH = 4000, 50


@dataclass(frozen=True)
class Run:
    """A model, the table that it was fitted to, and the command that would fit it again.

    Attributes:
        comparisons: One for each of the ``views``. A named model has one with a sample sheet.
        on_disk: The table again, if it was read in passes.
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
    comparisons: list[ViewComparison] = field(default_factory=list)
    level_aris: list[float] = field(default_factory=list)
    weights: np.ndarray | None = None
    relations: Relations | None = None
    panel: Panel | None = None
    no_panel: str | None = None
    indices: Indices | None = None
    no_indices: str | None = None
    on_disk: DaskDataset | None = None
    profiles: pd.DataFrame | None = None
    residuals: pd.DataFrame | None = None
    odds: pd.DataFrame | None = None
    no_odds: str | None = None
    model_name: str | None = None
    #: A run gains its follow-ups by ``replace``, which keeps this but would drop a cached property.
    _encoded: list[Dataset] = field(default_factory=list, repr=False)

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
    def markers(self) -> pd.DataFrame | None:
        """A named model has none."""
        return None if self.result.auto is None else markers(self.result)

    @property
    def encoded(self) -> Dataset:
        """The table as the model's numbers."""
        if not self._encoded:
            self._encoded.append(self.predictor.open(self.on_disk or self.table, self.extras))
        return self._encoded[0]

    @cached_property
    def membership(self) -> np.ndarray:
        return self.predictor.membership(self.encoded)

    def memberships(self) -> Iterator[np.ndarray]:
        """Yield ``membership``, which for a table on disk is never held whole."""
        return self.predictor.memberships(self.encoded) if self.on_disk else iter([self.membership])

    def shown(self) -> tuple[Predictor, MemoryDataset, np.ndarray, pd.Index]:
        """Return what the plots draw: a model, its rows, their probabilities and their ids.

        Of a table on disk it is a sample with rows of every cluster, in the leading columns.
        """
        model, data = self.predictor, self.encoded
        if not isinstance(data, DaskDataset):
            return model, data.sample(None), self.membership, self.table.index
        columns = model.leading_columns(data)
        count = data.subsample_cells / (data.row_cells if columns is None else len(columns))
        finest = self.levels[-1].labels_ if self.levels else self.result.labels
        members = (np.flatnonzero(finest == k) for k in range(finest.max() + 1))
        rows = np.union1d(
            subsample_indices(len(finest), int(np.clip(count, settings.FEWEST_ROWS, PLOTTED_ROWS))),
            np.concatenate(
                [each[subsample_indices(len(each), PLOTTED_OF_EACH)] for each in members]
            ),
        )
        small, part = replace(model, result=on_rows(self.result, rows)).narrowed(data, columns)
        sample = part.sample(rows)
        # A named model's probabilities rest on all its variables, and not just the leading ones.
        is_enough = columns is None or self.result.auto is not None
        membership = small.membership(sample) if is_enough else model.membership(data.take(rows))
        return small, sample, membership, self.table.index[rows]

    @cached_property
    def n_missing(self) -> int:
        return self.on_disk.log.n_missing if self.on_disk else count_missing(self.table)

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
