"""EM's steps for the model with full covariances."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from gpuvarsel.core.models.full.mixture import FullMixture, JointGaussian, Regression
from gpuvarsel.core.models.full.scatter import Cloud, Factor, Subset, outer
from gpuvarsel.core.models.likelihood import Update, proportions
from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.table.families.gaussian import VARIANCE_FLOOR
from gpuvarsel.core.table.features import Support, Table, Weights


@dataclass(frozen=True)
class FullLikelihood:
    """Fits the selected variables cluster by cluster. The regression needs no iteration."""

    cloud: Cloud
    mode: bool

    @property
    def table(self) -> Table:
        return self.cloud.table

    def at(self, owner: np.ndarray) -> Self:
        return self

    def _pooled_fit(self, variables: Tensor) -> float:
        """The log-likelihood of one Gaussian on these variables, in their own units."""
        pivots = self.cloud.factor(variables).diagonal()
        base = self.cloud.family.log_base[variables].sum()
        return float(base - self.table.total_mass * (pivots.log() + 0.5).sum())

    @property
    def null_log_likelihoods(self) -> list[float]:
        return [self._pooled_fit(torch.ones_like(self.cloud.mean, dtype=torch.bool))]

    def shared_log_likelihood(self, support: Tensor) -> float:
        return self.null_log_likelihoods[0] - self._pooled_fit(support)

    def start_bytes(self, n_clusters: int, support: Support) -> int:
        return self.cloud.start_bytes(n_clusters, support)

    def n_parameters(self, n_clusters: int, support: Tensor) -> int:
        def gaussian(n_variables: int) -> int:
            return n_variables * (n_variables + 3) // 2

        return (n_clusters - 1) * (1 + gaussian(int(support.sum()))) + gaussian(len(support))

    def _estimate(self, weights: Weights, subset: Subset) -> tuple[Tensor, Tensor, Factor]:
        """Each cluster's size, mean and covariance."""
        cloud = self.cloud
        size, sums, products = subset.moments(self.table.weighed(weights))
        if self.mode:
            means = sums / (size + cloud.delta)
            scatter = subset.block(cloud.scale) + products - outer(sums, means)
            covariances = scatter / self._prior_count(subset).add(size)[..., None]
        else:
            count = size.clamp(min=1e-30)
            means = sums / count
            covariances = products / count[..., None] - outer(means, means)
            # The floor on a variance, in every direction, and above the rounding error.
            covariances += VARIANCE_FLOOR * subset.block(cloud.covariance)
            covariances += torch.diag_embed(1e-13 * means.square())
        return size, means, subset.factor(covariances)

    def _prior_count(self, subset: Subset) -> Tensor:
        """The power of 1 / |Σ|^½ in the prior's density."""
        return self.cloud.alpha + 2 * subset.size[..., None] + 1

    def _log_prior(self, subset: Subset, means: Tensor, factor: Factor) -> Tensor:
        """Twice the log prior of the means and covariances, up to a constant."""
        spread = subset.block(self.cloud.scale) + self.cloud.delta * outer(means, means)
        return -(self._prior_count(subset)[..., 0] * factor.log_det + factor.trace(spread)).sum(1)

    def update(self, weights: Weights, support: Support) -> Update:
        cloud, subset = self.cloud, self.cloud.subset(support)
        size, means, factor = self._estimate(weights, subset)
        log_weights = proportions(size, self.mode).log_()
        log_joint = log_weights - (factor.log_det[..., None] + subset.distances(means, factor)) / 2
        pooled = subset.factor(subset.block(cloud.covariance))
        offset = self.table.total_mass * (pooled.log_det + subset.size)[:, 0] / 2
        if self.mode:
            log_prior = log_weights.sum((1, 2)) + self._log_prior(subset, means, factor)
            return Update(log_joint, offset, log_prior / 2, offset.isnan(), support)
        # The trace of pooled Σ over cluster Σ is huge if the cluster is flat in any direction.
        flatness = product(factor.inverse, pooled.lower).square().sum((2, 3))
        collapsed = (flatness > 0.5 / VARIANCE_FLOOR).any(1)
        return Update(log_joint, offset, torch.zeros_like(offset), collapsed, support)

    def mixture(self, weights: Weights, support: Tensor) -> FullMixture:
        family = self.cloud.family
        centre = family.centre
        if family.location is not None:
            centre = centre + family.scale * family.location
        size, means, factor = self._estimate(weights, self.cloud.subset(support[None].double()))
        scale = family.scale[support]
        apart: tuple[JointGaussian, ...] = ()
        if len(scale):
            mean, lower = centre[support] + scale * means[0], scale[:, None] * factor.lower[0]
            lower = lower.expand(len(mean), -1, -1)
            apart = (JointGaussian(family.columns[support], mean, lower),)
        shared = (self._regression(support, centre + family.scale * self.cloud.mean),)
        return FullMixture(proportions(size, self.mode).flatten(), apart, shared)

    def _regression(self, support: Tensor, mean: Tensor) -> Regression:
        order = (~support).byte().argsort(stable=True)
        lower = self.cloud.factor(order)
        family = self.cloud.family
        return Regression(family.columns, support, mean, family.scale[order, None] * lower)
