"""Continuous columns: Gaussian, with a normal-inverse-gamma prior."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.prior import BETA_PER_SD, Prior, for_columns
from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.table.columns import ColumnSummary
from gpuvarsel.core.table.families.base import (
    TINY,
    Family,
    Features,
    Marginals,
    Mover,
    Tensors,
    Term,
    joined_or_left,
)

HALF_LOG_TAU = 0.5 * math.log(2 * math.pi)

#: The least variance that EM may fit, as a share of the column's.
VARIANCE_FLOOR = 1e-8


@dataclass(frozen=True)
class Gaussian(Family):
    """Works on x = (cell − centre) / scale, with the features x and −x²/2.

    Attributes:
        shape, rate: The precision is gamma(shape, rate); the paper's α/2 and β²/2.
        location, weight: The mean is normal(location, variance / weight); the paper's λ and δ.
            A location of None is the centre.
    """

    centre: Tensor
    scale: Tensor
    shape: Tensor
    rate: Tensor
    location: Tensor | None
    weight: Tensor

    @classmethod
    def build(cls, columns: Tensor, missing: bool, summary: ColumnSummary, prior: Prior) -> Self:
        # A prior that follows the data must not follow a wild cell.
        follows = prior.beta is None
        centre = (summary.tame_mean if follows else summary.mean)[..., columns]
        scale = (summary.tame_sd if follows else summary.sd)[..., columns]
        if prior.beta is None:
            beta = torch.full_like(scale, BETA_PER_SD)
        else:
            beta = (for_columns(prior.beta, columns) / scale).clamp(1e-152, 1e152)
        location = None
        if prior.location is not None:
            location = (for_columns(prior.location, columns) - centre) / scale
        return cls(
            columns=columns,
            missing=missing,
            log_base=-summary.mass[..., columns] * (scale.log() + HALF_LOG_TAU),
            centre=centre,
            scale=scale,
            shape=for_columns(prior.alpha, columns) / 2,
            rate=beta.square() / 2,
            location=location,
            weight=for_columns(prior.delta, columns),
        )

    def rough(self) -> Self:
        rate = self.rate.clamp(1e-12, 1e12).float()
        return replace(super().rough(), centre=self.centre, scale=self.scale, rate=rate)

    def _moments(self, cells: Tensor, dtype: torch.dtype) -> Tensors:
        x = (cells - self.centre).div_(self.scale).to(dtype).contiguous()
        if dtype == torch.float32:
            x.clamp_(-1e4, 1e4)
        return x, (x * x).mul_(-0.5)

    def coordinates(self, features: Features) -> Tensor:
        return features[1]

    def posterior(self, statistics: Tensors) -> Tensors:
        """Return the normal-inverse-gamma posterior: w, mean, shape, rate and ln rate.

        With w = m + δ: mean = (Σx + δλ) / w, and the rate grows by (Σx² + δλ² − w mean²) / 2.
        """
        count, first, second = statistics
        if self.location is not None:
            first = first + self.weight * self.location
            second = second - self.weight * self.location.square() / 2
        weight = count + self.weight
        mean = first / weight
        # The paper prints 1/(n + δ) in s² where the integral gives 1/n. This is the integral.
        rate = torch.addcmul(second, first, mean, value=0.5).clamp_(max=0)
        rate = torch.sub(self.rate, rate, out=rate)
        return weight, mean, torch.add(self.shape, count, alpha=0.5), rate, rate.log()

    def log_normaliser(self, posterior: Tensors) -> Tensor:
        """Return the log integrated likelihood, up to the prior's term and ``log_base``.

        It is ln Γ(shape) − shape · ln rate − ½ ln w.
        """
        weight, _, shape, _, log_rate = posterior
        return torch.addcmul(shape.lgamma().sub(weight.log(), alpha=0.5), shape, log_rate, value=-1)

    def expected_density(self, posterior: Tensors, mask: Tensor) -> Tensors:
        """With τ = shape / rate: (ψ(shape) − ln rate − 1/w − τ mean²) / 2, τ mean and τ."""
        weight, mean, shape, rate, log_rate = posterior
        precision = (shape * mask).div_(rate)
        slope = precision * mean
        constant = (shape.digamma() - weight.reciprocal()).sub(log_rate).mul_(0.5 * mask)
        return constant.addcmul_(slope, mean, value=-0.5), slope, precision

    def mover(self, statistics: Tensors, before: Tensor, support: Tensor) -> Mover:
        """A row of signed mass s multiplies the rate by 1 + s w / (w + s) · (x − mean)² / (2 rate).

        With one shape and one w for all variables, only that logarithm is taken for each of them.
        """
        if self.missing or self.shape.ndim or self.weight.ndim:
            return super().mover(statistics, before, support)
        weight, mean, shape, rate, log_rate = self.posterior(statistics)
        mask, is_rough = support.to(rate.dtype)[:, None], support.dtype == torch.float32
        n_selected, spread = mask.sum(2, keepdim=True), (log_rate * mask).sum(2, keepdim=True) / 2
        before = shape.lgamma().sub_(weight.log(), alpha=0.5)
        root = rate.rsqrt().mul_(mask)

        def lowered(values: Tensor) -> Tensor:
            return values.float().clamp(-1e9, 1e9) if is_rough else values

        offset, root = lowered(-mean * root).unsqueeze(2), lowered(root).unsqueeze(2)

        def totals(features: Features, sign: Tensor) -> Tensor:
            new_weight = (weight + sign).clamp_(min=self.weight)
            new_shape = torch.add(shape, sign, alpha=0.5)
            ratio = torch.addcmul(offset, root, lowered(features[1])).square_()
            ratio.mul_((sign * weight / new_weight / 2).to(ratio.dtype).unsqueeze(3)).add_(1)
            logs = _sum_of_logs(ratio) if is_rough else ratio.clamp_(min=1e-15).log_().sum(3)
            constant = new_shape.lgamma().sub_(new_weight.log_(), alpha=0.5).sub_(before)
            return constant.mul_(n_selected).addcmul_(spread, sign, value=-1) - new_shape * logs

        return Mover(totals, 2 * self.width * support.dtype.itemsize)

    def unit_mover(self, statistics: Tensors, before: Tensor, support: Tensor) -> Mover:
        """Return the exact gains of moving single rows of mass 1.

        With missing values each variable has a shape and a w of its own, but no row needs a
        log-gamma function.
        """
        if not self.missing:
            return self.mover(statistics, before, support)
        weight, mean, shape, rate, log_rate = self.posterior(statistics)
        mask, constants, factors = support.to(rate.dtype)[:, None], [], []
        for sign in (1, -1):
            new_weight = (weight + sign).clamp_(min=self.weight)
            change = (shape + sign / 2).clamp_(min=self.shape).lgamma_() - shape.lgamma()
            constants.append(change.sub_((new_weight / weight).log_() + sign * log_rate, alpha=0.5))
            factors.append((sign / 2 * weight / new_weight / rate).unsqueeze(2))
        slopes = torch.cat(constants, 1).mul_(mask)
        powers = torch.stack([shape * mask, mask.expand_as(shape) / 2], 3)

        def totals(features: Features, sign: Tensor) -> Tensor:
            observed, x, _ = features
            growth = (x - mean.unsqueeze(2)).square_().mul_(observed)
            growth.mul_(factors[0].where(sign[..., None] > 0, factors[1]))
            least = 1e-4 if growth.dtype == torch.float32 else 1e-15
            old, half = product(growth.add_(1).clamp_(min=least).log_(), powers).unbind(3)
            return joined_or_left(slopes, observed, sign) - old.addcmul(half, sign)

        return Mover(totals, 3 * self.width * rate.dtype.itemsize)

    def estimate(self, statistics: Tensors, mode: bool) -> Tensors:
        """By maximum likelihood, mean = Σx / m and variance = Σx² / m − mean², above a floor."""
        if mode:
            _, mean, shape, rate, _ = self.posterior(statistics)
            return mean, rate / (shape + 1.5)
        count, first, second = statistics
        count = count.clamp(min=TINY)
        mean = first / count
        square = mean * mean
        variance = torch.addcdiv(square, second, count, value=2).neg_()
        return mean, variance.maximum(self._floor(square))

    @staticmethod
    def _floor(squared_mean: Tensor) -> Tensor:
        # It grows with the mean, because the rounding error of the variance does.
        return (squared_mean + 1).mul_(VARIANCE_FLOOR)

    def collapsed(self, parameters: Tensors) -> Tensor:
        mean, variance = parameters
        return variance <= self._floor(mean * mean)

    def density(self, parameters: Tensors) -> Tensors:
        """−(ln variance + mean² / variance) / 2, mean / variance and 1 / variance."""
        mean, variance = parameters
        slope = mean / variance
        return variance.log().addcmul_(slope, mean).mul_(-0.5), slope, variance.reciprocal()

    def log_prior(self, parameters: Tensors) -> Tensor:
        mean, variance = parameters
        offset = mean if self.location is None else mean - self.location
        spread = self.rate + self.weight * offset.square() / 2
        return -(self.shape + 1.5) * variance.log() - spread / variance

    def n_parameters(self) -> Tensor:
        return torch.full_like(self.columns, 2)

    def marginals(self, parameters: Tensors) -> "GaussianMarginals":
        mean, variance = parameters
        return GaussianMarginals(
            self.columns, self.centre + self.scale * mean, self.scale * variance.sqrt()
        )


def _sum_of_logs(ratios: Tensor) -> Tensor:
    """In float32, along the last axis. Four ratios are multiplied for each logarithm."""
    quarter = ratios.shape[-1] // 4
    a, b, c, d, rest = ratios.clamp_(1e-4, 1e9).split_with_sizes(
        [quarter] * 4 + [ratios.shape[-1] % 4], -1
    )
    return (a * b).mul_(c).mul_(d).log_().sum(-1).add_(rest.log().sum(-1))


def _square(cells: Tensor) -> Tensor:
    return cells.square().clamp_(max=1e200)


@dataclass(frozen=True)
class GaussianMarginals(Marginals):
    mean: Float[Tensor, "cluster variable"]
    sd: Float[Tensor, "cluster variable"]

    def log_pdf(self, cells: Tensor) -> Tensor:
        """−Σ (ln sd + ½ ln 2π + ((cell − mean) / sd)² / 2)."""
        if self.is_pooled:
            return self._pooled_log_pdf(cells)
        score = (cells[:, None] - self.mean).div_(self.sd).clamp_(-1e150, 1e150)
        return -torch.addcmul(self.sd.log() + HALF_LOG_TAU, score, score, value=0.5).nansum(-1)

    @cached_property
    def is_pooled(self) -> bool:
        return len(self.sd) > 1 and torch.equal(self.sd[1:], self.sd[:-1])

    def _pooled_log_pdf(self, cells: Tensor) -> Tensor:
        """With one variance for all clusters, the square expands into matrix products."""
        centre, sd = self.mean[0], self.sd[0]
        seen, means = (~cells.isnan()).to(cells.dtype), (self.mean - centre) / sd
        scores = (cells - centre).div_(sd).nan_to_num_(0.0).clamp_(-1e100, 1e100)
        constants = means.square() / 2 + sd.log() + HALF_LOG_TAU
        linear = product(scores, means.T) - product(seen, constants.T)
        return linear - scores.square_().sum(1, keepdim=True) / 2

    def polynomial(self) -> tuple[Tensor, list[Term]] | None:
        score, precision = self.mean / self.sd, self.sd.pow(-2)
        if not ((score.abs() < 1e3) & (self.sd.log().abs() < 100)).all():
            return None
        constant = -(score.square() / 2 + self.sd.log() + HALF_LOG_TAU).sum(1)
        return constant, [(torch.positive, self.mean * precision), (_square, -precision / 2)]

    def moments(self) -> tuple[Tensor, Tensor]:
        return self.mean, self.sd.square()

    def draw(self, clusters: np.ndarray, random: np.random.Generator) -> np.ndarray:
        return random.normal(self.mean.numpy()[clusters], self.sd.numpy()[clusters])
