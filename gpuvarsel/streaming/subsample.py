"""The part of a large table that is searched in memory, and what one pass shows of the whole."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from gpuvarsel.core.runtime.devices import choose_device
from gpuvarsel.data import settings as sizes
from gpuvarsel.data import tasks
from gpuvarsel.data.dask_dataset import DaskDataset
from gpuvarsel.data.dataset import COLUMNS, ROWS, Chunk, LazyDesign
from gpuvarsel.data.extras import Extras
from gpuvarsel.encoding import Matrix
from gpuvarsel.encoding.annotated import named_table
from gpuvarsel.encoding.kinds import declared_kinds
from gpuvarsel.fitting.auto_request import AutoRequest
from gpuvarsel.fitting.intake import Intake
from gpuvarsel.fitting.sample import Sample
from gpuvarsel.preparation.batches import batch_of
from gpuvarsel.preparation.blocks import subsample_indices
from gpuvarsel.results.narrowing import on_columns, on_rows
from gpuvarsel.results.result import Result
from gpuvarsel.streaming import settings
from gpuvarsel.streaming.columns import choose_columns, inner_products
from gpuvarsel.streaming.scan import MOST_LEVELS, ColumnScan
from gpuvarsel.wording import choices as say

#: Every level of a covariate has this many rows in the subsample, if it has so many.
_OF_EACH_LEVEL = 20


@dataclass(frozen=True)
class Subsample:
    """Some ``rows`` and ``columns`` of a table that is read in passes, ascending.

    Attributes:
        sample, data: The whole table, and its rows that have any weight, each once with its mass.
        declared, kinds: The kinds that the user gave all its columns, and those that they have.
        drawn: The rows as they were drawn. Under frequency weights they may repeat.
        arguments: The estimator's, for a search of the subsample.
        has_rare_groups: Whether it has been enlarged by rows of groups that it missed.
    """

    sample: Sample
    data: DaskDataset
    scan: ColumnScan
    declared: np.ndarray
    kinds: np.ndarray
    drawn: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    matrix: Matrix
    arguments: dict[str, Any]
    has_rare_groups: bool = False

    @classmethod
    def draw(
        cls,
        whole: DaskDataset,
        given: dict[str, Any],
        extras: Extras,
        n_values: int,
        with_extremes: bool = True,
        is_offered: np.ndarray | bool = True,
    ) -> "Subsample":
        """Scan every column, and draw a long table's rows or choose a wide one's columns.

        The scan lists up to ``n_values`` distinct values of each column of no declared kind.
        """
        declared = declared_kinds(given["kinds"], whole.names)
        sample, data, drawn = _rows(whole, Sample.of(whole, extras, given["weighting"]))
        rows = np.union1d(drawn, _of_every_level(sample))
        has_levels = np.isin(declared, ("categorical", "ordinal"))
        most = np.select([has_levels, declared == ""], [MOST_LEVELS, n_values]).astype(np.int16)
        wanted, columns = (most, declared == "count"), np.arange(data.shape[1])
        if data.is_wide:
            scan_columns = partial(_scan_columns, rows, with_extremes)
            parts, products = data.sum("scanning", COLUMNS, scan_columns, *wanted)
            scan = ColumnScan.side_by_side(parts)
        else:
            scan_rows = partial(_scan_rows, *wanted, with_extremes)
            is_drawn = np.isin(np.arange(data.shape[0]), rows)
            scan, parts = data.sum("scanning", ROWS, scan_rows, is_drawn)
        kinds, data.log.n_missing = scan.kinds(declared, data.names), scan.n_missing
        if data.is_wide:
            varies = ~np.isin(kinds, ("constant", "empty"))
            offered = next(m for m in (varies & is_offered, varies, kinds == "constant") if m.any())
            count = max(data.subsample_cells // max(len(rows), len(drawn)), 1)
            design = _design(sample, sample.covariates)
            terms = None if design is None else np.asarray(design[rows])
            columns = choose_columns(data, rows, products, np.flatnonzero(offered), count, terms)
            matrix = data.sample(rows, columns, "drawing a subsample").matrix
        else:
            matrix = tasks.joined([[part] for part in parts])
        if choose_device(data.machine.device, math.prod(matrix.shape)).type == "cpu":
            budget = min(data.machine.memory_budget or 1 << 62, settings.SEARCH_BYTES)
            given = given | {"memory_budget": budget}
        given = given | sample.settings
        return cls(sample, data, scan, declared, kinds, drawn, rows, columns, matrix, given)

    @property
    def table(self) -> Any:
        """Its cells with the user's names and ids, for the messages of its fit."""
        names = [self.data.names[j] for j in self.columns.tolist()]
        return named_table(self.matrix, names, self.data.ids[self.rows])

    @property
    def extras(self) -> Extras:
        """The weights, covariates and batch of its rows."""
        sample, weights, frame, batch = self.sample, None, None, None
        if sample.is_survey:
            weights = np.ones(len(self.rows)) if sample.mass is None else sample.mass[self.rows]
        elif sample.weighting is not None:
            weights = np.bincount(self.drawn, minlength=len(sample.rows))[self.rows].clip(min=1)
        if sample.frame is not None:
            frame = sample.frame.iloc[sample.rows[self.rows]].set_axis(self.data.ids[self.rows])
            # A subsample could take for a number what the whole takes for levels.
            frame = frame.astype({c.name: "category" for c in sample.covariates if c.levels})
            batch = frame.pop(frame.columns[-1]) if batch_of(sample.covariates) else None
        return Extras(weights, frame if frame is not None and frame.shape[1] else None, batch)

    @property
    def notes(self) -> list[str]:
        """The sentences that say how the table was read."""
        return [say.streamed(self.data.shape, self.matrix.shape), *self.sample.notes]

    def data_for(self, request: Intake) -> DaskDataset:
        """Return the whole table, with its covariates as this search of the subsample has them."""
        return replace(self.data, design=_design(self.sample, request.sample.covariates))

    def with_rows(self, rows: np.ndarray, label: str) -> Self:
        """Return the subsample with these rows too."""
        rows = np.setdiff1d(rows, self.rows)
        more = self.data.sample(rows, self.columns, label).matrix
        order = np.argsort(both := np.concatenate([self.rows, rows]))
        return replace(self, rows=both[order], matrix=tasks.joined([[self.matrix], [more]])[order])

    def part_of(self, result: Result, request: Intake) -> Result:
        """Return the whole table's result on a search's rows and columns."""
        result = on_rows(result, self.rows[request.sample.rows])
        result = on_columns(result, self.columns) if self.data.is_wide else result
        # A named model's search was given every kind, and the user may have declared none.
        kinds = request.settings["kinds"] if isinstance(request, AutoRequest) else None
        return replace(result, settings=result.settings | {"kinds": kinds})


