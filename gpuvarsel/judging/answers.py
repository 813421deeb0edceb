"""Survey cells that are no answers: questions that were not asked, and codes beside a scale."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from gpuvarsel.encoding import Matrix, Schema
from gpuvarsel.preparation.blocks import subsample_indices
from gpuvarsel.results.result import Result
from gpuvarsel.wording import answers as say

#: A questionnaire has at most this many columns, and is judged by about this many rows.
MOST_COLUMNS, ROWS = 1000, 3000
#: The leading variables that are tried as gates, and the least rows on either side of one.
MOST_GATES, LEAST_ROWS = 20, 15
#: All but a few slips hold the filler where a question was not asked.
ALWAYS = 0.98
#: A cluster lies on one side of a gate if this share of its rows do.
PURITY = 0.9
#: A scale has this many steps at most. A code beside it is told from this many items up.
MOST_STEPS, LEAST_ITEMS, LEAST_AT_TOP = 11, 3, 5
#: A statistic must be this many standard errors from 0.
SURE = 5.0
#: Skipping one item correlates this much with skipping another, where it alone makes clusters.
LEAST_TOGETHER = 0.1
#: A code's squared correlations with answers are under this share of those among answers or codes.
UNRELATED = 0.2


class _Skip(NamedTuple):
    """The items that hold one filler each wherever the gate has one of its ``closed`` values."""

    gate: int
    closed: np.ndarray
    items: np.ndarray
    fillers: np.ndarray
    is_exclusive: np.ndarray


def about_answers(matrix: Matrix, result: Result) -> Iterator[str]:
    """Yield warnings of skipped questions and of codes beside a scale, for the result's rows."""
    if sparse.issparse(matrix) or matrix.shape[1] > MOST_COLUMNS:
        return
    rows, schema = subsample_indices(len(matrix), ROWS), result.schema
    cells, labels = np.array(matrix[rows], float), result.labels[rows]
    # Infinity stands for a missing value, since NaN equals nothing.
    filled = np.where(np.isnan(cells), np.inf, cells)
    gates = [j for j in result.ranked.tolist() if j in schema.levels][:MOST_GATES]
    skips = [
        skip for j in gates for skip in _skips(filled, j) if _is_followed(skip, filled, labels)
    ]
    skips = [skip for skip in skips if result.support[skip.items].mean() >= 0.5]
    if skip := max(skips, key=lambda each: (len(each.items), -each.gate), default=None):
        yield _skip_warning(skip, filled, schema)
        cells[:, [skip.gate, *skip.items]] = np.nan
    for code, items in _codes_beside_scales(cells, schema).items():
        is_elsewhere = _occurs_elsewhere(code, items, filled, schema)
        yield say.code_beside_scale(code, items, schema.names, is_elsewhere)


