"""Small groups of correlated variables, from which some starts begin.

Variables that define the same clusters are correlated through them. Random supports drown a few
such variables among thousands; these groups find them.
"""

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.table import Support, Table

#: Correlations are taken between this many anchors and all columns, so the cost is linear.
MAX_ANCHORS = 256
MAX_ROWS = 1000


def standard_scores(table: Table) -> Float[Tensor, "row width"]:
    """Coordinates of evenly spaced rows, with mean 0 and mean square 1 in every column."""
    rows = torch.arange(0, table.n_rows, -(-table.n_rows // MAX_ROWS), device=table.device)
    points = table.coordinates(table.features(rows))
    points = points - points.mean(0)
    return points.mul_(points.square().mean(0).clamp_(min=1e-20).rsqrt_())


def correlated_groups(
    table: Table, n_groups: int, largest: int, random: np.random.Generator
) -> Support:
    """Supports that each hold an anchor and the few variables most correlated with it."""
    scores = standard_scores(table)
    n_rows, width = scores.shape
    anchors = torch.arange(width, device=table.device)
    if width > MAX_ANCHORS:
        # Kurtosis − skewness² is least for a column with two modes.
        squares = scores.square()
        unimodality = squares.square().mean(0) - (squares * scores).mean(0).square()
        anchors = unimodality.topk(MAX_ANCHORS, largest=False).indices

    def strength(chosen: Tensor, part: slice) -> Tensor:
        return (scores[:, chosen].T @ scores[:, part]).div_(n_rows).square_()

    # High powers count strong partners only. Each anchor's own term adds 1 to all alike.
    parts = table.budget.blocks(width, 8 * len(anchors))
    rank = torch.stack([strength(anchors, p).square_().square_().sum(1) for p in parts]).sum(0)
    favoured = (random.random(n_groups) ** 3 * len(anchors)).astype(np.int64)
    order = rank.argsort(descending=True, stable=True)
    chosen = anchors[order[torch.as_tensor(favoured, device=table.device)]]

    top = strength(chosen, slice(None)).topk(min(largest, width))
    sizes = torch.as_tensor(random.integers(2, largest + 1, (n_groups, 1)), device=table.device)
    place = torch.arange(top.values.shape[1], device=table.device)
    member = (place < sizes) & (top.values >= top.values[:, :2].amin(1, keepdim=True) / 4)
    support = scores.new_zeros(n_groups, table.n_variables)
    return support.scatter_reduce_(1, table.owner[top.indices], member.to(scores.dtype), "amax")
