"""What EM needs from a model."""

from typing import NamedTuple, Protocol, Self

import numpy as np
from jaxtyping import Bool, Float
from torch import Tensor

from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.core.table.features import Support, Table, Weights


class Update(NamedTuple):
    """An M step, and the first half of the next E step.

    Attributes:
        log_joint: ln πₖ + the log density of each row's selected variables in cluster k.
        offset: Added to Σ ln Σₖ exp(log_joint), it gives the log-likelihood's gain over one
            cluster.
        bonus: What else EM maximises: a log prior, or minus a penalty.
        collapsed: Where only a floor on a variance keeps the likelihood finite.
    """

    log_joint: Float[Tensor, "start cluster row"]
    offset: Float[Tensor, " start"]
    bonus: Float[Tensor, " start"]
    collapsed: Bool[Tensor, " start"]
    support: Support


class Likelihood(Protocol):
    """The likelihood of one table, and the steps that raise it."""

    @property
    def table(self) -> Table: ...

    def at(self, owner: np.ndarray) -> Self:
        """Itself for a batch of starts, given the table that each is on."""
        ...

    @property
    def null_log_likelihoods(self) -> list[float]:
        """Each table's log-likelihood of one cluster, in the data's own units."""
        ...

    def shared_log_likelihood(self, support: Bool[Tensor, " variable"]) -> float:
        """The part of the log-likelihood that the unselected variables bring."""
        ...

    def start_bytes(self, n_clusters: int, support: Support) -> int: ...

    def n_parameters(self, n_clusters: int, support: Bool[Tensor, " variable"]) -> int: ...

    def update(self, weights: Weights, support: Support) -> Update: ...

    def mixture(self, weights: Weights, support: Bool[Tensor, " variable"]) -> Mixture:
        """The M step of one start, in the data's own units."""
        ...


def proportions(size: Float[Tensor, "start cluster 1"], mode: bool) -> Tensor:
    """Cluster proportions. The mode under Dirichlet(½) is that of their log odds."""
    size = size + (0.5 if mode else 1e-300)
    return size / size.sum(1, keepdim=True)