def _skips(cells: np.ndarray, gate: int) -> Iterator[_Skip]:
    answers, sides = np.unique(cells[:, gate], return_inverse=True)
    parts = [cells[sides == k] for k in range(len(answers))]
    usual = np.array([np.sort(part, axis=0)[len(part) // 2] for part in parts])
    shares = np.array([(part == value).mean(0) for part, value in zip(parts, usual, strict=True)])
    sizes = np.bincount(sides)
    # An item that the gate settles on all sides is a copy of it.
    varies = (sizes[:, None] * (1 - shares)).sum(0) >= LEAST_ROWS
    for k in np.flatnonzero(sizes >= LEAST_ROWS).tolist():
        items = np.flatnonzero((shares[k] >= ALWAYS) & varies)
        is_closed = ((shares >= ALWAYS) & (usual == usual[k]))[:, items].all(1)
        asked = cells[~is_closed[sides]][:, items]
        if len(items) < 2 or len(asked) < LEAST_ROWS:
            continue
        as_filler = (asked == usual[k, items]).mean(0)
        n_values = np.array([len(np.unique(column[np.isfinite(column)])) for column in asked.T])
        is_exclusive, is_item = as_filler <= 1 - ALWAYS, as_filler <= 0.8
        # Where the filler is an answer too, items must be scales, or yes and no in one block.
        is_block = np.isin(gate + np.arange(1, 5), items[is_item & (n_values == 2)]).all()
        if is_exclusive.sum() >= 2 or (is_item & (n_values > 3)).sum() >= LEAST_ITEMS or is_block:
            items = items[is_item]
            yield _Skip(gate, answers[is_closed], items, usual[k, items], is_exclusive[is_item])


def _is_followed(skip: _Skip, cells: np.ndarray, labels: np.ndarray) -> bool:
    """Return whether most of the rows that were not asked are in clusters of their own."""
    is_closed = pd.Series(np.isin(cells[:, skip.gate], skip.closed))
    return (is_closed.groupby(labels).transform("mean")[is_closed] >= PURITY).mean() > 0.5


def _skip_warning(skip: _Skip, cells: np.ndarray, schema: Schema) -> str:
    items = skip.items.tolist()
    fillers = {_as_written(value, j, schema) for j, value in zip(items, skip.fillers, strict=True)}
    code = fillers.pop() if len(fillers) == 1 and skip.is_exclusive.all() else None
    closed = [_as_written(value, skip.gate, schema) for value in skip.closed]
    is_elsewhere = code is not None and _occurs_elsewhere(code, items, cells, schema)
    return say.not_asked(skip.gate, closed, items, code, schema.names, is_elsewhere)


def _as_written(value: float, column: int, schema: Schema) -> str | None:
    if not np.isfinite(value):
        return None
    return str(schema.labels[column][int(value)]) if column in schema.labels else f"{value:.10g}"


def _occurs_elsewhere(code: str, items: list[int], cells: np.ndarray, schema: Schema) -> bool:
    """Return whether a code for all columns would blank the real values of others."""
    others = sorted(set(range(cells.shape[1])) - set(items))
    words = {str(label) for j in others for label in schema.labels.get(j, ())}
    numbers = cells[:, [j for j in others if j not in schema.labels]]
    return code in words or bool((numbers == pd.to_numeric(code, errors="coerce")).any())


def _codes_beside_scales(cells: np.ndarray, schema: Schema) -> dict[str, list[int]]:
    """Return each end of a scale that is no step of it, with the items that have it."""
    scales = defaultdict(list)
    is_short = np.isin(np.fmax.reduce(cells) - np.fmin.reduce(cells), range(3, MOST_STEPS + 1))
    for j in sorted(set(np.flatnonzero(is_short & schema.is_number).tolist()) - set(schema.labels)):
        values = np.unique(cells[:, j][~np.isnan(cells[:, j])])
        if (np.diff(values) == 1).all():
            scales[values[0], values[-1]].append(j)
    found: dict[str, set[int]] = defaultdict(set)
    for (low, high), items in scales.items():
        # A count's largest value is a lone one, and a scale's is not.
        if len(items) < LEAST_ITEMS or np.median((cells[:, items] == high).sum(0)) < LEAST_AT_TOP:
            continue
        # A first level of 1 is always an answer, and so is the last of a short scale.
        ends = [(low, low + 1)] * bool(low <= 0) + [(high, high - 1)] * bool(high - low >= 4)
        for code, beside in ends:
            if _is_out_of_order(cells[:, items], code, beside):
                # Nobody may have given the other end of the scale to an item among these.
                shorter = scales.get((low, high - 1) if code == low else (low + 1, high), [])
                found[f"{code:g}"] |= {*items, *(j for j in shorter if items[0] < j < items[-1])}
    return {code: sorted(items) for code, items in found.items()}


def _is_out_of_order(cells: np.ndarray, code: float, beside: float) -> bool:
    """Return whether rows with this value in one item answer the others as anyone does.

    At the true end of a scale they would answer them more extremely than rows one step in do.
    """
    is_code, n_items, root = cells == code, cells.shape[1], np.sqrt(len(cells))
    # Up is towards the code.
    answers = np.where(is_code, np.nan, cells) * np.sign(code - beside)
    if _is_a_real_end(is_code, answers):
        return False
    scores = np.nan_to_num((answers - np.nanmean(answers, 0)) / np.nanstd(answers, 0))
    marks = (is_code - is_code.mean(0)) / is_code.std(0)
    of_scores, of_marks, across = (
        _correlations(*pair) for pair in ((scores, scores), (marks, marks), (marks, scores))
    )
    # A category of a nominal item is out of order too, but it does predict the other answers.
    excess = [(each**2).sum() - n_items**2 / len(cells) for each in (across, of_scores, of_marks)]
    if excess[0] > UNRELATED * max(excess[1:]):
        return False
    if np.linalg.norm(of_scores) * root > n_items + SURE:
        expected = np.einsum("ri,ij->rj", scores, of_scores)
        at_code, one_step_in = expected[is_code], expected[cells == beside]
        error = np.sqrt(at_code.var() / len(at_code) + one_step_in.var() / len(one_step_in))
        is_inward = one_step_in.mean() - at_code.mean() > SURE * error
        return bool(is_inward and abs(at_code.mean()) < one_step_in.mean() / 3)
    # Unrelated items show no order. The code then shows as the one value that runs in rows.
    together = of_marks.sum() / (n_items * (n_items - 1))
    return bool(together > max(LEAST_TOGETHER, SURE * np.sqrt(2) / n_items / root))


def _is_a_real_end(is_code: np.ndarray, answers: np.ndarray) -> bool:
    """Return whether a value is common, fills whole rows, or goes with both extremes."""
    per_row = is_code.sum(1)
    if is_code.mean() > 1 / 3 or np.median(np.repeat(per_row, per_row)) >= 0.75 * is_code.shape[1]:
        return True
    opposite = (answers == np.nanmin(answers)).sum(1) / (~np.isnan(answers)).sum(1).clip(min=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        return bool(np.corrcoef(per_row, opposite)[0, 1] > max(0.1, 3 / np.sqrt(len(per_row))))


def _correlations(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the correlations of standardised columns of different items. An item's own are 0."""
    # einsum, since a BLAS call would wake NumPy's threads to compete with torch's.
    products = np.einsum("ri,rj->ij", first, second) / len(first)
    return products - np.diag(np.diag(products))
