"""The variables that set some clusters apart, and their effect sizes."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpuvarsel.core.models.diagonal import Diagonal
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.runtime.transfer import fetch
from gpuvarsel.core.table.families import Pooled
from gpuvarsel.preparation.table import PreparedTable


class Contrast(NamedTuple):
    """The support and the powers that the pooled model gives, over all the user's columns.

    Attributes:
        effects: For each cluster and continuous column, its mean less that of the other clusters,
            in standard deviations within clusters.
    """

    support: np.ndarray
    power: np.ndarray
    effects: np.ndarray


def contrast(table: PreparedTable, labels: np.ndarray, n_clusters: int) -> Contrast:
    """Compare some clusters. If MICL selects nothing, the support is the columns that gain most."""
    table, width = table.varying(), table.cells.shape[1]
    found = Contrast(np.zeros(width, bool), np.zeros(width), np.zeros((n_clusters, width)))
    if len(np.unique(labels)) < 2 or not len(table.columns):
        return found
    model, columns = table.model("pooled"), table.layout.columns
    weights = one_hot(table.sent(labels[None]), n_clusters, torch.float64)
    nothing = weights.new_zeros(1, len(columns))
    assert isinstance(model, Diagonal)
    parts = []
    for part in model.in_blocks(weights):
        statistics = part.table.statistics(weights)
        parts.append(part.relevance(statistics)[0])
        if isinstance(family := part.table.families[0], Pooled):
            own, effects = fetch(family.columns, _effects(family, *statistics.families[0]))
            found.effects[:, own] = effects
    gains = torch.cat(parts, 1)
    (support,), (power,) = fetch(model.judged(statistics.size, gains, nothing, "best")[1], gains)
    found.support[columns] = support > 0 if support.any() else power >= min(power.max(), 0)
    found.power[columns] = power
    return found._replace(
        support=table.with_dummies(found.support), power=table.with_dummies(found.power)
    )


def _effects(family: Pooled, count: Tensor, sums: Tensor) -> Tensor:
    means, variance = family.estimate((count, sums), mode=False)
    others = (sums.sum(1, True) - sums) / (count.sum(1, True) - count).clamp(min=1e-30)
    return ((means - others) / variance.clamp(min=1e-4).sqrt() * (count > 0))[0]
