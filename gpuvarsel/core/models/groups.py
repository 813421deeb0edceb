"""Small groups of correlated variables, from which some starts begin.

Variables that define the same clusters are correlated through them. Random supports drown a few
such variables among thousands; these groups find them. Correlations are taken between a few
anchors and all columns, so the cost is linear.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from gpuvarsel.core import settings
from gpuvarsel.core.runtime.generators import Generators
from gpuvarsel.core.runtime.kernels import largest, picked, product
from gpuvarsel.core.runtime.transfer import Later, Parcel
from gpuvarsel.core.table.cells import Rows
from gpuvarsel.core.table.families import Family
from gpuvarsel.core.table.features import Support, Table

#: Scores are cut here, or two columns would correlate by sharing one outlier or rare level.
FARTHEST = 4.0
#: Columns whose promise or correlation differs by less than this are taken in their own order.
GRAIN = 2.0**-12


class Groups(NamedTuple):
    """Anchors, the most promising first, each with itself and its closest partners.

    Attributes:
        strength: Squared correlations, falling along a row. The anchor comes first.
    """

    strength: Float[Tensor, "*table anchor partner"]
    variables: Int[Tensor, "*table anchor partner"]
    n_variables: int

    def draw(self, generators: Generators, most: int, parcel: Parcel) -> Later[Support]:
        """Supports that each hold an anchor and a few of its partners."""
        n_anchors, n_partners = self.strength.shape[-2:]
        favoured = (generators.uniform() ** 3 * n_anchors).astype(np.int64) * (generators.rank > 0)
        chosen = parcel.add(favoured + generators.owner * n_anchors * (self.strength.ndim == 3))
        within = parcel.add(np.arange(n_partners) < generators.integers(2, most + 1, 1))

        def make() -> Support:
            strength = self.strength.flatten(0, -2)[chosen()]
            member = within() & (strength >= strength[:, :2].amin(1, keepdim=True) / 4)
            support = strength.new_zeros(len(member), self.n_variables)
            variables = self.variables.flatten(0, -2)[chosen()]
            return support.scatter_reduce_(1, variables, member.to(support.dtype), "amax")

        return make


def standard_scores(table: Table, all_rows: bool = False) -> Float[Tensor, "row width"]:
    """Coordinates of evenly spaced rows, with mean 0 and mean square 1 in every column."""
    rows: Rows = slice(0, table.n_rows)
    if table.n_rows > settings.GROUP_ROWS and not all_rows:
        step = -(-table.n_rows // settings.GROUP_ROWS)
        rows = torch.arange(0, table.n_rows, step, device=table.device)
    points = table.coordinates(table.make_features(rows))
    points = points - points.mean(-2, True)
    return points.mul_(points.square().mean(-2, True).clamp_(min=1e-20).rsqrt_())


def _in_blocks(table: Table) -> Iterator[tuple[Table, Tensor, Tensor]]:
    """A few variables at a time: their table, its standard scores, and each score's variable."""
    height = max(
        min(table.n_rows, settings.GROUP_ROWS), sum(family.n_anchors for family in table.families)
    )
    for first, block in table.variable_blocks(32 * height * table.width // table.n_variables):
        yield block, standard_scores(block), block.owner + first


def most_promising(kept: list[Tensor], found: list[Tensor], most: int) -> list[Tensor]:
    """Of two sets of columns, the best. The first item of each is their promise."""
    kept = [torch.cat(pair, -1) for pair in zip(kept, found, strict=True)] if kept else found
    if kept[0].shape[-1] <= most:
        return kept
    best = largest(kept[0], most, GRAIN)
    return [picked(each, best) for each in kept]


def _anchors(table: Table, family: Family) -> tuple[Float[Tensor, "*table row anchor"], Tensor]:
    """The scores of one family's most promising columns, and their variables within the family."""
    kept: list[Tensor] = []
    for block, scores, owner in _in_blocks(replace(table, families=(family,))):
        promise = block.families[0].promise(scores)
        kept = most_promising(kept, [promise, scores, owner.expand_as(promise)], family.n_anchors)
    return kept[1], kept[2]


def find_groups(table: Table) -> Groups:
    found = [_anchors(table, family) for family in table.families]
    anchors = table.join([scores for scores, _ in found]).mT
    anchors = anchors.clamp(-FARTHEST, FARTHEST) / anchors.shape[-1]
    places = table.split(torch.arange(table.n_variables, device=table.device))
    own = table.join([place[each[1]] for place, each in zip(places, found, strict=True)])[..., None]

    rank = anchors.new_zeros(anchors.shape[:-1])
    strength, variables = anchors.new_full(own.shape, 2.0), own
    for _, scores, owner in _in_blocks(table):
        # The levels of one variable are correlated, but that says nothing.
        block = (
            product(anchors, scores.clamp_(-FARTHEST, FARTHEST))
            .square_()
            .masked_fill_(own == owner, 0)
        )
        top = largest(block, min(settings.LARGEST_GROUP, len(owner)), GRAIN)
        strength = torch.cat([strength, block.gather(-1, top)], -1)
        variables = torch.cat([variables, owner[top]], -1)
        # High powers count strong partners only.
        rank += block.square_().square_().sum(-1)
    order = largest(rank.log_(), rank.shape[-1], GRAIN)
    top = largest(strength, min(settings.LARGEST_GROUP, table.n_variables), GRAIN)
    strength, variables = (picked(t.gather(-1, top).mT, order).mT for t in (strength, variables))
    return Groups(strength.contiguous(), variables.contiguous(), table.n_variables)
