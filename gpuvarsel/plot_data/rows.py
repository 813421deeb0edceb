"""A table as the plots need it: encoded once, with each row's cluster."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gpuvarsel.data.dataset import MemoryDataset
from gpuvarsel.data.extras import NO_EXTRAS, Extras
from gpuvarsel.encoding import Matrix, Schema
from gpuvarsel.encoding.annotated import index_of
from gpuvarsel.preparation.steps import changes_of
from gpuvarsel.results.names import Names
from gpuvarsel.results.prediction import Fitted, Predictor
from gpuvarsel.results.result import Result
from gpuvarsel.results.tables import names_of
from gpuvarsel.wording.phrases import counted

#: Rows are prepared this many cells at a time.
_CELLS = 1 << 22


@dataclass(frozen=True)
class PlotRows:
    """An encoded table and its rows' clusters. The plots take this in place of X too.

    Attributes:
        matrix, design: Those of the whole table, in which these rows have their ``places``.
        ranked: The selected columns of the view that ``membership`` is of.
        outliers: A mask. Only the fitted table has any.
        earlier: For a further view, each row's cluster in each view before it.
        n_left_out: The outliers that have been taken out of these rows.
        held: Some columns' numbers, ascending, and the matrix of those alone.
    """

    predictor: Predictor
    matrix: Matrix
    design: np.ndarray | None
    places: np.ndarray
    membership: np.ndarray
    ids: pd.Index | None
    ranked: np.ndarray
    outliers: np.ndarray
    earlier: tuple[np.ndarray, ...] = ()
    n_left_out: int = 0
    held: tuple[np.ndarray, Matrix] | None = None

    @classmethod
    def of(cls, model: Fitted, X: Any, extras: Extras = NO_EXTRAS) -> "PlotRows":
        if isinstance(X, PlotRows):
            return X
        predictor = Predictor.of(model)
        encoded = predictor.encode(X, extras)
        return cls.encoded(predictor, encoded, predictor.membership(encoded), index_of(X))

    @classmethod
    def encoded(
        cls,
        predictor: Predictor,
        encoded: MemoryDataset,
        membership: np.ndarray,
        ids: pd.Index | None,
    ) -> "PlotRows":
        result, outliers = predictor.result, np.zeros(len(membership), bool)
        if result.auto is not None and np.array_equal(membership.argmax(1), result.labels):
            outliers = result.auto.outliers
        whole = encoded.matrix, encoded.design, np.arange(len(membership))
        return cls(predictor, *whole, membership, ids, result.ranked, outliers)

    def holding(self, columns: np.ndarray) -> "PlotRows":
        """Keep these columns at hand, since taking any from a sparse table reads all of it."""
        if not sparse.issparse(self.matrix):
            return self
        columns = np.unique(columns)
        return replace(self, held=(columns, self.matrix[:, columns]))

    def in_view(self, place: int) -> "PlotRows":
        """Return the fitted table as the view of this number, counted from 1, clusters it."""
        assert self.result.auto is not None
        *before, view = self.result.auto.views[:place]
        seen = replace(
            self,
            membership=np.eye(view.n_components_)[view.labels_],
            ranked=view.ranked,
            earlier=tuple(each.labels_ for each in before),
        )
        return seen._take(np.flatnonzero(view.labels_ >= 0))

    def at_level(self, place: int) -> "PlotRows":
        """Return the fitted table as this level clusters it, by its variables and those above."""
        assert self.result.auto is not None
        levels, ranked = self.result.auto.levels, np.zeros(0, np.int64)
        for level in (*levels[:place], levels[place]):
            ranked = _taking_turns(ranked, np.flatnonzero(level.support_), self.result.power)
        return replace(self, membership=np.eye(level.n_components_)[level.labels_], ranked=ranked)

    def without_outliers(self) -> "PlotRows":
        """Return the rows but for the outliers, one of which would set the scale of a plot."""
        if not self.outliers.any():
            return self
        return replace(
            self._take(np.flatnonzero(~self.outliers)), n_left_out=int(self.outliers.sum())
        )

    def _take(self, rows: np.ndarray) -> "PlotRows":
        if len(rows) == len(self):
            return self
        return replace(
            self,
            places=self.places[rows],
            membership=self.membership[rows],
            ids=None if self.ids is None else self.ids[rows],
            outliers=self.outliers[rows],
            earlier=tuple(labels[rows] for labels in self.earlier),
        )

    @property
    def result(self) -> Result:
        return self.predictor.result

    @property
    def names(self) -> Names:
        return names_of(self.result)

    @property
    def omission(self) -> str:
        """Words to follow a count of the rows."""
        return f", without {counted(self.n_left_out, 'outlier')}" * bool(self.n_left_out)

    @property
    def schema(self) -> Schema:
        return self.result.schema

    def __len__(self) -> int:
        return len(self.membership)

    @cached_property
    def labels(self) -> np.ndarray:
        return self.membership.argmax(1)

    @cached_property
    def certainty(self) -> np.ndarray:
        return self.membership.max(1)

    @cached_property
    def members(self) -> dict[int, np.ndarray]:
        """The rows of each cluster that has any."""
        filled = np.flatnonzero(np.bincount(self.labels)).tolist()
        return {k: np.flatnonzero(self.labels == k) for k in filled}

    def sample(self, most: int, least: int) -> dict[int, np.ndarray]:
        """Return about ``most`` random rows by cluster, with ``least`` of a small one."""
        random, chosen = np.random.default_rng(0), {}
        for k, rows in self.members.items():
            size = min(len(rows), max(least, round(most * len(rows) / len(self))))
            chosen[k] = np.sort(random.choice(rows, size, replace=False))
        return chosen

    def cells(self, columns: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """Return a dense block, with NaN where missing, and each category as its number."""
        matrix, own = self.matrix, columns
        places = self.places if rows is None else self.places[rows]
        if self.held is not None and np.isin(columns, self.held[0]).all():
            matrix, own = self.held[1], np.searchsorted(self.held[0], columns)
        if not sparse.issparse(matrix):
            block = matrix[np.ix_(places, own)]
        elif rows is None:
            block = matrix[:, own][places].toarray()
        else:
            block = matrix[places][:, own].toarray()
        block = np.asarray(block, float)
        for i, j in enumerate(columns.tolist()):
            if self.is_categorical(j):
                place = pd.Index(self.schema.levels[j]).get_indexer(block[:, i])
                block[:, i] = np.where(place < 0, np.nan, place)
        return block

    @property
    def is_prepared(self) -> bool:
        """Whether ``prepared`` can differ from ``cells``."""
        steps = self.result.preparation.steps
        return bool(self.earlier) or not all(step.new_levels() for step in steps)

    def prepared(self, columns: np.ndarray, rows: np.ndarray, dtype: type = float) -> np.ndarray:
        """Return ``cells``, scaled, logged and adjusted as for the model, but not binned.

        In a further view, they are also less the cluster means of the views before it.
        """
        is_number = np.array([not self.is_categorical(j) for j in columns.tolist()], bool)
        if not self.is_prepared or not is_number.any():
            return self.cells(columns, rows)
        numbers = np.empty((len(rows), is_number.sum()), dtype)
        # Only the first view had its gradients taken out.
        steps = tuple(
            each
            for each in self.result.preparation.steps
            if not (each.is_of_one_split and (self.earlier or each.only_helps_fit))
        )
        step = max(_CELLS // self.matrix.shape[1], 1)
        for first in range(0, len(rows), step):
            some = self.places[rows[first : first + step]]
            encoded = MemoryDataset(self.matrix, design=self.design).take(some)
            part = self.predictor.prepared(encoded, columns[is_number], steps)
            numbers[first : first + step] = part
        for labels in self.earlier:
            clusters = pd.DataFrame(numbers, copy=False).groupby(labels[rows])
            numbers -= clusters.transform("mean").to_numpy()
        if is_number.all():
            return numbers
        block = self.cells(columns, rows)
        block[:, is_number] = numbers
        return block

    @cached_property
    def knees(self) -> np.ndarray:
        """For each column, the value above which it was logged, or 0 if it was not."""
        return changes_of(self.result.preparation.steps, len(self.result.support)).knee

    def is_categorical(self, column: int) -> bool:
        return column in self.schema.levels

    def level_names(self, column: int) -> list[str]:
        levels = self.schema.decode(column, self.schema.levels[column]).tolist()
        return [str(x).removesuffix(".0") if isinstance(x, float) else str(x) for x in levels]


def _taking_turns(earlier: np.ndarray, new: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Interleave two levels' variables, so that a plot of the first few has both."""
    new = new[np.argsort(-power[new], kind="stable")]
    new = new[~np.isin(new, earlier)]
    turns = np.concatenate([np.arange(len(earlier)), np.arange(len(new))])
    return np.concatenate([earlier, new])[np.argsort(turns, kind="stable")]


def standardised(block: np.ndarray, missing: float = np.nan) -> np.ndarray:
    """Return each column less its mean, over its standard deviation. A constant gives 0."""
    is_missing = np.isnan(block)
    count = (len(block) - is_missing.sum(0)).clip(min=1)
    values = np.where(is_missing, 0.0, block)
    # Scaling first keeps the squares finite, whatever the units.
    values /= np.maximum(values.max(0), -values.min(0)).clip(min=1e-300)
    values -= values.sum(0) / count
    values[is_missing] = 0.0
    spread = np.sqrt(np.einsum("ij,ij->j", values, values) / count)
    values /= np.where(spread > 1e-14, spread, np.inf)
    values[is_missing] = missing
    return values


def level_shares(levels: np.ndarray, n_levels: int) -> np.ndarray:
    """Return the share of each level among the observed cells of one categorical column."""
    counts = np.bincount(levels[~np.isnan(levels)].astype(np.int64), minlength=n_levels)
    return counts / max(counts.sum(), 1)
