"""The columns on which two cohorts are compared, in the model's standard deviations."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.cohorts.discovery import Discovery
from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells

#: A cluster's variance is at least this share of the pooled one.
LEAST_VARIANCE = 0.1
#: Factors are measured despite missing values if each has this many columns.
COLUMNS_PER_FACTOR = 4
#: A categorical variable's variance, summed over its levels, is at least this. One that is nearly
#: constant within clusters would otherwise outweigh all the others.
LEAST_IMPURITY = 0.4
#: Each level's probability is drawn this far towards an even one.
SMOOTHING = 0.01


@dataclass(frozen=True)
class Features:
    """Numeric columns, and then an indicator for each level of some categorical ones.

    Attributes:
        columns, level: The column of each feature; and the value that it marks, or NaN.
        centre, unit: A feature is (value − centre) / unit: over the pooled noise within clusters.
        mean, variance, loadings: In those units. A variable's indicators share a variance of 1.
        log_chance: The logarithm of each level's probability in each cluster.
    """

    columns: np.ndarray
    level: np.ndarray
    is_raw: np.ndarray
    centre: np.ndarray
    unit: np.ndarray
    mean: Float[np.ndarray, "cluster feature"]
    variance: Float[np.ndarray, "cluster feature"]
    loadings: Float[np.ndarray, "factor feature"]
    log_chance: Float[np.ndarray, "cluster level"]

    @classmethod
    def of(cls, discovery: Discovery, columns: np.ndarray) -> "Features":
        """Return the features of these columns, ascending, less any that has no profile."""
        weights, n_clusters = discovery.weights, len(discovery.weights)
        pooled = weights @ discovery.variance
        numbers = columns[np.isfinite(discovery.mean[0, columns]) & (pooled[columns] > 0)]
        factors = [j for j in columns.tolist() if j in discovery.levels]
        chances = [discovery.levels[j] for j in factors]
        chances = [(1 - SMOOTHING) * each + SMOOTHING / each.shape[1] for each in chances]
        chance = np.hstack([np.zeros((n_clusters, 0)), *chances])
        widths = np.array([each.shape[1] for each in chances], int)
        owners = np.repeat(factors, widths).astype(np.int64)
        mean = np.hstack([discovery.mean[:, numbers], chance])
        impurity = [max(1 - weights @ (each**2).sum(1), LEAST_IMPURITY) for each in chances]
        unit = np.sqrt(np.append(pooled[numbers], np.repeat(impurity, widths)))
        variance = (discovery.variance[:, numbers] / pooled[numbers]).clip(LEAST_VARIANCE)
        padding = (0, 0), (0, len(owners))
        return cls(
            columns=np.append(numbers, owners),
            level=np.concatenate(
                [numbers * np.nan, *(discovery.schema.levels[j] for j in factors)]
            ),
            is_raw=discovery.is_raw[np.append(numbers, owners)],
            centre=weights @ mean,
            unit=unit,
            mean=(mean - weights @ mean) / unit,
            variance=np.pad(variance, padding, constant_values=1),
            loadings=np.pad(discovery.loadings[:, numbers], padding) / unit,
            log_chance=np.log(chance),
        )

    @property
    def n_numbers(self) -> int:
        """The number of numeric features, which come first."""
        return len(self.columns) - self.log_chance.shape[1]

    @cached_property
    def factors(self) -> tuple[Float[np.ndarray, "factor feature"], Float[np.ndarray, " factor"]]:
        """Orthonormal directions, and the share of the variance along each that is not noise."""
        _, sizes, axes = np.linalg.svd(self.loadings, full_matrices=False)
        return axes, sizes**2 / (1 + sizes**2)

    def for_missing(self) -> "Features":
        """Return features that rows with missing values can be judged by.

        One missing value spoils a factor that is measured on few columns, so such factors count
        as noise.
        """
        if self.loadings.any(0).sum() > COLUMNS_PER_FACTOR * len(self.loadings):
            return self
        variance = self.variance + (self.loadings**2).sum(0)
        return replace(self, variance=variance, loadings=self.loadings[:0])

    def whitened(self, values: Float[Tensor, "row feature"]) -> Float[Tensor, "row feature"]:
        """Return values in which the model's clusters are round."""
        if not len(self.loadings):
            return values
        axes, explained = send(values.device, *self.factors)
        return values - product(values @ axes.T * (1 - (1 - explained).sqrt()), axes)

    def block(self, given: Cells, cells: Cells, rows: slice | Tensor) -> Tensor:
        """Return some rows' features, from their cells as given and once prepared."""
        distinct, place = np.unique(self.columns, return_inverse=True)
        columns, places, is_raw, level, centre, unit = send(
            cells.device, distinct, place, self.is_raw, self.level, self.centre, self.unit
        )
        values = cells.block(rows, columns).double()[:, places]
        if self.is_raw.any() or self.log_chance.size:
            raw = given.block(rows, columns).double()[:, places]
            is_level = (raw == level).double()
            n_levels = is_level.new_zeros(len(raw), len(columns)).index_add_(1, places, is_level)
            is_level = is_level.where(n_levels[:, places] > 0, torch.nan)
            values = raw.where(is_raw, values).where(level.isnan(), is_level)
        return (values - centre) / unit


def strength(discovery: Discovery) -> Float[np.ndarray, " column"]:
    """Return how far each selected column's clusters lie apart, for its spread within them."""
    features = Features.of(discovery, np.flatnonzero(discovery.support))
    spread = features.variance + (features.loadings**2).sum(0)
    gains = discovery.weights @ features.mean**2 / (discovery.weights @ spread)
    gains += np.log(discovery.weights @ spread) - discovery.weights @ np.log(spread)
    return np.bincount(features.columns, gains, len(discovery.support))
