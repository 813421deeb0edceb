"""What a family owes the search and EM.

A family turns cells into features. Three tuples then line up, item by item:

- *features*: (observed, T₁, T₂, ...), each [row, width]. A missing cell is zero in all of them.
  ``observed`` is None in a family without missing values.
- *statistics*: (count, ΣT₁, ΣT₂, ...), each [..., width]. Without missing values, count is the
cluster's
  size and has width 1.
- *density*: (constant, η₁, η₂, ...), so that a log density is observed · constant + Σ η · T.

Log densities and evidences leave out a term that no parameter touches, ``log_base``.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from gpuvarsel.core.prior import Prior
from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.runtime.transfer import moved
from gpuvarsel.core.table.cells import Cells

Tensors = tuple[Tensor, ...]
Features = tuple[Any, ...]
#: A function of a cell that leaves 0 as 0, and its slope in each cluster and variable.
Term = tuple[Callable[[Tensor], Tensor], Float[Tensor, "cluster variable"]]

#: The least rate, probability or cluster size whose logarithm is taken or that divides.
TINY = 1e-30


def two_modes(scores: Float[Tensor, "row width"]) -> Float[Tensor, " width"]:
    """Skewness² − kurtosis, which is greatest for two modes.

    The discount favours balanced ones, since a column of nearly all zeros has two modes as well.
    """
    squares = scores.square()
    return 0.9 * (squares * scores).mean(-2).square() - squares.square().mean(-2)


def joined_or_left(
    slopes: Float[Tensor, "start twice_cluster width"], feature: Tensor, sign: Tensor
) -> Float[Tensor, "start cluster some"]:
    """A feature times each cluster's slopes for joining it, or, by the sign, for leaving it."""
    joined, left = product(slopes, feature[:, 0].mT).chunk(2, 1)
    return joined.where(sign > 0, left)


class Mover(NamedTuple):
    """The gains of moving some rows.

    Attributes:
        totals: From their features and signed masses, the change for each start, cluster and row.
        row_bytes: The working memory of each such change.
    """

    totals: Callable[[Features, Float[Tensor, "start cluster some"]], Tensor]
    row_bytes: int


