"""Small groups of correlated variables, from which some starts begin.

Variables that define the same clusters are correlated through them. Random supports drown a few
such variables among thousands; these groups find them.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from gpuvarsel.core.cells import Rows
from gpuvarsel.core.table import Support, Table

#: Correlations are taken between this many anchors and all columns, so the cost is linear.
MAX_ANCHORS = 256
MAX_ROWS = 1000
#: The most variables in a group.
LARGEST_GROUP = 16


class Groups(NamedTuple):
    """Anchors, the most promising first, each with itself and its closest partners.

    Attributes:
        strength: Squared correlations, falling along a row.
    """

    strength: Float[Tensor, "anchor partner"]
    variables: Int[Tensor, "anchor partner"]
    n_variables: int

    def draw(self, count: int, largest: int, random: np.random.Generator) -> Support:
        """Supports that each hold an anchor and a few of its partners."""
        device = self.strength.device
        favoured = (random.random(count) ** 3 * len(self.strength)).astype(np.int64)
        favoured[0] = 0
        chosen = torch.as_tensor(favoured, device=device)
        sizes = torch.as_tensor(random.integers(2, largest + 1, (count, 1)), device=device)
        strength = self.strength[chosen]
        place = torch.arange(strength.shape[1], device=device)
        member = (place < sizes) & (strength >= strength[:, :2].amin(1, keepdim=True) / 4)
        support = strength.new_zeros(count, self.n_variables)
        return support.scatter_reduce_(1, self.variables[chosen], member.to(support.dtype), "amax")


def standard_scores(table: Table) -> Float[Tensor, "row width"]:
    """Coordinates of evenly spaced rows, with mean 0 and mean square 1 in every column."""
    rows: Rows = slice(0, table.n_rows)
    if table.n_rows > MAX_ROWS:
        step = -(-table.n_rows // MAX_ROWS)
        rows = torch.arange(0, table.n_rows, step, device=table.device)
    points = table.coordinates(table.make_features(rows))
    points = points - points.mean(0)
    return points.mul_(points.square().mean(0).clamp_(min=1e-20).rsqrt_())


def _in_blocks(table: Table) -> Iterator[tuple[Tensor, Tensor]]:
    """Standard scores, a few variables at a time, and the variable of each column of them."""
    per_variable = 32 * max(min(table.n_rows, MAX_ROWS), MAX_ANCHORS) * table.width
    for first, block in table.variable_blocks(per_variable // table.n_variables):
        yield standard_scores(block), block.owner + first


def _anchors(blocks: Iterable[tuple[Tensor, Tensor]]) -> Float[Tensor, "anchor row"]:
    """The columns likeliest to have two modes: those with the least kurtosis − skewness²."""
    kept = None
    for scores, _ in blocks:
        kept = scores if kept is None else torch.cat([kept, scores], 1)
        if kept.shape[1] > MAX_ANCHORS:
            squares = kept.square()
            unimodality = squares.square().mean(0) - (squares * kept).mean(0).square()
            kept = kept[:, unimodality.topk(MAX_ANCHORS, largest=False).indices]
    assert kept is not None
    return kept.T / len(kept)


def find_groups(table: Table) -> Groups:
    anchors = _anchors(_in_blocks(table))
    rank = anchors.new_zeros(len(anchors))
    strength, variables = anchors[:, :0], table.columns.new_zeros(len(anchors), 0)
    for scores, owner in _in_blocks(table):
        block = (anchors @ scores).square_()
        top = block.topk(min(LARGEST_GROUP, len(owner)))
        strength = torch.cat([strength, top.values], 1)
        variables = torch.cat([variables, owner[top.indices]], 1)
        # High powers count strong partners only. Each anchor's own term adds 1 to all alike.
        rank += block.square_().square_().sum(1)
    order = rank.argsort(descending=True, stable=True)
    top = strength[order].topk(min(LARGEST_GROUP, strength.shape[1]))
    return Groups(top.values, variables[order].gather(1, top.indices), table.n_variables)
