"""A small dense part of a fitted table, in which every cluster has its say."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from gpuvarsel.encoding import Matrix
from gpuvarsel.preparation.blocks import subsample_indices
from gpuvarsel.results.result import Result

#: It has up to this many of the leading variables, and as many columns from the whole table.
COLUMNS = 1000
#: The clusters share this many rows, and this many cells, but each may have ``LEAST_ROWS``.
ROWS, CELLS, LEAST_ROWS = 1000, 1 << 19, 20


@dataclass(frozen=True)
class BalancedSample:
    """Some rows and columns, with the values as they were given.

    Attributes:
        columns: Their places in the table, ascending.
        labels: The rows' clusters.
        is_repeat: The rows that a whole weight has copied from an earlier one.
    """

    result: Result
    values: np.ndarray
    columns: np.ndarray
    labels: np.ndarray
    ids: pd.Index | None
    is_repeat: np.ndarray

    @classmethod
    def of(
        cls,
        result: Result,
        matrix: Matrix,
        places: np.ndarray,
        ids: pd.Index | None,
        wanted: Sequence[int] = (),
        only: Sequence[int] = (),
    ) -> Self:
        """Draw the sample. ``places`` says where each row of the matrix is among the ``ids``.

        The ``wanted`` columns are among those taken, unless the model leaves them out. The rows
        are of all the clusters, or ``only`` of some.
        """
        modelled = np.sort(result.schema.layout.columns)
        columns = np.union1d(
            result.ranked[:COLUMNS], modelled[subsample_indices(len(modelled), COLUMNS)]
        )
        columns = np.union1d(columns, modelled[np.isin(modelled, wanted)])
        labels = result.labels
        if result.auto is not None:
            labels = np.where(result.auto.outliers, -1, labels)
        clusters = [np.flatnonzero(labels == k) for k in only or range(result.n_clusters)]
        most = max(min(ROWS, CELLS // len(columns)) // len(clusters), LEAST_ROWS)
        rows = np.concatenate([each[subsample_indices(len(each), most)] for each in clusters])
        if sparse.issparse(matrix):
            values = matrix[rows][:, columns].toarray().astype(float)
        else:
            values = matrix[np.ix_(rows, columns)].astype(float)
        # One unit for all keeps their totals, and their squares within range.
        values /= max(np.fmax.reduce(np.abs(values), axis=None, initial=0.0), 1e-300)
        is_repeat = pd.Index(places[rows]).duplicated()
        ids = None if ids is None else ids[places[rows]]
        return cls(result, values, columns, labels[rows], ids, is_repeat)

    @cached_property
    def is_missing(self) -> np.ndarray:
        return np.isnan(self.values)

    @cached_property
    def with_missing(self) -> np.ndarray:
        """The values, and then 1 or 0 for a missing value or none in each column that has any."""
        return np.hstack([self.values, self.is_missing[:, self.is_missing.any(0)]])

    @cached_property
    def means(self) -> np.ndarray:
        return observed_mean(self.values, 0)

    @property
    def n_unseen(self) -> int:
        """How many of the model's columns are left out."""
        return len(self.result.schema.layout.columns) - len(self.columns)


def observed_mean(values: np.ndarray, axis: int) -> np.ndarray:
    """Return the mean of the observed cells along an axis, and 0 where there are none."""
    if not np.isnan(totals := values.sum(axis)).any():
        return totals / max(values.shape[axis], 1)
    is_seen = ~np.isnan(values)
    return values.sum(axis, where=is_seen) / is_seen.sum(axis).clip(min=1)