@dataclass(frozen=True)
class Family(ABC):
    """Some columns of one kind, with their prior. A tensor field is a scalar or one per variable.

    In a stack, one that differs between tables has the axes (table, 1, variable).

    Attributes:
        columns: Where the variables are in the table, ascending.
        missing: Whether any of their cells is missing.
        log_base: Each variable's total of the term that no parameter touches.
    """

    columns: Int[Tensor, " variable"]
    missing: bool
    log_base: Float[Tensor, " variable"]
    #: How many of the most promising columns are searched for correlated partners.
    n_anchors: ClassVar[int] = 256

    @property
    def width(self) -> int:
        """The number of columns of each feature."""
        return len(self.columns)

    def widen(self, values: Tensor) -> Tensor:
        """Repeat one value for each variable across the features' width."""
        return values

    def narrow(self, values: Tensor) -> Tensor:
        """Sum across the features' width to one value for each variable."""
        return values

    def places(self, variables: Int[Tensor, " kept"]) -> Tensor:
        """Where these variables are across the features' width."""
        return variables

    def take(self, variables: Int[Tensor, " kept"]) -> Self:
        """The family of some of these variables."""
        each = {k: v for k, v in self._tensors().items() if v.shape[-1:] == self.columns.shape}
        return replace(self, **{k: v.index_select(-1, variables) for k, v in each.items()})

    def by_table(self, change: Callable[[Tensor], Tensor], prior_only: bool = False) -> Self:
        """With this done to every field that differs between tables, or to those that steps use."""
        spared = ("log_base", "centre", "scale") if prior_only else ()
        each = self._tensors().items()
        own: dict[str, Any] = {k: change(v) for k, v in each if v.ndim == 3 and k not in spared}
        return replace(self, **own) if own else self

    def rough(self) -> Self:
        """This family with its prior in float32."""
        floats = {k: v for k, v in self._tensors().items() if v.is_floating_point()}
        return replace(self, **{k: v.float() for k, v in floats.items()})

    def on(self, cells: Cells) -> Self:
        """This family for other rows of the same columns, with the same prior."""
        return self

    def line(self) -> tuple[Tensor, Tensor] | None:
        """A centre and a scale, if the one feature is (cell − centre) / scale."""
        return None

    def _tensors(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if isinstance(value, Tensor)}

    def features(self, cells: Float[Tensor, "row variable"], dtype: torch.dtype) -> Features:
        """The features of a block of raw cells."""
        moments = self._moments(cells, dtype)
        if not self.missing:
            return (None, *moments)
        return ((~cells.isnan()).to(dtype), *(moment.nan_to_num(0.0) for moment in moments))

    def log_likelihood(self, parameters: Tensors, statistics: Tensors) -> Tensor:
        """Each variable's log-likelihood of the rows behind ``statistics``."""
        constant, *slopes = self.density(parameters)
        terms = [slope * total for slope, total in zip(slopes, statistics[1:], strict=True)]
        return constant * statistics[0] + self.narrow(sum(terms[1:], terms[0]))

    def move_changes(
        self, statistics: Tensors, before: Tensor, features: Features, sign: Tensor
    ) -> Float[Tensor, "start cluster doubtful variable"]:
        """The change in log normaliser as a row leaves its cluster, or joins another.

        Args:
            before: The log normaliser of ``statistics``.
            features: Those of the doubtful rows, as (start, 1, doubtful, width).
            sign: Minus each row's mass in its own cluster, and plus it in the others.
        """
        after = tuple(
            total.unsqueeze(2) + sign
            if feature is None
            else torch.addcmul(total.unsqueeze(2), sign, feature)
            for total, feature in zip(statistics, features, strict=True)
        )
        posterior = self.by_table(lambda prior: prior.unsqueeze(2), True).posterior(after)
        return self.log_normaliser(posterior).sub_(before.unsqueeze(2))

    def mover(self, statistics: Tensors, before: Tensor, support: Tensor) -> Mover:
        """Return the exact gains of single-row moves: ``move_changes`` summed over a support.

        They need be no more precise than the support's dtype.
        """
        weights = support.to(before.dtype).unsqueeze(2)

        def totals(features: Features, sign: Tensor) -> Tensor:
            changes = self.move_changes(statistics, before, features, sign[..., None])
            return product(changes.flatten(1, 2), weights).view(changes.shape[:3])

        return Mover(totals, 8 * self.width * before.dtype.itemsize)

    def unit_mover(self, statistics: Tensors, before: Tensor, support: Tensor) -> Mover:
        """``mover`` for rows of mass 1, which change a cluster in one of only two ways."""
        return self.mover(statistics, before, support)

    def common_term(self, parameters: Tensors) -> Float[Tensor, "start variable"] | None:
        """The total over rows of a term that ``density`` leaves out, as all clusters share it."""
        return None

    def n_common_parameters(self) -> int:
        """Free parameters of each variable that its clusters share."""
        return 0

    def leverage(self) -> Float[Tensor, " variable"]:
        """About how many nats a row gains in each variable, in a cluster of its own."""
        return torch.ones_like(self.log_base)

    def promise(self, scores: Float[Tensor, "row width"]) -> Float[Tensor, " width"]:
        """How much each column of standard scores, taken alone, looks like a mixture."""
        return two_modes(scores)

    @abstractmethod
    def _moments(self, cells: Tensor, dtype: torch.dtype) -> Tensors:
        """T₁, T₂, ...; a missing cell may be NaN or zero."""

    @abstractmethod
    def coordinates(self, features: Features) -> Float[Tensor, "row width"]:
        """Centred values of about unit spread, for distances. A missing cell is zero."""

    @abstractmethod
    def posterior(self, statistics: Tensors) -> Tensors:
        """The hyper-parameters after seeing these statistics."""

    @abstractmethod
    def log_normaliser(self, posterior: Tensors) -> Float[Tensor, "*batch variable"]:
        """Return ln of the posterior's normalising constant.

        Less the prior's, and with ``log_base``, it is the log integrated likelihood.
        """

    @abstractmethod
    def expected_density(self, posterior: Tensors, mask: Tensor) -> Tensors:
        """The log density averaged over the posterior, times a 0/1 mask over variables."""

    @abstractmethod
    def estimate(self, statistics: Tensors, mode: bool) -> Tensors:
        """Parameters by maximum likelihood, or at the posterior's mode."""

    @abstractmethod
    def density(self, parameters: Tensors) -> Tensors:
        """The log density at these parameters."""

    @abstractmethod
    def log_prior(self, parameters: Tensors) -> Float[Tensor, "*batch variable"]:
        """The log prior whose mode ``estimate`` finds, up to a constant."""

    @abstractmethod
    def n_parameters(self) -> Int[Tensor, " variable"]:
        """Free parameters of each variable in one cluster."""

    @abstractmethod
    def marginals(self, parameters: Tensors) -> "Marginals":
        """One start's parameters, in the data's own units."""

    def collapsed(self, parameters: Tensors) -> Bool[Tensor, "*batch variable"] | None:
        """Where only a floor keeps the likelihood finite; None if it is always bounded."""
        return None


