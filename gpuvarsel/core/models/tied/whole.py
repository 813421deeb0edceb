"""The tied model on all its variables, whose steps need no matrix over them.

Whiten the rows once by Ψ + Σ xxᵀ. With the clusters' sums S and D = diag(mₖ + δ), Wg is then
I − Sᵀ D⁻¹ S. For A = D − S Sᵀ, which has one row for each cluster,

    |Wg| = |A| / |D|,    means · Wg⁻¹ = A⁻¹ S,    Wg⁻¹ = I + Sᵀ A⁻¹ S.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.models.objective import Labels, SearchStep, one_hot
from gpuvarsel.core.models.tied.objective import Tied
from gpuvarsel.core.prior import log_partition_prior
from gpuvarsel.core.runtime.kernels import product, solve_lower
from gpuvarsel.core.settings import ModelStep
from gpuvarsel.core.table.features import Support, Weights


class _WhitenedPosterior(NamedTuple):
    """In the metric of Wg⁻¹: the means' products with the rows and with each other."""

    size: Float[Tensor, "start cluster 1"]
    sums: Float[Tensor, "start cluster variable"]
    with_rows: Float[Tensor, "start cluster row"]
    with_means: Float[Tensor, "start cluster cluster"]


@dataclass(frozen=True)
class WholeTied(Tied):
    """The tied model's objective with every variable selected, for a faster search.

    Every row must be in some cluster.
    """

    @classmethod
    def of(cls, tied: Tied) -> Self:
        return cls(tied.cloud, tied.costs, torch.ones_like(tied.cloud.mean)[None])

    @cached_property
    def _white(self) -> Float[Tensor, "variable row"]:
        whole = self.cloud.scale + self.table.total_mass * self._scatter
        return solve_lower(torch.linalg.cholesky_ex(whole).L, self.cloud.points).contiguous()

    @cached_property
    def _spread(self) -> Float[Tensor, "variable row"]:
        """Whitened by the rows' own covariance."""
        return solve_lower(torch.linalg.cholesky_ex(self.cloud.covariance).L, self.cloud.points)

    @cached_property
    def _one_cluster(self) -> Tensor:
        """The score's terms for one cluster, and the cost of the support."""
        every = self._white.new_ones(1, 1, self.table.n_rows)
        cost = self._cost(self._white.new_full((1,), len(self._white)))
        return self._evidence(*self._factored(every)[::2]) + cost

    def _factored(self, weights: Weights) -> tuple[Tensor, Tensor, Tensor]:
        """The clusters' sizes and sums, and the Cholesky factor of A."""
        weights = self.table.weighed(weights)
        size, sums = weights.sum(-1, keepdim=True), product(weights, self._white.T)
        inner = product(sums, sums.mT).neg_()
        inner.diagonal(dim1=1, dim2=2).add_(size[..., 0] + self.cloud.delta)
        return size, sums, torch.linalg.cholesky_ex(inner).L

    def _evidence(self, size: Tensor, lower: Tensor) -> Float[Tensor, " start"]:
        """(s/2) Σₖ ln(δ / (mₖ + δ)) − ((α + s − 1 + n)/2) ln |Wg|."""
        n_variables, freedom = len(self._white), self._degrees
        pivots = lower.diagonal(dim1=1, dim2=2).log().mul_(-freedom)
        terms = pivots.add_(
            (size[..., 0] + self.cloud.delta).log_(), alpha=(freedom - n_variables) / 2
        )
        return terms.sum(1).add_(size.shape[1] * n_variables * math.log(self.cloud.delta) / 2)

    @property
    def _degrees(self) -> float:
        return self._freedom(len(self._white))

    def _scored(self, size: Tensor, lower: Tensor) -> tuple[Tensor, Support]:
        assert self.fixed is not None
        partition = log_partition_prior(size[..., 0], self.table.total_mass)
        score = self._evidence(size, lower).sub_(self._one_cluster).add_(partition)
        return score, self.fixed.expand(len(size), -1)

    def start_bytes(self, n_clusters: int, support: Support) -> int:
        return 96 * n_clusters * (self.table.n_rows + self.table.n_variables)

    assess_bytes = start_bytes

    def closeness(self, centres: Tensor, support: Support) -> Tensor:
        def near(points: Tensor) -> Tensor:
            chosen = points.T[centres]
            return product(chosen, points).sub_(chosen.square().sum(-1, keepdim=True), alpha=0.5)

        return near(self._spread).where(centres[:, :1, None] % 2 == 0, near(self.cloud.points))

    def assess(self, weights: Weights, support: Support, rule: ModelStep) -> tuple[Tensor, Support]:
        return self._scored(*self._factored(weights)[::2])

    def step(self, weights: Weights, support: Support, rule: ModelStep) -> SearchStep:
        size, sums, lower = self._factored(weights)
        weight, n_variables = size + self.cloud.delta, len(self._white)
        slopes = torch.linalg.solve_triangular(lower.mT, solve_lower(lower, sums), upper=True)
        with_rows, with_means = product(slopes, self._white), product(slopes, (sums / weight).mT)
        lengths = with_means.diagonal(dim1=1, dim2=2)[..., None]
        constant = (size + 0.5).digamma_().sub_(lengths, alpha=self._degrees / 2)
        constant.sub_(weight.reciprocal_(), alpha=n_variables / 2)
        affinity = constant.add(with_rows, alpha=self._degrees)
        state = _WhitenedPosterior(size, sums, with_rows, with_means)
        return SearchStep(
            *self._scored(size, lower), affinity, n_variables / 2 / (size + 1), None, state
        )

    def move_gains(
        self, labels: Labels, step: SearchStep, n_doubtful: int
    ) -> tuple[Tensor, Tensor]:
        size, sums, with_rows, with_means = step.state
        lengths = with_means.diagonal(dim1=1, dim2=2)[..., None]
        rows = (product(sums, self._white) * with_rows).sum(1, True) + self._white.square().sum(0)
        to_means = (rows + lengths).sub_(with_rows, alpha=2).clamp_(min=0)
        apart = (lengths + lengths.mT).sub_(with_means, alpha=2)
        own = one_hot(labels, size.shape[1], size.dtype)
        return self._gains(own, size, to_means, apart, len(self._white))
