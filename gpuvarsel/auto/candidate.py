"""A candidate partition, and the measures of it. Each is taken when a rule first asks."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Int
from torch import Tensor

from gpuvarsel.auto import screening, settings
from gpuvarsel.auto.space import Space
from gpuvarsel.core.explore.separation import all_apart
from gpuvarsel.core.models.model import Model
from gpuvarsel.core.models.objective import best_cluster, one_hot
from gpuvarsel.preparation.table import PreparedTable


class Source(NamedTuple):
    """Where candidates come from, and the model that scores them.

    Attributes:
        name: "kmeans" for partitions that the pooled model only scores, a covariance,
            or "classes" for the pooled model with every column in bins.
    """

    name: str
    table: PreparedTable
    model: Model


@dataclass(frozen=True, eq=False)
class Candidate:
    """A partition of a space's rows, and what is known about it.

    Attributes:
        gain: Its MICL under its source's model, less that of one cluster.
        selected: The columns that it selects.
        occurrence: How many starts ended at it.
        origin: Where it was found: in the "components", in the "profiles" or by the "search".
    """

    space: Space = field(repr=False)
    source: Source = field(repr=False)
    labels: Int[Tensor, " row"]
    n_clusters: int
    gain: float
    selected: np.ndarray
    occurrence: int = 1
    origin: str = "components"

    @property
    def micl(self) -> float:
        return self.source.model.null_score + self.gain

    @cached_property
    def on_host(self) -> np.ndarray:
        return self.labels.cpu().numpy()

    @property
    def smallest(self) -> int:
        """The rows of its smallest cluster, which may be empty."""
        return int(np.bincount(self.on_host, minlength=self.n_clusters).min())

    @property
    def points(self) -> np.ndarray:
        """Where its gaps are tested: on a wide table, among the components that it was found in."""
        is_on_factors = self.source.name == "tied" and self.space.shape == "wide"
        return self.space.factors.double().cpu().numpy() if is_on_factors else self.space.points

    @cached_property
    def is_apart(self) -> bool:
        """Whether every two of its clusters have a gap between them."""
        return all_apart(self.points, self.on_host)

    @cached_property
    def holds(self) -> bool:
        """Whether its clusters leave the columns independent, and without gaps.

        The rows are drawn into clusters by their probabilities, since cutting overlapping clusters
        at the boundary would itself make the columns dependent.
        """
        _, table, model = self.source
        if len(self.labels) <= settings.UNTESTED_CLUSTER * self.n_clusters:
            return False
        weights = one_hot(self.labels[None], self.n_clusters, torch.float64)
        selected = self.selected if len(self.selected) else table.columns
        affinity = model.step(weights, table.support(selected), "keep").affinity
        noise = table.sent(np.random.default_rng(0).gumbel(size=affinity.shape))
        return screening.holds(table, best_cluster(affinity + noise)[0].cpu().numpy())

    def micl_by_covariance(self, joint: bool) -> dict[str, float]:
        """Under each model of a narrow table. Full covariances need five rows a parameter."""
        table, n_columns = self.space.table, len(self.space.table.columns)
        models = {name: table.model(name) for name in ("pooled", "diag")}
        names = ["tied"] + ["full"] * (table.n_rows >= 5 * n_columns * (n_columns + 3) / 2)
        for name in names if joint and self.space.shape == "regular" else []:
            models[name] = table.model(name).fix(table.support(table.columns)[0] > 0)
        given = self.labels, self.n_clusters
        return {name: m.null_score + table.assessed(m, *given)[0] for name, m in models.items()}

    @cached_property
    def separation(self) -> float:
        return self.space.separation(self.on_host)
