"""Blocks of columns that are prepared apart, such as counts beside antibodies.

The code calls one an assay, since a block is any dense piece of a table there.
"""

import re
from collections.abc import Mapping
from fnmatch import translate
from typing import Any

import numpy as np
from torch import Tensor

from gpuvarsel.arguments import is_whole
from gpuvarsel.core.runtime.transfer import fetch, send
from gpuvarsel.core.table.columns import summarise
from gpuvarsel.encoding.names import column_index, places
from gpuvarsel.errors import InputError, listing
from gpuvarsel.preparation.blocks import (
    MANY_COLUMNS,
    Block,
    dense_subsample,
    quantiles,
    shares_a_floor,
)
from gpuvarsel.preparation.counting import looks_like_counts
from gpuvarsel.preparation.intensities import looks_like_intensities
from gpuvarsel.preparation.table import PreparedTable

#: Each block's columns, by its name.
Assays = dict[str, np.ndarray]

#: The name of the columns that are in no other block.
REST = "the rest"
#: More prefixes, or more stretches of one kind, are no blocks.
MOST_ASSAYS = 6
#: "rna:" names a block, and "chr7:" a place.
_PREFIX = re.compile(r"(?!chr|\d|[XY]:)([^:]+):", re.IGNORECASE)


def checked(blocks: Any) -> dict[str, list[str | int]]:
    """Return the argument ``blocks``, with a list of patterns, names or positions for each."""
    if not isinstance(blocks, Mapping):
        raise InputError(f"blocks must be a dict such as {{'rna': 'rna:*'}}; got {blocks!r}.")
    found = {}
    for name, given in blocks.items():
        keys = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
        if not keys or not all(isinstance(key, str) or is_whole(key) for key in keys):
            raise InputError(
                f"The block {name!r} needs a pattern, names or positions; got {given!r}."
            )
        found[str(name)] = [str(key) if isinstance(key, str) else int(key) for key in keys]
    return found


def declared(blocks: dict[str, list[str | int]], names: list[str]) -> Assays:
    """Return each of the user's blocks as its columns, and the other columns as one more."""
    owner, place = np.full(len(names), -1), places(names)
    for number, (name, keys) in enumerate(blocks.items()):
        for key in keys:
            if isinstance(key, str) and key not in place:
                matches = re.compile(translate(key)).match
                columns = [j for j, each in enumerate(names) if matches(each)]
            else:
                columns = [column_index(key, place, len(names), "blocks")]
            if not columns:
                raise InputError(
                    f"The pattern {key!r} of the block {name!r} matches no column. The columns "
                    f"are {listing(names, 5)}."
                )
            if shared := [names[j] for j in columns if owner[j] not in (-1, number)]:
                raise InputError(
                    f"The block {name!r} and an earlier one both have {listing(shared, 5)}. Put "
                    "each column in one block."
                )
            owner[columns] = number
    return {name: np.flatnonzero(owner == k) for k, name in enumerate([REST, *blocks], -1)}


def inferred(table: PreparedTable, numbers: np.ndarray, names: list[str]) -> Assays:
    """Find blocks by the names' prefixes, or else by a long stretch of one kind of column."""
    if len(table.columns) <= MANY_COLUMNS:
        return {REST: table.columns}
    prefixes = np.array([found[1] if (found := _PREFIX.match(n)) else REST for n in names])
    if 1 < len(distinct := dict.fromkeys(prefixes.tolist())) <= MOST_ASSAYS:
        named = {name: np.flatnonzero(prefixes == name) for name in distinct}
        if len(named := _without_labels(named, table)) > 1:
            return named
    if len(numbers) > MANY_COLUMNS:
        block, is_categorical = (
            dense_subsample(table.cells, numbers),
            np.isin(numbers, list(table.levels)),
        )
        for name, find in ("the counts", _counts), ("the intensities", _intensities):
            if (is_inside := find(block, is_categorical)) is not None:
                rest = np.setdiff1d(table.columns, numbers[is_inside])
                return (
                    {REST: table.columns}
                    if is_inside.all()
                    else {name: numbers[is_inside], REST: rest}
                )
    return {REST: table.columns}


