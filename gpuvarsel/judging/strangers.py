"""New rows that are unlike any that a model saw, whose labels would mislead."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from jaxtyping import Bool
from torch import Tensor

from gpuvarsel.core.models.full import JointGaussian
from gpuvarsel.core.models.mixture import Mixture, by_rows
from gpuvarsel.core.runtime.transfer import fetch, send
from gpuvarsel.core.table.cells import Cells, DenseCells
from gpuvarsel.core.table.families import GaussianMarginals
from gpuvarsel.errors import warn
from gpuvarsel.fitting.sample import ids_of
from gpuvarsel.preparation.blocks import spaced
from gpuvarsel.preparation.steps import changes_of
from gpuvarsel.results import off_scale
from gpuvarsel.results.prediction import Encoded, Predictor
from gpuvarsel.results.result import Result
from gpuvarsel.results.tables import level_place
from gpuvarsel.wording import cautions as say

#: A row is far at this many standard deviations from every cluster, in root mean square ...
FAR = 5.0
#: ... over about this many of the selected measurements, at most.
N_COLUMNS = 256
#: The scale of new rows is judged on about this many cells.
JUDGED_CELLS = 1 << 20
#: A row of counts is nearly empty under this share of the usual total.
LEAST_DEPTH = 0.02
EMPTY, REMOTE = 1, 2
#: This is added for all the rows of a set that is off the model's scale as a whole.
OFF = 4


def judged_membership(
    model: Predictor, rows: Encoded, table: Any, level: int | None = None
) -> np.ndarray:
    """``Predictor.membership``, with a warning of any strangers, which ``table`` names."""
    if (auto := model.result.auto) is None:
        membership = model.membership(rows)
        warn_of_strangers(scale_of(model, rows), table)
        return membership
    place, (finest, strangeness) = level_place(model.result, level), with_strangers(model, rows)
    warn_of_strangers(strangeness, table)
    return auto.classifier.at_level(finest, place)


def with_strangers(model: Predictor, rows: Encoded) -> tuple[np.ndarray, np.ndarray]:
    """``Predictor.finest``, and for each row ``EMPTY``, ``REMOTE`` or 0, plus any ``OFF``.

    The fit has judged its own rows, so those that it remembers are passed over.
    """
    (model, rows), strangeness = model.narrowed(rows), np.zeros(rows.matrix.shape[0], np.int8)

    def watch(given: Cells, prepared: Cells, is_known: np.ndarray) -> None:
        if model.result.n_clusters > 1 and model.result.support.any():
            is_empty, is_far = fetch(*_oddities(model.result, given, prepared))
            strangeness[:] = np.select([is_known, is_empty, is_far], [0, EMPTY, REMOTE])
            assert model.result.auto is not None
            new = np.flatnonzero(~is_known)
            strangeness[:] += OFF * _is_off(model.result.auto.classifier.mixture, prepared, new)

    return model.finest(rows, watch), strangeness


def judged_labels(model: Predictor, rows: Encoded) -> np.ndarray:
    """Return a named model's labels, with a warning if the rows are off its scale."""
    labels = model.labels(rows)
    warn_of_strangers(scale_of(model, rows), None)
    return labels


def scale_of(model: Predictor, rows: Encoded) -> np.ndarray:
    """Return ``OFF`` for every row if they are off a named model's scale as a whole, and else 0."""
    some = spaced(n_rows := rows.matrix.shape[0], off_scale.JUDGED_ROWS)
    sample = Encoded(rows.matrix[some], None if rows.design is None else rows.design[some])
    on_host = replace(model, machine=replace(model.machine, device="cpu"))

    def is_off(cells: Cells) -> Tensor:
        found = _is_off(model.result.mixture, cells, np.arange(len(some)))
        return torch.tensor(found, device="cpu")

    return np.full(n_rows, OFF * on_host.evaluate(sample, is_off), np.int8)


def _is_off(mixture: Mixture, prepared: Cells, rows: np.ndarray) -> bool:
    """Return whether these rows are off the scale, from a sample of them on the host."""
    if len(rows) < off_scale.LEAST_ROWS or len(mixture.weights) < 2 or not mixture.apart:
        return False
    columns = np.sort(np.concatenate([part.columns.numpy() for part in mixture.apart]))
    if not len(columns):
        return False
    most = np.clip(JUDGED_CELLS // len(columns), 50, off_scale.JUDGED_ROWS)
    places = send(prepared.device, rows[spaced(len(rows), most)], columns)
    block = prepared.block(*places).double().cpu()
    selected = Mixture(mixture.weights, mixture.apart, ()).on(columns)
    labels = selected.log_odds(DenseCells(block, prepared.budget)).argmax(1)
    return off_scale.is_off_scale(selected, block, labels)


def warn_of_strangers(strangeness: np.ndarray, table: Any) -> None:
    if 2 * (strangeness >= OFF).sum() > len(strangeness):
        warn(off_scale.OFF_SCALE)
    strangeness = strangeness % OFF
    if len(empty := np.flatnonzero(strangeness == EMPTY)):
        warn(say.nearly_empty(ids_of(table, empty), len(strangeness), LEAST_DEPTH))
    if len(far := np.flatnonzero(strangeness == REMOTE)):
        warn(say.far_from_clusters(ids_of(table, far), len(strangeness)))


def _oddities(result: Result, given: Cells, prepared: Cells) -> tuple[Tensor, Tensor]:
    """Which rows are nearly empty, and which are far from every cluster."""
    assert result.auto is not None
    is_empty = is_far = torch.zeros(given.shape[0], dtype=torch.bool, device=given.device)
    steps = result.preparation.steps
    if steps and steps[0].measures_depth:
        is_empty = steps[0].to(given.device).measure(given)[:, 0] < LEAST_DEPTH
    for part in result.auto.classifier.mixture.apart:
        if isinstance(part, GaussianMarginals | JointGaussian) and len(part.columns):
            is_far = is_far | _is_far(part.columns, *part.moments(), prepared)
    if (binned := _binned(result)) is not None:
        is_far = is_far | _is_far(*binned, given)
    return is_empty, is_far


def _binned(result: Result) -> tuple[Tensor, Tensor, Tensor] | None:
    """The selected columns that go into bins, with their means and variances as they were given.

    The last bin hides how large a value is. The clusters are taken together, since one that lies
    at a floor has no spread.
    """
    changes = changes_of(result.preparation.steps, len(result.support))
    columns = np.flatnonzero(changes.is_binned & result.support)
    if not len(columns):
        return None
    weights = result.mixture.weights
    means, variances = result.mixture.moments(len(result.support))[..., columns]
    mean = weights @ means
    return (
        torch.from_numpy(columns),
        mean[None],
        (weights @ (variances + (means - mean) ** 2))[None],
    )


def _is_far(
    columns: Tensor, means: Tensor, variances: Tensor, cells: Cells
) -> Bool[Tensor, " row"]:
    """Holes are passed over."""
    some = slice(None, None, -(-len(columns) // N_COLUMNS))
    columns, means, variances = (t[..., some].to(cells.device) for t in (columns, means, variances))

    def is_far(block: Tensor) -> Tensor:
        return (block[:, None] - means).square_().div_(variances).nanmean(2).amin(1) > FAR**2

    return by_rows(cells, columns, means.numel(), is_far)
