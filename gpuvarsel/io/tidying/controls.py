"""Find the variables that are control probes or spike-ins, and measure nothing in the sample."""

from collections.abc import Collection, Sequence

import numpy as np

from gpuvarsel.errors import counted
from gpuvarsel.io.common.known_names import CONTROL_PROBE
from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.patterns import flags_for
from gpuvarsel.io.common.raw import Notes, listing
from gpuvarsel.io.tidying.selection import is_asked_for

# POS_A and NEG_A alone may be positive and negative affect.
_LEAST_NAMED = 3
_MOST_FLAGS = 8


def control_probes(
    names: Sequence[str],
    declared: Collection[str],
    options: ReadOptions,
    notes: Notes,
    *,
    is_export: bool = True,
) -> np.ndarray:
    """Return a mask of the controls to leave out: those that the file declares, or names so.

    ``is_export`` is false for a plain table that came with its samples in rows.
    """
    named = set(filter(CONTROL_PROBE.match, names))
    if not is_export:
        # Classic data sets, such as Golub's, were published with these among their genes.
        named = {name for name in named if not name.startswith("AFFX")}
    named = named if _LEAST_NAMED <= len(named) <= len(names) / 2 else set()
    if not named and not declared:
        return np.zeros(len(names), bool)
    is_control = [n in named or n in declared for n in names]
    mask = np.array(
        [c and not is_asked_for(n, options) for n, c in zip(names, is_control, strict=True)]
    )
    if found := [names[j] for j in np.flatnonzero(mask).tolist()]:
        flags = flags_for("--include", found, names)
        flags = flags if flags.count("--include") <= _MOST_FLAGS else "--include '*'"
        notes.add(
            f"Left out {counted(len(found), 'control probe')}: {listing(found, 3)}. To cluster on "
            f"them too, pass {flags}."
        )
    return mask
