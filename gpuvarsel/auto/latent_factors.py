"""The step that takes a wide table's latent factors out of it."""

import numpy as np
import torch
from torch import Tensor

from gpuvarsel.auto.space import Space
from gpuvarsel.core.explore.components import PASSES, leading
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.table.columns import summarise
from gpuvarsel.core.table.shifted import linear
from gpuvarsel.preparation.blocks import over_columns
from gpuvarsel.preparation.steps.latent_factors import LatentFactors


def subtraction(space: Space, labels: Tensor, n_clusters: int) -> tuple[LatentFactors, ...]:
    """The leading components within the clusters, and every continuous column's slopes on them.

    g clusters take g − 1 of the components. The rest are latent factors.
    """
    if (count := space.factors.shape[1] - n_clusters + 1) < 1:
        return ()
    whole, (centred, unit) = space.whole.varying(), space.centred
    own = one_hot(labels[None], n_clusters, torch.float64)[0]

    def within(block: Tensor) -> Tensor:
        return block - product(own.T, own @ block / own.sum(1, keepdim=True).clamp(min=1))

    measured = whole.sent(np.flatnonzero(np.isin(space.numbers, space.table.continuous)))
    residual = within(centred[:, measured].double())
    scores, _ = leading(residual, count, PASSES)
    duals, columns = scores / scores.square().sum(0), whole.sent(whole.continuous)
    usual = summarise(whole.cells).mean[columns]
    if thin := linear(whole.cells):
        loadings = thin.sums(within(duals).T)[:, columns]
    else:
        loadings = within(duals).T @ (whole.on(whole.continuous).block() - usual).nan_to_num_(0.0)
    projection = duals.T @ residual / unit[measured]
    step = LatentFactors(
        means=over_columns(whole.cells, whole.continuous, usual),
        coefficients=over_columns(whole.cells, space.table.continuous, projection),
        loadings=over_columns(whole.cells, whole.continuous, loadings),
    )
    return (step,)
