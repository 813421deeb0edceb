"""The search's steps for the model with full covariances.

ln p(x, z | m) = ln p(z | g) + Σₖ E(S in cluster k) − E(S) + E(all variables), for the support S.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import ClassVar, NamedTuple, Self

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.models.full.initial_supports import InitialSupports
from gpuvarsel.core.models.full.likelihood import FullLikelihood
from gpuvarsel.core.models.full.scatter import Cloud, Subset, outer
from gpuvarsel.core.models.objective import Labels, SearchStep, net_gains, one_hot
from gpuvarsel.core.prior import log_partition_prior, partition_change
from gpuvarsel.core.runtime.generators import Generators
from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.runtime.transfer import Later, Parcel, send
from gpuvarsel.core.settings import TOLERANCE, ModelStep
from gpuvarsel.core.table.features import Support, Table, Weights


class _Posterior(NamedTuple):
    """What the exact gain of a move depends on."""

    size: Float[Tensor, "start cluster 1"]
    n_selected: Float[Tensor, "start 1 1"]
    log_det: Float[Tensor, "start cluster 1"]
    distances: Float[Tensor, "start cluster row"]
    width: int


@lru_cache(maxsize=64)
def _signs(n_clusters: int, device: torch.device) -> Tensor:
    """How often each cluster's, the pool's and the prior's normaliser count in a gain."""
    return send(device, np.array([1.0] * n_clusters + [-1, 1 - n_clusters]))[0]


