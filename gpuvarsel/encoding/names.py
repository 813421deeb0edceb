"""Columns that a user gives by name, by position or by a mask."""

import difflib
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from gpuvarsel.arguments import is_whole
from gpuvarsel.errors import InputError

REPEATED = -1


def places(names: list[str]) -> dict[str, int]:
    """Return each name's position, or ``REPEATED`` if several columns have it."""
    place: dict[str, int] = {}
    for j, name in enumerate(names):
        place[name] = REPEATED if name in place else j
    return place


def column_index(key: Any, place: dict[str, int], n_columns: int, argument: str) -> int:
    """Return the position of a column given by name or position."""
    if is_whole(key) and -n_columns <= key < n_columns:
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
    """Return a mask over all columns, from "all", names, positions or a mask."""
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
    if len(items) == len(names) > 2 and all(is_whole(item) and item in (0, 1) for item in items):
        raise InputError(
            "support looks like a mask of 0 and 1, but whole numbers are positions. Write a mask "
            "with True and False."
        )
    place = places(names)
    mask[[column_index(item, place, len(names), "support") for item in items]] = True
    return mask
