"""Which of a wide table's columns go into its subsample.

A blind sample may hold too few of those that matter. But the rows' inner products add over all
columns, and their leading components then show which columns follow them beyond chance.
"""

from functools import partial

import numpy as np
import scipy
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.data.dataset import COLUMNS, Chunk, Dataset
from gpuvarsel.preparation.blocks import subsample_indices
from gpuvarsel.streaming import settings

#: A standard score counts in steps of a quarter, up to 4. Products of so many columns of these
#: whole numbers are exact in float32, so no order of adding them can change the choice.
_STEPS, _MOST_STEPS, _EXACT_COLUMNS = 4, 16, 1 << 15
#: The inner products are symmetric, and this many bands of rows skip most of one half.
_N_BANDS = 4
#: An amount is skewed if its largest cell is this many times its mean, and as many times 1.
_SKEWED = 3


def _scores(cells: Cells, rows: np.ndarray, columns: slice) -> Float[Tensor, "row column"]:
    """Return some rows' standard scores in some columns, as whole numbers of steps."""
    places = torch.arange(columns.start, columns.stop, device=cells.device)
    some = slice(0, len(rows)) if len(rows) == cells.shape[0] else send(cells.device, rows)[0]
    block = _unskewed(cells.block(some, places))
    block = (block - block.nanmean(0)).nan_to_num_(0.0)
    scale = torch.linalg.vector_norm(block, dim=0).reciprocal_().mul_(_STEPS * len(rows) ** 0.5)
    return (
        block.mul_(scale.nan_to_num_(0.0, 0.0)).round_().clamp_(-_MOST_STEPS, _MOST_STEPS).float()
    )


def _unskewed(block: Tensor) -> Tensor:
    """Return a block in float64 with skewed amounts logged. Their largest cells would hide all."""
    known, mean = block.nan_to_num(0.0), block.nanmean(0, dtype=torch.float64)
    is_skewed = (known.amin(0) >= 0) & (known.amax(0) > (_SKEWED * mean).clamp_(min=_SKEWED))
    if not is_skewed.any():
        return block.double()
    return (block * (_SKEWED**2 / mean)).log1p_().where(is_skewed, block)


def _parts(cells: Cells, n_rows: int) -> list[slice]:
    step = int(np.clip(cells.budget.stream // (8 * n_rows), 256, _EXACT_COLUMNS))
    return [slice(j, min(j + step, cells.shape[1])) for j in range(0, cells.shape[1], step)]


def _bands(n_rows: int) -> list[slice]:
    return [slice(i * n_rows // _N_BANDS, (i + 1) * n_rows // _N_BANDS) for i in range(_N_BANDS)]


def inner_products(cells: Cells, rows: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the products of these rows' scores: each band with itself and the earlier ones."""
    totals: list = [0] * _N_BANDS
    for part in _parts(cells, len(rows)):
        scores = _scores(cells, rows, part)
        for i, band in enumerate(_bands(len(rows))):
            totals[i] += product(scores[band], scores[: band.stop].T).int()
    return tuple(each.cpu().numpy() for each in totals)


def choose_columns(
    data: Dataset,
    rows: np.ndarray,
    products: tuple,
    offered: np.ndarray,
    count: int,
    terms: np.ndarray | None,
) -> np.ndarray:
    """Return ``count`` of the offered columns: those that follow each component, and a sample.

    ``products`` are the ``inner_products`` of these rows, and ``terms`` their covariates.
    """
    if len(offered) <= count:
        return offered
    gram = np.zeros((len(rows), len(rows)), order="F")
    for band, each in zip(_bands(len(rows)), products, strict=True):
        gram[band, : band.stop] = each
    if terms is not None:
        # The components are those of what the covariates leave.
        gram, basis = np.tril(gram) + np.tril(gram, -1).T, scipy.linalg.orth(terms - terms.mean(0))
        for _ in range(2):
            gram = (gram - basis @ (basis.T @ gram)).T
    n_components = min(settings.N_COMPONENTS, len(rows) - 1)
    leading = len(rows) - n_components, len(rows) - 1
    values, vectors = scipy.linalg.eigh(gram, overwrite_a=True, subset_by_index=leading)
    # The last of them is taken for noise, of which every column has an equal share.
    noise = max(float(values[0]), 1.0) / len(offered)
    directions = vectors.T / np.sqrt(noise)
    parts = data.sum("ranking the columns", COLUMNS, partial(_squared_products, rows, directions))
    ranked = [
        offered[_discovered(np.hstack([p[i] for p in parts])[offered])] for i in range(n_components)
    ]
    # A sample holds enough of what very many columns follow, and more would crowd out the rest.
    enough = min(settings.FOUND_SHARE * count, settings.ENOUGH_COLUMNS) * len(offered) / count
    ranked = [each if len(each) < enough else each[:0] for each in ranked]
    turns = np.concatenate([np.arange(len(each)) for each in ranked])
    found = np.concatenate(ranked)[np.argsort(turns, kind="stable")]
    found = found[np.sort(np.unique(found, return_index=True)[1])][
        : int(settings.FOUND_SHARE * count)
    ]
    rest = np.setdiff1d(offered, found)
    return np.union1d(found, rest[subsample_indices(len(rest), count - len(found))])


def _squared_products(rows: np.ndarray, directions: np.ndarray, chunk: Chunk) -> list[np.ndarray]:
    """Return each column's squared product with each direction, which for noise is about χ²."""
    cells = chunk.given
    (sent,) = send(cells.device, directions)
    each = (_scores(cells, rows, part) for part in _parts(cells, len(rows)))
    return [product(sent, z.double()).square_().float().cpu().numpy() for z in each]


def _discovered(squares: np.ndarray) -> np.ndarray:
    """Return which χ² values pass Benjamini and Hochberg's rule, greatest first."""
    level = settings.DISCOVERY_RATE / settings.N_COMPONENTS
    some = np.flatnonzero(squares > scipy.special.chdtri(1, level))
    order = some[np.argsort(-squares[some], kind="stable")]
    bars = level * np.arange(1, len(order) + 1) / len(squares)
    passed = np.flatnonzero(scipy.special.chdtrc(1, squares[order].astype(float)) <= bars)
    return order[: passed[-1] + 1] if len(passed) else order[:0]
