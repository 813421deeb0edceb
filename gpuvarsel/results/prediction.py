"""A fitted model, applied to rows: in memory, or a chunk at a time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from gpuvarsel.arguments import one_of, whole_number
from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.core.runtime.machine import Machine
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.placement import Placement
from gpuvarsel.data.dask_dataset import DaskDataset
from gpuvarsel.data.dataset import ROWS, Dataset, LazyDesign, MemoryDataset
from gpuvarsel.data.extras import NO_EXTRAS, Extras
from gpuvarsel.data.opening import open_lazy
from gpuvarsel.encoding import restore
from gpuvarsel.encoding.coverage import why_incomplete
from gpuvarsel.errors import InputError, warn
from gpuvarsel.preparation.batches import batch_of
from gpuvarsel.preparation.blocks import subsample_indices
from gpuvarsel.preparation.covariates import design
from gpuvarsel.preparation.steps import Step, prepared
from gpuvarsel.preparation.steps.base import undone
from gpuvarsel.results.by_columns import log_joints
from gpuvarsel.results.names import digest
from gpuvarsel.results.narrowing import on_columns, on_rows
from gpuvarsel.results.result import Result
from gpuvarsel.results.tables import level_place, moments, names_of

T = TypeVar("T")

#: A ``Predictor``, or a fitted estimator, which has one.
Fitted = Any
#: Is shown rows on their device, as given and once prepared, and which of them were fitted.
Watch = Callable[[Cells, Cells, np.ndarray], object]
#: A wide table is stood in for by this many of a named model's variables, and as many from all.
LEADING_COLUMNS = 1000


@dataclass(frozen=True)
class Predictor:
    """A result, and the machine to apply it on."""

    result: Result
    machine: Machine = field(default_factory=Machine)

    @staticmethod
    def of(model: Fitted) -> "Predictor":
        """Return a fitted estimator's predictor, or this one."""
        return model if isinstance(model, Predictor) else model._predictor

    def encode(self, X: Any, extras: Extras = NO_EXTRAS) -> MemoryDataset:
        """Return a table as the model's numbers, in memory."""
        matrix, known = self.result.schema.encode(X), self.result.preparation.covariates
        frame = extras.required_by(known, X, matrix.shape[0]).frame(X, matrix.shape[0])
        return MemoryDataset(matrix, design=None if frame is None else design(known, frame))

    def open(self, X: Any, extras: Extras = NO_EXTRAS) -> Dataset:
        """Return a table as the model's numbers. A lazy one stays where it is."""
        if (data := open_lazy(X, self.machine)) is None:
            return self.encode(X, extras)
        data, known = data.encoded_by(self.result.schema), self.result.preparation.covariates
        ids, n_rows = pd.DataFrame(index=data.ids), data.shape[0]
        frame = extras.required_by(known, ids, n_rows).frame(ids, n_rows)
        return data if frame is None else replace(data, design=LazyDesign(known, frame))

    def map(self, data: Dataset, function: Callable[["Predictor", Any], T]) -> Iterator[T]:
        """Yield ``function(model, chunk)`` for each chunk of whole rows, in their order."""
        model = self
        if isinstance(data, DaskDataset) and not names_of(self.result):
            # The workers need none of the fitted rows' labels.
            model = replace(self, result=on_rows(self.result, np.arange(0)))
        for values in data.map("predicting", ROWS, partial(_listed, function, model)):
            yield from values

    def evaluate(
        self,
        rows: MemoryDataset,
        function: Callable[[Cells], Tensor],
        steps: tuple[Step, ...] | None = None,
    ) -> np.ndarray:
        """Return a function of the rows' cells, after these steps or else all of the model's."""
        result = self.result
        steps = result.preparation.steps if steps is None else steps
        if result.is_full and (
            reason := why_incomplete(result.schema, rows.matrix, result.covariance)
        ):
            raise InputError(reason)

        def work(cells: Cells) -> np.ndarray:
            return function(prepared(cells, steps, rows.terms(cells.device))).cpu().numpy()

        return Placement.choose(self.machine, rows.shape, warn).run(rows.matrix, work)

    def prepared(
        self, data: Dataset, columns: np.ndarray, steps: tuple[Step, ...] | None = None
    ) -> np.ndarray:
        """Return some columns as a dense block, after these steps or else all of the model's."""
        steps, auto = self.result.preparation.steps if steps is None else steps, self.result.auto
        # The steps of a wide table's fit measure a row by its subsample's columns, or by none.
        measured = columns if auto is None else auto.classifier.columns
        if data.is_wide and measured is not None and not self._has_batches:
            kept = np.union1d(columns, measured)
            data, columns = data.take(None, kept), np.searchsorted(kept, columns)
            steps = tuple(step.take(kept) for step in steps)
        return joined(self.map(data, partial(_prepared_block, columns, steps)))

    def labels(self, data: Dataset, level: int | None = None) -> np.ndarray:
        """Return each row's likeliest cluster."""
        return joined(each.argmax(1) for each in self.memberships(data, level))

    def membership(self, data: Dataset, level: int | None = None) -> np.ndarray:
        """Return each row's probability of each cluster, of the model's own level or another."""
        return joined(self.memberships(data, level))

    def memberships(self, data: Dataset, level: int | None = None) -> Iterator[np.ndarray]:
        """Yield ``membership``, a chunk of rows at a time."""
        return (self.at_level(each, level) for each in self.finest_by_chunks(data))

    def at_level(self, finest: np.ndarray, level: int | None = None) -> np.ndarray:
        """Return the probabilities of a level's clusters, from those of the finest clusters."""
        if (auto := self.result.auto) is None:
            return finest
        return auto.classifier.at_level(finest, level_place(self.result, level))

    def finest_by_chunks(self, data: Dataset) -> Iterator[np.ndarray]:
        """Yield the probabilities of the finest clusters, a chunk of rows at a time."""
        if self.adds_over_columns(data):
            yield self._log_joints(data, self.result.mixture)[0].softmax(1).numpy()
        else:
            model, data = self.narrowed(data)
            yield from model.map(data, Predictor.finest)

    def finest(self, rows: MemoryDataset, watch: Watch = lambda *_: None) -> np.ndarray:
        """Return the probabilities of the finest clusters, for rows that have been ``narrowed``.

        An automatic model remembers its own rows. If there are no others, none is watched.
        """
        if (auto := self.result.auto) is None:
            mixture = self.result.mixture
            return self.evaluate(rows, lambda cells: mixture.to(cells.device).membership(cells))
        if auto.names and auto.names.table == digest(rows.keys):
            return np.eye(self.result.n_clusters)[self.result.labels]
        classifier, steps = auto.classifier, self.result.preparation.steps
        shared = steps[: classifier.n_shared]

        def work(given: Cells) -> Tensor:
            cells = prepared(given, shared, rows.terms(given.device))
            finished = prepared(cells, steps[len(shared) :], None)
            watch(given, finished, is_known)
            return classifier.finest(cells, finished)

        if not len(classifier.keys):
            is_known = np.zeros(rows.shape[0], bool)
            return self.evaluate(rows, work, ())
        is_known, recalled = classifier.recalled(rows.keys)
        if is_known.all():
            return recalled
        return np.where(is_known[:, None], recalled, self.evaluate(rows, work, ()))

    def log_density(self, data: Dataset) -> np.ndarray:
        """Return the log density of each row's observed cells, in all columns."""
        if not self.adds_over_columns(data):
            return joined(self.map(data, _log_density))
        mixture = self.result.mixture
        unselected = Mixture(torch.ones_like(mixture.weights[:1]), mixture.shared, ())
        log_joint, rest = self._log_joints(data, mixture, unselected)
        return (log_joint.logsumexp(1) + rest[:, 0]).numpy()

    def adds_over_columns(self, data: Dataset) -> bool:
        """Return whether this table's log densities are best added up over chunks of columns."""
        is_plain = self.result.auto is None and not (self.result.is_full or self._has_batches)
        return is_plain and isinstance(data, DaskDataset) and data.has_column_chunks

    def _log_joints(self, data: Dataset, *mixtures: Mixture) -> list[Tensor]:
        data = replace(data, steps=self.result.preparation.steps)
        return log_joints(data, mixtures, "predicting")

    @property
    def _has_batches(self) -> bool:
        return batch_of(self.result.preparation.covariates) is not None

    def narrowed(
        self, data: Dataset, columns: np.ndarray | None = None
    ) -> tuple["Predictor", Dataset]:
        """Return both on these columns, or on any that an automatic model's classifier reads."""
        if columns is None and self.result.auto is not None:
            columns = self.result.auto.classifier.columns
        if columns is None:
            return self, data
        return replace(self, result=on_columns(self.result, columns)), data.take(None, columns)

    def leading_columns(self, data: Dataset) -> np.ndarray | None:
        """Return the columns that stand in for a wide table in memory, or None to keep them all."""
        if self.result.auto is not None:
            return self.result.auto.classifier.columns if data.is_wide else None
        modelled, ranked = self.result.schema.layout.columns, self.result.ranked
        some = modelled[subsample_indices(len(modelled), LEADING_COLUMNS)]
        is_narrowed = data.is_wide and not self._has_batches
        return np.union1d(ranked[:LEADING_COLUMNS], some) if is_narrowed else None

    def impute(self, X: Any, method: str, random: np.random.Generator, extras: Extras) -> Any:
        """Return X with its missing values filled, by the posterior's "mean" or by a "sample"."""
        one_of("method", method, ("mean", "sample"))
        schema, mixture = self.result.schema, self.result.mixture
        encoded, n_columns = self.encode(X, extras), len(schema.names)
        matrix, membership = encoded.matrix, self.membership(encoded)
        rows, columns = restore.missing_cells(matrix)
        incomplete, place = np.unique(rows, return_inverse=True)
        values, step = np.empty(len(rows)), max(2**22 // n_columns, 1)
        for first in range(0, len(incomplete), step):
            probabilities = membership[incomplete[first : first + step]]
            if method == "mean":
                whole = mixture.guess(torch.from_numpy(probabilities), n_columns).numpy()
            else:
                clusters = random.multinomial(1, probabilities).argmax(1)
                whole = mixture.draw(clusters, n_columns, random)
            cells = slice(*np.searchsorted(place, [first, first + step]))
            values[cells] = schema.with_constants(whole)[place[cells] - first, columns[cells]]
        if self.result.preparation.steps and len(rows):
            values = self._in_their_rows(values, rows, columns, encoded)
        return restore.filled(X, schema, rows, columns, values)

    def _in_their_rows(
        self, values: np.ndarray, rows: np.ndarray, columns: np.ndarray, encoded: MemoryDataset
    ) -> np.ndarray:
        """Return a usual row's values with their own rows' covariates, mean and depth put back."""
        result = self.result
        usual = np.nan_to_num(result.mixture.weights.numpy() @ moments(result)[0])

        def work(cells: Cells) -> Tensor:
            steps, terms = result.preparation.steps, encoded.terms(cells.device)
            return undone(steps, cells, terms, (rows, columns.astype(np.int64)), values, usual)

        moved = self.evaluate(encoded, work, ())
        kinds = result.schema.kinds[columns]
        return np.select(
            [kinds == "continuous", kinds == "count"], [moved, moved.round().clip(min=0)], values
        )

    def sample(self, n_rows: int, random: np.random.Generator) -> tuple[Any, np.ndarray]:
        """Return new rows, and the cluster of each."""
        schema, mixture = self.result.schema, self.result.mixture
        size = whole_number("n_samples", n_rows)
        clusters = random.choice(self.result.n_clusters, size, p=mixture.weights.numpy())
        cells = mixture.draw(clusters, len(schema.names), random)
        return restore.new_table(schema, schema.with_constants(cells)), clusters


def joined(chunks: Iterable[np.ndarray]) -> np.ndarray:
    """Return the values of some chunks of rows end to end. One alone is not copied."""
    parts = list(chunks)
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _listed(function: Callable[..., T], model: Predictor, rows: MemoryDataset) -> list[T]:
    return [function(model, rows)]


def _prepared_block(
    columns: np.ndarray, steps: tuple[Step, ...], model: Predictor, rows: MemoryDataset
) -> np.ndarray:
    def block(cells: Cells) -> Tensor:
        return cells.block(slice(0, cells.shape[0]), send(cells.device, columns)[0])

    return model.evaluate(rows, block, steps)


def _log_density(model: Predictor, rows: MemoryDataset) -> np.ndarray:
    """Return it under the result's mixture, which for an automatic model is of the raw values."""
    mixture, steps = model.result.mixture, None if model.result.auto is None else ()
    return model.evaluate(rows, lambda cells: mixture.to(cells.device).log_density(cells), steps)
