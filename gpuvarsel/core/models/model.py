"""A model is an objective for the search, with a likelihood for EM."""

from typing import Protocol, Self

from jaxtyping import Bool, Float
from torch import Tensor

from gpuvarsel.core.models.likelihood import Likelihood
from gpuvarsel.core.models.objective import Objective
from gpuvarsel.core.table.features import Support, Weights


class Model(Objective, Protocol):
    def fix(self, support: Bool[Tensor, "*table variable"]) -> Self:
        """The same model with no choice of variables."""
        ...

    def likelihood(self, mode: bool, penalty: float | None = None) -> Likelihood: ...

    def reselect(self, weights: Weights, support: Support) -> Support:
        """The support for weights that leave some rows out, if one step can choose it anew."""
        ...

    def power(
        self, weights: Weights, support: Support
    ) -> tuple[Float[Tensor, " start"], Float[Tensor, "start variable"]]:
        """The score of a support as it is, and the log evidence that each variable adds to it."""
        ...
