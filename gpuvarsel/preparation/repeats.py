"""Columns that say one thing twice: copies, a code beside its label, and one factor's dummies.

They depend on each other perfectly, which a mixture would take for clusters.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy

from gpuvarsel.core.explore.scores import FEW_COLUMNS
from gpuvarsel.io.common.levels import ids_to_leave_out
from gpuvarsel.preparation.blocks import can_be_dense, dense_subsample, standardised
from gpuvarsel.preparation.steps.dummies import Dummies
from gpuvarsel.preparation.table import PreparedTable

#: The chance of joining columns that only happen to agree, or to exclude each other.
ALPHA = 0.001
#: Copies differ by at most this many standard deviations, which allows for float32.
ROUNDING = 1e-4


def ids(table: PreparedTable) -> list[int]:
    """Return the declared categories that have a level for nearly every row."""
    n_levels = {j: len(values) for j, values in table.levels.items()}
    return ids_to_leave_out(n_levels, table.n_rows, len(table.columns))


def dummies(table: PreparedTable) -> list[np.ndarray]:
    """Return runs of neighbouring columns of 0 and 1, of which no row has two set."""
    binary = np.array([j for j, values in table.levels.items() if values.tolist() == [0, 1]], int)
    if len(binary := np.intersect1d(binary, table.columns)) < 2 or not can_be_dense(table.cells):
        return []
    is_set, runs = (dense_subsample(table.cells, binary) == 1).T.cpu().numpy(), [[0]]
    taken = is_set[0]
    for place, column in enumerate(is_set[1:], 1):
        if binary[place] > binary[place - 1] + 1 or (taken & column).any():
            runs.append([])
            taken = np.zeros_like(column)
        runs[-1].append(place)
        taken = taken | column
    counts, bar = is_set.sum(1), math.log(len(binary) / ALPHA)
    # Independent columns would meet in this many rows.
    meetings = [
        (counts[run].sum() ** 2 - (counts[run] ** 2).sum()) / 2 / len(taken) for run in runs
    ]
    return [binary[run] for run, expected in zip(runs, meetings, strict=True) if expected > bar]


def as_factors(table: PreparedTable, runs: list[np.ndarray]) -> tuple[PreparedTable, Dummies]:
    """Join each run of dummies into its first column. Return the table, and that step."""
    stand_in = np.arange(table.cells.shape[1])
    codes, levels = np.zeros((len(runs), len(stand_in))), dict(table.levels)
    for place, run in enumerate(runs):
        codes[place, run], stand_in[run] = np.arange(len(run)) + 1, run[0]
        is_complete = dense_subsample(table.cells, run, table.n_rows).sum(1).ne(0).all()
        levels[int(run[0])] = np.arange(float(is_complete), len(run) + 1)
    first = [int(run[0]) for run in runs]
    step = Dummies(table.sent(np.array(first)), table.sent(codes))
    unordered = (*table.unordered, *(j for j in first if len(levels[j]) > 2))
    table = table.on(table.columns[stand_in[table.columns] == table.columns])
    return replace(table.after(step), levels=levels, unordered=unordered, stand_in=stand_in), step


def copies(table: PreparedTable) -> dict[int, int]:
    """Map each column that repeats another, in other units or under other labels, to that other.

    Among many columns, levels that agree are linked markers, so only measurements count there.
    """
    columns, is_few = table.columns, len(table.columns) <= FEW_COLUMNS
    categorical = columns if is_few else columns[table.is_categorical]
    categorical = categorical if len(categorical) <= FEW_COLUMNS else categorical[:0]
    if len(columns := np.union1d(table.continuous, categorical)) < 2:
        return {}
    block = dense_subsample(table.cells, columns)
    places = table.sent(np.flatnonzero(np.isin(columns, categorical)))
    block[:, places] = table.sent(_numbered_as_met(block[:, places].cpu().numpy()))
    scores = standardised(block)
    drawn = table.sent(np.random.default_rng(0).standard_normal(len(block)))
    along = (drawn @ scores).cpu().numpy()
    order = np.argsort(np.abs(along), kind="stable")
    scores = (scores * table.sent(np.sign(along)))[:, table.sent(order)]
    is_same = (scores.diff(dim=1).abs().amax(0) < ROUNDING).cpu().numpy()
    # The groups are runs of that order.
    edges = np.flatnonzero(np.diff(is_same, prepend=False, append=False)).reshape(-1, 2)
    groups = [order[first : last + 1] for first, last in edges.tolist()]
    cells = block[:, table.sent(np.array([group[0] for group in groups], int))].cpu().numpy()
    found, bar = dict[int, int](), math.log(len(columns) ** 2 / ALPHA)
    for group, column in zip(groups, cells.T, strict=True):
        counts = np.unique(column[~np.isnan(column)], return_counts=True)[1]
        is_measured = 2 * len(counts) > len(column) or columns[group[0]] in categorical
        if is_measured and _log_arrangements(counts) > bar:
            # Ordered levels say most, and a code that passes for a measurement least.
            kept, *others = sorted(
                columns[group].tolist(),
                key=lambda j: (j not in table.levels, j in table.unordered, j),
            )
            found |= dict.fromkeys(others, kept)
    return found


def _numbered_as_met(block: np.ndarray) -> np.ndarray:
    """Recode each column of few values by the order in which its rows first have them."""
    for column in block.T:
        codes, values = pd.factorize(column)
        if len(values) ** 2 <= 4 * len(column):
            column[:] = np.where(codes < 0, np.nan, codes)
    return block


def _log_arrangements(counts: np.ndarray) -> float:
    return float(scipy.special.gammaln(counts.sum() + 1) - scipy.special.gammaln(counts + 1).sum())
