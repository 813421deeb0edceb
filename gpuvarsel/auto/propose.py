"""The candidate partitions of one space. Each kind is proposed when a rule first asks for it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Int
from torch import Tensor

from gpuvarsel.auto import gradients, screening, settings
from gpuvarsel.auto.candidate import Candidate, Source
from gpuvarsel.auto.space import Space
from gpuvarsel.core.explore.components import leading
from gpuvarsel.core.explore.kmeans import kmeans
from gpuvarsel.core.explore.scores import gaussianised
from gpuvarsel.core.explore.seeds import graph_seeds, sharpened, ward_cut
from gpuvarsel.core.explore.separation import group_of, tree
from gpuvarsel.core.models.tied import Tied, WholeTied
from gpuvarsel.core.search import polish, search
from gpuvarsel.core.table.cells import DenseCells
from gpuvarsel.preparation.table import PreparedTable
from gpuvarsel.preparation.ties import bin_steps


class Options(NamedTuple):
    """What the user asked for. With no ``counts``, the number of clusters is ours to choose.

    ``is_inside`` says that the rows are one cluster's, and not the whole table's.
    """

    counts: tuple[int, ...] | None
    n_starts: int
    seed: int | np.random.SeedSequence
    tick: Callable[[], object]
    is_inside: bool = False

    @property
    def most_parts(self) -> int:
        return settings.MOST_SUBPARTS if self.is_inside else settings.MOST_PARTS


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
    def _pooled(self) -> Source:
        return Source("kmeans", self.space.table, self.space.model)

    @cached_property
    def one(self) -> Candidate:
        """No split."""
        table, starts = self.space.table, self.options.n_starts
        labels = table.sent(np.zeros(table.n_rows, np.int64))
        return Candidate(self.space, self._pooled, labels, 1, 0.0, table.columns[:0], starts)

    @property
    def most_tried(self) -> int:
        """The largest number of clusters that k-means is run with."""
        return self._counts(settings.MOST_PARTS)[-1]

    @cached_property
    def cuts(self) -> list[Candidate]:
        """k-means on the components, on any profiles, and on the graph's eigenvectors."""
        space, counts, random = self.space, self._counts(settings.MOST_PARTS), self._random
        geometries, mass = [space.components, *space.profile_geometries], space.table.cells.mass
        n_starts = -(-self.options.n_starts // (len(geometries) + 1))
        runs = [kmeans(points, mass, counts, n_starts, random) for points in geometries]
        runs.append(graph_seeds(space.graph, mass, counts, -(-n_starts // 2), random))
        origins, found = ["components"] + ["profiles"] * len(geometries), []
        for count, *each in zip(counts, *runs, strict=True):
            cuts = [labels for labels, _ in each]
            for place in 0, -1:
                cuts[place] = sharpened(space.clear_components, mass, cuts[place], count)
            measured = self.measured_each(count, torch.stack(cuts), self._pooled)
            found += [
                replace(candidate, occurrence=occurrence, origin=origin)
                for candidate, (_, occurrence), origin in zip(measured, each, origins, strict=True)
            ]
        self.options.tick()
        return found + self._far_split + self._many_clusters

    @property
    def _many_clusters(self) -> list[Candidate]:
        """More clusters than k-means is run with, if Ward's tree shows a clear number of them."""
        most = 0 if self.options.counts or self.options.is_inside else settings.MOST_CLUSTERS
        if (labels := ward_cut(self.space.components, settings.MOST_PARTS + 1, most)) is None:
            return []
        return [self.measured(int(labels.max()) + 1, self.space.table.sent(labels), self._pooled)]

    @cached_property
    def searched(self) -> list[Candidate]:
        """MICL's search of a wide table, for a few columns or for clusters that differ in spread.

        It sees normal scores, so that skew, tails and ties are no clusters to it. Only partitions
        that gain there are offered, under the diagonal model if their means show nothing.
        """
        table = self.space.table
        if self.space.shape != "wide" or self.options.is_inside:
            return []
        cells = DenseCells(gaussianised(table.block(), table.depth), table.cells.budget)
        scores = PreparedTable(cells, np.arange(cells.shape[1]), {})
        tested, model = screening.tested_rows(table), scores.model("diag")
        some = scores.take(tested)
        source = Source("diag", some, some.model("diag"))
        found, spread = [], Source("diag", table, table.model("diag"))
        for each in self._searched(source, settings.MOST_SUBPARTS) + self._by_spread(source):
            if each.gain > 0:
                labels = scores.extended(model, each.labels, tested, each.selected, each.n_clusters)
                best = self.measured(each.n_clusters, labels, self._pooled)
                best = best if best.gain > 0 else self.measured(each.n_clusters, labels, spread)
                found.append(replace(best, occurrence=each.occurrence, origin="search"))
        return found

    def _by_spread(self, source: Source) -> list[Candidate]:
        """Two clusters from the leading component of the cells' squares, which no start aims at."""
        if 2 not in self._counts(2):
            return []
        _, table, model = source
        squares = table.block().square_().float()
        places = leading(squares.sub_(squares.mean(0)), 1)[0].T
        best = polish(model, (places > 0).long(), table.support(table.columns), 2)
        return [self.measured(2, best.labels, source)]

    @property
    def halves(self) -> list[Candidate]:
        """MICL's best two clusters under the pooled model."""
        return self._searched(self._pooled, 2)

    @cached_property
    def _far_split(self) -> list[Candidate]:
        is_far = self.space.is_far
        if not (is_far.any() and 2 in self._counts(2)):
            return []
        return [self.measured(2, self.space.table.sent(is_far.astype(np.int64)), self._pooled)]

    def measured(self, count: int, labels: Tensor, source: Source) -> Candidate:
        """Return any partition of the space's rows as a candidate."""
        return self.measured_each(count, labels[None], source)[0]

    def measured_each(
        self, count: int, labels: Int[Tensor, "partition row"], source: Source
    ) -> list[Candidate]:
        each = zip(labels, source.table.assessed_each(source.model, labels, count), strict=True)
        return [Candidate(self.space, source, z, count, *scored) for z, scored in each]

    @cached_property
    def main(self) -> list[Candidate]:
        """Latent classes if the table is mixed, since distances mean little there; else cuts."""
        if self.space.shape != "mixed":
            return self.cuts + self.searched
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
        return searched + [each for each in self.cuts if each.n_clusters > settings.MOST_PARTS // 2]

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
        spare = replace(self, options=self.options._replace(is_inside=False))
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
