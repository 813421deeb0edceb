"""Candidate splits of one space. Each is proposed, and measured, when a rule first asks."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Int
from torch import Tensor

from gpuvarsel.auto import gradients, screening, settings
from gpuvarsel.auto.space import Space
from gpuvarsel.core.explore.kmeans import kmeans
from gpuvarsel.core.explore.seeds import graph_seeds, sharpened
from gpuvarsel.core.explore.separation import all_apart, group_of, tree
from gpuvarsel.core.models.model import Model
from gpuvarsel.core.models.objective import best_cluster, one_hot
from gpuvarsel.core.models.tied import Tied, WholeTied
from gpuvarsel.core.search import search
from gpuvarsel.core.table.cells import DenseCells
from gpuvarsel.preparation.table import PreparedTable
from gpuvarsel.preparation.ties import bin_steps


class Options(NamedTuple):
    """What the user asked for. With no ``counts``, the number of clusters is ours to choose."""

    counts: tuple[int, ...] | None
    n_starts: int
    seed: int | np.random.SeedSequence
    tick: Callable[[], object]
    most_parts: int = settings.MOST_PARTS


class Source(NamedTuple):
    """Where candidates come from, and the model that scores them.

    Attributes:
        name: "seeds", a covariance, or "classes" for the pooled model with every column in bins.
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
    """

    space: Space = field(repr=False)
    source: Source = field(repr=False)
    labels: Int[Tensor, " row"]
    n_clusters: int
    gain: float
    selected: np.ndarray
    occurrence: int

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
    def _links(self) -> np.ndarray:
        own = one_hot(self.labels[None], self.n_clusters, torch.float32)[0]
        return self.space.graph.links(own).double().cpu().numpy()

    def modularity(self, resolution: float = 1.0) -> float:
        """The share of the graph's weight within clusters, less that times what chance gives."""
        return round(self._links.trace() - resolution * np.square(self._links.sum(1)).sum(), 5)


@dataclass(frozen=True)
class Candidates:
    """All that can be proposed for a space, for the numbers of clusters that are allowed."""

    space: Space
    options: Options

    @property
    def may_be_one(self) -> bool:
        return self.options.counts is None or self.options.counts[0] == 1

    def _counts(self, most: int) -> list[int]:
        n_rows = len(self.space.rows)
        free = range(2, min(most, self.options.most_parts, max(n_rows // 3, 2)) + 1)
        return sorted({min(count, n_rows) for count in self.options.counts or free} - {1})

    @cached_property
    def _random(self) -> np.random.Generator:
        return np.random.default_rng(self.options.seed)

    @cached_property
    def _seed_source(self) -> Source:
        return Source("seeds", self.space.table, self.space.model)

    @cached_property
    def one(self) -> Candidate:
        """No split."""
        table, starts = self.space.table, self.options.n_starts
        labels = table.sent(np.zeros(table.n_rows, np.int64))
        return Candidate(self.space, self._seed_source, labels, 1, 0.0, table.columns[:0], starts)

    @cached_property
    def seeds(self) -> list[Candidate]:
        """k-means on the components and on the graph's eigenvectors, and any far group."""
        space, counts, random = self.space, self._counts(settings.MOST_PARTS), self._random
        mass, n_starts = space.table.cells.mass, -(-self.options.n_starts // 2)
        found = [
            (count, sharpened(space.clear_components, mass, labels, count), occurrence)
            for seeds in (
                kmeans(space.components, mass, counts, n_starts, random),
                graph_seeds(space.graph, mass, counts, -(-n_starts // 2), random),
            )
            for count, (labels, occurrence) in zip(counts, seeds, strict=True)
        ]
        self.options.tick()
        return [self.measured(g, z, self._seed_source, n) for g, z, n in found] + self._far_split

    @cached_property
    def _far_split(self) -> list[Candidate]:
        is_far = self.space.is_far
        if not (is_far.any() and 2 in self._counts(2)):
            return []
        return [self.measured(2, self.space.table.sent(is_far.astype(np.int64)), self._seed_source)]

    def measured(
        self, count: int, labels: Tensor, source: Source, occurrence: int = 1
    ) -> Candidate:
        """Any partition of the space's rows, as a candidate."""
        gain, selected = source.table.assessed(source.model, labels, count)
        return Candidate(self.space, source, labels, count, gain, selected, occurrence)

    @cached_property
    def main(self) -> list[Candidate]:
        """Latent classes for a mixed table, where distances mean little; else the seeds."""
        if self.space.shape != "mixed":
            return self.seeds
        table = self.space.table
        binned = {
            name: table.after(*bin_steps(table, name == "classes"))
            for name in ("pooled", "classes")
        }
        distinct = {len(each.continuous): (name, each) for name, each in binned.items()}.values()
        sources = [Source(name, each, each.model("pooled")) for name, each in distinct]
        found = [c for source in sources for c in self._searched(source, settings.MOST_PARTS)]
        return found + self._far_split

    @cached_property
    def independent(self) -> list[Candidate]:
        """Those of the models whose columns are independent within clusters."""
        if self.space.shape in ("wide", "mixed"):
            return self.main
        table = self.space.table
        sources = (Source(name, table, table.model(name)) for name in ("pooled", "diag"))
        searched = [
            c for source in sources for c in self._searched(source, settings.MOST_PARTS // 2)
        ]
        return searched + [
            each for each in self.seeds if each.n_clusters > settings.MOST_PARTS // 2
        ]

    @cached_property
    def tied_source(self) -> Source | None:
        """One covariance matrix for all clusters, on few measurements or few components."""
        space, table = self.space, self.space.table
        if space.shape == "wide" and gradients.can_be_subtracted(space):
            cells = DenseCells(space.factors.double(), table.cells.budget, table.cells.mass)
            table = PreparedTable(cells, np.arange(cells.shape[1]), {})
        elif space.shape != "regular":
            return None
        model = table.model("tied")
        assert isinstance(model, Tied)
        return Source("tied", table, WholeTied.of(model))

    @cached_property
    def tied(self) -> list[Candidate]:
        """To that model a gradient is no cluster. It keeps all its columns, which is far faster.

        It spends clusters on skewed components, so each is also offered with those merged again.
        """
        if (source := self.tied_source) is None:
            return []
        if self.space.shape != "wide" or self.options.counts is not None:
            return self._searched(source, settings.MOST_PARTS // 2)
        spare = replace(self, options=self.options._replace(most_parts=settings.MOST_PARTS))
        found = spare._searched(source, settings.MOST_PARTS // 2)
        merged = (group_of(tuple(tree(c.points, c.on_host)), c.on_host) for c in found)
        return found + [
            self.measured(count, source.table.sent(groups), source)
            for each, groups in zip(found, merged, strict=True)
            if 1 < (count := int(groups.max()) + 1) < each.n_clusters
        ]

    def _searched(self, source: Source, most: int) -> list[Candidate]:
        """A partition that leaves a cluster empty is one of fewer clusters."""
        n_starts, tick = self.options.n_starts, self.options.tick
        if source.name != "tied" or self.space.shape == "wide":
            n_starts = max(-(-n_starts // 3), min(n_starts, settings.FEWEST_STARTS))
        columns, counts = source.table.layout.columns, self._counts(most)
        found = [
            Candidate(
                self.space,
                source,
                o.labels,
                o.n_clusters,
                o.score,
                columns[o.support.cpu().numpy()],
                o.occurrence,
            )
            for o in search(source.model, counts, n_starts, self._random, tick, is_brief=True)
        ]
        return [each for each in found if each.smallest]
