"""A fitted model, applied to a stream. The values come a few bands of rows at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import torch

from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.data.extras import NO_EXTRAS, Extras
from gpuvarsel.encoding import Schema
from gpuvarsel.errors import InputError
from gpuvarsel.judging.strangers import scale_of, warn_of_strangers, with_strangers
from gpuvarsel.results.narrowing import on_columns, on_rows
from gpuvarsel.results.prediction import Encoded, Predictor
from gpuvarsel.streaming.preparing import OfRows
from gpuvarsel.streaming.stream import Stream
from gpuvarsel.streaming.sweeps import Mixtures
from gpuvarsel.streaming.tasks import COLUMNS, ROWS, Piece

#: From a model and some rows to an array with a line for each, and any strangeness.
Function = Callable[[Predictor, Encoded], tuple[np.ndarray, np.ndarray | None]]
Unseen = list[tuple[str, list[Any]]]


def memberships(
    model: Predictor,
    stream: Stream,
    extras: Extras = NO_EXTRAS,
    place: int | None = None,
    is_judged: bool = True,
) -> Iterator[np.ndarray]:
    """The probabilities of the clusters, at this place among an automatic model's levels."""
    if _adds_over_columns(model, stream):
        yield _log_terms(model, stream, extras, False)[0].softmax(1).numpy()
    else:
        yield from _by_rows(model, stream, extras, _Membership(place, is_judged), True)


def labels(
    model: Predictor, stream: Stream, extras: Extras, places: list[int | None]
) -> np.ndarray:
    """(row, place): the likeliest cluster at each of these places among the levels."""
    if _adds_over_columns(model, stream):
        return _log_terms(model, stream, extras, False)[0].numpy().argmax(1)[:, None]
    parts = _by_rows(model, stream, extras, _Labels(places), True)
    return np.concatenate(list(parts)).astype(np.int64)


def log_density(model: Predictor, stream: Stream, extras: Extras = NO_EXTRAS) -> np.ndarray:
    if _adds_over_columns(model, stream):
        log_joint, rest = _log_terms(model, stream, extras, True)
        return (log_joint.logsumexp(1) + rest).numpy()
    return np.concatenate(list(_by_rows(model, stream, extras, _log_density, False)))


@dataclass(frozen=True)
class _Membership:
    place: int | None
    is_judged: bool

    def __call__(self, model: Predictor, rows: Encoded) -> tuple[np.ndarray, np.ndarray | None]:
        if (auto := model.result.auto) is None or not self.is_judged:
            strangeness = scale_of(model, rows) if self.is_judged else None
            return model.membership(rows, self.place), strangeness
        finest, strangeness = with_strangers(model, rows)
        place = auto.classifier.own if self.place is None else self.place
        return auto.classifier.at_level(finest, place), strangeness


@dataclass(frozen=True)
class _Labels:
    places: list[int | None]

    def __call__(self, model: Predictor, rows: Encoded) -> tuple[np.ndarray, np.ndarray | None]:
        if (auto := model.result.auto) is None:
            return model.labels(rows)[:, None].astype(np.int16), scale_of(model, rows)
        (finest, strangeness), classifier = with_strangers(model, rows), auto.classifier
        places = (classifier.own if place is None else place for place in self.places)
        each = [classifier.at_level(finest, place).argmax(1) for place in places]
        return np.array(each, np.int16).T, strangeness


def _log_density(model: Predictor, rows: Encoded) -> tuple[np.ndarray, None]:
    return model.log_density(rows), None


def _places(schema: Schema, stream: Stream) -> np.ndarray:
    """Where each of the model's columns is in the table."""
    if not (schema.named and stream.is_named) and stream.shape[1] != len(schema.names):
        raise InputError(
            f"X has {stream.shape[1]} features, but the model is expecting {len(schema.names)} "
            "features as input."
        )
    return np.array(schema.places(stream.names if stream.is_named else None))


def _adds_over_columns(model: Predictor, stream: Stream) -> bool:
    result, (n_rows, n_columns) = model.result, stream.shape
    is_plain = result.auto is None and not (result.is_full or result.preparation.covariates)
    is_wide = n_columns > n_rows and stream.table.matrix.numblocks[1] > 1
    return is_plain and is_wide and bool((np.diff(_places(result.schema, stream)) > 0).all())


