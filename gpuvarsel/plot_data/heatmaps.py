"""The leading variables by a sample of the rows, ordered by cluster."""

from typing import NamedTuple

import numpy as np

from gpuvarsel.plot_data.palette import short
from gpuvarsel.plot_data.rows import PlotRows, level_shares, standardised

#: The colours end at this many standard deviations.
LIMIT = 2.5
_ROWS, _NAMED_ROWS = 600, 60


class Heatmap(NamedTuple):
    """Standardised values of (variable, row).

    Attributes:
        ids: The rows' own, if they are few enough to be named.
        sizes: How many of the rows are of each cluster.
        label: Which rows these are, in words.
    """

    values: np.ndarray
    names: list[str]
    ids: list[str]
    sizes: dict[int, int]
    label: str


def heatmap_of(rows: PlotRows, columns: np.ndarray) -> Heatmap:
    """Return these columns. A categorical one shows the category that differs most."""
    groups = {
        k: some[np.argsort(-rows.certainty[some].round(3), kind="stable")]
        for k, some in rows.sample(_ROWS, 12).items()
    }
    shown, sizes = np.concatenate(list(groups.values())), {k: len(v) for k, v in groups.items()}
    edges = np.cumsum(list(sizes.values()))[:-1]
    block, names = rows.prepared(columns, shown), []
    for i, j in enumerate(columns.tolist()):
        names.append(short(rows.schema.names[j]))
        if rows.is_categorical(j):
            levels = rows.level_names(j)
            shares = [level_shares(part, len(levels)) for part in np.split(block[:, i], edges)]
            # Of two categories, which differ equally, the second is the usual "yes".
            level = len(levels) - 1 - int(np.ptp(shares, axis=0).round(9)[::-1].argmax())
            block[:, i] = np.where(np.isnan(block[:, i]), np.nan, block[:, i] == level)
            names[-1] += f" = {short(levels[level], 14)}"
    values = standardised(block)
    # Variables that peak in the same cluster go together, so that blocks show.
    peaks = np.argmax([np.nan_to_num(part).mean(0) for part in np.split(values, edges)], axis=0)
    order = np.argsort(peaks, kind="stable")
    ids = () if rows.ids is None or len(shown) > _NAMED_ROWS else rows.ids[shown]
    sample = f"A random {len(shown):,} of the " * (len(shown) < len(rows))
    label = f"{sample}{len(rows):,} rows, by cluster{rows.omission}"
    return Heatmap(
        values.T[order], [names[i] for i in order], [short(x, 16) for x in ids], sizes, label
    )
