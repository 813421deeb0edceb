"""Outcomes by cluster."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

CONFIDENCE = 0.95
#: The columns that ``relate`` returns.
COLUMNS = ["outcome", "category", "cluster", "estimate", "standard_error", "p_value"]


@dataclass(frozen=True)
class Curve:
    """One cluster's corrected Kaplan-Meier curve, and the times and events of its own rows."""

    cluster: int
    times: np.ndarray
    survival: np.ndarray
    own_times: np.ndarray
    own_events: np.ndarray


@dataclass(frozen=True)
class Relation:
    """One outcome. The estimates, errors and intervals are arrays of (category, cluster).

    Attributes:
        sizes: The rows of each of the ``clusters`` that have the outcome.
        horizon: For survival, the time up to which the mean is taken.
    """

    name: str
    categories: list[Any] | None
    clusters: np.ndarray
    sizes: np.ndarray
    estimates: np.ndarray
    errors: np.ndarray
    low: np.ndarray
    high: np.ndarray
    p_value: float
    horizon: float | None = None
    curves: tuple[Curve, ...] = ()

    @property
    def measure(self) -> str:
        if self.horizon is not None:
            return "restricted mean"
        return "mean" if self.categories is None else "share"

    def table(self) -> pd.DataFrame:
        categories = np.array(self.categories or [None], object)
        columns = {
            "outcome": self.name,
            "category": pd.Series(categories.repeat(len(self.clusters)), dtype=object),
            "cluster": np.tile(self.clusters, len(categories)),
            "estimate": self.estimates.ravel(),
            "standard_error": self.errors.ravel(),
            "p_value": self.p_value,
            "low": self.low.ravel(),
            "high": self.high.ravel(),
            "n_rows": np.tile(self.sizes, len(categories)),
            "measure": self.measure,
            "horizon": np.nan if self.horizon is None else self.horizon,
        }
        return pd.DataFrame(columns)


@dataclass(frozen=True)
class Relations:
    """``error_rate`` is the share of the labels that the model expects to be wrong."""

    outcomes: tuple[Relation, ...]
    notes: tuple[str, ...]
    error_rate: float

    def table(self) -> pd.DataFrame:
        return pd.concat([each.table() for each in self.outcomes], ignore_index=True)
