"""The rows, variables and model that every line of a table of fit indices shares."""

from dataclasses import dataclass

import numpy as np
import torch

from gpuvarsel.after.clustered import Clustered
from gpuvarsel.core.models.build import JOINT, Layout
from gpuvarsel.core.runtime import devices
from gpuvarsel.errors import InputError
from gpuvarsel.kinds import numeric_kinds
from gpuvarsel.preparation.steps import changes_of
from gpuvarsel.preparation.steps.base import Changes
from gpuvarsel.results.prediction import Predictor
from gpuvarsel.results.result import Result
from gpuvarsel.wording import indices as say


@dataclass(frozen=True)
class Indicators:
    """Values as the model saw them.

    Attributes:
        columns: Their places in the user's table. ``layout`` numbers them from 0.
        mass: What each row is worth under survey weights, or None if all are worth one.
        membership: The model's own probabilities of its clusters.
        is_kept: Which of the clustered rows these are. The others were left out for their missing
            values.
    """

    values: np.ndarray
    columns: np.ndarray
    layout: Layout
    covariance: str
    mass: np.ndarray | None
    membership: np.ndarray
    is_kept: np.ndarray

    @classmethod
    def of(cls, model: Predictor, clustered: Clustered) -> "Indicators":
        """Return the selected variables of these rows, once prepared."""
        result, rows = model.result, clustered.rows
        changes = changes_of(result.preparation.steps, len(result.support))
        columns, kinds = _columns(result, clustered.support, changes)
        is_recoded = (changes.is_binned | changes.holds_factor)[columns]
        cpu, n_rows = torch.device("cpu"), max(len(rows), clustered.encoded.shape[0])
        devices.require_memory(32 * n_rows * len(columns), devices.free_bytes(cpu), cpu)
        values = model.prepared(clustered.encoded, columns)[rows].astype(np.float64)
        for place in np.flatnonzero((kinds == "categorical") & ~is_recoded):
            values[~np.isin(values[:, place], result.schema.levels[columns[place]]), place] = np.nan

        # The parts of a cluster may have variables that no covariance matrix can take.
        covariance, is_missing = result.covariance, np.isnan(values)
        if covariance in JOINT and (kinds != "continuous").any():
            covariance = "pooled"
        is_kept = ~is_missing.any(1) if covariance in JOINT else ~is_missing.all(1)
        values, mass = values[is_kept], clustered.weights[is_kept]
        varies = np.fmax.reduce(values, initial=-np.inf) > np.fmin.reduce(values, initial=np.inf)
        if not varies.any():
            raise InputError(say.NOTHING_VARIES)
        values, kinds = np.ascontiguousarray(values[:, varies]), kinds[varies]
        return cls(
            values,
            columns[varies],
            _layout(values, kinds),
            covariance,
            None if (mass == 1).all() else mass,
            clustered.membership[is_kept],
            is_kept,
        )

    @property
    def n_incomplete(self) -> int:
        """The number of rows that were left out for their missing values."""
        return int((~self.is_kept).sum())

    @property
    def standardised(self) -> np.ndarray:
        """The values, with each continuous variable centred and scaled."""
        values, columns = self.values.copy(), self.layout.continuous
        numbers = values[:, columns] / np.nanmax(np.abs(values[:, columns]), 0)
        values[:, columns] = (numbers - np.nanmean(numbers, 0)) / np.nanstd(numbers, 0)
        return values

    @property
    def total(self) -> float:
        """The rows of evidence."""
        return len(self.values) if self.mass is None else float(self.mass.sum())


def _columns(
    result: Result, support: np.ndarray, changes: Changes
) -> tuple[np.ndarray, np.ndarray]:
    """Return the selected columns, or else all the model's, and their kinds once prepared."""
    kinds, is_used = result.schema.kinds.astype("U11"), support.copy()
    mixture = result.mixture if result.auto is None else result.auto.classifier.mixture
    if not is_used.any():
        read = None if result.auto is None else result.auto.classifier.columns
        for part in (*mixture.apart, *mixture.shared):
            is_used[part.columns.numpy() if read is None else read[part.columns.numpy()]] = True
    is_used &= ~np.isin(kinds, ("constant", "empty"))
    if result.auto is not None:
        kinds[np.isin(kinds, numeric_kinds())] = "continuous"
        kinds[changes.is_binned | changes.holds_factor] = "categorical"
    is_used &= (changes.first_dummy < 0) | changes.holds_factor
    if not is_used.any():
        raise InputError(say.NOTHING_VARIES)
    return np.flatnonzero(is_used), kinds[is_used]


def _layout(values: np.ndarray, kinds: np.ndarray) -> Layout:
    """Return the layout of these values. A level that no row has is no parameter."""
    categorical = np.flatnonzero(kinds == "categorical").tolist()
    levels = {j: np.unique(values[~np.isnan(values[:, j]), j]) for j in categorical}
    return Layout.of_kinds(kinds, levels)
