"""Limits on iterations, which fall as an iteration gets dearer.

A model that fits badly, such as a Gaussian for thousands of columns of mostly zeros, can creep
upward for hundreds of iterations. On a huge table that would take hours, so it is stopped and
reported as unsettled.
"""

from gpuvarsel.core.table import Table

#: A table is heavy from this many cells in the variables at work.
MANY_CELLS = 2_000_000
#: One loop may pass over this many cells, but always runs at least this many iterations.
MOST_CELL_VISITS, LEAST_ITERATIONS = 2_000_000_000, 3


def is_heavy(table: Table) -> bool:
    return table.n_rows * table.width > MANY_CELLS


def iteration_limit(table: Table, most: int, passes: int = 1) -> int:
    """At most ``most`` iterations, each of which passes over the table this many times."""
    affordable = MOST_CELL_VISITS // max(passes * table.n_rows * table.width, 1)
    return min(most, max(affordable, LEAST_ITERATIONS))
