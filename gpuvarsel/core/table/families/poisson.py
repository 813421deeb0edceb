"""Count columns: Poisson, with a gamma prior."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.prior import Prior, for_columns
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.columns import summarise
from gpuvarsel.core.table.families.base import (
    TINY,
    DeclaredFamily,
    Features,
    Marginals,
    Tensors,
    Term,
)

#: The factorials of this many counts are looked up, since the CPU is slow to compute them.
N_FACTORIALS = 4096


def log_factorial(counts: Tensor) -> Tensor:
    """ln Γ(count + 1) of whole numbers from 0 up. A missing value gives 0."""
    x = counts.nan_to_num(0.0).clamp_(min=0)
    if x.device.type != "cpu" or x.numel() < 4 * N_FACTORIALS or x.amax() >= N_FACTORIALS:
        return x.add_(1).lgamma_()
    table = torch.arange(1, N_FACTORIALS + 1, dtype=x.dtype, device=x.device).lgamma_()
    return table.index_select(0, x.int().flatten()).view(x.shape)


@dataclass(frozen=True)
class PoissonMarginals(Marginals):
    rate: Float[Tensor, "cluster variable"]

    def log_pdf(self, cells: Tensor) -> Tensor:
        counts = cells[:, None]
        return (counts * self.rate.log() - self.rate - log_factorial(counts)).nansum(-1)

    def polynomial(self) -> tuple[Tensor, list[Term]]:
        terms: list[Term] = [(torch.positive, self.rate.log())]
        return -self.rate.sum(1), [*terms, (log_factorial, -torch.ones_like(self.rate))]

    def moments(self) -> tuple[Tensor, Tensor]:
        return self.rate, self.rate

    def guess(self, membership: Tensor) -> Tensor:
        """The posterior mean, rounded so that it is still a count."""
        return super().guess(membership).round()

    def draw(self, clusters: np.ndarray, random: np.random.Generator) -> np.ndarray:
        return random.poisson(self.rate.numpy()[clusters]).astype(float)


@dataclass(frozen=True)
class Poisson(DeclaredFamily):
    """The one feature is the count. The mean is gamma(shape, rate)."""

    centre: Tensor
    scale: Tensor
    shape: Tensor
    rate: Tensor

    fitted = PoissonMarginals
    stored: ClassVar = {"rate": "rate"}
    domain = "Counts are whole numbers from 0 up"

    @staticmethod
    def is_outside(values: np.ndarray) -> np.ndarray:
        return (values < 0) | (values > np.floor(values))

    @classmethod
    def build(cls, columns: Tensor, missing: bool, cells: Cells, prior: Prior) -> Self:
        summary, factorials = summarise(cells), cells.reduce("sum", log_factorial)
        centre = summary.mean[..., columns]
        shape = for_columns(prior.count_shape, columns)
        given = prior.count_rate
        return cls(
            columns=columns,
            missing=missing,
            log_base=-factorials[..., columns],
            centre=centre,
            scale=summary.sd[..., columns],
            shape=shape,
            rate=shape / centre if given is None else for_columns(given, columns),
        )

    def _moments(self, cells: Tensor, dtype: torch.dtype) -> Tensors:
        return (cells.to(dtype).contiguous(),)

    def line(self) -> tuple[Tensor, Tensor]:
        return torch.zeros_like(self.centre), torch.ones_like(self.centre)

    def coordinates(self, features: Features) -> Tensor:
        observed, counts = features
        values = (counts - self.centre) / self.scale
        return values if observed is None else values * observed

    def leverage(self) -> Tensor:
        return (0.5 / (1 + self.rate)).expand_as(self.log_base)

    def promise(self, scores: Tensor) -> Tensor:
        """A mixture of Poissons has a variance above its mean."""
        ratio = (self.scale.square() / self.centre).expand_as(scores[..., :1, :])
        return ratio[..., 0, :]

    def posterior(self, statistics: Tensors) -> Tensors:
        """Return the gamma posterior of the mean count: shape, rate and ln rate."""
        count, total = statistics
        rate = count + self.rate
        return total + self.shape, rate, rate.log()

    def log_normaliser(self, posterior: Tensors) -> Tensor:
        """Return the log integrated likelihood, up to the prior's term and ``log_base``.

        It is ln Γ(shape) − shape · ln rate.
        """
        shape, _, log_rate = posterior
        return shape.lgamma().addcmul_(shape, log_rate, value=-1)

    def expected_density(self, posterior: Tensors, mask: Tensor) -> Tensors:
        """−shape / rate, and ψ(shape) − ln rate."""
        shape, rate, log_rate = posterior
        return (shape / rate).mul_(-mask), shape.digamma().sub_(log_rate).mul_(mask)

    def estimate(self, statistics: Tensors, mode: bool) -> Tensors:
        if mode:
            # The mode of the log rate: that of the rate itself can be zero.
            shape, rate, _ = self.posterior(statistics)
            return (shape / rate,)
        count, total = statistics
        return ((total / count.clamp(min=TINY)).clamp_(min=TINY),)

    def density(self, parameters: Tensors) -> Tensors:
        (mean,) = parameters
        return -mean, mean.log()

    def log_prior(self, parameters: Tensors) -> Tensor:
        (mean,) = parameters
        return self.shape * mean.log() - self.rate * mean

    def n_parameters(self) -> Tensor:
        return torch.ones_like(self.columns)

    def marginals(self, parameters: Tensors) -> PoissonMarginals:
        return PoissonMarginals(self.columns, parameters[0])
