"""The first pass: each column's moments, extremes and few values, and from those its kind."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from jaxtyping import Bool, Float
from torch import Tensor

from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table import columns as wild
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.columns import ColumnSummary
from gpuvarsel.core.table.families.poisson import log_factorial
from gpuvarsel.core.table.group_sums import GroupSums, group_sums
from gpuvarsel.core.table.sparse import SparseCells
from gpuvarsel.errors import InputError
from gpuvarsel.io.common.levels import MAX_LEVELS

#: The most levels of a column that is declared to have levels.
MOST_LEVELS = 256
#: Most columns show in this many rows that they have many values.
_FIRST_ROWS = 32


@dataclass(frozen=True)
class ColumnScan:
    """What a pass shows of each column, with every row counted once. Scans of other rows add up.

    Attributes:
        extremes: The greatest cell, and minus the least; −∞ where they were not wanted.
        is_odd: Whether any cell is negative, and whether any is a fraction.
        log_factorials: Their total in a column of counts. This alone is weighted by mass.
        values: The distinct ones, ascending and then +∞, unless there are ``too_many``.
    """

    group_sums: GroupSums
    extremes: Float[np.ndarray, "2 column"]
    is_odd: Bool[np.ndarray, "2 column"]
    log_factorials: Float[np.ndarray, " column"]
    values: Float[np.ndarray, "value column"]
    too_many: Bool[np.ndarray, " column"]
    n_values: np.ndarray

    @classmethod
    def of(
        cls, cells: Any, n_values: np.ndarray, is_count: np.ndarray, with_extremes: bool
    ) -> "ColumnScan":
        """Scan some cells, for up to ``n_values`` distinct values of each column."""
        factorials = np.zeros(cells.shape[1])
        if is_count.any():
            factorials = cells.reduce("sum", log_factorial).cpu().numpy()
        cells = cells if cells.mass is None else replace(cells, mass=None)
        width, is_sparse = cells.shape[1], isinstance(cells, SparseCells)
        first = cells.take_rows(*send(cells.device, np.arange(min(_FIRST_ROWS, cells.shape[0]))))
        centre = np.zeros(width) if is_sparse else _typical_cells(first)
        ones = torch.ones(1, cells.shape[0], dtype=torch.float64, device=cells.device)
        extremes = np.full((2, width), -np.inf)
        if with_extremes:
            extremes = np.stack([_greatest(cells, sign) for sign in (1, -1)])
        is_few = ~_distinct(first, n_values)[1]
        found = _distinct(cells, n_values * is_few)
        return cls(
            group_sums(cells, ones, centre),
            extremes,
            _negative_and_fractional(cells),
            factorials,
            *found,
            n_values,
        )

    def __add__(self, other: "ColumnScan") -> "ColumnScan":
        values = np.sort(np.vstack([self.values, other.values]), 0)
        values[1:][values[1:] == values[:-1]] = np.inf
        too_many = self.too_many | other.too_many | (np.isfinite(values).sum(0) > self.n_values)
        return ColumnScan(
            self.group_sums + other.group_sums,
            np.maximum(self.extremes, other.extremes),
            self.is_odd | other.is_odd,
            self.log_factorials + other.log_factorials,
            _trimmed(np.sort(values, 0), too_many),
            too_many,
            self.n_values,
        )

    @classmethod
    def side_by_side(cls, parts: list["ColumnScan"]) -> "ColumnScan":
        """Return the scans of the same rows in other columns as one."""
        most = max(len(part.values) for part in parts)
        padded = (
            np.pad(p.values, ((0, most - len(p.values)), (0, 0)), constant_values=np.inf)
            for p in parts
        )
        names = "extremes", "is_odd", "log_factorials", "too_many", "n_values"
        joined = {name: np.hstack([getattr(part, name) for part in parts]) for name in names}
        return cls(
            GroupSums.side_by_side([p.group_sums for p in parts]),
            values=np.hstack([*padded]),
            **joined,
        )

    def take(self, columns: np.ndarray) -> "ColumnScan":
        arrays = {k: v[..., columns] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return ColumnScan(self.group_sums.take(columns), **arrays)

    @property
    def n_missing(self) -> int:
        return round(self.group_sums.missing.sum())

    def kinds(self, declared: np.ndarray, names: list[str]) -> np.ndarray:
        """Return the kinds that ``learn_schema`` would give the columns if they were loaded."""
        n_cells, n_values = self.group_sums.seen[0], np.isfinite(self.values).sum(0)
        has_levels = np.isin(declared, ("categorical", "ordinal"))
        for is_faulty, fault in (
            (has_levels & self.too_many, f"over {MOST_LEVELS} levels, too many for categories"),
            (
                (declared == "count") & self.is_odd.any(0),
                "a value that is no whole number from 0 up",
            ),
            (
                ~np.isin(declared, ("", "continuous", "count")) & ~has_levels,
                "a kind that cannot be fitted in passes",
            ),
            (~np.isfinite(self.group_sums.second[0]), "values too large to be squared"),
        ):
            if is_faulty.any():
                raise InputError(
                    f"Column {names[is_faulty.argmax()]!r} has {fault}. Correct it, rescale it, or "
                    "give it another kind."
                )
        is_few = (
            (declared == "") & ~self.too_many & (n_values <= np.minimum(MAX_LEVELS, n_cells / 2))
        )
        kinds = np.where(declared == "count", "count", "continuous").astype("U11")
        kinds[has_levels | is_few] = "categorical"
        kinds[self.group_sums.moments()[1][0] == 0] = "constant"
        kinds[n_cells == 0] = "empty"
        if not n_cells.any():
            raise InputError("Every cell of the table is missing. Check how it was read.")
        return kinds

    def levels(self, kinds: np.ndarray) -> dict[int, np.ndarray]:
        """Return the categorical and constant columns' values. Equal ones share one array."""
        columns = np.flatnonzero(np.isin(kinds, ("categorical", "constant")))
        values = np.full((len(columns), max(len(self.values), 1)), np.inf)
        values[:, : len(self.values)] = self.values[:, columns].T
        is_unlisted = self.too_many[columns]
        values[is_unlisted, 0] = self.group_sums.moments()[0][0, columns[is_unlisted]]
        keys = values.view(f"V{values.strides[0] if len(values) else 8}")[:, :1].ravel()
        _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
        shared = [each[np.isfinite(each)] for each in values[firsts]]
        return dict(zip(columns.tolist(), map(shared.__getitem__, which.tolist()), strict=True))

    def winsorised(self, summary: ColumnSummary) -> ColumnSummary:
        """Return a summary with any wild cell left out of the tame moments, if it is an extreme."""
        columns, tame = self._wild
        mean, sd = (
            each.index_copy(0, columns, own) for each, own in zip(summary[2:4], tame, strict=True)
        )
        return summary._replace(tame_mean=mean, tame_sd=sd)

    @cached_property
    def _wild(self) -> tuple[Tensor, Tensor]:
        """The columns that have a wild cell, and their means and standard deviations without it."""
        (count,), ((mean,), (scatter,)) = self.group_sums.seen, self.group_sums.moments()
        offsets = np.nan_to_num(self.extremes * [[1], [-1]] - mean, posinf=0, neginf=0)
        offsets *= (offsets**2 > wild.WILD_SHARE * scatter) & (count >= wild.WILD_MIN_CELLS)
        left = (count - np.count_nonzero(offsets, axis=0)).clip(min=2)
        shift = -offsets.sum(0) / left
        rest = scatter - (offsets**2).sum(0) - left * shift**2
        sd = np.sqrt(rest.clip(min=0) / (left - 1))
        is_wild = wild.WILD_FACTOR**2 * sd**2 * (count - 1) < scatter
        columns = np.flatnonzero(is_wild & (rest > 1e-14 * scatter))
        tame = np.array([mean[columns] + shift[columns], sd[columns]])
        return torch.from_numpy(columns), torch.from_numpy(tame)


