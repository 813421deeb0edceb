"""The candidate partitions of one space. Each kind is proposed when a rule first asks for it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import torch

from gpuvarsel.auto import settings
from gpuvarsel.auto.candidate import Candidate, Scorer, ScorerName
from gpuvarsel.auto.cuts import Cuts
from gpuvarsel.auto.space import Space
from gpuvarsel.auto.subtables import Subtable
from gpuvarsel.core.explore.components import leading
from gpuvarsel.core.explore.gap_test import gap_tree, group_of
from gpuvarsel.core.explore.partitions import ward_cut
from gpuvarsel.core.explore.scores import gaussianised
from gpuvarsel.core.runtime.transfer import fetch
from gpuvarsel.core.search import polish, search
from gpuvarsel.core.table.cells import DenseCells
from gpuvarsel.preparation.table import PreparedTable
from gpuvarsel.preparation.ties import bin_steps


class Options(NamedTuple):
    """What the user asked for. With no ``counts``, the number of clusters is ours to choose."""

    counts: tuple[int, ...] | None
    n_starts: int
    seed: int | np.random.SeedSequence
    tick: Callable[[], object]

    def allowed(self, n_rows: int, most: int) -> list[int]:
        """Return the numbers of clusters above one that may be proposed for so many rows."""
        free = range(2, min(most, max(n_rows // 3, 2)) + 1)
        return sorted({min(count, n_rows) for count in self.counts or free} - {1})


@dataclass(frozen=True)
class Candidates:
    """The candidate partitions of one set of rows, each kind computed when first needed.

    The spaces of one batch share their k-means.
    """

    space: Space
    options: Options
    kmeans: Cuts

    @classmethod
    def of(cls, space: Space, options: Options) -> "Candidates":
        return cls.of_batch([space], options)[0]

    @classmethod
    def of_batch(cls, spaces: Sequence[Space], options: Options) -> list["Candidates"]:
        geometry = spaces[0].geometry
        most = settings.MOST_SUBPARTS if geometry.is_inside else settings.MOST_PARTS
        counts = options.allowed(int(geometry.n_rows.max()), most)
        kmeans = Cuts(geometry, counts, options.n_starts, options.seed)
        return [cls(space, options, kmeans) for space in spaces]

    @property
    def may_be_one(self) -> bool:
        return self.options.counts is None or self.options.counts[0] == 1

    @property
    def is_inside(self) -> bool:
        """Whether the rows are one cluster's, and not the whole table's."""
        return self.space.geometry.is_inside

    def _counts(self, most: int) -> list[int]:
        return self.options.allowed(len(self.space.rows), most)

    @cached_property
    def _random(self) -> np.random.Generator:
        return np.random.default_rng(self.options.seed)

    @cached_property
    def pooled(self) -> Scorer:
        return Scorer("kmeans", self.space.working)

    @cached_property
    def one(self) -> Candidate:
        """The candidate that puts every row in one cluster, with a gain of 0."""
        labels = np.zeros(len(self.space.rows), np.int64)
        return Candidate(self.space, self.pooled, labels, 1, 0.0, labels[:0], self.options.n_starts)

    @property
    def most_tried(self) -> int:
        """The largest number of clusters that k-means is run with."""
        return self._counts(self.kmeans.counts[-1])[-1]

    @cached_property
    def cuts(self) -> list[Candidate]:
        """k-means on the components, on any profiles, and on the graph's eigenvectors."""
        space, counts = self.space, self._counts(self.kmeans.counts[-1])
        labels, occurrence, measures = (each[space.place] for each in self.kmeans.partitions)
        places = [(k, c) for c, k in product(range(len(counts)), range(len(labels)))]
        partitions = [labels[place][: len(space.rows)].copy() for place in places]
        numbers = [counts[c] for _, c in places]
        is_plain = not (space.working.has_missing or space.working.table.is_categorical.any())
        if self.is_inside or is_plain:
            gains, is_selected = (each[space.place] for each in self.kmeans.gains)
            columns = space.geometry.coordinates.columns[space.place]
            scored = [(float(gains[p]), columns[is_selected[p]]) for p in places]
        else:
            table, model = self.pooled.table, self.pooled.model
            scored = table.assessed_each(model, table.sent(np.array(partitions)), numbers)
        found = [
            Candidate(
                space,
                self.pooled,
                own,
                count,
                *score,
                int(occurrence[place]),
                "profiles" if place[0] else "components",
                measures[place],
            )
            for place, own, count, score in zip(places, partitions, numbers, scored, strict=True)
        ]
        # Inside a cluster, a part of a row or two would be no cluster.
        found = [c for c in found if c.smallest > settings.TINY_CLUSTER or not self.is_inside]
        self.options.tick()
        return found + self._far_split + self._many_clusters

    @property
    def _many_clusters(self) -> list[Candidate]:
        """More clusters than k-means is run with, if Ward's tree shows a clear number of them."""
        most = 0 if self.options.counts or self.is_inside else settings.MOST_CLUSTERS
        if (labels := ward_cut(self.space.components, settings.MOST_PARTS + 1, most)) is None:
            return []
        return [self.measured(int(labels.max()) + 1, labels, self.pooled)]

    @cached_property
    def searched(self) -> list[Candidate]:
        """MICL's search of a wide table, for a few columns or for clusters that differ in spread.

        It sees normal scores, so that skew, tails and ties are no clusters to it. Only partitions
        that gain there are offered, under the diagonal model if their means show nothing. It is
        left out where a long table has more components than its few clusters could explain.
        """
        space, is_long = self.space, len(self.space.rows) > settings.TESTED_ROWS
        is_rich = is_long and space.screen.loadings.shape[1] >= settings.MOST_SUBPARTS
        if space.shape != "wide" or self.is_inside or is_rich:
            return []
        table, tested = space.table, space.working.tested.rows
        scores = _table_of(gaussianised(table.block(), table.depth), table)
        scorer, spread = _scorer("diag", scores.take(tested)), Scorer("diag", space.working)
        found, model = [], scores.model("diag")
        for each in self._searched(scorer, settings.MOST_SUBPARTS) + self._by_spread(scorer):
            if each.gain > 0:
                count, labels = each.n_clusters, each.labels
                if len(tested) < table.n_rows:
                    given = each.on_device, tested, each.selected, count
                    labels = scores.extended(model, *given).cpu().numpy()
                best = self.measured(count, labels, self.pooled)
                best = best if best.gain > 0 else self.measured(count, labels, spread)
                found.append(replace(best, occurrence=each.occurrence, origin="search"))
        return found

    def _by_spread(self, scorer: Scorer) -> list[Candidate]:
        """Two clusters from the leading component of the cells' squares, which no start aims at."""
        if 2 not in self._counts(2):
            return []
        squares, support = scorer.table.block().square_().float(), scorer.table.columns
        places = leading(squares.sub_(squares.mean(0)), 1)[0].T
        best = polish(scorer.model, (places > 0).long(), scorer.table.support(support), 2)
        return [self.measured(2, best.labels.cpu().numpy(), scorer)]

    @property
    def halves(self) -> list[Candidate]:
        """MICL's best two clusters under the pooled model."""
        return self._searched(self.pooled, 2)

    @cached_property
    def _far_split(self) -> list[Candidate]:
        is_far = np.isin(self.space.rows, self.space.sample.far)
        if not (is_far.any() and 2 in self._counts(2)):
            return []
        return [self.measured(2, is_far.astype(np.int64), self.pooled)]

    def measured(self, count: int, labels: np.ndarray, scorer: Scorer) -> Candidate:
        """Return any partition of the space's rows as a candidate."""
        scored = scorer.table.assessed(scorer.model, scorer.table.sent(labels), count)
        return Candidate(self.space, scorer, labels, count, *scored)

    @cached_property
    def main(self) -> list[Candidate]:
        """The main candidates: k-means and MICL's search, or latent classes if mixed.

        Distances mean little in a mixed table, so k-means is not used there.
        """
        if self.space.shape != "mixed":
            return self.cuts + self.searched
        table, names = self.space.table, list[ScorerName](["pooled", "classes"])
        binned = {name: table.after(*bin_steps(table, name == "classes")) for name in names}
        distinct = {len(each.continuous): (name, each) for name, each in binned.items()}.values()
        found = [
            c for each in distinct for c in self._searched(_scorer(*each), settings.MOST_PARTS)
        ]
        labels = np.array([each.labels for each in found])
        each = zip(found, self.space.measures(labels) if found else labels, strict=True)
        return [replace(c, known_measures=own) for c, own in each] + self._far_split

    @cached_property
    def independent(self) -> list[Candidate]:
        """The candidates of the models whose columns are independent within clusters."""
        if self.space.shape in ("wide", "mixed"):
            return self.main
        most = settings.MOST_PARTS // 2
        scorers = Scorer("pooled", self.space.working), Scorer("diag", self.space.working)
        searched = [each for scorer in scorers for each in self._searched(scorer, most)]
        return searched + [each for each in self.cuts if each.n_clusters > most]

    @cached_property
    def tied_scorer(self) -> Scorer | None:
        """The model with one covariance matrix for all clusters, or None if it does not apply.

        It is fitted to few measurements or few components. A cluster's candidates are scored and
        polished by it on the host.
        """
        space, geometry = self.space, self.space.geometry
        if space.shape == "regular":
            return Scorer("tied", space.working)
        table = space.working.table
        if space.shape == "wide":
            if not (space.sample.can_be_dense and len(table.continuous)):
                return None
            is_few = space.factors.shape[1] == geometry.factors.n_clear[space.place]
            is_fitted = is_few or geometry.n_dimensions is not None
        else:
            is_long = len(space.rows) >= 2 * len(table.columns) + 2
            is_fitted = self.is_inside and is_long and not table.is_categorical.any()
        if not is_fitted:
            return None
        if self.is_inside:
            points, mass = torch.from_numpy(space.factor_points), torch.from_numpy(space.mass)
        else:
            points, mass = space.factors.double(), geometry.mass[0]
        return _scorer("tied", _table_of(points, table, None if table.cells.mass is None else mass))

    @cached_property
    def tied(self) -> list[Candidate]:
        """The candidates of the tied model, in which all clusters share a covariance matrix.

        To that model a latent factor is no cluster. It keeps all its columns, which is faster. It
        spends clusters on skewed components, so on a wide table each candidate is also offered with
        those merged again.
        """
        if (scorer := self.tied_scorer) is None:
            return []
        if self.is_inside:
            labels = self.kmeans.behind_factors[self.space.place, :, : len(self.space.rows)]
            counts = self._counts(settings.MOST_SUBPARTS)
            found = [self.measured(g, labels[c].copy(), scorer) for c, g in enumerate(counts)]
            found = [self._polished(c) if c.gain > 0 else c for c in found if c.smallest]
        else:
            found = self._searched(scorer, settings.MOST_PARTS // 2)
        if self.space.shape != "wide" or self.options.counts is not None:
            return found
        many = [each for each in found if each.n_clusters > 2]
        merged = [group_of(tuple(gap_tree(each.points, each.labels)), each.labels) for each in many]
        return found + [
            self.measured(count, groups, scorer)
            for each, groups in zip(many, merged, strict=True)
            if 1 < (count := int(groups.max()) + 1) < each.n_clusters
        ]

    def _polished(self, start: Candidate) -> Candidate:
        """Return a candidate after exact moves of its rows, unless those empty a cluster."""
        table, model = start.scorer.table, start.scorer.model
        labels, support = table.sent(start.labels[None]), table.support(table.columns)
        best = polish(model, labels, support, start.n_clusters)
        found = replace(start, labels=best.labels.cpu().numpy(), gain=best.score)
        return found if found.smallest else start

    def _searched(self, scorer: Scorer, most: int) -> list[Candidate]:
        """Return MICL's best partition for each number of clusters up to ``most``.

        One that leaves a cluster empty is dropped, since it is a partition into fewer.
        """
        n_starts, tick = self.options.n_starts, self.options.tick
        if scorer.name != "tied" or self.space.shape == "wide":
            n_starts = max(-(-n_starts // 3), min(n_starts, settings.FEWEST_STARTS))
        optima = search(
            scorer.model, self._counts(most), n_starts, self._random, tick, is_brief=True
        )
        stacked = (
            torch.stack(each) for each in zip(*((o.labels, o.support) for o in optima), strict=True)
        )
        columns = scorer.table.layout.columns
        found = [
            Candidate(
                self.space, scorer, z.copy(), o.n_clusters, o.score, columns[own], o.occurrence
            )
            for o, z, own in zip(optima, *fetch(*stacked), strict=True)
        ]
        return [each for each in found if each.smallest]


def _scorer(name: ScorerName, table: PreparedTable) -> Scorer:
    return Scorer(name, Subtable.of(table))


def _table_of(
    values: torch.Tensor, like: PreparedTable, mass: torch.Tensor | None = None
) -> PreparedTable:
    """Return a matrix of numbers as a table."""
    cells = DenseCells(values, like.cells.budget, mass)
    return PreparedTable(cells, np.arange(values.shape[1]), {})
