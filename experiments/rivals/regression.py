"""The BIC of many linear regressions at once, with their regressors chosen stepwise."""

import math

import torch
from jaxtyping import Float
from torch import Tensor

_COLLINEAR = 1e-10


def regression_bic(
    x: Float[Tensor, "regression row variable"], choose: bool
) -> Float[Tensor, " regression"]:
    """2 ln L − ν ln n for the last column of each standardised table, regressed on the others.

    With ``choose``, the regressors are the better of the subsets that a stepwise search by BIC
    reaches from none of them and from all of them.
    """
    n_rows, n_regressors = x.shape[1], x.shape[2] - 1
    empty = x.mT @ x / n_rows
    full = empty
    for regressor in range(n_regressors):
        pivots = torch.full((len(x),), regressor, device=x.device)
        usable = _can_toggle(full, n_rows)[:, regressor]
        full = torch.where(usable[:, None, None], _sweep(full, pivots), full)
    if not choose or n_regressors == 0:
        return _bic(full[:, -1, -1], _included(full).sum(dim=-1), n_rows)
    return _climb(torch.cat([empty, full]), n_rows).view(2, -1).amax(dim=0)


def _climb(
    swept: Float[Tensor, "regression variable variable"], n_rows: int
) -> Float[Tensor, " regression"]:
    """Add or drop the one regressor that most raises the BIC, until none does."""
    while True:
        included = _included(swept)
        size, residual = included.sum(dim=-1), swept[:, -1, -1]
        bic = _bic(residual, size, n_rows)
        residuals = residual[:, None] - swept[:, -1, :-1].square() / _pivots(swept)
        options = _bic(residuals, size[:, None] + 1 - 2 * included.long(), n_rows)
        best, pivots = options.masked_fill(~_can_toggle(swept, n_rows), -torch.inf).max(dim=-1)
        better = best > bic + 1e-6
        if not better.any():
            return bic
        swept = torch.where(better[:, None, None], _sweep(swept, pivots), swept)


def _sweep(swept: Tensor, pivots: Tensor) -> Tensor:
    """Goodnight's sweep operator: it adds a regressor, or drops one that is in the model."""
    batch = torch.arange(len(swept), device=swept.device)
    column = swept[batch, pivots]
    pivot = column[batch, pivots][:, None]
    result = swept - column[:, :, None] * (column / pivot)[:, None, :]
    result[batch, pivots] = result[batch, :, pivots] = column / pivot.abs()
    result[batch, pivots, pivots] = -1 / pivot[:, 0]
    return result


def _pivots(swept: Tensor) -> Tensor:
    return swept.diagonal(dim1=1, dim2=2)[:, :-1]


def _included(swept: Tensor) -> Tensor:
    # A regressor in the model has the pivot −1/(its residual variance), which is −1 or less.
    return _pivots(swept) < -0.5


def _can_toggle(swept: Tensor, n_rows: int) -> Tensor:
    included = _included(swept)
    room = included.sum(dim=-1, keepdim=True) < n_rows - 2
    return included | (room & (_pivots(swept) > _COLLINEAR))


def _bic(residual: Tensor, n_regressors: Tensor, n_rows: int) -> Tensor:
    fit = -n_rows * ((2 * math.pi * residual.clamp(min=_COLLINEAR)).log() + 1)
    return fit - (n_regressors.to(residual.dtype) + 2) * math.log(n_rows)
