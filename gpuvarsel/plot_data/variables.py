"""Variables cluster by cluster: one's values or categories, and the profiles of several."""

import numpy as np
import pandas as pd

from gpuvarsel.plot_data.palette import short
from gpuvarsel.plot_data.rows import PlotRows, level_shares
from gpuvarsel.results.result import Result
from gpuvarsel.results.tables import moments

#: The percentiles of a box and its whiskers.
BOX = (5, 25, 50, 75, 95)
#: A profile plot's variables, unless it is told otherwise, and the columns of its values.
N_PROFILED, INTERVAL = 20, ["estimate", "low", "high"]
SHARES, MEANS = "Share of the cluster", "Mean, in SDs from that of all rows"
#: The most categories of one variable, and of a whole profile plot.
_CATEGORIES, _PROFILED_CATEGORIES = 7, 45


def values_by_cluster(rows: PlotRows, column: int) -> dict[int, np.ndarray]:
    """Return each cluster's observed values of one variable, in the table's own units."""
    cells = rows.cells(np.array([column]))[:, 0]
    return {k: cells[some][~np.isnan(cells[some])] for k, some in rows.members.items()}


def category_shares(rows: PlotRows, column: int) -> tuple[list[str], np.ndarray]:
    """Return the categories' names, and shares of (category, cluster). Rare ones are pooled."""
    levels, groups = rows.level_names(column), values_by_cluster(rows, column).values()
    shares = np.array([level_shares(values, len(levels)) for values in groups]).T
    names = [short(level, 14) for level in levels]
    if len(levels) <= _CATEGORIES:
        return names, shares
    kept = np.sort(np.argsort(-shares.max(1), kind="stable")[: _CATEGORIES - 1])
    names = [*(names[i] for i in kept), f"{len(levels) - len(kept):,} others"]
    return names, np.vstack([shares[kept], shares.sum(0) - shares[kept].sum(0)])


def profile_panels(
    table: pd.DataFrame, result: Result, most: int = N_PROFILED
) -> dict[str, pd.DataFrame]:
    """Return the leading variables' ``SHARES`` and standardised ``MEANS``, if there are any.

    ``table`` is that of ``gpuvarsel.profiles``. Each line gets a ``label`` for its axis.
    """
    columns = table["column"].unique()
    # pandas would copy the table's attributes at every step.
    table = pd.DataFrame(dict(table.items()))
    table = table[table["column"].isin(columns[np.argsort(-result.power[columns])[:most]])]
    table = table.assign(
        label=[
            short(name, 20) + ("" if pd.isna(category) else f" = {short(category, 16)}")
            for name, category in zip(table["variable"], table["category"], strict=True)
        ]
    )
    is_share, panels = table["category"].notna(), {}
    if is_share.any():
        panels[SHARES] = _telling_categories(table[is_share])
    if not is_share.all():
        panels[MEANS] = _standardised(table[~is_share], result)
    return panels


def profile_breaks(first: pd.DataFrame) -> np.ndarray:
    """Return where one cluster's line breaks. It joins a variable's categories, or else all."""
    is_split = first["column"].duplicated().any()
    return np.flatnonzero(np.diff(first["column"]) * is_split) + 1


def _telling_categories(table: pd.DataFrame) -> pd.DataFrame:
    """Keep the second of two categories. Of too many in all, keep those that differ most."""
    place = table.groupby(["column", "cluster"]).cumcount()
    table = table[(place > 0) | (place.groupby(table["column"]).transform("max") != 1)]
    if len(table) <= _PROFILED_CATEGORIES * table["cluster"].nunique():
        return table
    spread = table.groupby([table["column"], place])["estimate"].transform("std")
    chosen = place[spread.fillna(0).groupby(table["column"]).transform("idxmax")].to_numpy()
    return table[place[table.index] == chosen]


def _standardised(table: pd.DataFrame, result: Result) -> pd.DataFrame:
    centre, spread = overall_moments(result, table["column"].to_numpy())
    return table.assign(**{name: (table[name] - centre) / spread for name in INTERVAL})


def overall_moments(result: Result, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the standard deviation of these columns in the whole mixture."""
    weights = result.mixture.weights.numpy()
    means, variances = (each[:, columns] for each in moments(result))
    centre = weights @ means
    return centre, np.sqrt(weights @ (variances + (means - centre) ** 2)).clip(min=1e-300)
