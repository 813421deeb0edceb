"""Checking the arguments that users give, with messages that say what to change."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np

from gpuvarsel.errors import InputError


def one_of(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"Unknown {name} {value!r}. Use one of: {', '.join(choices)}.")
    return value


def is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _is_amount(value: Any, least: int) -> bool:
    """R sends 3 as 3.0. That will do for an amount, but a position from R would count from 1."""
    is_round = isinstance(value, float | np.floating) and float(value).is_integer()
    return (is_whole(value) or is_round) and value >= least


def whole_number(name: str, value: Any, least: int = 1) -> int:
    if not _is_amount(value, least):
        raise InputError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return int(value)


def cluster_counts(n_components: Any, n_rows: int) -> tuple[int, ...]:
    """The numbers of clusters to try, ascending. Those above the number of rows are left out."""
    given = np.atleast_1d(n_components) if isinstance(n_components, np.ndarray) else n_components
    values = list(given) if isinstance(given, Iterable) else [given]
    if not values or not all(_is_amount(value, 1) for value in values):
        raise InputError(
            "n_components must be a whole number of clusters, 1 or more, or a sequence of them "
            f"such as range(1, 7); got {n_components!r}."
        )
    counts = tuple(sorted({int(value) for value in values if value <= n_rows}))
    if n_rows < 2 or not counts:
        raise InputError(
            f"Too few rows: the table has {n_rows} sample{'s' * (n_rows != 1)}, and the fit needs "
            f"at least {max(2, int(min(values)))}. Ask for fewer clusters, or if the samples are "
            "in the columns, transpose the table."
        )
    return counts


def resolve_seed(random_state: Any) -> int:
    """One integer that repeats the run. None takes fresh entropy, and no global state."""
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    return whole_number("random_state", random_state, 0)
