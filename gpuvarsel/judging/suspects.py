"""Possible confounders of the clusters, and what a table is without each."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from gpuvarsel.judging.balanced_sample import BalancedSample, observed_mean
from gpuvarsel.judging.id_parts import shared_parts
from gpuvarsel.wording import suspects as say

#: Fewer columns than this have no total or share of missing values that is more than the columns
#: are.
LEAST_COLUMNS = 5
#: Columns are faint if their share of missing values exceeds the brightest third's by this much.
MORE_MISSING = 0.05
#: Columns are near copies from this correlation, which is r² = 0.5, a usual bound in pruning SNPs.
NEAR_COPY = 0.7
#: Measurements must also keep this much of it within clusters, as mere markers of them do not.
WITHIN_CLUSTERS = 0.3
#: A run has at least this many columns, each within this many places of the last.
SHORTEST_RUN, LONGEST_STEP = 3, 3
#: The runs that are tried, the most discriminative first.
MOST_RUNS = 8


class Suspect(NamedTuple):
    """One fact about each row of a balanced sample.

    Attributes:
        values: A number for each row; or its group, of which −1 is none.
        without: The sample's cells with the fact taken out. Groups have none, since they are
            taken out by merging their rows.
        warning: The message, given the clusters that it explains, or none if those are all.
    """

    values: np.ndarray
    without: Callable[[], np.ndarray] | None
    warning: Callable[[list[str]], str]


def parts_of_ids(sample: BalancedSample) -> Iterator[Suspect]:
    """Yield each part of the row ids that some rows share, such as a subject or a plate."""
    if sample.ids is None:
        return
    is_first = ~sample.is_repeat
    for groups, names in shared_parts(sample.ids[is_first]):
        values = np.full(len(is_first), -1)
        values[is_first] = groups
        yield Suspect(values, None, partial(say.part_of_ids, sorted(filter(None, names))))


def share_missing(sample: BalancedSample) -> Iterator[Suspect]:
    """Yield each row's share of missing values, if the table has any."""

    def without() -> np.ndarray:
        is_clear = ~_faint(sample)
        return np.hstack([sample.values[:, is_clear], _particular_missing(sample, is_clear)])

    if len(sample.columns) >= LEAST_COLUMNS and sample.is_missing.any():
        yield Suspect(sample.is_missing.mean(1), without, say.share_missing)


