"""The last M and E steps for all the tables of a stack at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from gpuvarsel.core.models.diagonal.likelihood import DiagonalLikelihood
from gpuvarsel.core.models.likelihood import Likelihood, proportions
from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.core.runtime.transfer import fetch
from gpuvarsel.core.table.families import Marginals
from gpuvarsel.core.table.features import Statistics, Weights

#: From log joint densities, the order in which each table's clusters are to be numbered.
Ordering = Callable[[Float[Tensor, "table row cluster"]], Int[Tensor, "table cluster"]]


class Estimates(NamedTuple):
    """Each table's mixture, and what follows from it.

    Attributes:
        log_joint: ln πₖ + each row's log density in cluster k, up to a term for the row.
        rest: Added to Σ ln Σₖ exp(log_joint), it gives the log-likelihood in the data's own units.
    """

    mixtures: list[Mixture]
    log_joint: Float[Tensor, "table row cluster"]
    rest: list[float]
    n_parameters: list[int]


def of_stack(
    likelihood: Likelihood,
    weights: Weights,
    support: Bool[Tensor, "table variable"],
    ordering: Ordering,
) -> Estimates:
    """Take the last M and E steps of all the tables of a stack at once.

    The mixtures are on the host, since each has its own variables.
    """
    assert isinstance(likelihood, DiagonalLikelihood)
    likelihood = DiagonalLikelihood(table := likelihood.table, likelihood.mode)
    update = likelihood.update(weights, support.double())
    order = ordering(update.log_joint.mT)[..., None]
    statistics = table.statistics(weights.take_along_dim(order, 1))
    rest, n_parameters, shares, selected = fetch(
        update.offset + likelihood.pooled_in_own_units.sum(-1),
        likelihood.parameter_counts(weights.shape[1], support),
        proportions(statistics.size, likelihood.mode)[..., 0],
        support,
    )
    apart, shared = _marginals(likelihood, statistics), _marginals(likelihood, table.totals)
    ends = np.cumsum([len(family.columns) for family in table.families])[:-1]
    mixtures = [
        Mixture(
            torch.from_numpy(shares[t].copy()),
            _of_table(apart, t, np.split(mask, ends)),
            _of_table(shared, t, np.split(~mask, ends)),
        )
        for t, mask in enumerate(selected)
    ]
    log_joint = update.log_joint.take_along_dim(order, 1).mT
    return Estimates(mixtures, log_joint, rest.tolist(), n_parameters.tolist())


def _marginals(likelihood: DiagonalLikelihood, statistics: Statistics) -> list[Marginals]:
    """Return every variable's fitted distributions, with the tables on a first axis."""
    table = likelihood.table
    pairs = zip(table.families, likelihood.estimate(table, statistics), strict=True)
    return [family.marginals(parameters).to("cpu") for family, parameters in pairs]


def _of_table(parts: list[Marginals], table: int, masks: list[np.ndarray]) -> tuple[Marginals, ...]:
    pairs = zip(parts, map(np.flatnonzero, masks), strict=True)
    return tuple(
        part.of_table(table).take(torch.from_numpy(kept)) for part, kept in pairs if len(kept)
    )
