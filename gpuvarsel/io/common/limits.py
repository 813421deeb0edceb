"""How large a table may be."""

from gpuvarsel.errors import InputError

MAX_BYTES = 4 * 2**30
MAX_COLUMNS = 1_000_000
MAX_LINE_BYTES = 64 * 2**20


def allow(n_bytes: float, n_columns: int) -> bool:
    """Return whether a matrix may be loaded."""
    return n_bytes <= MAX_BYTES and n_columns <= MAX_COLUMNS


def check_size(n_bytes: float) -> None:
    """Refuse content that takes more than ``MAX_BYTES`` once unpacked."""
    if n_bytes > MAX_BYTES:
        raise InputError(
            f"The content takes about {n_bytes / 2**30:,.1f} GiB, and the limit is "
            f"{MAX_BYTES / 2**30:g} GiB after unpacking. Save fewer rows or columns, or load the "
            "table in Python and pass it to VarSelMixture.fit."
        )


def check_width(n_columns: int) -> None:
    """Refuse a table of more than ``MAX_COLUMNS`` columns."""
    if n_columns > MAX_COLUMNS:
        raise InputError(
            f"The table has {n_columns:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Save fewer variables."
        )


def check_line(n_bytes: int) -> None:
    """Refuse a line of more than ``MAX_LINE_BYTES`` bytes."""
    if n_bytes > MAX_LINE_BYTES:
        raise InputError(
            f"A line is longer than the limit of {MAX_LINE_BYTES / 2**20:g} MiB. "
            "Save the table with one row on each line."
        )
