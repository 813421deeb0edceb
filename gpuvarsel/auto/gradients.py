"""Continuous factors: whether they are all that a table's columns follow, and taking them out."""

import numpy as np
import torch
from torch import Tensor

from gpuvarsel.auto import screening, settings
from gpuvarsel.auto.space import Space
from gpuvarsel.core.explore.components import leading
from gpuvarsel.core.explore.dependence import are_independent
from gpuvarsel.core.explore.scores import scores_of
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.table.columns import summarise
from gpuvarsel.core.table.shifted import linear
from gpuvarsel.preparation.blocks import over_columns, spaced
from gpuvarsel.preparation.steps.latent_factors import LatentFactors


def can_be_subtracted(space: Space) -> bool:
    """Whether a wide table has measurements, and so few components that a covariance fits them."""
    is_few = space.n_dimensions is not None or space.factors.shape[1] == space.n_factors
    return is_few and space.can_be_dense and len(space.table.continuous) > 0


def explain_all(space: Space) -> bool:
    """Whether the columns are independent once the components are taken out. Few columns are."""
    if space.shape != "wide":
        return True
    table, points, centred = space.table, space.factors, space.centred[0]
    basis = points / points.norm(dim=0)
    columns = centred[:, table.sent(spaced(centred.shape[1], settings.EXPLORED_COLUMNS // 2))]
    rest = (columns - product(basis, basis.T @ columns))[
        table.sent(rows := screening.tested_rows(table))
    ]
    scores = scores_of(rest, np.zeros(rest.shape[1], bool), depth=table.take(rows).depth)
    freedom, margin = scores.freedom - points.shape[1], max(scores.margin, 1.05)
    return are_independent(scores._replace(freedom=freedom, margin=margin))


def is_one_cloud(space: Space) -> bool:
    """Whether the components explain all and are independent, as those of one cloud are."""
    points = space.factors.double()
    return explain_all(space) and are_independent(
        scores_of(points, np.zeros(points.shape[1], bool))
    )


def subtraction(space: Space, labels: Tensor, n_clusters: int) -> tuple[LatentFactors, ...]:
    """The leading components within the clusters, and every continuous column's slopes on them.

    g clusters take g − 1 of the components. The rest are gradients.
    """
    if (count := space.factors.shape[1] - n_clusters + 1) < 1:
        return ()
    whole, (centred, unit) = space.whole.varying(), space.centred
    own = one_hot(labels[None], n_clusters, torch.float64)[0]

    def within(block: Tensor) -> Tensor:
        return block - product(own.T, own @ block / own.sum(1, keepdim=True).clamp(min=1))

    measured = whole.sent(np.flatnonzero(np.isin(space.numbers, space.table.continuous)))
    residual = within(centred[:, measured].double())
    scores, _ = leading(residual, count)
    duals, columns = scores / scores.square().sum(0), whole.sent(whole.continuous)
    usual = summarise(whole.cells).mean[columns]
    if thin := linear(whole.cells):
        loadings = thin.sums(within(duals).T)[:, columns]
    else:
        loadings = within(duals).T @ (whole.on(whole.continuous).block() - usual).nan_to_num_(0.0)
    meters = duals.T @ residual / unit[measured]
    step = LatentFactors(
        means=over_columns(whole.cells, whole.continuous, usual),
        coefficients=over_columns(whole.cells, space.table.continuous, meters),
        loadings=over_columns(whole.cells, whole.continuous, loadings),
    )
    return (step,)
