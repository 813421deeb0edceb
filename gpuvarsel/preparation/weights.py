"""Sample weights, in their two meanings: counts of identical rows, and a survey's weights."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch

from gpuvarsel.errors import InputError
from gpuvarsel.preparation.covariates import refuse_other_order

MEANINGS = ("auto", "frequency", "survey")
#: Whole weights are counts if the least of them is at most this. A survey's stand for hundreds.
MOST_LEAST_COUNT = 20


class Weighting(NamedTuple):
    """The rows that a fit sees.

    Attributes:
        rows: Their places in the table. One of weight 0 is absent, and a counted one is repeated.
        mass: What each is worth under survey weights, or None if all are worth one.
        total: The rows of evidence.
    """

    meaning: str
    rows: np.ndarray
    mass: np.ndarray | None
    total: float


def weigh(sample_weight: Any, meaning: str, X: Any, shape: tuple[int, int], free: int) -> Weighting:
    """Check the weights, decide what they mean, and return the rows that a fit sees.

    Survey weights are scaled to add up to Kish's effective size, (Σw)² / Σw².
    """
    weights = _checked(sample_weight, shape[0])
    refuse_other_order(sample_weight, X, "sample_weight")
    rows, is_whole = np.flatnonzero(weights), bool((weights % 1 == 0).all())
    if meaning == "auto":
        meaning = "frequency" if is_whole and weights[rows].min() <= MOST_LEAST_COUNT else "survey"
    if meaning == "survey":
        relative = weights[rows] / weights.max()
        mass = relative * relative.sum() / np.square(relative).sum()
        if mass.sum() < 2:
            raise InputError(
                f"The weights are so unequal that the sample is worth {mass.sum():.1f} rows, and a "
                "fit needs 2. Check them, or trim the largest."
            )
        return Weighting(meaning, rows, None if (relative == 1).all() else mass, float(mass.sum()))
    if not is_whole:
        raise InputError("Weights that count rows must be whole numbers. Use weighting='survey'.")
    if weights.sum() * 32 * (shape[1] + 8) > free:
        raise InputError(
            f"As counts, the weights stand for {weights.sum():,.0f} rows, which memory cannot "
            "hold. If they are a survey's weights, use weighting='survey'."
        )
    return Weighting(
        meaning, rows.repeat(weights[rows].astype(np.int64)), None, float(weights.sum())
    )


def _checked(given: Any, n_rows: int) -> np.ndarray:
    values = np.asarray(given.detach().cpu() if isinstance(given, torch.Tensor) else given)
    if values.shape != (n_rows,):
        raise InputError(
            f"sample_weight has the shape {values.shape}, and the table has {n_rows:,} rows. "
            "Give one weight for each row."
        )
    weights = pd.to_numeric(pd.Series(values), errors="coerce").to_numpy(float, na_value=np.nan)
    if len(bad := np.flatnonzero(~(weights >= 0) | np.isinf(weights))):
        value = values[bad[0]]
        found = "is missing" if pd.isna(value) else f"is {np.asarray(value).item()!r}"
        raise InputError(
            f"The weight of row {bad[0] + 1} {found}. Weights must be finite numbers from 0 up; "
            "0 leaves a row out of the fit."
        )
    if not weights.any():
        raise InputError("All the weights are zero, so no row is left to fit. Check the weights.")
    return weights
