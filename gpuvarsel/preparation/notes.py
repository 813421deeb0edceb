"""What was done to a table, in words."""

import numpy as np

from gpuvarsel.encoding import Schema
from gpuvarsel.encoding.codes import Codes
from gpuvarsel.errors import counted, listing

NOT_PREPARED = "The values were taken as given, as asked."
NOTHING_NEEDED = "The values needed no scaling by row and no logarithms."
DEPTHS_IN_GROUPS = (
    "The rows' totals fall into separate groups, which the scaling removed. If that difference is "
    "what you are looking for, use prepare='log'."
)


def counts(n_columns: int, n_reference: int, depths: np.ndarray, asked: bool) -> str:
    """Return the note on columns that were taken as counts, in rows of these depths."""
    why = "as asked" if asked else "since they are whole numbers in rows of unequal total"
    ratio = (
        f" The largest total is {depths.max() / depths.min():,.1f} times the smallest."
        if len(depths)
        else ""
    )
    over = "" if n_reference == n_columns else f" over the {n_reference:,} least variable columns"
    return (
        f"{counted(n_columns, 'column')} {'was' if n_columns == 1 else 'were'} taken as counts, "
        f"{why}. Each row was scaled to the median total{over}, and then logged as "
        f"ln(1 + x).{ratio}"
    )


def adjusted(names: list[str], explained: float, dropped: list[str]) -> str:
    """Return the note on these covariates, and on the categories that were left out for them."""
    text = (
        f"The effects of {listing(names)} were subtracted. They explain {explained:.0%} of a "
        "measurement's variance on average."
    )
    if dropped:
        text += (
            " Categories that follow them cannot be adjusted, and were left out: "
            f"{listing(dropped)}."
        )
    return text


def blocks(columns: dict[str, np.ndarray]) -> str:
    """Return the note on the blocks that were prepared apart."""
    each = ", ".join(f"{name} ({counted(len(some), 'column')})" for name, some in columns.items())
    return (
        f"The columns were prepared in {len(columns)} blocks, none of which counts for more by "
        f"being wider: {each}."
    )


def odd_columns(names: list[str]) -> str:
    """Return the note on single columns that were not scaled with the others."""
    return f"Of another kind than the other columns, and so not scaled with them: {listing(names)}."


def in_block(name: str | None, note: str) -> str:
    """Return a note as it is said of the block with this name, if it has one."""
    return note if name is None else f"In {name}: {note[0].lower()}{note[1:]}"


def ids(names: list[str]) -> str:
    """Return the note on columns that were left out as ids."""
    return f"Columns with a level for each row are ids, and were left out: {listing(names)}."


def dummies(factors: list[list[str]]) -> str:
    """Return the note on the dummy variables of each of these factors."""
    each = "; ".join(listing(names, 4) for names in factors[:4])
    more = f"; and {len(factors) - 4:,} more" * (len(factors) > 4)
    return f"The dummies of one factor count as one variable: {each}{more}."


def copies(pairs: list[tuple[str, str]]) -> str:
    """Return the note on columns that repeat others."""
    each = ", ".join(f"{copy!r} repeats {kept!r}" for copy, kept in pairs[:4])
    more = f", and {len(pairs) - 4:,} more" * (len(pairs) > 4)
    return f"Columns that say the same thing count once: {each}{more}."


def codes(schema: Schema) -> list[str]:
    """Return a note if any codes were taken as missing values."""
    if not schema.codes:
        return []
    return [f"{spelt(schema, schema.codes)} outside the scale, and were taken as missing."]


def spelt(schema: Schema, codes: Codes) -> str:
    """Return the subject and verb of a sentence on some codes."""
    values = [_as_written(schema, j, code) for code, own in sorted(codes.items()) for j in own]
    names = [schema.names[j] for j in sorted({j for each in codes.values() for j in each})]
    return f"The cells with {listing(list(dict.fromkeys(values)), 6)} in {listing(names, 4)} stand"


def _as_written(schema: Schema, column: int, code: float) -> object:
    """Return a code as the user's table has it: a label, a whole number or a fraction."""
    if column in schema.labels:
        return schema.labels[column][int(code)]
    return int(code) if code % 1 == 0 else code