def _without_labels(named: Assays, table: PreparedTable) -> Assays:
    """Merge into the unprefixed columns any few prefixed ones whose values are like theirs.

    Such a prefix labels controls or contaminants, which the same instrument measured.
    """
    if len(rest := named.get(REST, ())) < MANY_COLUMNS:
        return named
    means = summarise(table.cells).mean.cpu().numpy()
    low, high = np.nanquantile(means[rest], [0.02, 0.98])
    for name, columns in list(named.items()):
        if len(columns) < MANY_COLUMNS and low <= np.median(means[columns]) <= high:
            named[REST] = np.union1d(named[REST], named.pop(name))
    return named


def _stretches(is_foreign: np.ndarray) -> np.ndarray | None:
    """Mark the long stretches without a foreign column, if they are few and hold most others."""
    stretch = np.cumsum(is_foreign)
    is_long = np.bincount(stretch, ~is_foreign) >= MANY_COLUMNS
    is_inside = is_long[stretch] & ~is_foreign
    is_most = is_inside.sum() > 0.9 * (~is_foreign).sum()
    return is_inside if is_most and is_long.sum() <= MOST_ASSAYS else None


def _counts(block: Block, is_categorical: np.ndarray) -> np.ndarray | None:
    """Return a mask of the columns of counts, or None if there is no long stretch of them.

    Whole numbers, but for any at either end that ignore the depth, as an age does.
    """
    x = block.nan_to_num(0.0)
    if (is_inside := _stretches(((x < 0) | (x != x.floor())).any(0).cpu().numpy())) is None:
        return None
    (places,) = send(block.device, np.flatnonzero(is_inside))
    if not looks_like_counts(block[:, places]):
        return None
    is_odd = _ignore_depth(x, x[:, places].sum(1))
    # Where many of the counts look like that, one at an end is no odder than they are.
    is_other = ~is_inside | (is_odd & (is_odd[MANY_COLUMNS // 2 : -MANY_COLUMNS // 2].sum() <= 1))
    for side in slice(None), slice(None, None, -1):
        is_inside[side] &= ~np.logical_and.accumulate(is_other[side])
    return is_inside


def _ignore_depth(x: Block, total: Tensor) -> np.ndarray:
    """Return which columns do not grow with the rows' totals.

    A count's slope on the total is 1, if both are over their means. These are 0, and not 1.
    """
    depth, relative = total / total.mean() - 1, (x / x.mean(0) - 1).nan_to_num_(0.0)
    slope, error, filled = fetch(
        depth @ relative / depth.square().sum(),
        relative.square().mean(0).sqrt() / depth.norm(),
        x.sign().mean(0),
    )
    return (np.abs(slope) < 3 * error) & (slope + 4 * error < 1) & (filled > 0.1)


def _intensities(block: Block, is_categorical: np.ndarray) -> np.ndarray | None:
    """Return a mask of the columns on one instrument's scale, or None.

    A column is off that scale if it lies a whole range beyond its range. Intensities are exempt,
    since their logarithms put any column on their scale.
    """
    if (~is_categorical).sum() < MANY_COLUMNS:
        return None
    least, middle, most = fetch(*quantiles(block, 0.0, 0.5, 1.0))
    low, high = np.quantile(least[~is_categorical], 0.1), np.quantile(most[~is_categorical], 0.9)
    is_off = (middle < 2 * low - high) | (middle > 2 * high - low)
    # The brightest intensities are not off the scale, since the next brightest reach them.
    is_off &= (middle < least[~is_off].min()) | (middle > most[~is_off].max())
    if is_off.any() and looks_like_intensities(block):
        is_off[:] = False
    # A few columns of few values, or any number at a common floor, are the faintest intensities.
    is_categories = is_categorical.sum() >= MANY_COLUMNS and not shares_a_floor(block)
    return _stretches(is_off | (is_categorical & is_categories))