def _by_rows(
    model: Predictor, stream: Stream, extras: Extras, function: Function, only_clusters: bool
) -> Iterator[np.ndarray]:
    """For ``only_clusters``, a classifier that reads few columns is given no others."""
    result, places = on_rows(model.result, np.arange(0)), _places(model.result.schema, stream)
    if only_clusters and result.auto and (columns := result.auto.classifier.columns) is not None:
        result, places = on_columns(result, columns), places[columns]
    ids, n_rows = pd.DataFrame(index=stream.table.index), stream.shape[0]
    frame = extras.required_by(result.preparation.covariates, ids, n_rows).frame(ids, n_rows)
    order = None if (np.diff(places) > 0).all() else np.argsort(np.argsort(places))
    work = _OfRows(replace(model, result=result), function, order)
    rows, unseen, strangeness = (
        OfRows(result.preparation, None, frame),
        Unseen(),
        list[np.ndarray](),
    )
    for values, new, strange in stream.on(None, np.sort(places)).waves(
        "predicting", ROWS, work, rows
    ):
        unseen, strangeness = unseen + new, strangeness + strange
        yield np.concatenate(values)
    _warn_of(model.result.schema, unseen)
    if strangeness:
        warn_of_strangers(np.concatenate(strangeness), stream.table)


@dataclass(frozen=True)
class _OfRows:
    model: Predictor
    function: Function
    order: np.ndarray | None

    def __call__(
        self, piece: Piece, rows: OfRows
    ) -> tuple[list[np.ndarray], Unseen, list[np.ndarray]]:
        schema, matrix = self.model.result.schema, piece.matrix
        if self.order is not None:
            matrix = matrix[:, self.order]
            getattr(matrix, "sort_indices", lambda: None)()
        matrix, unseen = schema.encoded(matrix, {}, piece.place.start)
        model = replace(self.model, machine=piece.machine)
        values, strangeness = self.function(model, Encoded(matrix, rows.design))
        new = [(schema.names[j], levels) for j, levels in unseen.items() if levels]
        return [values], new, [] if strangeness is None else [strangeness]


def _warn_of(schema: Schema, unseen: Unseen) -> None:
    place, found = (
        {name: j for j, name in enumerate(schema.names)} if unseen else {},
        dict[int, list](),
    )
    for name, levels in unseen:
        found[place[name]] = sorted({*found.get(place[name], ()), *levels})
    schema.warn_of(found)


def _log_terms(
    model: Predictor, stream: Stream, extras: Extras, with_shared: bool
) -> tuple[torch.Tensor, torch.Tensor]:
    """Each row's log joint densities, and the log density of the columns that are not selected."""
    schema, mixture = model.result.schema, model.result.mixture
    extras.required_by((), None, stream.shape[0])
    parts = mixture.apart + mixture.shared * with_shared
    columns = np.unique(
        np.concatenate([np.zeros(1, np.int64), *(p.columns.numpy() for p in parts)])
    )
    own = Mixtures((replace(mixture, shared=mixture.shared * with_shared).on(columns),))
    narrow = stream.on(None, _places(schema, stream)[columns])
    apart, rest, unseen = narrow.total(
        "predicting", COLUMNS, _of_columns, own, _Columns(schema, columns)
    )
    _warn_of(schema, unseen)
    return torch.from_numpy(apart) + mixture.weights.log(), torch.from_numpy(rest)


@dataclass(frozen=True)
class _Columns:
    """Some of a schema's columns. It is sliced as they are."""

    schema: Schema
    places: np.ndarray

    def __getitem__(self, part: slice) -> "_Columns":
        own = self.places[part]
        return _Columns(self.schema.take(own), np.arange(len(own)))


def _of_columns(
    piece: Piece, mixtures: Mixtures, columns: _Columns
) -> tuple[np.ndarray, np.ndarray, Unseen]:
    (mixture,), (matrix, unseen) = mixtures.each, columns.schema.encoded(piece.matrix, {})

    def work(cells: Cells) -> list[np.ndarray]:
        ones = torch.ones_like(mixture.weights)
        each = Mixture(ones, mixture.apart, ()), Mixture(ones[:1], mixture.shared, ())
        return [part.to(cells.device).log_joint(cells).cpu().numpy() for part in each]

    apart, rest = replace(piece, matrix=matrix).run(work)
    return apart, rest[:, 0], [(columns.schema.names[j], new) for j, new in unseen.items() if new]
