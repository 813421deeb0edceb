"""What the searches for all numbers of clusters share, and the starts that they draw from it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from gpuvarsel.core import settings
from gpuvarsel.core.models.objective import Labels, Objective
from gpuvarsel.core.runtime.generators import Generators
from gpuvarsel.core.search.ascent import ranked
from gpuvarsel.core.search.cuts import Cutter, Points, components, cuts
from gpuvarsel.core.search.population import Population
from gpuvarsel.core.search.starts import random_starts, warmed
from gpuvarsel.core.table.features import Support


@dataclass
class SearchSpace:
    """An objective, with its cheaper likenesses. Each is made when it is first needed."""

    exact: Objective
    generators: Generators
    _explored: tuple[Objective, Tensor | None] | None = None
    _alone: dict[int, "SearchSpace"] = field(default_factory=dict)

    @cached_property
    def _components(self) -> tuple[Points, Points | None]:
        rough = self.exact.rough
        return components((rough if rough.fixed is None else rough.focus(rough.fixed)[0]).table)

    def alone(self, table: int) -> "SearchSpace":
        """That of one table, which keeps its number. Annealing samples each one's own variables."""
        if self.exact.table.n_tables == 1:
            return self
        if table not in self._alone:
            one, (points, few) = np.array([table]), self._components
            self._alone[table] = search_space = SearchSpace(
                self.exact.take_tables(one), self.generators.on(one)
            )
            search_space._components = points[table], few if few is None else few[table]
        return self._alone[table]

    def cutter(self, n_clusters: int) -> Cutter:
        return Cutter(self._components[0], n_clusters, self.generators.only)

    def cut_labels(self, generators: Generators, n_clusters: int) -> tuple[Labels, np.ndarray]:
        """Return initial partitions that cut the leading components, and each one's table.

        A quarter of them are along the most promising variables, if the table has others.
        """
        (points, promising), table = self._components, self.exact.table
        if promising is None or generators.counts[0] < 4:
            return cuts(
                points, n_clusters, generators, table.index_of(generators.owner)
            ), generators.owner
        few, rest = (
            generators.times(generators.counts // 4),
            generators.times(generators.counts - generators.counts // 4),
        )
        second = cuts(promising, n_clusters, few, table.index_of(few.owner))
        first = cuts(points, n_clusters, rest, table.index_of(rest.owner))
        return torch.cat([first, second]), np.append(rest.owner, few.owner)

    def cuts(self, count: int, n_clusters: int) -> Population:
        """Cuts along the components, scored on all the variables, and ranked."""
        labels, owner = self.cut_labels(self.generators.times(count), n_clusters)
        return ranked(self.exact.rough, labels, n_clusters, owner)

    def explored(self, needed: Support) -> tuple[Objective, Tensor | None]:
        """The objective that cheap steps explore, and its variables if it lacks some."""
        if self._explored is None:
            random = self.generators.of_tables[self.generators.tables[0]]
            self._explored = self.exact.rough.on_some_variables(needed, random)
        return self._explored

    def starts(self, cuts: Population, count: int, n_clusters: int) -> Population:
        """The best few cuts, and random starts, on the explored variables."""
        rough, kept = self.explored(cuts.support)
        few = cuts.best(max(count // settings.STARTS_PER_CUT, 1)).narrowed(kept)
        generators = self.generators.on(few.tables).times(np.maximum(count - few.sizes, 1))
        starts = random_starts(rough, generators, n_clusters)
        return warmed(rough, few, n_clusters).joined(starts)
