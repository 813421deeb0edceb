"""Diagonal Gaussian mixtures on many subsets of a table's columns at once, for the stepwise rival.

This EM is apart from the package's on purpose: a rival should share no code with what it judges.
"""

import math

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from experiments.rivals.kmeans import kmeans, memberships

_MAX_STEPS = 1000
_TOLERANCE = 1e-5
_CHECK_EVERY = 4
_SMALLEST_VARIANCE = 1e-8


def fit_mixtures(
    x: Float[Tensor, "subset row variable"],
    n_clusters: int,
    n_init: int,
    seed: int,
    hint: Int[Tensor, " row"] | None = None,
) -> tuple[Float[Tensor, " subset"], Int[Tensor, "subset row"]]:
    """The BIC, as 2 ln L − ν ln n, and the labels of a mixture on each standardised subset.

    EM runs from each k-means partition, and from the partition ``hint`` if there is one.
    Random starts are left out: on few rows they mostly find spurious maxima with a tiny cluster.
    The BIC is −∞ where every run collapses.
    """
    n_subsets, n_rows, n_variables = x.shape
    starts, between = kmeans(x.float(), n_clusters, n_init, np.random.default_rng(seed))
    # Starts that k-means took to one optimum need only one run of EM.
    fresh = ~torch.isclose(between[:, :, None], between[:, None]).tril(-1).any(dim=-1)
    if hint is not None:
        starts = torch.cat([starts, hint.expand(n_subsets, 1, -1)], dim=1)
        fresh = torch.cat([fresh, fresh.new_ones(n_subsets, 1)], dim=1)
    log_likelihood = x.new_full(fresh.shape, -torch.inf)
    log_likelihood[fresh], starts[fresh] = em(x[fresh.nonzero()[:, 0]], starts[fresh], n_clusters)
    best, start = log_likelihood.max(dim=1)
    labels = starts[torch.arange(n_subsets, device=x.device), start]
    n_parameters = n_clusters * (2 * n_variables + 1) - 1
    return 2 * best - n_parameters * math.log(n_rows), labels


def em(
    x: Float[Tensor, "run row variable"], partitions: Int[Tensor, "run row"], n_clusters: int
) -> tuple[Float[Tensor, " run"], Int[Tensor, "run row"]]:
    """Run EM from each partition. A run whose variance collapses gets a log-likelihood of −∞."""
    features = torch.cat([torch.ones_like(x[..., :1]), x, x.square()], dim=-1)
    posterior = memberships(partitions, n_clusters, x.dtype)
    log_likelihood, labels = x.new_full((len(x),), -torch.inf), partitions.clone()
    runs = torch.arange(len(x), device=x.device)
    for step in range(_CHECK_EVERY, _MAX_STEPS + 1, _CHECK_EVERY):
        for _ in range(_CHECK_EVERY):
            joint = _log_joint(features, posterior)
            posterior = joint.softmax(dim=1)
        current = joint.logsumexp(dim=1).sum(dim=-1).nan_to_num(nan=-torch.inf, neginf=-torch.inf)
        rise = (current - log_likelihood[runs]) / _CHECK_EVERY
        going = (rise > _TOLERANCE * current.abs()) & (step < _MAX_STEPS)
        log_likelihood[runs] = current
        if not going.all():
            labels[runs[~going]] = joint[~going].max(dim=1).indices
            runs, features, posterior = runs[going], features[going], posterior[going]
            if len(runs) == 0:
                break
    return log_likelihood, labels


def _log_joint(
    features: Float[Tensor, "run row feature"], posterior: Float[Tensor, "run cluster row"]
) -> Float[Tensor, "run cluster row"]:
    """The M step, then ln πₖ + ln φ(x | μₖ, σₖ²). It is NaN for a collapsed cluster."""
    n_rows, n_variables = features.shape[1], features.shape[2] // 2
    counts, sums, squares = (posterior @ features).split([1, n_variables, n_variables], dim=-1)
    means = sums / counts
    variances = squares / counts - means.square()
    precisions = torch.where(variances > _SMALLEST_VARIANCE, variances, torch.nan).reciprocal()
    slopes = means * precisions
    spread = ((precisions / (2 * math.pi)).log() - means * slopes).sum(dim=-1, keepdim=True)
    natural = torch.cat([(counts / n_rows).log() + spread / 2, slopes, -precisions / 2], dim=-1)
    return natural @ features.mT
