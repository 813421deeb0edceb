"""Checking the arguments that users give, with messages that say what to change."""

import difflib
from collections.abc import Collection, Iterable
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from gpuvarsel.core.prior import NAMED_PRIORS, Prior
from gpuvarsel.errors import InputError

REPEATED = -1


def one_of(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"Unknown {name} {value!r}. Use one of: {', '.join(choices)}.")
    return value


def _is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def whole_number(name: str, value: Any, least: int = 1) -> int:
    if not _is_whole(value) or value < least:
        raise InputError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return int(value)


def cluster_counts(n_components: Any, n_rows: int) -> tuple[int, ...]:
    """The numbers of clusters to try, ascending. Those above the number of rows are left out."""
    given = np.atleast_1d(n_components) if isinstance(n_components, np.ndarray) else n_components
    values = list(given) if isinstance(given, Iterable) else [given]
    if not values or not all(_is_whole(value) and value >= 1 for value in values):
        raise InputError(
            "n_components must be a whole number of clusters, 1 or more, or a sequence of them "
            f"such as range(1, 7); got {n_components!r}."
        )
    counts = tuple(sorted({int(value) for value in values if value <= n_rows}))
    if n_rows < 2 or not counts:
        raise InputError(
            f"Too few rows: the table has {n_rows} sample{'s' * (n_rows != 1)}, and the fit needs "
            f"at least {max(2, min(values))}. Ask for fewer clusters, or if the samples are in "
            "the columns, transpose the table."
        )
    return counts


def resolve_prior(prior: Any, n_columns: int) -> Prior:
    if isinstance(prior, Prior):
        prior.check_width(n_columns)
        return prior
    if not isinstance(prior, str) or prior not in NAMED_PRIORS:
        raise InputError(f"Unknown prior {prior!r}. Use 'adaptive', 'paper' or a gpuvarsel.Prior.")
    return NAMED_PRIORS[prior]


def resolve_seed(random_state: Any) -> int:
    """One integer that repeats the run. None takes fresh entropy, and no global state."""
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    return whole_number("random_state", random_state, 0)


def places(names: list[str]) -> dict[str, int]:
    """Each name's position, or ``REPEATED`` if several columns have it."""
    place: dict[str, int] = {}
    for j, name in enumerate(names):
        place[name] = REPEATED if name in place else j
    return place


def column_index(key: Any, place: dict[str, int], n_columns: int, argument: str) -> int:
    """The position of a column given by name or position."""
    if _is_whole(key) and -n_columns <= key < n_columns:
        return int(key) % n_columns
    if isinstance(key, str) and key in place:
        if place[key] == REPEATED:
            raise InputError(
                f"{argument} names {key!r}, and several columns have that name. Rename them, or "
                "give a position."
            )
        return place[key]
    close = difflib.get_close_matches(str(key), list(place), 1) if isinstance(key, str) else []
    hint = f"Did you mean {close[0]!r}?" if close else f"Give a name, or 0 to {n_columns - 1}."
    raise InputError(f"{argument} names the column {key!r}, which the table does not have. {hint}")


def support_mask(support: Any, names: list[str]) -> np.ndarray:
    """A mask over all columns, from "all", names, positions or a mask."""
    mask = np.zeros(len(names), bool)
    if isinstance(support, str) and support == "all":
        return ~mask
    if isinstance(support, pd.Series) and support.index.is_unique and {*support.index} == {*names}:
        support = support[names] if pd.api.types.is_bool_dtype(support) else support
    items = support.tolist() if hasattr(support, "tolist") else support
    items = list(items) if isinstance(items, Collection) and not isinstance(items, str) else [items]
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != len(names):
            raise InputError(
                f"support is a mask of length {len(items)}, and the table has {len(names)} "
                "columns. Give one value for each column, or a list of names."
            )
        return np.array(items)
    if len(items) == len(names) > 2 and all(_is_whole(item) and item in (0, 1) for item in items):
        raise InputError(
            "support looks like a mask of 0 and 1, but whole numbers are positions. Write a mask "
            "with True and False."
        )
    place = places(names)
    mask[[column_index(item, place, len(names), "support") for item in items]] = True
    return mask
