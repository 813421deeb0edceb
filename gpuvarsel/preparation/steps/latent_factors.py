"""Subtracting continuous latent factors, behind which clusters may hide."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.shifted import linear, shifted
from gpuvarsel.errors import counted
from gpuvarsel.preparation.blocks import (
    Block,
    mapped,
    rewritten,
)
from gpuvarsel.preparation.steps.base import (
    Changes,
    Design,
    Imputed,
    Measures,
    PerColumn,
    Step,
)


@dataclass(frozen=True)
class LatentFactors(Step):
    """Subtract each row's scores on some latent factors, times their loadings.

    Attributes:
        means, coefficients: A row's scores are its offsets from the means, times the coefficients.
        loadings: What one unit of a score adds to each column.
    """

    means: PerColumn
    coefficients: Float[Tensor, "factor column"]
    loadings: Float[Tensor, "factor column"]
    name, since = "gradients", 2
    stored: ClassVar = {"means": "usual", "coefficients": "meters", "loadings": "loadings"}
    is_of_one_split = True

    def apply(self, cells: Cells, design: Design = None) -> Cells:
        if thin := linear(cells):
            scores = thin.times(self.coefficients.T) - self.coefficients @ self.means
            return shifted(thin, scores, self.loadings)
        return rewritten(cells, lambda x, _: x - product(self._scores(x), self.loadings))

    def _scores(self, x: Block) -> Measures:
        return (x - self.means).nan_to_num_(0.0) @ self.coefficients.T

    def measure(self, cells: Cells, design: Design = None) -> Measures:
        """Return each row's scores."""
        return mapped(cells, lambda x, _: self._scores(x))

    def by_columns(
        self, measures: np.ndarray, clusters: np.ndarray, is_kept: np.ndarray, is_number: np.ndarray
    ) -> tuple[Step, np.ndarray]:
        """Add to the scores what turns a column into its slopes on them, within the clusters.

        Most columns have no loadings yet. So that field only marks the ones that are to get some.
        """
        marks = np.eye(clusters.max() + 1)[clusters] * is_kept[:, None]
        means = marks.T @ measures / marks.sum(0).clip(min=1)[:, None]
        inverse = np.linalg.pinv((measures - means[clusters]) * is_kept[:, None])
        step = replace(self, loadings=self.means.new_tensor(is_number)[None])
        return step, np.hstack([measures, inverse.T])

    def apply_measured(self, cells: Cells, measures: Measures) -> Cells:
        scores, inverse = measures.chunk(2, 1)
        offsets = mapped(cells, lambda x, _: (x - self.means).nan_to_num_(0.0))
        slopes = product(inverse.T, offsets) * self.loadings
        return rewritten(cells, lambda x, rows: x - product(scores[rows], slopes))

    def undo(self, values: Tensor, imputed: Imputed) -> Tensor:
        """Change nothing: values are imputed from the clusters, as if their scores were 0."""
        return values

    def record(self, changes: Changes) -> None:
        changes.measures_factors |= self.coefficients.cpu().numpy().any(0)
        changes.loadings = self.loadings.cpu().numpy()

    def describe(self, earlier: Changes, covariates: str) -> str:
        return f"We subtracted {counted(len(self.coefficients), 'continuous latent factor')}."

    def measured_on(self, is_present: np.ndarray, mixture: Mixture) -> Self:
        """Estimate the scores from the columns that are present.

        The new coefficients give 1 for their own factor, and 0 for the other factors and for the
        differences between the clusters' means.
        """
        old, loadings = self.coefficients.numpy(), self.loadings.numpy()
        if not old[:, ~is_present].any():
            return self
        mean = mixture.moments(len(is_present))[0].numpy()
        offsets = np.nan_to_num(mean - mixture.weights.numpy() @ mean)
        # A factor was measured by its loadings over each column's variance.
        scale = np.sqrt(np.abs(old).sum(0) / np.abs(loadings).sum(0).clip(min=1e-300)) * is_present
        directions = np.vstack([loadings, offsets]) * scale
        lengths = np.linalg.norm(directions, axis=1, keepdims=True).clip(min=1e-300)
        duals = np.linalg.pinv(directions / lengths, rcond=0.05).T / lengths
        return replace(self, coefficients=torch.from_numpy(duals[: len(old)] * scale))
