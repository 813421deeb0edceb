"""Decide whether a matrix stays on disk, and make the table of one that does."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gpuvarsel.errors import InputError
from gpuvarsel.io.common import limits
from gpuvarsel.io.common.chunked import Chunked, has_dask
from gpuvarsel.io.common.lazy_table import LazyTable
from gpuvarsel.io.common.names import position_of, unique_names
from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.patterns import expanded
from gpuvarsel.io.common.raw import Notes, Raw, quote
from gpuvarsel.io.tidying.selection import chosen


def stays_on_disk(n_bytes: int, rows: pd.DataFrame, names: list[str], options: ReadOptions) -> bool:
    """Return whether a matrix is large, and can be read in chunks.

    One that must be and cannot is refused. ``rows`` holds the sample annotations, and ``names``
    those of the variables.
    """
    can_load = limits.allow(n_bytes, len(names))
    if options.lazy_above is None or (can_load and n_bytes <= options.lazy_above):
        return False
    obstacle = _obstacle(rows, names, options)
    if obstacle and not can_load:
        raise InputError(
            f"The table has {len(names):,} columns and takes about {n_bytes / 2**30:,.1f} GiB, so "
            f"it must be read in chunks. {obstacle}"
        )
    return obstacle is None


def why_not_a_matrix(rows: pd.DataFrame, names: list[str], options: ReadOptions) -> str | None:
    """Return why the options need a file's variables as separate columns, if they do."""
    if options.pivot:
        return "This format holds a matrix, not a long table. Leave out --pivot."
    named = options.keep | {options.id} if options.id else options.keep
    wanted = named - options.exclude
    variables = expanded(wanted, unique_names(names, Notes())) if wanted else []
    if options.id in variables:
        return f"--id then cannot name the variable {quote(options.id)}. Name a sample annotation."
    if variables:
        return (
            f"The variable {quote(min(variables))} then cannot be set aside, as by --truth or "
            "--adjust. Store it as a sample annotation, or leave it out with --exclude."
        )
    declared = set(options.kinds) - named if isinstance(options.kinds, Mapping) else set()
    if added := set(expanded(declared, list(map(str, rows.columns)))).difference(names):
        return (
            f"--kind then cannot make a variable of the sample annotation {quote(min(added))}. "
            "Leave it out."
        )
    return None


def _obstacle(rows: pd.DataFrame, names: list[str], options: ReadOptions) -> str | None:
    if reason := why_not_a_matrix(rows, names, options):
        return reason
    if not has_dask():
        return "That needs Dask. Install it with: pip install 'gpuvarsel[dask]'"
    if options.id and options.id not in (rows.index.name, *rows.columns):
        position_of(options.id, [*map(str, rows.columns), *names])
    return None


def wanted_columns(
    raw: Raw, names: pd.Index, is_wanted: np.ndarray, options: ReadOptions, notes: Notes
) -> np.ndarray | None:
    """Return the wanted columns of ``raw.matrix`` that ``--columns`` keeps, or None for all."""
    if options.columns:
        ids = "" if raw.ids is None else str(raw.ids.name)
        is_wanted = is_wanted & chosen([*names, *raw.names], options, notes, ids)[: len(names)]
    if not is_wanted.any():
        raise InputError("--columns and --exclude leave no variable. Check their patterns.")
    return None if is_wanted.all() else np.flatnonzero(is_wanted)


def lazy_table(
    matrix: Chunked, index: pd.Index, names: pd.Index, kept: np.ndarray | None
) -> LazyTable:
    """Return these columns of a matrix that stays on disk."""
    if kept is None:
        return LazyTable(matrix.to_dask(), index, names, matrix.n_bytes)
    n_bytes = matrix.n_bytes * len(kept) // len(names)
    return LazyTable(matrix.to_dask(kept), index, names[kept], n_bytes)
