"""Keep the columns that the user's patterns match."""

from collections.abc import Sequence

import numpy as np

from gpuvarsel.errors import InputError, counted
from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.patterns import HOW, matches, matching
from gpuvarsel.io.common.raw import Notes, Raw, listing, quote


def is_asked_for(name: str, options: ReadOptions) -> bool:
    """Return whether the user named a column in any way, so that no layout may leave it out."""
    return (
        options.claims(name)
        or options.includes(name)
        or name in (options.id, *options.pivot)
        or any(matches(name, pattern) for pattern in options.columns)
    )


def chosen(names: Sequence[str], options: ReadOptions, notes: Notes, ids: str = "") -> np.ndarray:
    """Return a mask of the names that match a pattern, or have a role.

    ``ids`` may match one too.
    """
    mask = np.array([options.claims(name) for name in names], bool)
    known, found = dict.fromkeys([*names, ids]), set()
    for pattern in sorted(options.columns):
        if not (own := matching(pattern, known)):
            raise InputError(
                f"--columns {quote(pattern)} matches none of {listing(names)}. {HOW} Repeat the "
                "flag for each."
            )
        found.update(own)
    mask |= np.array([name in found for name in names], bool)
    if n_others := int((~mask).sum()):
        notes.add(f"Left out {counted(n_others, 'column')} that --columns does not match.")
    return mask


def select_variables(raw: Raw, options: ReadOptions, notes: Notes) -> Raw:
    """Return the table with only the columns that ``--columns`` keeps."""
    mask = chosen(raw.names, options, notes, "" if raw.ids is None else str(raw.ids.name))
    return raw.without(np.flatnonzero(~mask).tolist())
