"""The small supports from which the search with full covariances begins."""

import numpy as np
import torch
from torch import Tensor

from gpuvarsel.core.full.scatter import Cloud
from gpuvarsel.core.groups import correlated_groups, standard_scores
from gpuvarsel.core.table import Support

#: The most variables in a start's support. The model step adds more, one at a time.
LARGEST_SEED = 5


def draw_supports(cloud: Cloud, n_starts: int, random: np.random.Generator) -> Support:
    """A third each of random subsets, correlated groups, and pairs that look clustered."""
    table = cloud.table
    share = n_starts // 3 if table.n_variables > 2 else 0
    shape = (n_starts - 2 * share, table.n_variables)
    rank = random.random(shape).argsort(1)
    drawn = rank < random.integers(1, LARGEST_SEED + 1, (shape[0], 1))
    support = torch.as_tensor(drawn, device=table.device).double()
    if not share:
        return support
    groups = correlated_groups(table, share, LARGEST_SEED, random)
    return torch.cat([support, groups, _clustered_pairs(standard_scores(table), share, random)])


def _clustered_pairs(scores: Tensor, count: int, random: np.random.Generator) -> Support:
    """Pairs in which one variable has two modes once the other is regressed out.

    Clusters along the minor axis of two correlated variables show in neither alone. The
    residual's third and fourth moments expand into matrix products, for all pairs at once.
    """
    n_rows, n_variables = scores.shape
    squares, cubes = scores.square(), scores.pow(3)
    r, m21, m22, m31 = (
        left.T @ right / n_rows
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
    favoured = (random.random(count) ** 2 * min(n_variables, count)).astype(np.int64)
    chosen = least.argsort(stable=True)[torch.as_tensor(favoured, device=scores.device)]
    return scores.new_zeros(count, n_variables).scatter_(
        1, torch.stack([chosen, partner[chosen]], 1), 1.0
    )
