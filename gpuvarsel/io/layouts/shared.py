"""What several recognisers need."""

import re
import unicodedata
from collections.abc import Collection, Iterable

import numpy as np

from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Notes, Raw, listing
from gpuvarsel.io.tidying.ids import as_labels
from gpuvarsel.io.tidying.orientation import is_text
from gpuvarsel.io.tidying.selection import is_asked_for

ZEROS = (0, "0", "0.0", "0,0")


def key(name: str) -> str:
    """Return a name without case, spaces or punctuation, which vary by version and through R."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name)).lower()


def padded(cells: list[str], width: int) -> list[str]:
    """Return the cells, cut or filled with empty ones to this width."""
    return (cells + [""] * width)[:width]


def heading_of(raw: Raw, tool: str) -> list[list[str]] | None:
    """Return the header's rows, if this tool wrote them."""
    if tool not in raw.heading:
        return None
    return [padded(cells, len(raw.names)) for cells in raw.heading[tool]]


def cells_of(raw: Raw, position: int) -> list[str]:
    """Return a column's cells as text, which is empty where one is missing."""
    return as_labels(raw.frame.iloc[:, position])


def text_columns(raw: Raw, positions: Iterable[int]) -> list[int]:
    """Return those of these columns that hold mostly words."""
    dtypes = raw.frame.dtypes.tolist()
    return [j for j in positions if dtypes[j].kind == "O" and is_text(raw.frame.iloc[:, j])]


def set_aside(
    raw: Raw, positions: Iterable[int], what: str, options: ReadOptions, notes: Notes
) -> Raw:
    """Leave out some columns, apart from those that the user asks for."""
    unwanted = sorted(j for j in set(positions) if not is_asked_for(raw.names[j], options))
    if names := [raw.names[j] for j in unwanted if raw.names[j]]:
        notes.add(f"Left out {what}: {listing(names)}. To use one, give it a --kind.")
    return raw.without(unwanted)


def caution_if_grouped(raw: Raw, tool: str, options: ReadOptions, notes: Notes) -> None:
    """Warn if a spreadsheet may have saved a count of 1318 as 1.318."""
    if options.decimal is None and _may_group_thousands(raw):
        notes.caution(
            f"The counts have three decimals, which {tool} never writes. If the points group "
            "thousands, pass --decimal ,"
        )


def _may_group_thousands(raw: Raw) -> bool:
    """Return whether all counts are under 1,000, and any fractions have three decimals."""
    counts = raw.frame.select_dtypes("float").to_numpy(float, na_value=0)
    if not counts.size or counts.max() >= 1000 or ((counts > 0) & (counts < 1)).any():
        return False
    return np.array_equal(counts.round(3), counts) and not np.array_equal(counts.round(2), counts)


def blanked(raw: Raw, positions: Iterable[int], values: Collection[object]) -> Raw:
    """Return the table with these values missing in some columns, or itself if they have none."""
    columns = {}
    for position in positions:
        column = raw.frame.iloc[:, position]
        if (is_blank := column.isin(values)).any():
            columns[position] = column.mask(is_blank).to_numpy()
    return raw.with_columns(columns)
