"""What makes a marker fit to cite: its q-value, and the share of rows that have it."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import scipy
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.explore.separation import Split
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.columns import summarise
from gpuvarsel.core.table.sparse import SparseCells
from gpuvarsel.preparation.table import PreparedTable


def marker_tests(
    table: PreparedTable,
    given: Cells,
    rows: np.ndarray,
    labels: np.ndarray,
    is_apart: np.ndarray,
    support: np.ndarray,
) -> Float[np.ndarray, "3 cluster selected"]:
    """q-values, and the shares of rows above zero in each cluster and elsewhere.

    ``table`` has these ``rows`` of the ``given`` cells, prepared. A cluster that is not apart gets
    no q-values: it was cut along the very differences that a test would find.
    """
    found = np.full((3, len(is_apart), support.sum()), np.nan)
    if support.any() and len(np.unique(labels)) > 1:
        places, columns = send(given.device, rows, np.flatnonzero(support))
        given = given.take_rows(places) if len(rows) < given.shape[0] else given
        found[1:] = _shares(given.take_columns(columns), labels, len(is_apart))
        if is_apart.any():
            found[0, is_apart] = _q_values(table.varying(), labels, is_apart)[:, support]
    return found


def apart(gaps: Iterable[Split], n_clusters: int) -> np.ndarray:
    """The clusters that have a gap to every other."""
    attached = [k for join in gaps if not join.apart for k in (*join.left, *join.right)]
    return ~np.isin(np.arange(n_clusters), attached)


def _mass(cells: Cells) -> np.ndarray:
    return np.ones(cells.shape[0]) if cells.mass is None else cells.mass.cpu().numpy()


def _with_the_rest(sums: np.ndarray) -> np.ndarray:
    """From (..., cluster, column) to those sums and the other clusters', on a new first axis."""
    return np.stack([sums, sums.sum(-2, keepdims=True) - sums])


def _shares(cells: Cells, labels: np.ndarray, n_clusters: int) -> np.ndarray:
    """They say nothing of a column that is never zero, or is sometimes negative."""
    mass = _mass(cells)
    holes, above, below = _sums(
        cells, labels, mass, n_clusters, torch.isnan, lambda x: x > 0, lambda x: x < 0
    )
    seen = np.bincount(labels, mass, n_clusters)[:, None] - holes
    has_zeros = (below.sum(0) == 0) & ((seen - above).sum(0) > 1e-9 * mass.sum())
    seen, above = _with_the_rest(seen), _with_the_rest(above)
    is_known = has_zeros & (seen > 1e-9 * mass.sum())
    return np.divide(above, seen, np.full_like(seen, np.nan), where=is_known).clip(0, 1)


def _sums(
    cells: Cells,
    labels: np.ndarray,
    mass: np.ndarray,
    n_clusters: int,
    *functions: Callable[[Tensor], Tensor],
) -> Float[np.ndarray, "function cluster column"]:
    """Each function must keep a zero a zero, if the cells are sparse. NaN adds nothing."""
    width, (cluster, weight) = cells.shape[1], send(cells.device, labels, mass)
    sums = weight.new_zeros(len(functions), n_clusters, width)
    inside = (cluster == torch.arange(n_clusters, device=cells.device)[:, None]) * weight
    if isinstance(cells, SparseCells):
        for rows, band in cells.streamed():
            for total, function in zip(sums, functions, strict=True):
                if (values := function(band.values.double())).any():
                    total += replace(band, values=values.double().nan_to_num(0.0)).sums(
                        inside[:, rows]
                    )
    else:
        columns = torch.arange(width, device=cells.device)
        for rows in cells.budget.blocks(cells.shape[0], 32 * width, at_least=16):
            block = cells.block(rows, columns).double()
            for total, function in zip(sums, functions, strict=True):
                total += inside[:, rows] @ function(block).double().nan_to_num(0.0)
    return sums.cpu().numpy()


