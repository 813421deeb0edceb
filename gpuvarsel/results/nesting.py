"""Probabilities at every level, from those of the finest clusters."""

import numpy as np


def at_levels(finest: np.ndarray, groups: np.ndarray, own: int) -> list[np.ndarray]:
    """Return each level's probabilities, as sums of the finest. ``groups`` says which add up.

    A row that is torn between several clusters could then be likeliest in a part of another
    cluster than its own. Just enough of its probability is moved for its labels to nest.
    """
    if len(groups) == 1:
        return [finest]
    sums = [np.eye(group.max() + 1)[group] for group in groups]
    inside = groups[own] == (finest @ sums[own]).argmax(1)[:, None]
    for level in range(own):
        finest = _favoured(finest, np.ones_like(inside), inside, sums[level])
    for level in range(own + 1, len(groups)):
        part = groups[level] == ((finest * inside) @ sums[level]).argmax(1)[:, None]
        finest, inside = _favoured(finest, inside, part, sums[level]), part
    return [finest @ each for each in sums]


def _favoured(
    finest: np.ndarray, givers: np.ndarray, takers: np.ndarray, sums: np.ndarray
) -> np.ndarray:
    """Move enough of the givers' probability to make the takers' cluster the likeliest."""
    totals, is_theirs = finest @ sums, takers @ sums > 0
    given, taken = (finest * givers).sum(1, keepdims=True), finest * takers
    theirs, rival = ((totals * mask).max(1, keepdims=True) for mask in (is_theirs, ~is_theirs))
    share = ((rival - theirs + 1e-9) / (given - theirs).clip(min=1e-12)).clip(0, 1)
    return finest + share * (given * taken / taken.sum(1, keepdims=True) - finest * givers)
