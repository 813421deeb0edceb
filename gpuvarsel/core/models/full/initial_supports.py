"""The small supports from which the search with full covariances begins."""

from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Int
from torch import Tensor

from gpuvarsel.core import settings
from gpuvarsel.core.models.groups import Groups, find_groups, standard_scores
from gpuvarsel.core.runtime.generators import Generators
from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.runtime.transfer import Later, Parcel
from gpuvarsel.core.table.features import Support, Table


class InitialSupports(NamedTuple):
    """Correlated groups, and pairs that look clustered, the most promising first."""

    groups: Groups
    pairs: Int[Tensor, "pair 2"]

    @classmethod
    def of(cls, table: Table) -> "InitialSupports":
        return cls(find_groups(table), _clustered_pairs(standard_scores(table)))

    def draw(self, n_starts: int, random: np.random.Generator, parcel: Parcel) -> Later[Support]:
        """A third each of random subsets, groups and pairs."""
        n_variables = len(self.pairs)
        share = n_starts // 3 if n_variables > 2 else 0
        rank = random.random((n_starts - 2 * share, n_variables)).argsort(1)
        drawn = parcel.add(rank < random.integers(1, settings.LARGEST_SEED + 1, (len(rank), 1)))
        if not share:
            return lambda: drawn().double()
        favoured = parcel.add((random.random(share) ** 2 * min(n_variables, 16)).astype(np.int64))
        groups = self.groups.draw(
            Generators.of([random]).times(share), settings.LARGEST_SEED, parcel
        )

        def make() -> Support:
            support = drawn().double()
            pairs = support.new_zeros(share, n_variables).scatter_(1, self.pairs[favoured()], 1.0)
            return torch.cat([support, groups(), pairs])

        return make


def _clustered_pairs(scores: Tensor) -> Int[Tensor, "pair 2"]:
    """Pairs in which one variable has two modes once the other is regressed out.

    Clusters along the minor axis of two correlated variables show in neither alone. The
    residual's third and fourth moments expand into matrix products, for all pairs at once.
    """
    n_rows = len(scores)
    squares, cubes = scores.square(), scores.pow(3)
    r, m21, m22, m31 = (
        product(left.T, right) / n_rows
        for left, right in (
            (scores, scores),
            (squares, scores),
            (squares, squares),
            (cubes, scores),
        )
    )
    m3, m4 = m21.diagonal(), m31.diagonal()
    third = m3[:, None] - 3 * r * m21 + 3 * r**2 * m21.T - r**3 * m3
    fourth = m4[:, None] - 4 * r * m31 + 6 * r**2 * m22 - 4 * r**3 * m31.T + r**4 * m4
    variance = (1 - r**2).clamp(min=1e-6)
    unimodality = (fourth / variance**2 - third**2 / variance**3).fill_diagonal_(torch.inf)
    # Each variable offers its best partner only, so that one variable cannot take every start.
    least, partner = unimodality.min(1)
    order = least.argsort(stable=True)
    return torch.stack([order, partner[order]], 1)
