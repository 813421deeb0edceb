"""What every format's reader hands on: an untyped table, and notes for the user."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

VARIABLE_LABELS = "variable labels"
"""Stands for the tool in the heading of an SPSS, Stata or SAS file."""

Heading = dict[str, list[list[str]]]
"""The lines of a header, under the name of the tool that writes such lines."""

_NARROW = 200


@dataclass
class Notes:
    """Sentences on what reading did. ``cautions`` are those that may change a user's mind."""

    all: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)

    def add(self, sentence: str) -> None:
        """Note something that reading did."""
        self.all.append(sentence)

    def caution(self, sentence: str) -> None:
        """Note something that the user must not miss."""
        self.all.append(sentence)
        self.cautions.append(sentence)


@dataclass(frozen=True)
class Raw:
    """A table whose columns may still hold ids, numbers written as text, and stray words."""

    frame: pd.DataFrame
    """The cells. Columns go by position, and the index holds each row's number in the file."""
    names: list[str]
    """One for each column: empty where the file gives none, and not yet unique."""
    unit: str = "row"
    """What the index counts, as a message should call it."""
    has_header: bool = True
    decimal: str | None = None
    """The decimal mark, where the reader has settled it."""
    ids: pd.Index | None = None
    """Row labels, where the format has a place for them."""
    has_row_numbers: bool = False
    """Whether ``ids`` are mere numbers, which label the rows only if no column does."""
    annotations: pd.DataFrame | None = None
    """Facts about the rows that the format stores beside the table."""
    oriented: bool = False
    """Whether the rows are already the things to cluster, whatever ``transpose`` says."""
    transposed: bool = False
    corner: str | None = None
    """The name of the id column that gave a transposed table its variable names."""
    heading: Heading = field(default_factory=dict)
    """The header as a known tool wrote it, where it takes several lines."""
    id_name: str | None = None
    """The column that the layout gives the ids."""
    in_columns: bool = False
    """Whether the layout has its samples in columns, whatever ``transpose`` says."""
    missing: frozenset[str] = frozenset()
    """The layout's own codes for a missing value."""
    texts: frozenset[str] = frozenset()
    """The columns that the file declares as text, where numbers and words may mix."""
    controls: frozenset[str] = frozenset()
    """The variables that the file declares as control probes."""
    is_final: bool = False
    """Whether all cells are numbers that the reader has checked."""
    matrix: Any = None
    """The cells as compressed rows, or still on disk as ``Chunked``. The frame then has none."""

    def rows(self, kept: np.ndarray) -> "Raw":
        """Return the rows that a mask keeps."""
        ids = None if self.ids is None else self.ids[kept]
        annotations = None if self.annotations is None else self.annotations.loc[kept]
        return replace(self, frame=self.frame.loc[kept], ids=ids, annotations=annotations)

    def column(self, name: str) -> pd.Series:
        """Return the first column of this name."""
        return self.frame.iloc[:, self.names.index(name)]

    def without(self, positions: Iterable[int]) -> "Raw":
        """Return the table without the columns at these positions."""
        dropped = set(positions)
        if not dropped:
            return self
        kept = [position for position in range(len(self.names)) if position not in dropped]
        names = [self.names[position] for position in kept]
        if len(self.names) > _NARROW:
            # A slice shares the cells.
            is_run = bool(kept) and kept[-1] - kept[0] == len(kept) - 1
            picked = slice(kept[0], kept[-1] + 1) if is_run else kept
            return replace(self, frame=self.frame.iloc[:, picked], names=names)
        # Deleting shares the other cells where selecting copies them, but is slow on a wide table.
        frame = self.frame.copy(deep=False)
        frame.columns = pd.RangeIndex(len(self.names))
        for position in dropped:
            del frame[position]
        return replace(self, frame=frame, names=names)

    def with_columns(self, columns: Mapping[int, np.ndarray]) -> "Raw":
        """Return the table with the columns at some positions replaced."""
        if not columns:
            return self
        old = self.without(columns).frame
        new = pd.DataFrame(dict(columns), index=old.index)
        kept = [position for position in range(len(self.names)) if position not in columns]
        order = np.argsort([*kept, *columns])
        return replace(self, frame=pd.concat([old, new], axis=1).iloc[:, order])

    def locate(self, row: int, column: int) -> str:
        """Return a cell's place, in the words that will find it in the file."""
        name = quote(self.names[column])
        label = None if self.ids is None else quote(self.ids[row])
        if self.transposed:
            return f"row {name}, column {label or row + 1}"
        place = f"{self.unit} {self.frame.index[row]}"
        if self.unit == "row":
            return f"{place} ({label}), column {name}" if label else f"{place}, column {name}"
        return f"row {label or row + 1} ({place}), column {name}"


def quote(value: object, limit: int = 60) -> str:
    """Return a user's text for a message: quoted, short, and with control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= limit else text[: limit - 3] + "...")


def listing(values: Sequence[object], limit: int = 5) -> str:
    """Return the first few values, quoted, and a count of the others."""
    shown = ", ".join(quote(value) for value in values[:limit])
    return shown if len(values) <= limit else f"{shown} and {len(values) - limit:,} more"