def _rows(whole: DaskDataset, sample: Sample) -> tuple[Sample, DaskDataset, np.ndarray]:
    """Return the sample and the dataset with each row once, and a random draw of those rows.

    Frequency weights become masses, and the draw is that from the table with its rows repeated.
    """
    rows, counts = np.unique(sample.rows, return_counts=True)
    mass = counts.astype(float) if len(rows) < len(sample.rows) else sample.mass
    data = replace(whole.take(rows), mass=mass)
    count = data.subsample_rows
    if sample.frame is not None:
        # Adjusting fills in a sparse table's zeros.
        count = min(count, max(sizes.SUBSAMPLE_CELLS // 2 // data.shape[1], sizes.FEWEST_ROWS))
    drawn = np.searchsorted(rows, sample.rows[subsample_indices(len(sample.rows), count)])
    return replace(sample, rows=rows, mass=mass), data, drawn


def _design(sample: Sample, covariates: tuple) -> LazyDesign | None:
    if sample.frame is None:
        return None
    frame = sample.frame if sample.is_whole else sample.frame.iloc[sample.rows]
    return LazyDesign(covariates, frame)


def _of_every_level(sample: Sample) -> np.ndarray:
    """Return some rows of each level of each categorical covariate."""
    found = [np.zeros(0, np.int64)]
    for name in (each.name for each in sample.covariates if each.levels):
        assert sample.frame is not None
        codes = pd.Series(pd.factorize(sample.frame[name])[0][sample.rows])
        members = codes.groupby(codes).indices.values()
        found += [each[subsample_indices(len(each), _OF_EACH_LEVEL)] for each in members]
    return np.concatenate(found)


def _scan_rows(
    n_values: np.ndarray, is_count: np.ndarray, with_extremes: bool, chunk: Chunk, is_drawn: Any
) -> tuple[ColumnScan, list[Matrix]]:
    scan = ColumnScan.of(chunk.given, n_values, is_count, with_extremes)
    return scan, [chunk.matrix[np.flatnonzero(is_drawn)]]


def _scan_columns(
    rows: np.ndarray, with_extremes: bool, chunk: Chunk, n_values: np.ndarray, is_count: np.ndarray
) -> tuple[list[ColumnScan], tuple[np.ndarray, ...]]:
    scan = ColumnScan.of(chunk.given, n_values, is_count, with_extremes)
    return [scan], inner_products(chunk.given, rows)