def _q_values(table: PreparedTable, labels: np.ndarray, is_apart: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's, in each cluster, over all the columns: selected or not."""
    cells, count, mass = table.cells, len(is_apart), _mass(table.cells)
    mass = mass if table.is_copy is None else mass * ~table.is_copy
    total, squares = (np.bincount(labels, mass**i, count)[:, None] for i in (1, 2))
    # Under survey weights, a unit of weight is worth this many rows.
    worth = _with_the_rest(total) / _with_the_rest(squares).clip(min=1e-300)

    def tested(seen: np.ndarray, sums: np.ndarray, powers: np.ndarray | None) -> np.ndarray:
        moments = (seen, sums, sums if powers is None else powers)
        sides = (_with_the_rest(each)[:, is_apart] * worth[:, is_apart] for each in moments)
        return _p_values(*sides, is_level=powers is None)

    p_values = np.ones((int(is_apart.sum()), cells.shape[1]))
    if len(numbers := table.continuous):
        summary = summarise(cells)

        def scaled(x: Tensor) -> Tensor:
            return x if isinstance(cells, SparseCells) else (x - summary.mean) / summary.sd

        functions = torch.isnan, scaled, lambda x: scaled(x).square()
        holes, sums, powers = _sums(cells, labels, mass, count, *functions)[..., numbers]
        p_values[:, numbers] = tested(total - holes, sums, powers)
    if len(columns := table.columns[table.is_categorical]):
        counts, n_levels = _level_counts(table, columns, labels, mass, count)
        best = np.min([tested(counts.sum(0), each, None) for each in counts], 0)
        p_values[:, columns] = (best * np.where(n_levels > 2, n_levels, 1)).clip(max=1)
    found = np.full_like(p_values, np.nan)
    found[:, table.columns] = _adjusted(p_values[:, table.columns])
    return table.with_dummies(found.T).T


def _level_counts(
    table: PreparedTable, columns: np.ndarray, labels: np.ndarray, mass: np.ndarray, count: int
) -> tuple[Float[np.ndarray, "level cluster column"], np.ndarray]:
    known = [table.levels[j] for j in columns.tolist()]
    n_levels = np.array([len(each) for each in known])
    levels = np.full((n_levels.max(), len(columns)), np.nan)
    for place, each in enumerate(known):
        levels[: len(each), place] = each
    cells, marks = table.cells, (labels == np.arange(count)[:, None]) * mass
    places, values, inside = send(cells.device, columns, levels, marks)
    counts = inside.new_zeros(count, levels.size)
    for rows in cells.budget.blocks(cells.shape[0], 16 * levels.size, at_least=16):
        counts += (
            inside[:, rows] @ (cells.block(rows, places)[:, None] == values).flatten(1).double()
        )
    return counts.unflatten(1, levels.shape).transpose(0, 1).cpu().numpy(), n_levels


def _p_values(
    sizes: np.ndarray, sums: np.ndarray, powers: np.ndarray, *, is_level: bool
) -> np.ndarray:
    """Welch's t-test of the two sides on the first axis, with the pooled error if that is larger.

    Welch's alone is misled by a small cluster that happens to be all zeros, and the pooled test by
    one with a wide spread. A level's pooled variance is that of all rows, as in Pearson's test.
    """
    with np.errstate(all="ignore"):
        means, both = sums / sizes, sizes.sum(0)
        scatter = (powers - sums * means).clip(min=0)
        own = scatter / (sizes - 1) / sizes
        share = sums.sum(0) / both
        pooled = share * (1 - share) if is_level else scatter.sum(0) / (both - 2)
        error = np.sqrt(np.maximum(own.sum(0), pooled * (1 / sizes).sum(0)))
        freedom = np.fmin(own.sum(0) ** 2 / (own**2 / (sizes - 1)).sum(0), both - 2)
        p_values = 2 * scipy.special.stdtr(freedom, -abs(means[0] - means[1]) / error)
    return np.where((sizes.min(0) > 1.001) & ~np.isnan(p_values), p_values, 1.0)


def _adjusted(p_values: np.ndarray) -> np.ndarray:
    order, count = np.argsort(-p_values, 1), p_values.shape[1]
    scaled = np.take_along_axis(p_values, order, 1) * count / np.arange(count, 0, -1)
    found = np.empty_like(p_values)
    np.put_along_axis(found, order, np.minimum.accumulate(scaled, 1), 1)
    return found
