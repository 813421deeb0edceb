"""A candidate partition, and the measures of it. Each is taken when a rule first asks."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
import torch
from jaxtyping import Int
from torch import Tensor

from gpuvarsel.auto import screening, settings
from gpuvarsel.auto.space import Space
from gpuvarsel.auto.subtables import Subtable
from gpuvarsel.core.models.model import Model
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.models.tied import Tied, WholeTied
from gpuvarsel.preparation.table import PreparedTable

#: "kmeans" for partitions that the pooled model only scores, a covariance, or "classes" for the
#: pooled model with every column in bins.
ScorerName = Literal["kmeans", "pooled", "diag", "tied", "classes"]


@dataclass(frozen=True, eq=False)
class Scorer:
    """Where candidates come from: a table, and the model of it that scores them."""

    name: ScorerName
    rows: Subtable

    @property
    def table(self) -> PreparedTable:
        return self.rows.copied

    @cached_property
    def model(self) -> Model:
        model = self.table.model(self.name if self.name in ("diag", "tied") else "pooled")
        return WholeTied.of(model) if isinstance(model, Tied) else model


@dataclass(frozen=True, eq=False)
class Candidate:
    """A partition of a space's rows, and what is known about it.

    Attributes:
        gain: Its MICL under its scorer's model, less that of one cluster.
        selected: The columns that it selects.
        occurrence: How many starts ended at it.
        origin: Where it was found: in the "components", in the "profiles" or by the "search".
        known_measures: Its ``measures``, if they were taken in a batch.
    """

    space: Space = field(repr=False)
    scorer: Scorer = field(repr=False)
    labels: Int[np.ndarray, " row"]
    n_clusters: int
    gain: float
    selected: np.ndarray
    occurrence: int = 1
    origin: str = "components"
    known_measures: np.ndarray | None = None

    @property
    def micl(self) -> float:
        return self.scorer.model.null_score + self.gain

    @cached_property
    def on_device(self) -> Int[Tensor, " row"]:
        return self.space.working.table.sent(self.labels)

    @cached_property
    def smallest(self) -> int:
        """The number of rows in its smallest cluster, which may be 0."""
        return int(np.bincount(self.labels, minlength=self.n_clusters).min())

    @property
    def is_on_factors(self) -> bool:
        """Whether it was found behind the latent factors of a wide table."""
        return self.scorer.name == "tied" and self.space.shape == "wide"

    @property
    def points(self) -> np.ndarray:
        """The rows' coordinates for the gap test.

        On a wide table they are the components, or the latent factors, that it was found in.
        """
        return self.space.factor_points if self.is_on_factors else self.space.points

    @property
    def is_apart(self) -> bool:
        """Whether every two of its clusters have a gap between them."""
        return self.space.are_apart(self.labels, self.is_on_factors)

    @property
    def can_hold(self) -> bool:
        """Whether its clusters are large enough to show that a model holds within them."""
        return len(self.labels) > settings.UNTESTED_CLUSTER * self.n_clusters

    @cached_property
    def _drawn(self) -> np.ndarray:
        """Labels that are drawn by the rows' probabilities, for the tests within clusters.

        Cutting overlapping clusters at their boundary would itself make the columns dependent.
        """
        table, model = self.scorer.table, self.scorer.model
        weights = one_hot(self.on_device[None], self.n_clusters, torch.float64)
        selected = self.selected if len(self.selected) else table.columns
        (affinity,) = model.step(weights, table.support(selected), "keep").affinity.cpu().numpy()
        return (affinity + np.random.default_rng(0).gumbel(size=affinity.shape)).argmax(0)

    @property
    def leaves_components(self) -> bool:
        """Whether the columns' ranks have several significant components within its clusters."""
        return screening.n_components(self.scorer.rows, self._drawn) > 1

    @cached_property
    def holds(self) -> bool:
        """Whether its clusters leave the columns independent, and without gaps."""
        return self.can_hold and screening.holds(self.scorer.rows, self._drawn)

    def micl_by_covariance(self, joint: bool) -> dict[str, float]:
        """Return its MICL under each model of a narrow table.

        Full covariances need five rows a parameter.
        """
        table, n_columns = self.space.table, len(self.space.table.columns)
        models = {name: table.model(name) for name in ("pooled", "diag")}
        names = ["tied"] + ["full"] * (table.n_rows >= 5 * n_columns * (n_columns + 3) / 2)
        for name in names if joint and self.space.shape == "regular" else []:
            models[name] = table.model(name).fix(table.support(table.columns)[0] > 0)
        given = self.on_device, self.n_clusters
        return {name: m.null_score + table.assessed(m, *given)[0] for name, m in models.items()}

    @cached_property
    def measures(self) -> np.ndarray:
        """Its silhouette and its modularity."""
        known = self.known_measures
        return self.space.measures(self.labels) if known is None else known

    @property
    def separation(self) -> float:
        return float(self.space.separation(self.measures))