def _faint(sample: BalancedSample) -> np.ndarray:
    """Return the columns of the lowest means, while they are missing oftener than the highest.

    A row that was measured less deeply loses those, and what it keeps of them is biased.
    """
    order, shares = np.argsort(sample.means, kind="stable"), sample.is_missing.mean(0)
    bands = np.array_split(order, math.isqrt(len(order)))
    usual, is_faint = shares[order[2 * len(order) // 3 :]].mean(), np.zeros(len(order), bool)
    for band in takewhile(lambda band: shares[band].mean() > usual + MORE_MISSING, bands[:-1]):
        is_faint[band] = True
    return is_faint


def _particular_missing(sample: BalancedSample, is_clear: np.ndarray) -> np.ndarray:
    """Return an indicator of each missing value in these columns, less its row's mean there."""
    missing = sample.is_missing[:, is_clear & sample.is_missing.any(0)]
    return missing - sample.is_missing[:, is_clear].mean(1, keepdims=True)


def total(sample: BalancedSample) -> Iterator[Suspect]:
    """Yield each row's overall level, which may add to every column or multiply them all."""
    is_clear = ~_faint(sample)
    is_number = is_clear & ~np.isin(sample.columns, list(sample.result.schema.labels))
    if is_number.sum() < LEAST_COLUMNS:
        return
    numbers, means = sample.values[:, is_number], sample.means[is_number]

    def beside_the_rest(levelled: np.ndarray) -> np.ndarray:
        words = sample.values[:, is_clear & ~is_number]
        return np.hstack([levelled, words, _particular_missing(sample, is_clear)])

    def fitted(cells: np.ndarray, shape: np.ndarray) -> np.ndarray:
        """Return each row's multiple of a shape, with each column weighted by its precision."""
        variances = observed_mean((numbers - means) ** 2, 0)
        weights = np.where(variances > 1e-20 * means**2, shape / variances.clip(min=1e-300), 0)
        usual = observed_mean(np.where(np.isnan(cells), np.nan, weights * shape), 1)
        return (observed_mean(cells * weights, 1) / usual.clip(min=1e-300))[:, None]

    def subtracted() -> np.ndarray:
        return beside_the_rest(numbers - fitted(numbers - means, np.ones(len(means))))

    def divided() -> np.ndarray:
        gain = fitted(numbers, means)
        return beside_the_rest(numbers / np.where(gain > 0, gain, np.nan))

    # A cell counts for one standard deviation at most, lest a few large ones be the total.
    level = observed_mean(_standardised(numbers - means).clip(-1, 1), 1)
    yield Suspect(level, subtracted, say.total)
    if not (numbers < 0).any():
        yield Suspect(level, divided, say.total)


def runs_of_columns(sample: BalancedSample) -> Iterator[Suspect]:
    """Yield the mean of each run of neighbouring columns that are near copies, like linked SNPs."""
    result, columns = sample.result, sample.columns
    scores = _standardised(sample.values - sample.means)
    # A run that is most of the table is the table's own shape, as a spectrum's is.
    runs = [
        run
        for run in _runs(sample, scores)
        if SHORTEST_RUN <= len(run) <= len(columns) / 2 and result.support[columns[run]].any()
    ]
    for run in sorted(runs, key=lambda run: -result.power[columns[run]].sum())[:MOST_RUNS]:
        signs = np.sign(observed_mean(scores[:, run] * scores[:, run[[len(run) // 2]]], 0))
        mean, own = observed_mean(scores[:, run] * signs, 1), columns[run]
        # What distant columns say too is a trait of the rows, as behind a survey's items.
        is_far = (columns < own[0] - LONGEST_STEP) | (columns > own[-1] + LONGEST_STEP)
        alike = observed_mean(scores * _standardised(mean[:, None]), 0)[is_far]
        if not (np.abs(alike) >= NEAR_COPY).any():
            warning = partial(say.run, [result.schema.names[j] for j in own])
            yield Suspect(mean, partial(np.delete, sample.with_missing, run, 1), warning)


def _runs(sample: BalancedSample, scores: np.ndarray) -> list[np.ndarray]:
    """Return the columns that are near copies of a neighbour, in sets that do not overlap."""
    within, columns = scores.copy(), sample.columns
    for k in np.unique(sample.labels):
        within[sample.labels == k] -= observed_mean(scores[sample.labels == k], 0)
    within, has_levels = _standardised(within), np.isin(columns, list(sample.result.schema.levels))
    pairs = []
    for lag in range(1, LONGEST_STEP + 1):
        overall, kept = (observed_mean(x[:, lag:] * x[:, :-lag], 0) for x in (scores, within))
        is_copy = (np.abs(overall) >= NEAR_COPY) & (columns[lag:] - columns[:-lag] <= LONGEST_STEP)
        is_copy &= has_levels[lag:] | (kept * np.sign(overall) >= WITHIN_CLUSTERS)
        pairs += [(j, j + lag) for j in np.flatnonzero(is_copy).tolist()]
    runs: list[set[int]] = []
    end = -1
    for first, second in sorted(pairs):
        if first > end:
            runs.append(set())
        runs[-1] |= {first, second}
        end = max(end, second)
    return [np.array(sorted(run)) for run in runs]


def _standardised(centred: np.ndarray) -> np.ndarray:
    return centred / np.sqrt(observed_mean(centred**2, 0)).clip(min=1e-150)


#: Each gives its suspects, of which the one that explains most is told.
SUSPECTS = (parts_of_ids, share_missing, total, runs_of_columns)
