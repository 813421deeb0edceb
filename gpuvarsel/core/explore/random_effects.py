"""Batch effects given the clusters, as random effects whose variance is learnt from all columns.

In each column, a cell is its cluster's mean, plus its batch's effect, plus noise. The effects have
ρ times the noise's variance, and ρ comes from a grid that includes 0. The prior on that grid is
estimated from all the columns, so columns that the batch does not move are left nearly as they are.
"""

from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.runtime.transfer import send

#: The grid: the variance of an effect, over the sampling variance of a batch's mean.
RATIOS = np.array([0.0, *4.0 ** np.arange(13)])
#: EM iterations for the prior on the grid.
PRIOR_ITERATIONS = 10


class Effects(NamedTuple):
    """The batches' effects, for each of several partitions.

    Attributes:
        shifts: Their posterior means, which average to 0 over the rows.
        residual: The sum of squares that they and the clusters leave, inflated by their cost in
            marginal likelihood. It compares partitions of one number of clusters.
        explained: The sum of squares between batches within clusters, on ``rank`` degrees of
            freedom.
    """

    shifts: Float[Tensor, "*run batch column"]
    residual: Float[Tensor, "*run column"]
    explained: Float[Tensor, "*run column"]
    rank: Float[Tensor, "*run 1"]


def shrunk_effects(
    size: Float[Tensor, "*run cluster batch"],
    sums: Float[Tensor, "*run cluster batch column"],
    squares: Float[Tensor, "*run column"],
) -> Effects:
    """Return the batches' effects, from the sums of each cluster's rows in each batch.

    A difference between batches that share no cluster cannot be estimated, and is left in place.
    """
    by_cluster, by_batch, totals = size.sum(-1, True), size.sum(-2), sums.sum(-2)
    means = totals / by_cluster.clamp(min=1e-12)
    within = (squares - (means * totals).sum(-2)).clamp_(min=1e-30)[..., None, :]
    freedom = (by_cluster - (by_cluster > 0).double()).sum(-2, True).clamp(min=1)

    # Independent contrasts of the batches, each with the number of rows that it is worth.
    shared = product(size.mT, size / by_cluster.clamp(min=1e-12))
    worth, contrasts = torch.linalg.eigh(torch.diag_embed(by_batch) - shared)
    is_known = worth > 1e-8 * by_batch.sum(-1, True)
    root = worth.clamp(min=1e-12).rsqrt().mul(is_known)[..., None]
    z = product(contrasts.mT, sums.sum(-3) - product(size.mT, means)) * root

    usual = by_batch.sum(-1, True) / (by_batch > 0).sum(-1, True)
    signal = send(size.device, RATIOS)[0][:, None] * (worth * is_known / usual)[..., None, :]
    kept = signal / (1 + signal)
    left = (within - product(kept, z.square())).maximum(1e-12 * within)
    log_likelihood = -(signal.log1p().sum(-1, True) + freedom * left.log()) / 2
    posterior, log_evidence = _under_a_learnt_prior(log_likelihood)

    shifts = product(contrasts, product(kept.mT, posterior) * z * root)
    shifts -= product((by_batch / by_batch.sum(-1, True))[..., None, :], shifts)
    residual = (-2 * log_evidence / freedom[..., 0]).exp()
    return Effects(shifts, residual, z.square().sum(-2), is_known.sum(-1, True).double())


def _under_a_learnt_prior(
    log_likelihood: Float[Tensor, "*run ratio column"],
) -> tuple[Float[Tensor, "*run ratio column"], Float[Tensor, "*run column"]]:
    """Return each column's posterior on the grid, and its log evidence."""
    top = log_likelihood.amax(-2, True)
    likelihood = (log_likelihood - top).clamp_(min=-200).exp_()
    prior = torch.ones_like(likelihood[..., :1])
    for _ in range(PRIOR_ITERATIONS):
        joint = likelihood * prior
        # One column's worth of "no effect" keeps a few columns from learning their own noise.
        prior = (joint / joint.sum(-2, True)).sum(-1, True).add_(1 / len(RATIOS))
        prior[..., 0, :] += 1
    joint = likelihood * prior / prior.sum(-2, True)
    evidence = joint.sum(-2, True)
    return joint / evidence, (evidence.log() + top)[..., 0, :]
