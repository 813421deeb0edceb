"""A table of numbers that can be sampled and summed over, and its back end in memory.

A table in memory is the case of one chunk. A chunk of a ``DaskDataset`` is a table in memory.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import torch

from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.core.runtime.machine import Machine
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.placement import Placement
from gpuvarsel.data import settings
from gpuvarsel.data.fingerprints import fingerprints
from gpuvarsel.encoding import Matrix
from gpuvarsel.encoding.codes import without
from gpuvarsel.errors import warn
from gpuvarsel.preparation.covariates import Covariate, design
from gpuvarsel.preparation.steps import Design, prepared

#: The two axes along which a table can be cut into chunks.
ROWS, COLUMNS = 0, 1
#: Some rows or columns. None stands for all.
Index = slice | np.ndarray | None


class Chunk(NamedTuple):
    """Some whole rows or columns on a device, as given and after the steps; and on the host."""

    given: Cells
    prepared: Cells
    design: Design
    matrix: Matrix


@dataclass(frozen=True)
class LazyDesign:
    """A design matrix that is made a chunk at a time, since a long table's would be large."""

    covariates: tuple[Covariate, ...]
    frame: pd.DataFrame

    def __getitem__(self, rows: slice | np.ndarray) -> Self:
        return replace(self, frame=self.frame.iloc[rows])

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return design(self.covariates, self.frame)


@dataclass(frozen=True, kw_only=True)
class Dataset(ABC):
    """The cells of a table, and all that goes with its rows and its columns.

    Attributes:
        design, mass: Each row's covariates as numbers, and how many rows it is worth.
        codes: Each code for a missing value, with a mask of the columns in which it is one.
        steps: The preparation that ``sum`` applies to each chunk.
    """

    machine: Machine = field(default_factory=Machine)
    design: Any = None
    mass: np.ndarray | None = None
    codes: dict[float, np.ndarray] = field(default_factory=dict)
    steps: tuple[Any, ...] = ()

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]: ...

    @property
    def is_wide(self) -> bool:
        """Whether it has too many columns to be read by whole rows."""
        return False

    @abstractmethod
    def take(self, rows: np.ndarray | None = None, columns: np.ndarray | None = None) -> Self:
        """Return some rows, ascending, and some columns. Nothing is read."""

    @abstractmethod
    def sample(
        self, rows: np.ndarray | None, columns: np.ndarray | None = None, label: str = "sampling"
    ) -> "MemoryDataset":
        """Return some rows and columns in memory. The rows may repeat, and come in any order."""

    @abstractmethod
    def map(self, label: str, axis: int, function: Callable[..., Any], *sliced: Any) -> Iterator:
        """Yield ``function(chunk, *sliced)`` in order, ``added`` up over a few chunks at a time.

        A chunk is a ``MemoryDataset`` of some whole rows or columns, and gets its own part of each
        ``sliced`` argument. ``label`` names the pass in a progress bar.
        """

    def sum(self, label: str, axis: int, function: Callable[..., Any], *sliced: Any) -> Any:
        """Return ``function(chunk, *sliced)`` of each ``Chunk`` on its device, ``added`` up."""
        on_device = partial(_on_device, function)
        return reduce(added, self.map(label, axis, on_device, *sliced), None)

    @cached_property
    def keys(self) -> np.ndarray:
        """Each row's fingerprint, by which a model knows the rows that it was fitted to."""
        parts = reduce(added, self.map("fingerprinting", ROWS, _keys))
        return np.concatenate(parts)

    def holding(self, matrix: Matrix, rows: Index = None, columns: Index = None) -> "MemoryDataset":
        """Return some of its rows and columns in memory, given their cells."""
        context = self.context(rows, columns)
        if context["design"] is not None:
            context["design"] = np.asarray(context["design"])
        return MemoryDataset(matrix, **context)

    def context(self, rows: Index = None, columns: Index = None) -> dict[str, Any]:
        """Return this class's fields for some of the rows and columns."""
        found = {name: getattr(self, name) for name in Dataset.__dataclass_fields__}
        if rows is not None:
            found |= {k: found[k][rows] for k in ("design", "mass") if found[k] is not None}
        if columns is not None:
            found["codes"] = {value: mask[columns] for value, mask in self.codes.items()}
            found["steps"] = tuple(step.take(columns) for step in self.steps)
        return found


@dataclass(frozen=True)
class MemoryDataset(Dataset):
    """A dense or sparse matrix in memory. ``warn`` hears if the work has to leave the GPU."""

    matrix: Matrix
    warn: Callable[[str], object] = warn

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape

    def take(self, rows: np.ndarray | None = None, columns: np.ndarray | None = None) -> Self:
        if rows is None and columns is None:
            return self
        # Columns first, since few of them are mostly wanted with most of the rows.
        matrix = self.matrix if columns is None else self.matrix[:, columns]
        matrix = matrix if rows is None else matrix[rows]
        return replace(self, matrix=matrix, **self.context(rows, columns))

    def sample(
        self, rows: np.ndarray | None, columns: np.ndarray | None = None, label: str = "sampling"
    ) -> "MemoryDataset":
        return self.take(rows, columns)

    def map(self, label: str, axis: int, function: Callable[..., Any], *sliced: Any) -> Iterator:
        yield function(self, *sliced)

    def terms(self, device: torch.device) -> Design:
        """Return the design matrix on a device."""
        return None if self.design is None else send(device, self.design)[0]


def added(first: Any, second: Any) -> Any:
    """Return two chunks' values as one. Arrays add, lists join, and tuples go item by item."""
    if first is None or second is None:
        return second if first is None else first
    if isinstance(first, tuple):
        items = [added(a, b) for a, b in zip(first, second, strict=True)]
        return type(first)(*items) if hasattr(first, "_fields") else tuple(items)
    return first + second


def part_of(value: Any, part: slice) -> Any:
    """Return a chunk's own part of an argument that has an item for each row or column."""
    if isinstance(value, tuple):
        return tuple(part_of(each, part) for each in value)
    return value.on(np.arange(part.start, part.stop)) if isinstance(value, Mixture) else value[part]


def _on_device(function: Callable[..., Any], data: MemoryDataset, *sliced: Any) -> Any:
    placement = Placement.choose(data.machine, data.shape, data.warn)
    if placement.device.type == "cpu":
        placement.memory_budget = min(placement.memory_budget or 1 << 62, settings.TASK_BYTES)
    codes = {code: np.flatnonzero(mask).tolist() for code, mask in data.codes.items() if mask.any()}

    def work(cells: Cells) -> Any:
        terms = data.terms(cells.device)
        return function(
            Chunk(cells, prepared(cells, data.steps, terms), terms, data.matrix), *sliced
        )

    return placement.run(without(data.matrix, codes), work, mass=data.mass)


def _keys(chunk: MemoryDataset) -> list[np.ndarray]:
    return [fingerprints(chunk.matrix, chunk.design)]
