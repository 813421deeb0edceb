"""Statistics that an analysis wrote beside the samples, such as means, fold changes and p-values.

A few words give some away. The values show the others, whatever a tool calls them.
"""

import numpy as np
import pandas as pd
import scipy

from gpuvarsel.io.common.known_names import STATISTIC
from gpuvarsel.io.common.raw import Raw
from gpuvarsel.io.layouts import magnitudes, vocabulary

#: The values are judged from this many features up, on about this many, in so many columns.
LEAST_ROWS, ROWS, MOST_COLUMNS = 30, 1000, 300
#: Samples agree on which features are high: their ranks correlate this well with the median's.
AGREEMENT = 0.7
#: A mean of samples leaves this share of a sample's deviations unexplained, from rounding alone.
ROUNDING = 0.02


def is_statistic_name(name: str) -> bool:
    """Return whether a name says that its column is a statistic, such as a p-value."""
    return STATISTIC.search(vocabulary.words_of(name)) is not None


def statistics_by_value(raw: Raw, places: list[int], named: list[int]) -> list[int]:
    """Return those of the columns at ``places`` that are no samples. The ``named`` are known."""
    if len(raw.frame) < LEAST_ROWS or not 3 <= len(places) <= MOST_COLUMNS:
        return []
    cells = pd.DataFrame(magnitudes.numbers(raw, places, ROWS), columns=places)
    cells = cells.where(np.isfinite(cells)).dropna(axis=1, thresh=LEAST_ROWS)
    found = _of_another_kind(cells, named) if cells.shape[1] >= 3 else []
    return [*found, *_means(cells.drop(columns=found))]


def _of_another_kind(cells: pd.DataFrame, named: list[int]) -> list[int]:
    """Return the columns outside the run of samples that are no samples.

    They do not rank the features as those do, nor could they be a failed sample: they have signs or
    fractions that no sample has, or lie among statistics.
    """
    ranks = cells.rank(pct=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        is_sample = ranks.corrwith(ranks.median(axis=1)) >= AGREEMENT
    if is_sample.sum() < max(2, len(is_sample) / 2):
        return []
    samples = cells.columns[is_sample]
    traits = pd.DataFrame(
        {
            "has_negatives": (cells < 0).any(),
            "has_fractions": (cells % 1 > 0).any(),
            "is_probability": (cells.max() <= 1) & (cells % 1 > 0).any(),
        }
    )
    is_odd = (traits & (traits.loc[samples].mean() < 0.5)).any(axis=1)
    sides = [j for j in named if j < samples[0]], [j for j in named if j > samples[-1]]
    return [
        j
        for j in cells.columns
        if not samples[0] <= j <= samples[-1]
        and (is_odd[j] or any(min(side) < j < max(side) for side in sides if side))
    ]


def _means(cells: pd.DataFrame) -> list[int]:
    """Return columns that are a mean or a sum of several others, with any positive weights."""
    values = cells.dropna().to_numpy()
    # Each feature counts alike, but for the faint ones, which rounding distorts.
    size = np.abs(values).mean(1) if values.size else np.zeros(0)
    is_bright = size > (np.quantile(size, 0.3) if len(size) else 0)
    values = values[is_bright] / size[is_bright, None]
    if cells.shape[1] < 3 or len(values) < 2 * cells.shape[1]:
        return []
    deviations = values - np.median(values, axis=1, keepdims=True)
    tolerance = ROUNDING * np.median(np.linalg.norm(deviations, axis=0))
    triangle = np.asarray(np.linalg.qr(values, mode="r"))
    if np.linalg.svd(triangle, compute_uv=False)[-1] >= tolerance:
        return []
    found = []
    for j, column in enumerate(cells.columns):
        others = np.delete(triangle, j, axis=1)
        weights, residual = scipy.optimize.nnls(others, triangle[:, j], maxiter=100 * len(triangle))
        if (
            residual < tolerance
            and (weights * np.linalg.norm(others, axis=0) > tolerance).sum() > 1
        ):
            found.append(column)
    # Along a smooth series, every column is the mean of its neighbours.
    return found if len(found) < cells.shape[1] / 2 else []
