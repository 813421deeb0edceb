"""Stepwise variable selection by BIC, after Raftery and Dean (2006), JASA 101(473).

The headlong search is the one in Scrucca and Raftery (2018), J. Stat. Softw. 84(1). Both searches
stop when neither an addition nor a removal is accepted.
"""

import numpy as np

from experiments.framework.config import StepwiseConfig
from experiments.rivals.evidence import Evidence

_FIRST_BLOCK = 32


def headlong_forward(evidence: Evidence, options: StepwiseConfig) -> list[int]:
    """Start from no variable, and take the first addition or removal that the BIC supports.

    Candidates queue in order of their evidence for clustering on their own. The first two
    additions are forced, and discard nothing, since one variable alone may show no clusters.
    """
    alone = evidence.to_add([], range(evidence.n_variables))
    first, *queue = np.argsort(np.negative(alone), kind="stable").tolist()
    selected = [first]
    _add_first(evidence, selected, queue, -np.inf, force=True)
    _add_first(evidence, selected, queue, options.discard_below)
    for _ in range(options.max_steps):
        added = _add_first(evidence, selected, queue, options.discard_below)
        removed = _remove_first(evidence, selected, queue, options.discard_below)
        if added == removed:
            break
    return sorted(selected)


def greedy_backward(evidence: Evidence, options: StepwiseConfig) -> list[int]:
    """Start from every variable, and alternate the best removal with the best addition."""
    selected = list(range(evidence.n_variables))
    for _ in range(options.max_steps):
        removed = _remove_worst(evidence, selected)
        added = _add_best(evidence, selected)
        if added == removed:
            break
    return sorted(selected)


def _add_first(
    evidence: Evidence, selected: list[int], queue: list[int], floor: float, force: bool = False
) -> int | None:
    """Add the first candidate with positive evidence, and discard the hopeless ones before it.

    Candidates are scored in growing blocks, and those after the first success are ignored.
    """
    scores: list[float] = []
    while len(scores) < len(queue) and max(scores, default=0) <= 0:
        scores += evidence.to_add(selected, queue[len(scores) : 4 * len(scores) + _FIRST_BLOCK])
    position = next((i for i, score in enumerate(scores) if score > 0), None)
    passed = scores[:position]
    if position is None and force and scores:
        position = int(np.argmax(scores))
    added = None if position is None else queue[position]
    gone = {j for j, score in zip(queue, passed, strict=False) if score < floor} | {added}
    queue[:] = [j for j in queue if j not in gone]
    if added is not None:
        selected.append(added)
    return added


def _remove_first(
    evidence: Evidence, selected: list[int], queue: list[int], floor: float
) -> int | None:
    if len(selected) > 1:
        for j, score in zip(selected, evidence.to_keep(selected), strict=True):
            if score < 0:
                selected.remove(j)
                if score >= floor:
                    queue.append(j)
                return j
    return None


def _remove_worst(evidence: Evidence, selected: list[int]) -> int | None:
    if len(selected) < 2:
        return None
    scores = evidence.to_keep(selected)
    return selected.pop(int(np.argmin(scores))) if min(scores) < 0 else None


def _add_best(evidence: Evidence, selected: list[int]) -> int | None:
    candidates = [j for j in range(evidence.n_variables) if j not in selected]
    if not candidates:
        return None
    scores = evidence.to_add(selected, candidates)
    if max(scores) <= 0:
        return None
    selected.append(candidates[int(np.argmax(scores))])
    return selected[-1]