def _typical_cells(cells: Cells) -> np.ndarray:
    """Return one of each column's own cells, so that a constant column's sums are exactly 0."""
    block = cells.block(slice(None), torch.arange(cells.shape[1], device=cells.device))
    return block.nanmedian(0).values.double().nan_to_num_(0.0).cpu().numpy()


def _greatest(cells: Cells, sign: int) -> np.ndarray:
    return cells.reduce("amax", lambda x: (sign * x).nan_to_num_(-torch.inf)).cpu().numpy()


def _negative_and_fractional(cells: Any) -> np.ndarray:
    """Return which columns have a negative cell, and which have one that is no whole number."""
    found = []
    for is_odd in (lambda x: x < 0), (lambda x: x > x.floor()):
        marks = is_odd(cells.values)
        if isinstance(cells, SparseCells):
            columns = torch.zeros(cells.shape[1], dtype=torch.bool, device=cells.device)
            found.append(columns.index_fill_(0, cells.indices[marks].long(), True))
        else:
            found.append(marks.view(torch.uint8).amax(0) > 0)
    return torch.stack(found).cpu().numpy()


def _distinct(cells: Cells, most: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's distinct values, and whether it has more than its ``most``."""
    too_many, columns, rounds = most == 0, np.flatnonzero(most), list[np.ndarray]()
    last, is_going = np.full(len(most), -np.inf), most > 0
    while len(going := np.flatnonzero(is_going[columns])):
        if not rounds or 2 * len(going) < len(columns):
            kept = going if rounds else columns
            cells, columns = cells.take_columns(*send(cells.device, kept)), columns[going]
        last[columns] = _next_above(cells, *send(cells.device, last[columns])).cpu().numpy()
        is_going &= np.isfinite(last)
        rounds.append(np.where(is_going, last, np.inf))
        too_many |= is_going & (len(rounds) > most)
        is_going &= ~too_many
    return _trimmed(np.array(rounds).reshape(-1, len(most)), too_many), too_many


def _next_above(cells: Any, last: Tensor) -> Tensor:
    if isinstance(cells, SparseCells):
        return -cells.reduce("amax", lambda x, last: (-x).where(x > last, -torch.inf), last)
    return (
        cells.values.where(cells.values > last.to(cells.values.dtype), torch.inf).amin(0).double()
    )


def _trimmed(values: np.ndarray, too_many: np.ndarray) -> np.ndarray:
    values[:, too_many] = np.inf
    return values[np.isfinite(values).any(1)]
