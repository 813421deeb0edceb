"""Putting back into a filled-in cell what the preparation takes out of its row."""

from collections.abc import Sequence

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.table.cells import Cells
from gpuvarsel.preparation.steps import Adjustment, Depth, Floor, Logarithm, RowLevel, Step, mapped


def _undone(steps: Sequence[Step]) -> list[Step]:
    """A second scaling only mends the logarithms. A count's mean follows the first alone."""
    kept: list[Step] = []
    for step in steps:
        earlier = (each.counted for each in kept if isinstance(each, Depth))
        if not (isinstance(step, Depth) and any(each @ step.counted > 0 for each in earlier)):
            kept.append(step)
    return kept


def row_measures(steps: Sequence[Step], cells: Cells) -> Float[Tensor, "row step"]:
    """Each row's depth for a scaling, and how far it lies above the usual one for a levelling."""
    steps = _undone(steps)
    found = torch.zeros(cells.shape[0], len(steps), dtype=torch.float64, device=cells.device)
    for place, step in enumerate(each.to(cells.device) for each in steps):
        if isinstance(step, Depth):
            found[:, place] = step.of(cells)
        elif isinstance(step, RowLevel):
            levels = mapped(cells, lambda x, _, step=step: step.moments(x)[0][:, 0])  # type: ignore[misc]
            found[:, place] = levels - step.moments(step.usual[None])[0][0]
        if isinstance(step, Depth | Logarithm):
            cells = step.apply(cells)
    return found


def with_row_effects(
    steps: Sequence[Step],
    values: np.ndarray,
    columns: np.ndarray,
    measures: np.ndarray,
    terms: np.ndarray | None,
    means: np.ndarray,
    batch_effects: np.ndarray,
) -> np.ndarray:
    """All but ``steps`` and ``means``, the columns' own, have one entry for each cell."""
    knee, shift, scale = np.zeros(len(values)), batch_effects.copy(), np.ones(len(values))
    faintest = np.full(len(values), np.nan)
    for step, measure in zip(_undone(steps), measures.T, strict=True):
        if isinstance(step, Depth):
            mean_depth = means @ step.weight.numpy() / float(step.share.sum())
            scale = np.where(step.counted.numpy()[columns] > 0, measure / mean_depth, scale)
        elif isinstance(step, Logarithm):
            knee += step.knee.numpy()[columns]
        elif isinstance(step, RowLevel):
            shift += measure * step.levelled.numpy()[columns]
        elif isinstance(step, Adjustment) and terms is not None:
            shift += (terms[:, : len(step.slopes)] * step.slopes.numpy().T[columns]).sum(1)
        elif isinstance(step, Floor):
            faintest = np.fmin(faintest, step.faintest.numpy()[columns])
    moved, logged = values + shift, knee > 0
    x, knee = values[logged], knee[logged]
    logs = np.sign(x) * np.log1p(np.abs(x) / knee) + shift[logged]
    moved[logged] = np.sign(logs) * np.expm1(np.abs(logs)) * knee
    return np.where(np.isnan(faintest), moved * scale, faintest)
