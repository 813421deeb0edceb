"""What the searches for all numbers of clusters share, and the starts that they draw from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from gpuvarsel.core import settings
from gpuvarsel.core.models.objective import Labels, Objective
from gpuvarsel.core.search.ascent import ranked
from gpuvarsel.core.search.cuts import Cutter, Points, components
from gpuvarsel.core.search.population import Population
from gpuvarsel.core.search.starts import random_starts, warmed
from gpuvarsel.core.table.features import Support


@dataclass
class Terrain:
    """An objective, with its cheaper likenesses. Each is made when it is first needed."""

    exact: Objective
    random: np.random.Generator
    _explored: tuple[Objective, Tensor | None] | None = None

    @cached_property
    def _components(self) -> tuple[Points, Points | None]:
        rough = self.exact.rough
        return components((rough if rough.fixed is None else rough.focus(rough.fixed)[0]).table)

    def cutter(self, n_clusters: int) -> Cutter:
        return Cutter(self._components[0], n_clusters, self.random)

    def cut_labels(self, count: int, n_clusters: int) -> Labels:
        """A quarter of them are along the most promising variables, if the table has others."""
        promising, cutter = self._components[1], self.cutter(n_clusters)
        if promising is None or count < 4:
            return cutter.cuts(count)
        few = Cutter(promising, n_clusters, self.random).cuts(count // 4)
        return torch.cat([cutter.cuts(count - len(few)), few])

    def cuts(self, count: int, n_clusters: int) -> Population:
        """Cuts along the components, scored on all the variables, the best first."""
        return ranked(self.exact.rough, self.cut_labels(count, n_clusters), n_clusters)

    def explored(self, needed: Support) -> tuple[Objective, Tensor | None]:
        """The objective that cheap steps explore, and its variables if it lacks some."""
        if self._explored is None:
            self._explored = self.exact.rough.thinned(needed, self.random)
        return self._explored

    def starts(self, cuts: Population, count: int, n_clusters: int) -> Population:
        """The best few cuts, and random starts, on the explored variables."""
        rough, kept = self.explored(cuts.support)
        few = cuts.best(max(count // settings.STARTS_PER_CUT, 1)).narrowed(kept)
        starts = random_starts(rough, max(count - few.size, 1), n_clusters, self.random)
        return warmed(rough, few, n_clusters).joined(starts, np.arange(few.size + starts.size))