@dataclass(frozen=True)
class Full:
    """The objective of the model with full covariances.

    Attributes:
        costs: −ln p(ω) by the size of the support, or None if all supports are equally likely.
    """

    cloud: Cloud
    costs: Float[Tensor, " size"] | None
    fixed: Float[Tensor, "1 variable"] | None = None
    factors: ClassVar[bool] = False

    @classmethod
    def build(cls, table: Table, costs: Tensor | None) -> Self:
        return cls(Cloud.of(table), costs)

    @property
    def table(self) -> Table:
        return self.cloud.table

    @cached_property
    def null_score(self) -> float:
        cloud = self.cloud
        n_variables, n_rows = len(cloud.points), self.table.total_mass
        shrunk = n_rows * cloud.delta / (n_rows + cloud.delta)
        posterior = cloud.scale + n_rows * cloud.covariance + shrunk * outer(cloud.mean, cloud.mean)
        # On CUDA, ``logdet`` would be compiled at run time.
        lower = torch.linalg.cholesky_ex(torch.stack([posterior, cloud.scale])).L
        log_det = 2 * lower.diagonal(dim1=1, dim2=2).log().sum(1)[None, :, None]
        size = log_det.new_tensor([n_rows, 0]).view(1, 2, 1)
        n_selected = size.new_full((1, 1, 1), n_variables)
        after, before = self._log_normaliser(size, n_selected, log_det, n_variables)[0]
        # The family's base term holds the Jacobian and −½ ln 2π a cell; this needs −½ ln π.
        base = cloud.family.log_base.sum() + n_rows * n_variables * math.log(2) / 2
        return float(after - before + base)

    @property
    def null_scores(self) -> list[float]:
        return [self.null_score]

    def fix(self, support: Tensor) -> Self:
        return replace(self, fixed=support.view(1, -1).double())

    def at(self, owner: np.ndarray) -> Self:
        return self

    def take_tables(self, tables: np.ndarray) -> Self:
        return self

    def likelihood(self, mode: bool, penalty: float | None = None) -> FullLikelihood:
        assert penalty is None, "only the diagonal model selects variables inside EM"
        return FullLikelihood(self.cloud, mode)

    @property
    def rough(self) -> Self:
        # Cholesky factors of correlated columns need float64.
        return self

    def on_some_variables(self, needed: Support, random: np.random.Generator) -> tuple[Self, None]:
        return self, None

    @cached_property
    def _seeds(self) -> InitialSupports:
        return InitialSupports.of(self.table)

    def take_rows(self, rows: Tensor) -> Self:
        return replace(self, cloud=replace(self.cloud, table=self.table.take_rows(rows)))

    def focus(self, support: Support) -> tuple[Self, None]:
        return self, None

    def start_bytes(self, n_clusters: int, support: Support) -> int:
        return self.cloud.start_bytes(n_clusters, support)

    assess_bytes = start_bytes

    def draw_supports(self, generators: Generators, parcel: Parcel) -> Later[Support]:
        if (fixed := self.fixed) is not None:
            return lambda: fixed.expand(generators.size, -1)
        return self._seeds.draw(generators.size, generators.only, parcel)

    def closeness(self, centres: Tensor, support: Support) -> Tensor:
        """Half of the starts whiten, so that clusters along a minor axis count in full."""
        subset = self.cloud.subset(support)
        inverse = subset.factor(subset.block(self.cloud.covariance)).inverse[:, 0]
        white = product(inverse, subset.points)
        white = white.where(centres[:, :1, None] % 2 == 0, subset.points)
        chosen = white.gather(2, centres[:, None].expand(-1, white.shape[1], -1)).mT
        return product(chosen, white) - chosen.square().sum(-1, keepdim=True) / 2

    def _log_normaliser(
        self, size: Tensor, n_selected: Tensor, log_det: Tensor, most: int
    ) -> Tensor:
        """ln of the normalising constant after ``size`` rows, less its powers of π.

        All have the axes (start, cluster, any).
        On s variables it is Σᵢ ln Γ((α + i + m)/2) − (s/2) ln(m + δ) − ((α + s − 1 + m)/2) ln|Ψ|.
        ``most`` bounds ``n_selected``, so that the device need not be asked.
        """
        alpha = self.cloud.alpha
        place = torch.arange(most, dtype=size.dtype, device=size.device)
        gammas = ((alpha + place + size[..., None]) / 2).lgamma_()
        gammas = gammas.mul_(place < n_selected[..., None]).sum(-1)
        constant = gammas - n_selected / 2 * (size + self.cloud.delta).log()
        return torch.addcmul(constant, alpha + n_selected - 1 + size, log_det, value=-0.5)

    def _toggles(self, weights: Weights, subset: Subset) -> tuple[Tensor, Tensor]:
        """A support's gain in evidence, and its gain with each variable added or dropped.

        Adding a variable multiplies a determinant by a Schur complement, and dropping one by a
        diagonal entry of the inverse, so one factorisation scores them all.
        """
        cloud, n_clusters = self.cloud, weights.shape[1]
        points, weights = cloud.points.T, self.table.weighed(weights)

        def with_pool_and_prior(total: Tensor) -> Tensor:
            pool = total.sum(1, keepdim=True)
            return torch.cat([total, pool, torch.zeros_like(pool)], 1)

        size, sums, squares, products = map(
            with_pool_and_prior,
            (
                weights.sum(-1, True),
                product(weights, points),
                product(weights, cloud.squares.T),
                subset.products(weights, points),
            ),
        )
        signs = _signs(n_clusters, size.device)
        means = sums / (size + cloud.delta)
        index, mask = subset.variables[:, None].expand(-1, n_clusters + 2, -1), subset.mask[:, None]
        rows = products - outer(sums.gather(2, index) * mask, means)
        rows += (cloud.scale[subset.variables] * subset.mask[..., None])[:, None]
        blocks = rows.gather(3, index[:, :, None].expand(-1, -1, index.shape[2], -1))
        factor = subset.factor(blocks * mask[:, :, None])

        def gain(change: int, log_ratio: Tensor | float) -> Tensor:
            n_selected = (subset.size[..., None] + change).clamp(min=0)
            log_det = factor.log_det[..., None] + log_ratio
            return signs @ self._log_normaliser(size, n_selected, log_det, subset.width + 1)

        explained = product(factor.inverse, rows).square_().sum(2)
        schur = cloud.scale.diagonal() + squares - sums * means - explained
        added = gain(1, schur.clamp_(min=1e-300).log_())
        dropped = gain(-1, factor.inverse.square().sum(2).log_())
        dropped = dropped.where(subset.mask > 0, added.gather(1, subset.variables))
        return gain(0, 0.0), added.scatter(1, subset.variables, dropped)

    def _cost(self, n_selected: Tensor) -> Tensor:
        return torch.zeros_like(n_selected) if self.costs is None else self.costs[n_selected.long()]

    def _score(self, weights: Weights, gain: Tensor, support: Support) -> Tensor:
        partition = log_partition_prior(self.table.weighed(weights).sum(-1), self.table.total_mass)
        return partition + gain[:, 0] - self._cost(support.sum(1))

    def reselect(self, weights: Weights, support: Support) -> Support:
        return support

    def power(self, weights: Weights, support: Support) -> tuple[Tensor, Tensor]:
        gain, toggled = self._toggles(weights, self.cloud.subset(support))
        return self._score(weights, gain, support), (toggled - gain) * (1 - 2 * support)

    def assess(self, weights: Weights, support: Support, rule: ModelStep) -> tuple[Tensor, Support]:
        return self._assess(weights, support, rule)[:2]

    def _assess(
        self, weights: Weights, support: Support, rule: ModelStep
    ) -> tuple[Tensor, Support, Subset]:
        """The model step adds or drops the one variable that helps most."""
        if self.fixed is not None:
            support, rule = self.fixed.expand(len(weights), -1), "keep"
        subset = self.cloud.subset(support)
        gain, toggled = self._toggles(weights, subset)
        if rule != "keep":
            n_selected, change = support.sum(1, keepdim=True), 1 - 2 * support
            net = toggled - gain - self._cost(n_selected + change) + self._cost(n_selected)
            # On a tie the smaller support wins, so one cluster ends with no variables.
            net, variable = (net - TOLERANCE * change).max(1, keepdim=True)
            support = support.scatter_add(1, variable, change.gather(1, variable) * (net > 0))
            gain = toggled.gather(1, variable).where(net > 0, gain)
            subset = self.cloud.subset(support, subset.width + 1)
        return self._score(weights, gain, support), support, subset

    def step(self, weights: Weights, support: Support, rule: ModelStep) -> SearchStep:
        """The affinity is ψ(m + ½) + (E ln|Σ⁻¹| − s/(m + δ) − (α + s − 1 + m) · distance²) / 2."""
        cloud = self.cloud
        score, chosen, subset = self._assess(weights, support, rule)
        posterior = self._posterior(weights, subset)
        size, n_selected, log_det, distances, _ = posterior
        place = torch.arange(subset.width, device=size.device)
        log_precision = (((cloud.alpha + place + size) / 2).digamma_() * subset.mask[:, None]).sum(
            -1, True
        )
        constant = (size + 0.5).digamma() + (
            log_precision - log_det - n_selected / (size + cloud.delta)
        ) / 2
        freedom = cloud.alpha + n_selected - 1 + size
        affinity = torch.addcmul(constant, freedom, distances, value=-0.5)
        pull = n_selected * (n_selected + 3) / 4 / (size + n_selected + 1)
        return SearchStep(score, chosen, affinity, pull, (chosen != support).any(1), posterior)

    def _posterior(self, weights: Weights, subset: Subset) -> _Posterior:
        size, sums, products = subset.moments(self.table.weighed(weights))
        means = sums / (size + self.cloud.delta)
        factor = subset.factor(subset.block(self.cloud.scale) + products - outer(sums, means))
        distances = subset.distances(means, factor)
        return _Posterior(
            size, subset.size[..., None], factor.log_det[..., None], distances, subset.width
        )

    def move_gains(
        self, labels: Labels, step: SearchStep, n_doubtful: int
    ) -> tuple[Tensor, Tensor]:
        """A move changes a scale matrix by rank one, so every row's gain comes cheaply."""
        size, n_selected, log_det, distances, width = step.state
        own = one_hot(labels, size.shape[1], size.dtype)
        weight, before = (
            size + self.cloud.delta,
            self._log_normaliser(size, n_selected, log_det, width),
        )

        def change(direction: int) -> Tensor:
            sign = self.table.weighed(size.new_full((1,), direction))
            after = (size + sign).clamp(min=0)
            stretch = distances * (sign * weight / (after + self.cloud.delta))
            new_log_det = log_det + stretch.clamp_(min=1e-15 - 1).log1p_()
            share = partition_change(size, sign)
            return self._log_normaliser(after, n_selected, new_log_det, width) + (share - before)

        rows = torch.arange(labels.shape[1], device=labels.device).expand_as(labels)
        return rows, net_gains(torch.lerp(change(1), change(-1), own), own)
