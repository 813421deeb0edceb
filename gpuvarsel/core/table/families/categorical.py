"""Categorical columns: multinomial, with a Dirichlet prior.

The levels of all variables lie end to end on one axis, so memory follows their total number.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from gpuvarsel.core.prior import Prior
from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.table.families.base import (
    TINY,
    Family,
    Features,
    Marginals,
    Mover,
    Tensors,
    joined_or_left,
)


def _owners(n_levels: Int[Tensor, " variable"], width: int) -> Int[Tensor, " level"]:
    return torch.repeat_interleave(n_levels, output_size=width)


def _levels_of(n_levels: Tensor, variables: Tensor) -> Int[Tensor, " level"]:
    """The places on the level axis of these variables' levels."""
    kept = n_levels[variables]
    shift = (n_levels.cumsum(0)[variables] - kept.cumsum(0)).repeat_interleave(kept)
    return shift + torch.arange(len(shift), device=shift.device)


def _per_variable(values: Tensor, how: str, n_levels: Tensor) -> Tensor:
    """Reduce over each variable's levels. Unlike a scatter, this is deterministic on CUDA."""
    lengths = n_levels.expand(*values.shape[:-1], -1)
    return torch.segment_reduce(values, how, lengths=lengths, axis=values.ndim - 1, unsafe=True)


@dataclass(frozen=True)
class Categorical(Family):
    """The features are one indicator for each level.

    Attributes:
        levels: The cell value that stands for each level.
        owner: The variable of each level.
    """

    n_levels: Int[Tensor, " variable"]
    levels: Float[Tensor, " level"]
    owner: Int[Tensor, " level"]
    concentration: float
    # A mixture of multinomials is a multinomial, so no column gives itself away.
    n_anchors: ClassVar[int] = 1024

    @classmethod
    def build(
        cls, columns: Tensor, missing: bool, n_levels: Tensor, levels: Tensor, prior: Prior
    ) -> Self:
        log_base = levels.new_zeros(len(columns))
        owner = _owners(n_levels, len(levels))
        return cls(columns, missing, log_base, n_levels, levels, owner, prior.concentration)

    @property
    def width(self) -> int:
        return len(self.levels)

    def widen(self, values: Tensor) -> Tensor:
        return (
            values
            if values.shape[-1] == 1
            else values.gather(-1, self.owner.expand(*values.shape[:-1], -1))
        )

    def narrow(self, values: Tensor) -> Tensor:
        if values.device.type != "cpu":
            return _per_variable(values, "sum", self.n_levels)
        sums = values.new_zeros(*values.shape[:-1], len(self.columns))
        return sums.scatter_add_(-1, self.owner.expand_as(values), values)

    def places(self, variables: Tensor) -> Tensor:
        return _levels_of(self.n_levels, variables)

    def take(self, variables: Tensor) -> Self:
        n_levels = self.n_levels[variables]
        levels = self.levels[self.places(variables)]
        return replace(
            self,
            columns=self.columns[variables],
            log_base=self.log_base[variables],
            n_levels=n_levels,
            levels=levels,
            owner=_owners(n_levels, len(levels)),
        )

    def rough(self) -> Self:
        return self

    def _moments(self, cells: Tensor, dtype: torch.dtype) -> Tensors:
        indicators = cells.new_empty(*cells.shape[:-1], self.width, dtype=dtype)
        return (torch.eq(self.widen(cells), self.levels, out=indicators),)

    def coordinates(self, features: Features) -> Tensor:
        # A mismatch then adds 2 to a squared distance, as a standardised column does on average.
        observed, indicator = features
        even = self.n_levels.to(indicator.dtype).reciprocal()
        return indicator - self.widen(even if observed is None else even * observed)

    def posterior(self, statistics: Tensors) -> Tensors:
        """Return the Dirichlet posterior: the total, and each category's count plus its prior."""
        count, counts = statistics
        total = count.add(self.n_levels, alpha=self.concentration)
        return total, counts + self.concentration

    def log_normaliser(self, posterior: Tensors) -> Tensor:
        """Return the log integrated likelihood, up to the prior's term: Σ ln Γ(a) − ln Γ(Σ a)."""
        total, counts = posterior
        return self.narrow(counts.lgamma()) - total.lgamma()

    def expected_density(self, posterior: Tensors, mask: Tensor) -> Tensors:
        """−ψ(total), and ψ(count) for each level."""
        total, counts = posterior
        return total.digamma().mul_(-mask), counts.digamma().mul_(self.widen(mask))

    def unit_mover(self, statistics: Tensors, before: Tensor, support: Tensor) -> Mover:
        """Joining gains ln(count / total) of the row's level, and leaving loses that without it.

        Both are linear in the indicators, so all the moves are one product.
        """
        total, counts = self.posterior(statistics)
        total, least = self.widen(total), self.concentration
        joining = (counts / total).log_()
        leaving = ((total - 1).clamp_(min=least) / (counts - 1).clamp_(min=least)).log_()
        slopes = torch.cat([joining, leaving], 1).mul_(self.widen(support)[:, None])
        row_bytes = self.width * counts.dtype.itemsize // counts.shape[1]
        return Mover(lambda features, sign: joined_or_left(slopes, features[1], sign), row_bytes)

    def estimate(self, statistics: Tensors, mode: bool) -> Tensors:
        # The mode of the log odds: under Dirichlet(½) that of the probabilities is unbounded.
        extra = self.concentration if mode else TINY
        counts = statistics[1] + extra
        return (counts / self.widen(self.narrow(counts)),)

    def density(self, parameters: Tensors) -> Tensors:
        (probability,) = parameters
        return probability.new_zeros(
            *probability.shape[:-1], self.columns.shape[0]
        ), probability.log()

    def log_prior(self, parameters: Tensors) -> Tensor:
        return self.concentration * self.narrow(parameters[0].log())

    def n_parameters(self) -> Tensor:
        return self.n_levels - 1

    def marginals(self, parameters: Tensors) -> "CategoricalMarginals":
        return CategoricalMarginals(self.columns, self.n_levels, self.levels, parameters[0])


