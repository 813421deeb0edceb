"""How many distinct values make a category, and how many an id.

The command applies these before it imports torch, and the encoding and the preparation after.
"""

from collections.abc import Mapping
from typing import TypeVar

Column = TypeVar("Column")

#: A numeric column with at most this many values, seen twice each on average, is categorical.
MAX_LEVELS = 7
#: A column with more levels than this share of its cells is an id or free text.
MAX_DISTINCT_SHARE = 0.8


def is_like_an_id(n_levels: int, n_cells: int) -> bool:
    """Return whether a column has too many levels for its cells to be categories."""
    return n_levels > max(MAX_LEVELS, MAX_DISTINCT_SHARE * n_cells)


def ids_to_leave_out(n_levels: Mapping[Column, int], n_rows: int, n_columns: int) -> list[Column]:
    """Return the categorical columns that are ids, unless no column would be left."""
    found = [column for column, count in n_levels.items() if is_like_an_id(count, n_rows)]
    return found if len(found) < n_columns else []
