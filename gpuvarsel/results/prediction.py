"""A result, applied to rows."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpuvarsel.arguments import one_of, whole_number
from gpuvarsel.core.runtime.machine import Machine
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.placement import Placement
from gpuvarsel.data.extras import NO_EXTRAS, Extras
from gpuvarsel.encoding import Matrix, restore
from gpuvarsel.encoding.coverage import why_incomplete
from gpuvarsel.errors import InputError, warn
from gpuvarsel.preparation.covariates import design
from gpuvarsel.preparation.steps import Design, Step, prepared
from gpuvarsel.preparation.steps.base import undone
from gpuvarsel.results.classifier import fingerprints
from gpuvarsel.results.names import digest
from gpuvarsel.results.narrowing import on_columns
from gpuvarsel.results.result import Result
from gpuvarsel.results.tables import level_place, moments

#: A ``Predictor``, or a fitted estimator, which has one.
Fitted = Any
#: Is shown rows on their device, as given and once prepared, and which of them were fitted.
Watch = Callable[[Cells, Cells, np.ndarray], object]


@dataclass(frozen=True)
class Encoded:
    """Rows as a model's numbers, and their covariates if it has any."""

    matrix: Matrix
    design: np.ndarray | None

    @cached_property
    def keys(self) -> np.ndarray:
        """The fingerprints by which a model knows the rows that it was fitted to."""
        return fingerprints(self.matrix, self.design)

    def terms(self, device: torch.device) -> Design:
        return None if self.design is None else send(device, self.design)[0]


@dataclass(frozen=True)
class Predictor:
    """A result, and the machine to apply it on."""

    result: Result
    machine: Machine = field(default_factory=Machine)

    @staticmethod
    def of(model: Fitted) -> "Predictor":
        return model if isinstance(model, Predictor) else model._predictor

    def encode(self, X: Any, extras: Extras = NO_EXTRAS) -> Encoded:
        matrix, known = self.result.schema.encode(X), self.result.preparation.covariates
        frame = extras.required_by(known, X, matrix.shape[0]).frame(X, matrix.shape[0])
        return Encoded(matrix, None if frame is None else design(known, frame))

    def evaluate(
        self, rows: Encoded, function: Callable[[Cells], Tensor], prepare: bool = True
    ) -> np.ndarray:
        """A function of the rows' cells, computed on the machine."""
        result = self.result
        if result.is_full and (
            reason := why_incomplete(result.schema, rows.matrix, result.covariance)
        ):
            raise InputError(reason)

        def work(cells: Cells) -> np.ndarray:
            if prepare:
                cells = result.preparation.apply(cells, rows.terms(cells.device))
            return function(cells).cpu().numpy()

        return Placement.choose(self.machine, rows.matrix.shape, warn).run(rows.matrix, work)

    def prepared(
        self, rows: Encoded, columns: np.ndarray, steps: tuple[Step, ...] | None = None
    ) -> np.ndarray:
        """Return some columns as a dense block, after these steps or else all of the model's."""
        steps = self.result.preparation.steps if steps is None else steps
        return self._with_steps(steps).evaluate(
            rows,
            lambda cells: cells.block(slice(0, cells.shape[0]), send(cells.device, columns)[0]),
        )

    def _with_steps(self, steps: tuple[Step, ...]) -> "Predictor":
        preparation = replace(self.result.preparation, steps=steps)
        return replace(self, result=replace(self.result, preparation=preparation))

    def labels(self, rows: Encoded, level: int | None = None) -> np.ndarray:
        if self.result.auto is not None:
            return self.membership(rows, level).argmax(1)
        mixture = self.result.mixture
        return self.evaluate(
            rows, lambda cells: mixture.to(cells.device).log_joint(cells).max(1)[1]
        )

    def membership(self, rows: Encoded, level: int | None = None) -> np.ndarray:
        """At the model's own level, unless another's place is given."""
        mixture, auto = self.result.mixture, self.result.auto
        if auto is None:
            return self.evaluate(rows, lambda cells: mixture.to(cells.device).membership(cells))
        return auto.classifier.at_level(self.finest(rows), level_place(self.result, level))

    def finest(self, rows: Encoded, watch: Watch = lambda *_: None) -> np.ndarray:
        """The probabilities of an automatic model's finest clusters.

        The model remembers its own rows. If there are no others, none is prepared or watched.
        """
        assert self.result.auto is not None
        classifier, steps = self.result.auto.classifier, self.result.preparation.steps
        if (names := self.result.auto.names) and names.table == digest(rows.keys):
            return np.eye(self.result.n_clusters)[self.result.labels]
        if classifier.columns is not None:
            narrow, rows = self.narrowed(rows)
            return narrow.finest(rows, watch)
        shared = steps[: classifier.n_shared]

        def work(given: Cells) -> Tensor:
            cells = prepared(given, shared, rows.terms(given.device))
            finished = prepared(cells, steps[len(shared) :], None)
            watch(given, finished, is_known)
            return classifier.finest(cells, finished)

        if not len(classifier.keys):
            is_known = np.zeros(rows.matrix.shape[0], bool)
            return self.evaluate(rows, work, prepare=False)
        is_known, recalled = classifier.recalled(rows.keys)
        if is_known.all():
            return recalled
        return np.where(is_known[:, None], recalled, self.evaluate(rows, work, prepare=False))

    def narrowed(self, rows: Encoded) -> tuple["Predictor", Encoded]:
        """Both on the columns that an automatic model's classifier reads."""
        if self.result.auto is None or (columns := self.result.auto.classifier.columns) is None:
            return self, rows
        narrow = replace(self, result=on_columns(self.result, columns))
        return narrow, Encoded(rows.matrix[:, columns], rows.design)

    def log_density(self, rows: Encoded) -> np.ndarray:
        mixture, is_named = self.result.mixture, self.result.auto is None
        return self.evaluate(
            rows, lambda cells: mixture.to(cells.device).log_density(cells), is_named
        )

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
        self, values: np.ndarray, rows: np.ndarray, columns: np.ndarray, encoded: Encoded
    ) -> np.ndarray:
        """Values for a usual row, given their own rows' covariates, level and depth."""
        result = self.result
        usual = np.nan_to_num(result.mixture.weights.numpy() @ moments(result)[0])

        def work(cells: Cells) -> Tensor:
            steps, terms = result.preparation.steps, encoded.terms(cells.device)
            return undone(steps, cells, terms, (rows, columns.astype(np.int64)), values, usual)

        moved = self.evaluate(encoded, work, prepare=False)
        kinds = result.schema.kinds[columns]
        return np.select(
            [kinds == "continuous", kinds == "count"], [moved, moved.round().clip(min=0)], values
        )

    def sample(self, n_rows: int, random: np.random.Generator) -> tuple[Any, np.ndarray]:
        """New rows, and the cluster of each."""
        schema, mixture = self.result.schema, self.result.mixture
        size = whole_number("n_samples", n_rows)
        clusters = random.choice(self.result.n_clusters, size, p=mixture.weights.numpy())
        cells = mixture.draw(clusters, len(schema.names), random)
        return restore.new_table(schema, schema.with_constants(cells)), clusters
