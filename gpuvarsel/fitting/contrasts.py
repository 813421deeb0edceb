"""What sets some clusters apart: in the prepared units, and in the table as it was given."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpuvarsel.core.models.build import build_model
from gpuvarsel.core.models.diagonal import Diagonal
from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.prior import Prior
from gpuvarsel.core.runtime.transfer import fetch, send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.families import Pooled
from gpuvarsel.encoding import Schema
from gpuvarsel.fitting.marker_tests import by_cluster
from gpuvarsel.preparation.steps import Step, changes_of
from gpuvarsel.preparation.table import PreparedTable


class Contrast(NamedTuple):
    """By the pooled model, over all the user's columns.

    Attributes:
        effects: For each cluster and continuous column, its mean less that of the other clusters,
            in standard deviations within clusters.
    """

    support: np.ndarray
    power: np.ndarray
    effects: np.ndarray


def contrast(table: PreparedTable, labels: np.ndarray, n_clusters: int) -> Contrast:
    """If the model step selects nothing, the support is every column that gains at all."""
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


class Describer:
    """Gives clusters' means, variances and shares of levels, in the table as it was given."""

    def __init__(self, cells: Cells, schema: Schema, steps: tuple[Step, ...]) -> None:
        faintest = changes_of(steps, cells.shape[1]).faintest
        self.cells, self._faint = cells, np.flatnonzero(np.isfinite(faintest))
        self._model = build_model(cells, schema.layout, Prior(), "diag", None)
        self._columns = schema.layout.columns

    def __call__(
        self, rows: np.ndarray, labels: np.ndarray, n_clusters: int, support: np.ndarray
    ) -> Mixture:
        table = self._model.table
        places, sent, mask = send(table.device, rows, labels[None], support[self._columns])
        model = self._model if len(rows) == table.n_rows else self._model.take_rows(places)
        weights = one_hot(sent, n_clusters, torch.float64)
        return model.likelihood(False).mixture(weights, mask).to("cpu")

    def presence(self, rows: np.ndarray, labels: np.ndarray, n_clusters: int) -> np.ndarray | None:
        """Each cluster's share of observed cells, where missing values were taken as too faint to
        see.
        """
        if not len(self._faint):
            return None
        inside = np.zeros((n_clusters, self.cells.shape[0]))
        inside[labels, rows] = 1
        found = by_cluster(self.cells.take_columns(*send(self.cells.device, self._faint)), inside)
        shares = np.full((n_clusters, self.cells.shape[1]), np.nan)
        shares[:, self._faint] = found.seen / found.size.clip(min=1e-300)
        return shares
