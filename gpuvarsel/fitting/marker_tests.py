"""What makes a marker fit to cite: its q-value, and the share of rows that have it."""

from collections.abc import Iterable

import numpy as np
import scipy
from jaxtyping import Float

from gpuvarsel.core.explore.gap_test import Split
from gpuvarsel.core.models.build import Layout, level_counts
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells, DenseCells
from gpuvarsel.core.table.columns import summarise
from gpuvarsel.core.table.group_sums import GroupSums, group_sums
from gpuvarsel.core.table.grouped import GroupedCells
from gpuvarsel.core.table.sparse import SparseCells
from gpuvarsel.preparation.blocks import rewritten
from gpuvarsel.preparation.table import PreparedTable

_TESTED_AT_ONCE = 1 << 15


def marker_tests(
    table: PreparedTable,
    given: Cells,
    rows: np.ndarray,
    labels: np.ndarray,
    is_apart: np.ndarray,
    support: np.ndarray,
) -> Float[np.ndarray, "3 cluster selected"]:
    """Return q-values, and the shares of rows above zero in each cluster and elsewhere.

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
    """Return a mask of the clusters that have a gap to every other."""
    attached = [k for join in gaps if not join.apart for k in (*join.left, *join.right)]
    return ~np.isin(np.arange(n_clusters), attached)


def by_cluster(cells: Cells, weights: np.ndarray, with_signs: bool = False) -> GroupSums:
    """Return each cluster's sums. ``weights`` has its share of each row, before the row's mass."""
    if isinstance(cells, GroupedCells):
        return cells.group_sums.regrouped(weights)
    is_centred = not (with_signs or isinstance(cells, SparseCells))
    centre = summarise(cells).mean.cpu().numpy() if is_centred else np.zeros(cells.shape[1])
    return group_sums(cells, send(cells.device, weights)[0], np.nan_to_num(centre), with_signs)


def masses(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's mass and its square. A row that stands for a group has the group's sums."""
    mass = np.ones(cells.shape[0]) if cells.mass is None else cells.mass.cpu().numpy()
    if not isinstance(cells, GroupedCells):
        return mass, mass**2
    return mass, mass if cells.squared_mass is None else cells.squared_mass


def _with_the_rest(sums: np.ndarray) -> np.ndarray:
    """Return sums of (..., cluster, column) and the other clusters', on a new first axis."""
    return np.stack([sums, sums.sum(-2, keepdims=True) - sums])


def _shares(cells: Cells, labels: np.ndarray, n_clusters: int) -> np.ndarray:
    """Return the shares above zero, in the columns that are sometimes zero and never negative."""
    found = by_cluster(cells, np.eye(n_clusters)[:, labels], with_signs=True)
    seen, above, least = found.seen, found.above + 0 * found.seen, 1e-9 * found.size.sum()
    has_zeros = (found.below.sum(0) == 0) & ((seen - above).sum(0) > least)
    seen, above = _with_the_rest(seen), _with_the_rest(above)
    is_known = has_zeros & (seen > least)
    return np.divide(above, seen, np.full_like(seen, np.nan), where=is_known).clip(0, 1)


def near_one(cells: Cells) -> Cells:
    """Return the cells, in standard deviations if their squares would overflow float64."""
    sd = summarise(cells).sd
    if isinstance(cells, DenseCells) and bool((sd.where(sd > 0, 1.0).log10().abs() > 100).any()):
        return rewritten(cells, lambda x, _: x / sd)
    return cells


def _q_values(table: PreparedTable, labels: np.ndarray, is_apart: np.ndarray) -> np.ndarray:
    """Return Benjamini and Hochberg's q-values in each cluster, over all the columns."""
    cells, inside = table.cells, np.eye(len(is_apart))[:, labels]
    inside = inside if table.is_copy is None else inside * ~table.is_copy
    (mass, squared), sides_of = masses(cells), _with_the_rest
    if table.n_batches > 1:
        inside, sides_of = _within_batches(inside, mass, table.batch.cpu().numpy()), _halves
    # Under weights, a unit of weight is worth this many rows.
    total = sides_of((inside @ mass)[:, None])
    worth = total / sides_of((inside**2 @ squared)[:, None]).clip(min=1e-300)

    def tested(*moments: np.ndarray, is_level: bool) -> np.ndarray:
        parts = []
        for first in range(0, moments[0].shape[1], _TESTED_AT_ONCE):
            some = (sides_of(each[:, first : first + _TESTED_AT_ONCE]) for each in moments)
            sides = (each[:, is_apart] * worth[:, is_apart] for each in some)
            parts.append(_p_values(*sides, is_level=is_level))
        return np.hstack(parts)

    p_values = np.ones((int(is_apart.sum()), cells.shape[1]))
    if len(numbers := table.continuous):
        found = by_cluster(near_one(cells), inside).take(numbers)
        p_values[:, numbers] = tested(found.seen, found.first, found.second, is_level=False)
    categorical = table.columns[table.is_categorical]
    for first in range(0, len(categorical), 4 * _TESTED_AT_ONCE):
        columns = categorical[first : first + 4 * _TESTED_AT_ONCE]
        layout = Layout.of(columns[:0], columns[:0], columns, table.levels)
        counts, n_levels = level_counts(cells, table.sent(inside), layout), layout.n_levels
        starts = n_levels.cumsum() - n_levels
        seen = np.add.reduceat(counts, starts, 1).repeat(n_levels, 1)
        best = np.minimum.reduceat(tested(seen, counts, counts, is_level=True), starts, 1)
        p_values[:, columns] = (best * np.where(n_levels > 2, n_levels, 1)).clip(max=1)
    q_values = np.full_like(p_values, np.nan)
    q_values[:, table.columns] = scipy.stats.false_discovery_control(
        p_values[:, table.columns], axis=1
    )
    q_values[(total[:, is_apart, 0] == 0).any(0)] = np.nan
    return table.with_dummies(q_values.T).T


def _within_batches(inside: np.ndarray, mass: np.ndarray, batch: np.ndarray) -> np.ndarray:
    """Return weights for each cluster's rows, and then for the rest, that balance every batch.

    These are overlap weights. A batch with only the cluster, or none of it, counts for nothing.
    """
    everyone = inside.sum(0)
    share = (inside * mass) @ batch / ((everyone * mass) @ batch).clip(min=1e-300) @ batch.T
    return np.vstack([inside * (1 - share).round(12), (everyone - inside) * share])


def _halves(sums: np.ndarray) -> np.ndarray:
    return sums.reshape(2, len(sums) // 2, -1)


def _p_values(
    sizes: np.ndarray, sums: np.ndarray, powers: np.ndarray, *, is_level: bool
) -> np.ndarray:
    """Return Welch's t-test of the sides on the first axis, with the pooled error if it is larger.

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
