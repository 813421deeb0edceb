"""A fitted model as it is reported: its mixture, its labels and its scores."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor

from gpuvarsel.core.models.diagonal.estimates import Estimates, Ordering, of_stack
from gpuvarsel.core.models.likelihood import Likelihood
from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.core.models.model import Model
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.refit.driver import Refit
from gpuvarsel.core.runtime.transfer import fetch
from gpuvarsel.core.search import Optimum


class Fit(NamedTuple):
    """One model, fitted. Clusters are numbered from the largest, and scores are in own units."""

    optimum: Optimum
    mixture: Mixture
    labels: Int[Tensor, " row"]
    power: Float[Tensor, " variable"]
    entropy: float
    micl: float
    icl: float
    log_likelihood: float
    n_parameters: int
    total_mass: float
    collapsed: bool
    settled: bool
    device: torch.device

    @property
    def bic(self) -> float:
        return self.log_likelihood - self.n_parameters * math.log(self.total_mass) / 2

    @property
    def aic(self) -> float:
        return self.log_likelihood - self.n_parameters


def describe(
    model: Model, optima: Sequence[Optimum], runs: Sequence[Refit], mode: bool
) -> list[Fit]:
    """Take the last M and E steps of each table. All have one number of clusters."""
    table, n_clusters = model.table, optima[0].n_clusters
    weights, support = torch.cat([r.weights for r in runs]), torch.stack([r.support for r in runs])
    estimate = _of_one_table if len(runs) == 1 else of_stack
    found = estimate(model.likelihood(mode), weights, support, _largest_first)
    labels, log_density = found.log_joint.max(2).indices, found.log_joint.logsumexp(2, True)

    icl, power = model.power(one_hot(labels, n_clusters, table.dtype), support.double())
    log_membership = (found.log_joint - log_density).clamp_(min=-700)
    entropy, gain, fitted = fetch(
        table.weighed((log_membership.exp() * -log_membership).mT).sum((1, 2)),
        icl,
        table.weighed(log_density[..., 0]).sum(1),
    )
    return [
        Fit(
            optimum=optimum,
            mixture=found.mixtures[t],
            labels=labels[t],
            power=power[t],
            entropy=float(entropy[t]) if n_clusters > 1 else 0.0,
            micl=model.null_scores[t] + optimum.score,
            icl=model.null_scores[t] + float(gain[t]),
            log_likelihood=float(fitted[t]) + found.rest[t],
            n_parameters=found.n_parameters[t],
            total_mass=table.total_mass,
            collapsed=run.collapsed,
            settled=run.settled and optimum.settled,
            device=table.device,
        )
        for t, (optimum, run) in enumerate(zip(optima, runs, strict=True))
    ]


def _of_one_table(
    likelihood: Likelihood, weights: Tensor, support: Tensor, ordering: Ordering
) -> Estimates:
    """Take the last M and E steps of a single table, and renumber its clusters.

    They are in the data's own units, as prediction will be.
    """
    mixture = likelihood.mixture(weights, support[0])
    log_joint = mixture.log_joint(likelihood.table.cells)[None]
    (order,) = ordering(log_joint)
    rest = likelihood.shared_log_likelihood(support[0])
    n_parameters = likelihood.n_parameters(weights.shape[1], support[0])
    return Estimates([mixture.reordered(order)], log_joint[..., order], [rest], [n_parameters])


def _largest_first(log_joint: Float[Tensor, "table row cluster"]) -> Int[Tensor, "table cluster"]:
    """Clusters by falling size; of equal ones, that whose first row comes first."""
    _, n_rows, n_clusters = log_joint.shape
    members = one_hot(log_joint.max(2).indices, n_clusters, torch.float64)
    return (members.max(2).indices - n_rows * members.sum(2)).argsort(dim=1, stable=True)
