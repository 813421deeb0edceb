"""The search's steps for the model with a tied covariance.

On s variables, with Wg = Ψ + Σ xxᵀ − Σₖ SₖSₖᵀ / (mₖ + δ) for g clusters, a support gains

    (s/2) (Σₖ ln(δ / (mₖ + δ)) − ln(δ / (n + δ))) + ((α + s − 1 + n)/2) ln(|W₁| / |Wg|).
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.models.full import Full
from gpuvarsel.core.models.full.scatter import Factor, Subset, outer
from gpuvarsel.core.models.objective import Labels, SearchStep, one_hot
from gpuvarsel.core.models.tied.likelihood import TiedLikelihood
from gpuvarsel.core.prior import partition_change
from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.settings import ModelStep
from gpuvarsel.core.table.features import Support, Weights


class _TiedPosterior(NamedTuple):
    """What the exact gain of a move depends on."""

    size: Float[Tensor, "start cluster 1"]
    means: Float[Tensor, "start cluster place"]
    factor: Factor
    subset: Subset


@dataclass(frozen=True)
class Tied(Full):
    def likelihood(self, mode: bool, penalty: float | None = None) -> TiedLikelihood:
        assert penalty is None, "only the diagonal model selects variables inside EM"
        return TiedLikelihood(self.cloud, mode)

    def start_bytes(self, n_clusters: int, support: Support) -> int:
        return self.cloud.start_bytes(0, support) + 96 * n_clusters * self.table.n_rows

    assess_bytes = start_bytes

    @cached_property
    def _scatter(self) -> Float[Tensor, "variable variable"]:
        """The mean of xxᵀ. Where only some rows are in a cluster, they take their share."""
        return self.cloud.covariance + outer(self.cloud.mean, self.cloud.mean)

    def _freedom(self, n_selected: Any) -> Any:
        return n_selected + (self.cloud.alpha - 1 + self.table.total_mass)

    def _sums(self, weights: Weights) -> tuple[Tensor, Tensor]:
        weights = self.table.weighed(weights)
        return weights.sum(-1, keepdim=True), product(weights, self.cloud.points.T)

    def _toggles(self, weights: Weights, subset: Subset) -> tuple[Tensor, Tensor]:
        cloud, (size, sums) = self.cloud, self._sums(weights)
        delta, mask, total = cloud.delta, subset.mask[:, None], size.sum(1, keepdim=True)
        pool = sums.sum(1, keepdim=True)
        index = subset.variables[:, None]

        def between(count: Tensor, sums: Tensor) -> tuple[Tensor, Tensor]:
            means = sums / (count + delta)
            chosen = sums.gather(2, index.expand(-1, sums.shape[1], -1))
            return product(chosen.mT, means), (sums * means).sum(1)

        # Axis 1 holds Wg and W₁, each as its rows of the selected variables and its diagonal.
        parts = zip(between(size, sums), between(total, pool), strict=True)
        rows, diagonal = (torch.stack(pair, 1) for pair in parts)
        whole = cloud.scale[subset.variables] + total * self._scatter[subset.variables]
        rows = (whole[:, None] - rows) * mask[..., None]
        diagonal = cloud.scale.diagonal() + total * self._scatter.diagonal() - diagonal
        blocks = rows.gather(3, index[:, None].expand(-1, 2, subset.width, -1))
        factor = subset.factor(blocks * mask[:, None])
        shrunk = (total + delta).log()[:, 0] - (size + delta).log().sum(1)
        shrunk += (size.shape[1] - 1) * math.log(delta)

        def gain(change: int, log_ratio: Tensor | float) -> Tensor:
            n_selected, log_det = subset.size + change, factor.log_det[..., None] + log_ratio
            return (n_selected * shrunk + self._freedom(n_selected) * log_det.diff(dim=1)[:, 0]) / 2

        schur = diagonal - product(factor.inverse, rows).square_().sum(2)
        added = gain(1, schur.clamp_(min=1e-300).log_())
        dropped = gain(-1, factor.inverse.square().sum(2).log_())
        dropped = dropped.where(subset.mask > 0, added.gather(1, subset.variables))
        return gain(0, 0.0), added.scatter(1, subset.variables, dropped)

    def step(self, weights: Weights, support: Support, rule: ModelStep) -> SearchStep:
        """The affinity is ψ(m + ½) − (s/(m + δ) + (α + s − 1 + n) · distance²) / 2.

        The part of the distance that no cluster touches is left out.
        """
        cloud, (score, chosen, subset) = self.cloud, self._assess(weights, support, rule)
        weights = self.table.weighed(weights)
        size, sums = weights.sum(-1, keepdim=True), product(weights, subset.points.mT)
        weight, n_selected = size + cloud.delta, subset.size[..., None]
        means = sums / weight
        scatter = subset.block(cloud.scale) + size.sum(1)[..., None, None] * subset.block(
            self._scatter
        )
        factor = subset.factor(scatter - product(sums.mT, means)[:, None])
        inverse = factor.inverse[:, 0]
        slopes = product(product(means, inverse.mT), inverse) * self._freedom(n_selected)
        constant = (size + 0.5).digamma() - (
            (slopes * means).sum(2, True) + n_selected / weight
        ) / 2
        affinity = product(slopes, subset.points).add_(constant)
        pull, state = n_selected / 2 / (size + 1), _TiedPosterior(size, means, factor, subset)
        return SearchStep(score, chosen, affinity, pull, (chosen != support).any(1), state)

    def move_gains(
        self, labels: Labels, step: SearchStep, n_doubtful: int
    ) -> tuple[Tensor, Tensor]:
        size, means, factor, subset = step.state
        centres = product(means, factor.inverse[:, 0].mT)
        apart = (centres[:, :, None] - centres[:, None]).square_().sum(3)
        own, to_means = one_hot(labels, size.shape[1], size.dtype), subset.distances(means, factor)
        return self._gains(own, size, to_means, apart, subset.size[..., None])

    def _gains(
        self, own: Weights, size: Tensor, vv: Tensor, apart: Tensor, n_selected: Tensor | int
    ) -> tuple[Tensor, Tensor]:
        """A move takes a·uuᵀ from Wg and adds b·vvᵀ, for the row's offsets u and v from two means.

        That multiplies |Wg| by (1 − a u·u)(1 + b v·v) + a b (u·v)², in the metric of its inverse.
        ``apart`` has the squared distances between the means.
        """
        mass = self.table.weighed(size.new_ones(1))
        uu, home = (vv * own).sum(1, True), product(size.mT, own)
        uv = (uu + vv).sub_(product(apart, own)).div_(2)
        lost = (1 - mass / (home + self.cloud.delta)).clamp_(min=1e-12)
        grown = 1 + mass / (size + self.cloud.delta)
        a, b = mass / lost, mass / grown
        ratio = (b * vv).add_(1).mul_(1 - a * uu).addcmul_(uv.square_().mul_(b), a)
        evidence = ratio.clamp_(min=1e-300).log_().mul_(self._freedom(n_selected) / -2)
        joining = partition_change(size, mass) - n_selected / 2 * grown.log_()
        if self.table.mass is None:
            leaving = (home - 0.5).log_().neg_()
        else:
            leaving = partition_change(home, -mass)
        gains = evidence.add_(joining).add_(leaving - n_selected / 2 * lost.log_())
        rows = torch.arange(own.shape[2], device=own.device).expand(len(own), -1)
        return rows, gains.mul_(1 - own)
