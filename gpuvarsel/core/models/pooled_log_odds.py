"""The log odds of several pooled mixtures, by one pass over a table."""

from collections.abc import Sequence

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.core.runtime.budget import in_chunks
from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.families import CategoricalMarginals, GaussianMarginals
from gpuvarsel.core.table.shifted import linear


def log_odds_of_each(
    mixtures: Sequence[Mixture], cells: Cells, rows: np.ndarray
) -> Float[np.ndarray, "row cluster"]:
    """Return these rows' log densities in the clusters of all the mixtures, side by side.

    Each mixture's lack a term that its clusters share. The mixtures are on the host, and their
    clusters share their variances, so what is left is linear in the cells and their indicators.
    """
    ends = np.cumsum([0, *(len(mixture.weights) for mixture in mixtures)])
    slopes, constants = np.zeros((2, cells.shape[1], ends[-1]))
    categories, logs = [np.zeros((0, 2))], [np.zeros((0, ends[-1]))]
    for mixture, start, stop in zip(mixtures, ends, ends[1:], strict=False):
        for part in mixture.apart:
            own = part.columns.numpy()
            if isinstance(part, GaussianMarginals):
                mean, sd = part.mean.numpy(), part.sd.numpy()
                slope = (mean - mean[0]) / sd / sd
                slopes[own, start:stop] = slope.T
                constants[own, start:stop] = -(slope * (mean + mean[0]) / 2).T
            else:
                assert isinstance(part, CategoricalMarginals)
                categories.append(np.c_[own[part.owner.numpy()], part.levels.numpy()])
                logs.append(
                    np.pad(part.probability.log().numpy().T, [(0, 0), (start, ends[-1] - stop)])
                )

    owner, levels = np.vstack(categories).T
    if (thin := linear(cells)) and not len(owner):
        if is_few := 2 * len(rows) < cells.shape[0]:
            thin = thin.take_rows(*send(cells.device, rows))
        scores = thin.times(*send(cells.device, slopes)).cpu().numpy() + constants.sum(0)
        return scores if is_few else scores[rows]

    used = np.union1d(np.flatnonzero(slopes.any(1)), owner.astype(np.int64))
    places, columns, slope, constant, owners, level, log = send(
        cells.device,
        rows,
        used,
        slopes[used],
        constants[used],
        used.searchsorted(owner),
        levels,
        np.vstack(logs),
    )

    def scored(some: slice) -> Tensor:
        block = cells.block(places[some], columns).double()
        found = product(block.nan_to_num(0.0), slope) + product((~block.isnan()).double(), constant)
        if len(level):
            found += product((block[:, owners] == level).to(torch.float64), log)
        return found

    blocks = cells.budget.blocks(len(rows), 8 * cells.shape[1] + 24 * len(owner), at_least=16)
    return in_chunks(scored, blocks).cpu().numpy()
