"""Out-of-distribution rows: new rows unlike any that a model saw, whose labels would mislead."""

from collections.abc import Iterator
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
from gpuvarsel.data.dask_dataset import DaskDataset
from gpuvarsel.data.dataset import Dataset, MemoryDataset
from gpuvarsel.data.extras import Extras
from gpuvarsel.errors import warn
from gpuvarsel.fitting.sample import ids_of
from gpuvarsel.preparation.blocks import subsample_indices
from gpuvarsel.preparation.steps import changes_of
from gpuvarsel.results import off_scale
from gpuvarsel.results.prediction import Predictor, joined
from gpuvarsel.results.result import Result
from gpuvarsel.wording import cautions as say

#: A row is far at this many standard deviations from every cluster, in root mean square ...
FAR = 5.0
#: ... over about this many of the selected measurements, at most.
N_COLUMNS = 256
#: The scale of new rows is judged on about this many cells.
JUDGED_CELLS = 1 << 20
#: A row of counts is nearly empty under this share of the usual total.
LEAST_DEPTH = 0.02
#: The flags of a row that is nearly empty, and of one that is far from every cluster.
EMPTY, REMOTE = 1, 2
#: This is added for all the rows of a set that is off the model's scale as a whole.
OFF = 4


def checked_membership(
    model: Predictor, X: Any, extras: Extras, level: int | None = None
) -> np.ndarray:
    """Return each row's probability of each cluster, and warn of rows that are unlike the fit's."""
    chunks = checked_chunks(model, model.open(X, extras), X)
    return joined(model.at_level(finest, level) for finest in chunks)


def checked_labels(
    model: Predictor, X: Any, extras: Extras, level: int | None = None
) -> np.ndarray:
    """Return each row's likeliest cluster, and warn of rows that are unlike the fit's."""
    chunks = checked_chunks(model, model.open(X, extras), X)
    return joined(model.at_level(finest, level).argmax(1) for finest in chunks)


def checked_chunks(model: Predictor, data: Dataset, X: Any) -> Iterator[np.ndarray]:
    """Yield ``Predictor.finest_by_chunks``, and then the warnings. ``X`` names the rows."""
    if model.adds_over_columns(data):
        yield from model.finest_by_chunks(data)
        return
    (model, data), flags = model.narrowed(data), []
    for finest, own in model.map(data, _finest_and_flags):
        flags.append(own)
        yield finest
    _warn_of(np.concatenate(flags), data if isinstance(data, DaskDataset) else X)


def _finest_and_flags(model: Predictor, rows: MemoryDataset) -> tuple[np.ndarray, np.ndarray]:
    """Return ``Predictor.finest``, and for each row ``EMPTY``, ``REMOTE`` or 0, plus any ``OFF``.

    The fit has judged its own rows, so those that an automatic model remembers are passed over.
    """
    result, flags = model.result, np.zeros(rows.shape[0], np.int8)
    if (auto := result.auto) is None:
        finest, some = (
            model.finest(rows),
            rows.take(subsample_indices(len(flags), off_scale.JUDGED_ROWS)),
        )

        def is_off(cells: Cells) -> Tensor:
            found = _is_off(result.mixture, cells, np.arange(cells.shape[0]))
            return torch.tensor(found, device="cpu")

        on_host = replace(model, machine=replace(model.machine, device="cpu"))
        return finest, flags + np.int8(OFF * on_host.evaluate(some, is_off))

    def watch(given: Cells, prepared: Cells, is_known: np.ndarray) -> None:
        if result.n_clusters > 1 and result.support.any():
            is_empty, is_far = fetch(*_empty_and_far(result, given, prepared))
            flags[:] = np.select([is_known, is_empty, is_far], [0, EMPTY, REMOTE])
            flags[:] += OFF * _is_off(auto.classifier.mixture, prepared, np.flatnonzero(~is_known))

    return model.finest(rows, watch), flags


def _is_off(mixture: Mixture, prepared: Cells, rows: np.ndarray) -> bool:
    """Return whether these rows are off the scale, from a sample of them on the host."""
    if len(rows) < off_scale.LEAST_ROWS or len(mixture.weights) < 2 or not mixture.apart:
        return False
    columns = np.sort(np.concatenate([part.columns.numpy() for part in mixture.apart]))
    if not len(columns):
        return False
    most = np.clip(JUDGED_CELLS // len(columns), 50, off_scale.JUDGED_ROWS)
    places = send(prepared.device, rows[subsample_indices(len(rows), most)], columns)
    block = prepared.block(*places).double().cpu()
    selected = Mixture(mixture.weights, mixture.apart, ()).on(columns)
    labels = selected.log_odds(DenseCells(block, prepared.budget)).argmax(1)
    return off_scale.is_off_scale(selected, block, labels)


def _warn_of(flags: np.ndarray, table: Any) -> None:
    if 2 * (flags >= OFF).sum() > len(flags):
        warn(off_scale.OFF_SCALE)
    flags = flags % OFF
    if len(empty := np.flatnonzero(flags == EMPTY)):
        warn(say.nearly_empty(ids_of(table, empty), len(flags), LEAST_DEPTH))
    if len(far := np.flatnonzero(flags == REMOTE)):
        warn(say.far_from_clusters(ids_of(table, far), len(flags)))


def _empty_and_far(result: Result, given: Cells, prepared: Cells) -> tuple[Tensor, Tensor]:
    """Return which rows are nearly empty, and which are far from every cluster."""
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
    """Return the selected columns that go into bins, with their means and variances as given.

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
    """Return whether each row's observed cells are ``FAR`` from every cluster."""
    some = slice(None, None, -(-len(columns) // N_COLUMNS))
    columns, means, variances = (t[..., some].to(cells.device) for t in (columns, means, variances))

    def is_far(block: Tensor) -> Tensor:
        return (block[:, None] - means).square_().div_(variances).nanmean(2).amin(1) > FAR**2

    return by_rows(cells, columns, means.numel(), is_far)
