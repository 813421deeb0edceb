"""A χ² of the differences between clusters in every variable, selected or not.

A result keeps these statistics, and ``results.inclusion`` turns them into probabilities.
"""

from collections.abc import Iterable

import numpy as np
from jaxtyping import Float

from gpuvarsel.core.explore.gap_test import Split, group_of
from gpuvarsel.core.models.build import Layout, level_counts
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.fitting.marker_tests import by_cluster, masses, near_one
from gpuvarsel.preparation.table import PreparedTable

#: The models in which clusters may differ in spread.
OWN_SPREADS = ("diag", "full")
_TESTED_AT_ONCE = 1 << 15

Tests = Float[np.ndarray, "3 column"]


def variable_tests(
    cells: Cells,
    layout: Layout,
    membership: Float[np.ndarray, "cluster row"],
    support: np.ndarray,
    covariance: str,
) -> Tests:
    """Return each column's degrees of freedom, its χ² for the means, and that for the variances.

    A column that cannot differ has no degrees of freedom.
    """
    found = np.zeros((3, cells.shape[1]), np.float32)
    mass, squared = masses(cells)
    membership = membership[membership @ mass >= 0.5]
    if len(membership) < 2:
        return found
    sizes = membership @ mass
    # The identity if the labels are certain, and less if they are not.
    certainty = (membership * mass) @ membership.T / np.sqrt(np.outer(sizes, sizes))
    forms = np.linalg.inv(certainty + 1e-9 * np.eye(len(sizes))), certainty
    # Under survey weights, a unit of weight is worth this many rows.
    worth = (sizes / (membership @ squared))[:, None]

    def between(means: np.ndarray, seen: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the sum of squares between clusters.

        Doubtful labels blur the means of an unselected variable, and sharpen a selected one's.
        """
        rows = seen * worth
        centred = (means - (means * rows).sum(0) / rows.sum(0).clip(min=1e-300)) * np.sqrt(rows)
        blurred, sharpened = ((form @ centred * centred).sum(0) for form in forms)
        return np.where(support[columns], sharpened, blurred)

    numbers = np.concatenate([layout.continuous, layout.declared])
    sums = by_cluster(near_one(cells), membership) if len(numbers) else None
    for first in range(0, len(numbers), _TESTED_AT_ONCE):
        assert sums is not None
        some = sums.take(columns := numbers[first : first + _TESTED_AT_ONCE])
        (means, scatter), seen = some.moments(), some.seen.clip(min=0)
        total = some.regrouped(np.ones((1, len(seen)))).moments()[1][0]
        freedom, n_rows = (seen >= 0.5).sum(0) - 1, (seen * worth).sum(0)
        explained = between(means, seen, columns) / n_rows.clip(min=1)
        explained *= seen.sum(0) / np.where(total > 0, total, np.inf)
        # The likelihood ratio with Bartlett's correction, which is χ² even among few rows.
        ratio = -(n_rows - 2 - freedom / 2).clip(min=0) * np.log1p(-explained.clip(max=1 - 1e-12))
        found[:2, columns] = freedom.clip(min=0) * (total > 0), ratio
        if covariance in OWN_SPREADS:
            left = (seen - 1 / worth).clip(min=0)
            pooled = (scatter.sum(0) / left.sum(0).clip(min=1e-300)).clip(min=1e-300)
            # The cube root of a variance is nearly normal, by Wilson and Hilferty.
            roots = np.cbrt(scatter / left.clip(min=1e-9) / pooled) + 2 / (9 * left.clip(min=1))
            is_continuous = first + np.arange(len(columns)) < len(layout.continuous)
            found[2, columns] = 4.5 * between(roots, left * (left >= 1), columns) * is_continuous

    for first in range(0, cells.shape[1] if len(layout.categorical) else 0, _TESTED_AT_ONCE):
        part = layout.between(slice(first, first + _TESTED_AT_ONCE))
        if not len(columns := part.categorical + first):
            continue
        part, n_levels = part._replace(categorical=columns), part.n_levels
        counts = level_counts(cells, send(cells.device, membership)[0], part)
        starts = n_levels.cumsum() - n_levels
        observed = np.add.reduceat(counts, starts, 1)
        seen, totals = observed.repeat(n_levels, 1).clip(min=1e-300), counts.sum(0)
        squares = between(counts / seen, seen, columns.repeat(n_levels))
        pearson = squares * seen.sum(0) / np.where(totals > 1e-9, totals, np.inf)
        n_present = np.add.reduceat((totals > 1e-9).astype(int), starts)
        found[0, columns] = ((observed >= 0.5).sum(0) - 1).clip(min=0) * (n_present - 1)
        found[1, columns] = np.add.reduceat(pearson, starts)
    return found


def tests_across_gaps(
    table: PreparedTable, labels: np.ndarray, gaps: Iterable[Split], covariance: str
) -> Tests | None:
    """Return the tests between the groups that are apart, or None if all clusters are slices.

    Slices were cut along their differences, so any test would find those.
    """
    table, gaps = table.varying(), tuple(gaps)
    if gaps and not any(join.apart for join in gaps):
        return None
    groups = group_of(gaps, labels)
    inside = np.eye(groups.max() + 1)[:, groups]
    inside = inside if table.is_copy is None else inside * ~table.is_copy
    found = variable_tests(table.cells, table.layout, inside, table.among([]), covariance)
    return table.with_dummies(found.T).T
