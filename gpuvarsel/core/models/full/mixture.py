"""The fitted model with full covariances, in the data's own units, and the roles it implies."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from jaxtyping import Bool, Float
from torch import Tensor

from gpuvarsel.core.models.full.scatter import outer
from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.core.runtime.kernels import product, solve_lower
from gpuvarsel.core.table.families import Marginals
from gpuvarsel.core.table.families.gaussian import HALF_LOG_TAU


def _log_pdfs(centred: Float[Tensor, "*batch variable row"], lower: Tensor) -> Tensor:
    """The log density of each variable given the earlier ones."""
    white = solve_lower(lower, centred)
    log_sd = lower.diagonal(dim1=-2, dim2=-1).log()[..., None]
    return -(white.clamp(-1e150, 1e150).square() / 2 + log_sd + HALF_LOG_TAU)


@dataclass(frozen=True)
class JointGaussian(Marginals):
    """The selected variables. ``lower`` is the Cholesky factor of each cluster's covariance."""

    mean: Float[Tensor, "cluster variable"]
    lower: Float[Tensor, "cluster variable variable"]

    def log_pdf(self, cells: Tensor) -> Tensor:
        result = _log_pdfs(cells.T - self.mean[..., None], self.lower).sum(1).T
        (incomplete,) = cells.isnan().any(1).nonzero().T
        for some in (
            incomplete.split(max(2**20 // self.lower.numel(), 1)) if len(incomplete) else ()
        ):
            result[some] = self._marginal_log_pdf(cells[some])
        return result

    def _marginal_log_pdf(self, cells: Tensor) -> Tensor:
        """Of the observed cells. A missing value becomes an independent variable that lies at its
        mean.
        """
        seen = (~cells.isnan()).to(cells.dtype)[:, None]
        covariance = product(self.lower, self.lower.mT) * outer(seen, seen)
        lower = torch.linalg.cholesky_ex(covariance + torch.diag_embed(1 - seen)).L
        centred = (cells[:, None] - self.mean).nan_to_num_(0.0)
        return (_log_pdfs(centred[..., None], lower)[..., 0] * seen).sum(2)

    def moments(self) -> tuple[Tensor, Tensor]:
        return self.mean, self.lower.square().sum(-1)

    def draw(self, clusters: np.ndarray, random: np.random.Generator) -> np.ndarray:
        noise = random.normal(size=(len(clusters), self.width))
        shaped = (noise @ self.lower.numpy().transpose(0, 2, 1))[clusters, np.arange(len(clusters))]
        return self.mean.numpy()[clusters] + shaped


@dataclass(frozen=True)
class Regression(Marginals):
    """The unselected variables given the selected ones, as one Gaussian over all implies.

    ``lower`` is the Cholesky factor of that Gaussian's covariance, selected variables first.
    Its ``moments`` and ``draw`` are of the residuals; ``FullMixture`` adds the rest.
    """

    selected: Bool[Tensor, " variable"]
    mean: Float[Tensor, " variable"]
    lower: Float[Tensor, "variable variable"]

    @cached_property
    def _blocks(self) -> tuple[Tensor, Tensor, Tensor]:
        s = int(self.selected.sum())
        return self.lower[:s, :s], self.lower[s:, :s], self.lower[s:, s:]

    def parted(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """Return a value of each variable: of the selected ones, and of the others."""
        ordered = values[(~self.selected).to(torch.uint8).argsort(stable=True)]
        return ordered[: len(self._blocks[0])], ordered[len(self._blocks[0]) :]

    def slopes(self) -> Float[Tensor, "unselected selected"]:
        first, cross, _ = self._blocks
        return torch.linalg.solve_triangular(first, cross, upper=False, left=False)

    def expected(self, selected: Float[Tensor, "row selected"]) -> Float[Tensor, "row unselected"]:
        own, others = self.parted(self.mean)
        return others + product(selected - own, self.slopes().T)

    def log_pdf(self, cells: Tensor) -> Tensor:
        residuals = cells[:, ~self.selected] - self.expected(cells[:, self.selected])
        return _log_pdfs(residuals.T, self._blocks[2]).sum(0)[:, None]

    def moments(self) -> tuple[Tensor, Tensor]:
        variances = torch.zeros_like(self.mean)
        variances[~self.selected] = self._blocks[2].square().sum(1)
        return torch.zeros_like(variances)[None], variances[None]

    def draw(self, clusters: np.ndarray, random: np.random.Generator) -> np.ndarray:
        lower = self._blocks[2].numpy()
        residuals = np.zeros((len(clusters), self.width))
        residuals[:, ~self.selected.numpy()] = (
            random.normal(size=(len(clusters), len(lower))) @ lower.T
        )
        return residuals

    def parents(self, n_rows: int) -> Bool[Tensor, "unselected selected"]:
        """Which selected variables each other one needs, by backward elimination.

        The penalty is the extended BIC's, which charges for the number of slopes looked at.
        """
        unit = self.lower / self.lower.abs().amax(1, keepdim=True)
        scaled = Regression(self.columns, self.selected, self.mean, unit)
        first, _, last = scaled._blocks
        slopes, residual = scaled.slopes(), last.square().sum(1, keepdim=True)
        needed = torch.ones_like(slopes, dtype=torch.bool)
        if not needed.numel():
            return needed
        inverse = torch.cholesky_inverse(first).expand(len(slopes), -1, -1)
        penalty = math.log(n_rows) + 2 * math.log(needed.numel())
        for _ in range(slopes.shape[1]):
            loss = (slopes.square() / inverse.diagonal(dim1=1, dim2=2)).where(needed, torch.inf)
            loss, weakest = loss.min(1, keepdim=True)
            drop = n_rows * (loss / residual).log1p() < penalty
            column = inverse.take_along_dim(weakest[:, None], 2)[..., 0]
            ratio = (column / column.gather(1, weakest)).where(drop, 0.0)
            slopes = slopes - ratio * slopes.gather(1, weakest)
            inverse, residual = inverse - outer(ratio, column), residual + loss.where(drop, 0.0)
            needed &= ~torch.zeros_like(needed).scatter_(1, weakest, drop)
        return needed


@dataclass(frozen=True)
class FullMixture(Mixture):
    """``apart`` holds a ``JointGaussian``, if any, and ``shared`` a ``Regression``."""

    @property
    def _regression(self) -> Regression:
        (regression,) = self.shared
        assert isinstance(regression, Regression)
        return regression

    def _lower(self) -> Float[Tensor, "cluster selected selected"]:
        found = [part.lower for part in self.apart if isinstance(part, JointGaussian)]
        return found[0] if found else self.weights.new_zeros(len(self.weights), 0, 0)

    @cached_property
    def _columns(self) -> tuple[Tensor, Tensor]:
        return self._regression.parted(self._regression.columns)

    def covariances(self) -> Float[Tensor, "cluster selected selected"]:
        return product(self._lower(), self._lower().mT)

    def moments(self, n_columns: int) -> Tensor:
        (selected, others), regression = self._columns, self._regression
        result = super().moments(n_columns)
        result[0][:, others] = regression.expected(result[0][:, selected])
        result[1][:, others] += product(regression.slopes(), self._lower()).square().sum(-1)
        return result

    def draw(self, clusters: np.ndarray, n_columns: int, random: np.random.Generator) -> np.ndarray:
        selected, others = self._columns
        result = torch.from_numpy(super().draw(clusters, n_columns, random))
        result[:, others] += self._regression.expected(result[:, selected])
        return result.numpy()

    def follows(self, n_rows: int) -> dict[int, list[int]]:
        selected, others = (columns.numpy() for columns in self._columns)
        pairs = zip(others.tolist(), self._regression.parents(n_rows).numpy(), strict=True)
        return {j: selected[needed].tolist() for j, needed in pairs if needed.any()}