@dataclass(frozen=True)
class DeclaredFamily(Family):
    """A family for a kind of number that the user declares. ``gpuvarsel.kinds`` lists them."""

    #: The class that ``marginals`` gives, and the name in a model file of each of its parameters.
    fitted: ClassVar["type[Marginals]"]
    stored: ClassVar[dict[str, str]]
    #: The values that it takes, as a sentence for an error message.
    domain: ClassVar[str]

    @staticmethod
    @abstractmethod
    def is_outside(values: np.ndarray) -> np.ndarray:
        """Return which values the family cannot take. A missing one is not among them."""

    @classmethod
    @abstractmethod
    def build(cls, columns: Tensor, missing: bool, cells: Cells, prior: Prior) -> Self:
        """Return the family of these columns of a table."""


@dataclass(frozen=True)
class Marginals(ABC):
    """Fitted distributions of some columns in every cluster, in the data's own units."""

    columns: Int[Tensor, " variable"]

    def to(self, device: torch.device | str) -> Self:
        return moved(self, device)

    def take(self, variables: Int[Tensor, " kept"]) -> Self:
        return replace(
            self, **{f.name: getattr(self, f.name)[..., variables] for f in fields(self)}
        )

    def of_table(self, table: int) -> Self:
        """One table's, from those of a stack."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{k: v[table] for k, v in values.items() if v.ndim == 3})

    def reordered(self, order: Int[Tensor, " cluster"]) -> Self:
        """Renumber the clusters, the first axis of every field that has more than one."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{k: v[order] for k, v in values.items() if v.ndim > 1})

    @property
    def width(self) -> int:
        return len(self.columns)

    @abstractmethod
    def log_pdf(self, cells: Float[Tensor, "row variable"]) -> Float[Tensor, "row cluster"]:
        """The log density of each row's observed cells."""

    def polynomial(self) -> tuple[Tensor, list[Term]] | None:
        """The log density of a complete row, as each cluster's constant plus some terms.

        None if it has no such form, or if that would lose digits.
        """
        return None

    @abstractmethod
    def moments(
        self,
    ) -> tuple[Float[Tensor, "cluster variable"], Float[Tensor, "cluster variable"]]:
        """Means and variances."""

    def guess(self, membership: Float[Tensor, "row cluster"]) -> Float[Tensor, "row variable"]:
        """The posterior mean of each cell."""
        return product(membership, self.moments()[0])

    @abstractmethod
    def draw(self, clusters: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """One random row from each of these clusters."""
