"""Which of the known facts about the rows, such as a batch or an age, a clustering follows."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy

from gpuvarsel.io.common.levels import MAX_LEVELS
from gpuvarsel.results.judgements import Link

#: A clustering follows a column from this strength, if chance is ruled out at this level.
LEAST_STRENGTH, LEVEL = 0.3, 0.01


def links(annotations: pd.DataFrame, labels: np.ndarray) -> list[Link]:
    """Return how the clusters go with each column, the strongest first. −1 leaves a row out."""
    found = list(_measured(annotations, labels))
    return [
        Link(name, kind, strength, p, strength >= LEAST_STRENGTH and p < LEVEL / len(found))
        for name, kind, strength, p in sorted(found, key=lambda each: -each[2])
    ]


def _measured(
    annotations: pd.DataFrame, labels: np.ndarray
) -> Iterator[tuple[str, str, float, float]]:
    for name, column in annotations.items():
        values = pd.Series(column.to_numpy(object))[labels >= 0].dropna()
        clusters, filled = pd.factorize(labels[values.index])
        codes, levels = pd.factorize(values)
        if len(filled) < 2 or len(levels) < 2 or len(values) <= len(filled):
            continue
        numbers = pd.to_numeric(values, errors="coerce")
        is_declared = isinstance(column.dtype, pd.CategoricalDtype)
        if len(levels) > MAX_LEVELS and not is_declared and numbers.notna().mean() > 0.8:
            ranks = numbers.dropna().rank().to_numpy(float)
            yield str(name), "continuous", *_correlation_ratio(ranks, clusters[numbers.notna()])
        elif len(levels) <= len(values) / 2:
            yield str(name), "categorical", *_cramers_v(codes, clusters)


def _correlation_ratio(ranks: np.ndarray, clusters: np.ndarray) -> tuple[float, float]:
    """Return η of the ranks, less what chance gives, and Kruskal and Wallis's p-value."""
    centred, sizes = ranks - ranks.mean(), np.bincount(clusters)
    between = (np.bincount(clusters, centred) ** 2 / sizes.clip(min=1)).sum()
    share, freedom = between / max(centred @ centred, 1e-300), max(int((sizes > 0).sum()) - 1, 1)
    beyond_chance = 1 - (1 - share) * (len(ranks) - 1) / max(len(ranks) - 1 - freedom, 1)
    p_value = scipy.special.chdtrc(freedom, share * (len(ranks) - 1))
    return float(np.sqrt(np.clip(beyond_chance, 0, 1))), float(p_value)


def _cramers_v(codes: np.ndarray, clusters: np.ndarray) -> tuple[float, float]:
    """Return Cramér's V with Bergsma's correction, and the p-value of Pearson's χ²."""
    counts = np.zeros((codes.max() + 1, clusters.max() + 1))
    np.add.at(counts, (codes, clusters), 1)
    n_rows, expected = len(codes), np.outer(counts.sum(1), counts.sum(0)) / len(codes)
    chi_square, sides = ((counts - expected) ** 2 / expected).sum(), np.array(counts.shape) - 1
    beyond_chance = chi_square / n_rows - sides.prod() / (n_rows - 1)
    most = (sides - sides**2 / (n_rows - 1)).min()
    strength = np.sqrt(np.clip(beyond_chance / most, 0, 1))
    return float(strength), float(scipy.special.chdtrc(sides.prod(), chi_square))
