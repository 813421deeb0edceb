"""Forward selection for a multinomial logistic regression, in all folds as one batch."""

from collections.abc import Iterator

import torch
from jaxtyping import Float, Int
from torch import Tensor

from gpuvarsel.after.candidates import PanelCandidates
from gpuvarsel.core.runtime.kernels import largest, product

#: The penalty on a slope's square, in rows.
RIDGE = 0.3
#: The steps of each fit, which starts from that of one variable fewer.
ITERATIONS = 25


def grown(
    candidates: PanelCandidates,
    inside: Float[Tensor, "cluster row"],
    training: Float[Tensor, "fold row"],
) -> Iterator[tuple[Int[Tensor, " fold"], Float[Tensor, "fold cluster term"], Tensor]]:
    """Yield each fold's next variable, its regression's coefficients, and its labels for all rows.

    The coefficients are the intercept, and then the terms of the variables in their order. A fold
    learns nothing from a row that has no weight in its ``training``.
    """
    values, is_open, weights = candidates.values, candidates.allowed.clone(), training[:, None]
    flat, by_variable = values.flatten(1), values.permute(1, 2, 0).contiguous()
    squares, design = flat.square(), torch.ones_like(weights)
    coefficients = (training @ inside.T).clamp(min=0.1).log()[..., None]
    scores = product(coefficients, design)
    for _ in range(int(is_open.sum(1).min())):
        gains = _gains(scores.softmax(1), inside, weights, flat, squares)
        gains = gains.unflatten(1, values.shape[1:]).sum(-1).double().where(is_open, -1.0)
        added = largest(gains / gains.amax(1, keepdim=True).clamp(min=1e-30), 1, 1e-4)
        is_open.scatter_(1, added, False)
        design = torch.cat([design, by_variable[added[:, 0]]], 1)
        start = torch.nn.functional.pad(coefficients, (0, values.shape[2]))
        coefficients = _fitted(start, design, inside, weights)
        scores = coefficients @ design
        yield added[:, 0], coefficients, scores.max(1)[1]


def _gains(
    chances: Tensor, inside: Tensor, weights: Tensor, flat: Tensor, squares: Tensor
) -> Float[Tensor, "fold term"]:
    """Return twice the log-likelihood that one Newton step on each term would add, by cluster."""
    slope, doubt = (weights * (inside - chances)) @ flat, weights * chances * (1 - chances)
    shift = (doubt @ flat).square_() / doubt.sum(2, keepdim=True).clamp(min=1e-6)
    return (slope.square_() / ((doubt @ squares - shift).clamp(min=0) + RIDGE)).sum(1)


def _fitted(start: Tensor, design: Tensor, inside: Tensor, weights: Tensor) -> Tensor:
    """Fit by Nesterov's steps under Böhning's bound on the curvature, with no line search."""
    ridge = torch.full_like(start[0, 0], RIDGE)
    ridge[:1] = 1e-3
    bound = ((design * weights) @ design.mT).double() / 2
    # The margin is for the rounding of the products, which could leave no inverse.
    bound = bound + torch.diag_embed(ridge + 1e-5 * bound.diagonal(0, 1, 2))
    inverse = torch.linalg.inv_ex(bound).inverse.float()
    current = ahead = start
    for step in range(ITERATIONS):
        errors = (ahead @ design).softmax(1).sub_(inside).mul_(weights)
        following = ahead - (errors @ design.mT + ridge * ahead) @ inverse
        current, ahead = following, following + step / (step + 3) * (following - current)
    return current