@dataclass(frozen=True)
class CategoricalMarginals(Marginals):
    n_levels: Int[Tensor, " variable"]
    levels: Float[Tensor, " level"]
    probability: Float[Tensor, "cluster level"]

    @property
    def width(self) -> int:
        return len(self.levels)

    @property
    def owner(self) -> Int[Tensor, " level"]:
        return _owners(self.n_levels, self.width)

    def take(self, variables: Tensor) -> Self:
        kept = _levels_of(self.n_levels, variables)
        return type(self)(
            self.columns[variables],
            self.n_levels[variables],
            self.levels[kept],
            self.probability[:, kept],
        )

    def log_pdf(self, cells: Tensor) -> Tensor:
        return product((cells[:, self.owner] == self.levels).double(), self.probability.log().T)

    def moments(self) -> tuple[Tensor, Tensor]:
        mean = _per_variable(self.probability * self.levels, "sum", self.n_levels)
        squares = self.probability * (self.levels - mean[:, self.owner]).square()
        return mean, _per_variable(squares, "sum", self.n_levels)

    def guess(self, membership: Tensor) -> Tensor:
        """The posterior mode of each cell."""
        return self._likeliest(product(membership, self.probability))

    def draw(self, clusters: np.ndarray, random: np.random.Generator) -> np.ndarray:
        # The largest of log probabilities plus Gumbel noise is a draw.
        noise = random.gumbel(size=(len(clusters), self.width))
        scores = self.probability.log().numpy()[clusters] + noise
        return self._likeliest(torch.from_numpy(scores)).numpy()

    def _likeliest(self, scores: Float[Tensor, "row level"]) -> Float[Tensor, "row variable"]:
        best = _per_variable(scores, "max", self.n_levels)[:, self.owner]
        return _per_variable(self.levels.where(scores == best, torch.inf), "min", self.n_levels)
