"""A wide table's log densities, which add up over chunks of its columns."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.data.dataset import COLUMNS, Chunk, Dataset


def log_joints(
    data: Dataset, mixtures: Sequence[Mixture], label: str
) -> list[Float[Tensor, "row cluster"]]:
    """Return each mixture's ``log_joint`` of all the rows. Only selected columns are read."""
    used = [part.columns.numpy() for mixture in mixtures for part in mixture.apart]
    columns = np.unique(np.concatenate([np.zeros(0, np.int64), *used]))
    totals = [np.zeros((data.shape[0], len(each.weights))) for each in mixtures]
    if len(columns):
        own = tuple(replace(each, shared=()).on(columns) for each in mixtures)
        totals = data.take(None, columns).sum(label, COLUMNS, _log_densities, own)
    return [torch.from_numpy(t) + m.weights.log() for t, m in zip(totals, mixtures, strict=True)]


def _log_densities(chunk: Chunk, mixtures: tuple[Mixture, ...]) -> tuple[np.ndarray, ...]:
    cells = chunk.prepared
    unweighted = (replace(each, weights=torch.ones_like(each.weights)) for each in mixtures)
    return tuple(each.to(cells.device).log_joint(cells).cpu().numpy() for each in unweighted)
