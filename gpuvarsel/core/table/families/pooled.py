"""Continuous columns with one variance for all clusters, and a normal-inverse-gamma prior.

Only the clusters' sums depend on the partition, so the one feature is the cell itself.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import torch
from torch import Tensor

from gpuvarsel.core.prior import Prior
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.columns import ColumnSummary
from gpuvarsel.core.table.families.base import TINY, Family, Features, Tensors
from gpuvarsel.core.table.families.gaussian import VARIANCE_FLOOR, Gaussian, GaussianMarginals

#: A column's prior variance stays within this factor of its own, as it may be in another unit.
FARTHEST_SHRINKAGE = 4.0


@dataclass(frozen=True)
class Pooled(Gaussian):
    """Works on x = (cell − centre) / scale, centred on the prior's mean. Clusters are on axis 1.

    Attributes:
        n_cells, squares: Each variable's observed cells, and its Σx², over the whole table.
    """

    n_cells: Tensor
    squares: Tensor

    @classmethod
    def of(
        cls, columns: Tensor, missing: bool, summary: ColumnSummary, prior: Prior, cells: Cells
    ) -> Self:
        own = Gaussian.build(columns, missing, summary, prior)
        fields: dict[str, Any] = vars(own) | {
            "location": None,
            "n_cells": own.scale,
            "squares": own.scale,
        }
        if own.location is not None:
            fields["centre"] = own.centre + own.scale * own.location
        if prior.beta is None:
            freedom, ratio = _shrinkage(own.scale, summary.count[..., columns])
            fields["shape"] = own.shape + freedom / 2
            fields["rate"] = own.rate + freedom / 2 * ratio
        if cells.mass is not None:
            return cls(**fields).on(cells)
        count, mean, sd = (each[..., columns] for each in (summary.count, summary.mean, summary.sd))
        offset, spread = (mean - fields["centre"]) / own.scale, sd / own.scale
        squares = (count - 1) * spread.square() + count * offset.square()
        return replace(cls(**fields), n_cells=count, squares=squares)

    def on(self, cells: Cells) -> Self:
        spare = self.scale.new_ones(*self.scale.shape[:-1], cells.shape[1])
        centre, scale = (spare.index_copy(-1, self.columns, t) for t in (self.centre, self.scale))
        squares = cells.reduce("sum", lambda x, c, s: ((x - c) / s).square_(), centre, scale)
        n_cells = cells.reduce("sum", lambda x: (x * 0).add_(1))
        return replace(self, n_cells=n_cells[..., self.columns], squares=squares[..., self.columns])

    def rough(self) -> Self:
        return replace(super().rough(), squares=self.squares.clamp(max=1e12).float())

    def line(self) -> tuple[Tensor, Tensor]:
        return self.centre, self.scale

    def _moments(self, cells: Tensor, dtype: torch.dtype) -> Tensors:
        x = (cells - self.centre).div_(self.scale).to(dtype).contiguous()
        return (x.clamp_(-1e4, 1e4) if dtype == torch.float32 else x,)

    def _within(self, statistics: Tensors, mean: Tensor) -> tuple[Tensor, Tensor]:
        """The cells in all clusters, and Σx² − Σₖ Sₖ meanₖ.

        Where only some rows are in a cluster, as in a sample, they get their share of Σx².
        """
        count = statistics[0].sum(1, keepdim=True)
        squares = count * (self.squares / self.n_cells.clamp(min=TINY))
        return count, (squares - (statistics[1] * mean).sum(1, keepdim=True)).clamp_(min=0)

    def posterior(self, statistics: Tensors) -> Tensors:
        """With w = m + δ: mean = Σx / w, and the one rate grows by (Σx² − Σₖ w mean²) / 2."""
        weight = statistics[0] + self.weight
        mean = statistics[1] / weight
        count, within = self._within(statistics, mean)
        rate = torch.add(self.rate, within, alpha=0.5)
        return weight, mean, torch.add(self.shape, count, alpha=0.5), rate, rate.log()

    def log_normaliser(self, posterior: Tensors) -> Tensor:
        """−½ ln w, and an equal part of the change in ln Γ(shape) − shape · ln rate."""
        weight, _, shape, _, log_rate = posterior
        prior = self.shape.lgamma() - self.shape * self.rate.log()
        common = (shape.lgamma() - prior).sub(shape * log_rate).div_(weight.shape[1])
        return common.sub(weight.log(), alpha=0.5)

    def expected_density(self, posterior: Tensors, mask: Tensor) -> Tensors:
        """With τ = shape / rate: −(1/w + τ mean²) / 2 and τ mean. The rest favours no cluster."""
        weight, mean, shape, rate, _ = posterior
        slope = mean * (shape * mask).div_(rate)
        return (slope * mean).addcdiv_(mask, weight).mul_(-0.5), slope

    def move_changes(
        self, statistics: Tensors, before: Tensor, features: Features, sign: Tensor
    ) -> Tensor:
        """A row of mass s changes 2 · rate by s w / (w + s) · (x − mean)² in each cluster.

        The two changes share one logarithm, so all of the gain goes to the cluster joined.
        """
        weight, mean, shape, rate, _ = (each.unsqueeze(2) for each in self.posterior(statistics))
        observed, x = features
        own = (sign < 0).to(x.dtype)
        sign = sign if observed is None else sign * observed
        growth = (sign / weight).clamp_(min=1e-12 - 1)
        change = (x - mean).square_().mul_(sign / (1 + growth)).div_(2 * rate)
        change += (change * own).sum(1, keepdim=True)
        spread = change.clamp_(min=1e-15 - 1).log1p_().mul_(shape * (own - 1))
        return spread.sub_(growth.log1p_(), alpha=0.5)

    mover = unit_mover = Family.mover

    def leverage(self) -> Tensor:
        return torch.full_like(self.log_base, 0.5)

    def estimate(self, statistics: Tensors, mode: bool) -> Tensors:
        """By maximum likelihood, mean = Σx / m, and the variance is that within all clusters."""
        if mode:
            weight, mean, shape, rate, _ = self.posterior(statistics)
            return mean, rate / (shape + 1 + weight.shape[1] / 2)
        mean = statistics[1] / statistics[0].clamp(min=TINY)
        count, within = self._within(statistics, mean)
        return mean, (within / count.clamp(min=TINY)).maximum(self._floor(self.squares))

    def _floor(self, squares: Tensor) -> Tensor:  # type: ignore[override]
        return (squares / self.n_cells.clamp(min=TINY)).clamp_(min=1).mul_(VARIANCE_FLOOR)

    def collapsed(self, parameters: Tensors) -> Tensor:
        return parameters[1] <= self._floor(self.squares)

    def density(self, parameters: Tensors) -> Tensors:
        """−(ln variance + mean² / variance) / 2, and mean / variance."""
        mean, variance = parameters
        slope = mean / variance
        return torch.addcmul(variance.log(), slope, mean).mul_(-0.5), slope

    def common_term(self, parameters: Tensors) -> Tensor:
        return (-0.5 * self.squares / parameters[1])[:, 0]

    def log_prior(self, parameters: Tensors) -> Tensor:
        mean, variance = parameters
        log_variance, n_clusters = variance.log(), mean.shape[1]
        common = -(self.shape + 1) * log_variance - self.rate / variance
        return common / n_clusters - (log_variance + self.weight * mean.square() / variance) / 2

    def n_parameters(self) -> Tensor:
        return torch.ones_like(self.columns)

    def n_common_parameters(self) -> int:
        return 1

    def marginals(self, parameters: Tensors) -> GaussianMarginals:
        mean, variance = parameters
        return super().marginals((mean, variance.expand_as(mean)))


def _shrinkage(scale: Tensor, count: Tensor) -> tuple[Tensor, Tensor]:
    """A prior for the variances, from how alike the columns' own are.

    The logarithm of a variance on ν rows varies by about 2 / ν. What the columns' logarithms vary
    by, beyond their own sampling error, so gives the prior's rows. Columns in different units
    give next to none. They are at most the table's rows, and fewer than its columns. A
    scale of NaN is padding.

    Returns:
        The prior's rows, and its variance as a multiple of each column's own.
    """
    logs = 2 * scale.log()
    mean = partial(torch.nanmean, dim=-1, keepdim=scale.ndim > 1)
    centred = logs - mean(logs)
    excess = mean(centred.square()) - mean(2 / (count - 1))
    n_others = logs.isfinite().sum(-1, keepdim=scale.ndim > 1) - 1
    freedom = (2 / excess.clamp(min=1e-12)).minimum(mean(count)).minimum(n_others)
    return freedom, (-centred).exp().clamp(1 / FARTHEST_SHRINKAGE, FARTHEST_SHRINKAGE)
