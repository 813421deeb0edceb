"""The slopes of a wide table's columns on its covariates, a chunk of whole columns at a time."""

import numpy as np
import torch

from gpuvarsel.data.dataset import COLUMNS, Chunk, Dataset
from gpuvarsel.preparation.covariates import adjustment
from gpuvarsel.preparation.steps.adjustment import Adjustment


def regress_columns(data: Dataset, is_wanted: np.ndarray) -> tuple[Adjustment, np.ndarray]:
    """Return the step that adjusts these columns, and the share of each column that it explains."""
    slopes, shares = data.sum("regressing on the covariates", COLUMNS, _regressed, is_wanted)
    return Adjustment(torch.from_numpy(np.hstack(slopes))), np.concatenate(shares)


def _regressed(chunk: Chunk, is_wanted: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
    assert chunk.design is not None
    shares = np.zeros(len(is_wanted))
    step, shares[is_wanted] = adjustment(chunk.prepared, np.flatnonzero(is_wanted), chunk.design)
    return [step.slopes.cpu().numpy()], [shares]
