"""A table's rows with their weights and their clusters, which is where each analysis starts."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from gpuvarsel.core.runtime import devices
from gpuvarsel.data.dataset import Dataset
from gpuvarsel.data.extras import Extras
from gpuvarsel.data.opening import is_worth_loading
from gpuvarsel.data.settings import FEWEST_ROWS
from gpuvarsel.errors import InputError
from gpuvarsel.preparation.blocks import subsample_indices
from gpuvarsel.preparation.weights import weigh
from gpuvarsel.results.prediction import Predictor, joined
from gpuvarsel.results.result import Result
from gpuvarsel.results.tables import level_place


@dataclass(frozen=True)
class Clustered:
    """The rows that count.

    Attributes:
        encoded: The whole table, in memory or on disk.
        rows: Their places in it. Outliers and rows of weight 0 are absent, and counted ones repeat.
        weights: What each is worth. All are 1 without survey weights.
        is_fitted: Whether this is the fitted table, in its order. Only that has outliers.
        support: The variables that define the clusters, with those of any coarser level.
    """

    encoded: Dataset
    rows: np.ndarray
    weights: np.ndarray
    membership: np.ndarray
    n_outliers: int
    is_fitted: bool
    support: np.ndarray

    @classmethod
    def of(
        cls, model: Predictor, X: Any, level: Any, extras: Extras, encoded: Dataset | None = None
    ) -> "Clustered":
        """Classify a table at this level. ``encoded`` is X, if it has been encoded already."""
        result, weights = model.result, extras.sample_weight
        if result.auto is None and level is not None:
            raise InputError("Only an AutoMixture has levels. Leave level out.")
        if ("weighting" in result.settings) != (weights is not None):
            raise InputError("Give sample_weight if, and only if, the fit had it.")
        encoded = encoded or (model.encode if is_worth_loading(X) else model.open)(X, extras)
        membership, own = _membership(model, encoded, level)
        is_fitted = np.array_equal(own.argmax(1), result.labels)
        rows, mass = np.arange(len(membership)), None
        if weights is not None:
            free, meaning = devices.free_bytes(torch.device("cpu")), result.settings["weighting"]
            _, rows, mass, _ = weigh(weights, meaning, X, membership.shape, free)
        is_outlier = result.auto.outliers if result.auto and is_fitted else np.zeros(len(own), bool)
        is_kept = ~is_outlier[rows]
        mass = np.ones(len(rows)) if mass is None else mass
        rows = rows[is_kept]
        facts = int(is_outlier.sum()), is_fitted, _support(result, level)
        return cls(encoded, rows, mass[is_kept], membership[rows], *facts)

    @property
    def labels(self) -> np.ndarray:
        """Each row's most probable cluster."""
        return self.membership.argmax(1)

    def without_empty_clusters(self) -> tuple[np.ndarray, "Clustered"]:
        """Return the clusters that hold a row's worth of probability, and the rows over those."""
        is_filled = self.membership.sum(0) >= 1
        is_filled[self.labels] = True
        membership = self.membership[:, is_filled]
        membership = membership / membership.sum(1, keepdims=True)
        return np.flatnonzero(is_filled), replace(self, membership=membership)

    def leading(self, power: np.ndarray, most: int | None) -> np.ndarray:
        """Return the ``most`` variables of the greatest power, in the table's order."""
        columns = np.flatnonzero(self.support)
        return np.sort(columns[np.argsort(-power[columns], kind="stable")[:most]])

    def sampled(self, most: int) -> "Clustered":
        """Return at most this many of the rows, the same ones in whatever order they come."""
        if len(self.rows) <= most:
            return self
        some = np.argsort(self.encoded.keys[self.rows], kind="stable")[
            subsample_indices(len(self.rows), most)
        ]
        parts = {name: getattr(self, name)[some] for name in ("rows", "weights", "membership")}
        return replace(self, **parts)

    def within(self, n_cells: int) -> "Clustered":
        """Return so few of the rows of a table on disk that its variables have this many cells."""
        most = max(n_cells // (int(self.support.sum()) or len(self.support)), FEWEST_ROWS)
        if len(self.rows) <= most and self.encoded.shape[0] <= 2 * most:
            return self
        some = subsample_indices(len(self.rows), most)
        kept, rows = np.unique(self.rows[some], return_inverse=True)
        parts = {name: getattr(self, name)[some] for name in ("weights", "membership")}
        return replace(self, encoded=self.encoded.take(kept), rows=rows, **parts)

    def on(self, columns: np.ndarray) -> "Clustered":
        """Return the same rows with these variables alone."""
        return replace(self, support=np.isin(np.arange(len(self.support)), columns))


def _support(result: Result, level: Any) -> np.ndarray:
    if result.auto is None or (place := level_place(result, level)) == result.auto.classifier.own:
        return result.support
    return np.any([each.support_ for each in result.auto.levels[: place + 1]], axis=0)


def _membership(model: Predictor, encoded: Dataset, level: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows' probabilities at this level, and at the model's own."""
    finest = joined(model.finest_by_chunks(encoded))
    return model.at_level(finest, level), model.at_level(finest)
