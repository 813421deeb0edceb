"""A table in compressed rows, whose work follows the cells that it stores."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import torch
from jaxtyping import Float, Int
from torch import Tensor

from gpuvarsel.core.runtime.budget import Budget, in_chunks
from gpuvarsel.core.table.cells import Reduction, Rows

#: Up to this many float64 vectors, the CPU's sparse product beats a bag of embeddings.
FEW_VECTORS = 32
#: Rows are transposed or widened in bands of about this many stored cells, to bound the memory.
BAND_CELLS = 1 << 22


@dataclass(frozen=True)
class SparseCells:
    """Compressed rows. A cell that is not stored is zero.

    Attributes:
        pattern: What has been worked out from the cells' places alone. Other values share it.
    """

    offsets: Int[Tensor, " row_and_one"]
    indices: Int[Tensor, " stored"]
    values: Float[Tensor, " stored"]
    n_columns: int
    budget: Budget
    mass: Float[Tensor, " row"] | None = None
    pattern: dict[str, Any] = field(default_factory=dict)
    memo: dict[str, Any] = field(default_factory=dict, init=False)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.offsets) - 1, self.n_columns

    @property
    def device(self) -> torch.device:
        return self.values.device

    @property
    def n_stored(self) -> int:
        return len(self.values)

    @cached_property
    def is_complete(self) -> bool:
        # No cell is infinite, so only a missing value makes the largest NaN.
        return not len(self.values) or not self.values.amax().isnan()

    @property
    def has_zero_floors(self) -> bool:
        """Whether the least cell of every column is a zero."""
        return not len(self.values) or bool((self.values.amin() >= 0) & self._zeros(False).all())

    def rows_of_cells(self) -> Int[Tensor, " stored"]:
        return torch.repeat_interleave(self.offsets.diff(), output_size=len(self.values))

    def bands(self, n_cells: int) -> Iterator[tuple[slice, "SparseCells"]]:
        """Runs of rows that store about this many cells each, without a copy."""
        n_rows = self.shape[0]
        if len(self.values) <= n_cells:
            yield slice(0, n_rows), self
            return
        edges = [*range(0, n_rows, max(n_rows * n_cells // len(self.values), 1)), n_rows]
        if (key := f"bands of {n_cells}") not in self.pattern:
            self.pattern[key] = [*self.offsets[: -1 : edges[1]].tolist(), len(self.values)]
        places = self.pattern[key]
        for (first, last), (start, stop) in zip(pairwise(edges), pairwise(places), strict=True):
            parts = self.indices[start:stop], self.values[start:stop], self.n_columns, self.budget
            mass = None if self.mass is None else self.mass[first:last]
            pattern = self.pattern.setdefault(f"rows {first} to {last}", {})
            offsets = self.offsets[first : last + 1] - start
            yield slice(first, last), SparseCells(offsets, *parts, mass, pattern)

    def streamed(self) -> Iterator[tuple[slice, "SparseCells"]]:
        return self.bands(max(min(self.budget.stream, self.budget.total // 4) // 16, 1))

    def rewritten(self, function: Callable[[slice, "SparseCells"], Tensor]) -> "SparseCells":
        """With new values, which a function gives for each band of rows. Zeros must stay zeros.

        They keep their precision, since a copy in float64 may be larger than the whole table.
        """
        values, start = torch.empty_like(self.values), 0
        for rows, band in self.streamed():
            values[start : start + len(band.values)] = function(rows, band)
            start += len(band.values)
        return replace(self, values=values)

    def at_columns(self, per_column: Float[Tensor, " column"]) -> Float[Tensor, " stored"]:
        return per_column.index_select(0, self.indices)

    def at_rows(self, per_row: Float[Tensor, " row"]) -> Float[Tensor, " stored"]:
        if self.device.type == "cpu":
            # torch first builds an index, which takes several times as long.
            return torch.from_numpy(per_row.numpy().repeat(self.offsets.diff().numpy()))
        return per_row.repeat_interleave(self.offsets.diff(), output_size=len(self.values))

    def times(self, dense: Float[Tensor, "column other"]) -> Float[Tensor, "row other"]:
        """The matrix product. It needs a complete table."""
        dense = dense.contiguous()
        bands = (
            [self] if self.values.dtype == dense.dtype else [b for _, b in self.bands(BAND_CELLS)]
        )
        parts = [band._times(band.values.to(dense.dtype), dense) for band in bands]
        return parts[0] if len(parts) == 1 else torch.cat(parts)

    def _times(self, values: Tensor, dense: Tensor) -> Tensor:
        """A bag of embeddings is that product. Unlike cuSPARSE's, it adds in a fixed order."""
        offsets = self.offsets.to(self.indices.dtype)
        is_few = dense.dtype == torch.float64 and dense.shape[1] <= FEW_VECTORS
        if is_few and self.device.type == "cpu" and torch.backends.mkl.is_available():
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sparse (CSR tensor support|invariant checks)")
                parts = offsets, self.indices, values, self.shape
                return torch.sparse_csr_tensor(*parts, check_invariants=False) @ dense
        return torch.nn.functional.embedding_bag(
            self.indices,
            dense,
            offsets,
            mode="sum",
            per_sample_weights=values,
            include_last_offset=True,
        )

    def sums(self, weights: Float[Tensor, "other row"]) -> Float[Tensor, "other column"]:
        """The product from the other side."""
        if self.device.type == "cpu" and weights.dtype == torch.float64:
            weight, owner = weights.max(0)
            if weights.count_nonzero() == weight.count_nonzero():
                return self._sums_by_group(owner, weight, len(weights))
        parts = (band.times(weights[:, rows].T) for rows, band in self._transposed)
        return sum(parts, next(parts)).T

    def _sums_by_group(self, group: Int[Tensor, " row"], weight: Tensor, n_groups: int) -> Tensor:
        """Where each row has one weight, a pass over the cells is faster than transposing them."""
        sums, is_unit = weight.new_zeros(n_groups, self.n_columns), bool((weight == 1).all())
        for rows, band in self.streamed():
            values, places = band.values.to(weight.dtype), band.indices
            if n_groups > 1:
                places = band.at_rows((group[rows] * self.n_columns).to(places.dtype)).add_(places)
            values = values if is_unit else values * band.at_rows(weight[rows])
            sums.view(-1).index_add_(0, places, values)
        return sums

    @cached_property
    def _transposed(self) -> list[tuple[slice, "SparseCells"]]:
        return [(rows, band._transpose()) for rows, band in self.bands(BAND_CELLS)]

    def _transpose(self) -> "SparseCells":
        if "by column" not in self.pattern:
            # Short keys take fewer passes of the sort.
            keys = self.indices.short() if self.n_columns < 2**15 else self.indices
            columns, order = keys.sort(stable=True)
            edges = torch.arange(self.n_columns + 1, dtype=keys.dtype, device=self.device)
            rows = self.rows_of_cells().to(self.indices.dtype).index_select(0, order)
            self.pattern["by column"] = (
                torch.searchsorted(columns, edges),
                rows,
                order.to(rows.dtype),
            )
        offsets, rows, order = self.pattern["by column"]
        values = self.values.index_select(0, order)
        return SparseCells(offsets, rows, values, self.shape[0], self.budget)

    def _stored(self, rows: Rows) -> tuple[Tensor, Tensor, Tensor]:
        """How many cells each of these rows stores, and those cells' columns and values."""
        first, last = self.offsets[:-1][rows], self.offsets[1:][rows]
        length = last - first
        if isinstance(rows, slice):
            stored = slice(*torch.stack([first[0], last[-1]]).tolist())
            return length, self.indices[stored], self.values[stored]
        places = (last - length.cumsum(0)).index_select(0, torch.repeat_interleave(length))
        places += torch.arange(len(places), device=self.device)
        return length, self.indices.index_select(0, places), self.values.index_select(0, places)

    def block(self, rows: Rows, columns: Tensor) -> Tensor:
        # Cells of the other columns land in one spare column.
        place = columns.new_full((self.n_columns,), len(columns))
        place[columns] = torch.arange(len(columns), device=self.device)
        # However few the columns, every stored cell of these rows is looked at.
        row_bytes = 32 * len(self.values) // self.shape[0]
        first, last = rows.indices(self.shape[0])[:2] if isinstance(rows, slice) else (0, len(rows))
        dense = self.values.new_zeros(last - first, len(columns) + 1)
        for part in self.budget.blocks(last - first, row_bytes, at_least=16):
            shifted = slice(first + part.start, first + part.stop)
            length, indices, values = self._stored(
                shifted if isinstance(rows, slice) else rows[part]
            )
            row = torch.repeat_interleave(length, output_size=len(values))
            cell = row.mul_(dense.shape[1]).add_(place.index_select(0, indices))
            dense[part].view(-1).scatter_(0, cell, values)
        return dense[:, :-1]

    def take_rows(self, rows: Tensor) -> "SparseCells":
        parts = self.budget.blocks(len(rows), 8 * len(self.values) // self.shape[0], at_least=16)
        length, indices, values = in_chunks(lambda part: self._stored(rows[part]), parts)
        offsets = torch.cat([length.new_zeros(1), length.cumsum(0)])
        mass = None if self.mass is None else self.mass[rows]
        return SparseCells(offsets, indices, values, self.n_columns, self.budget, mass)

    def take_columns(self, columns: Tensor) -> "SparseCells":
        place = self.indices.new_full((self.n_columns,), -1)
        place[columns] = torch.arange(len(columns), dtype=place.dtype, device=self.device)
        parts, n_before = [], 0
        for _, band in self.streamed():
            indices = band.at_columns(place)
            kept = (indices >= 0).nonzero()[:, 0]
            ends = torch.searchsorted(kept, band.offsets[1:]) + n_before
            parts.append((ends, indices.index_select(0, kept), band.values.index_select(0, kept)))
            n_before += len(kept)
        ends, indices, values = map(torch.cat, zip(*parts, strict=True))
        offsets = torch.cat([ends.new_zeros(1), ends])
        return SparseCells(offsets, indices, values, len(columns), self.budget, self.mass)

    def share_in(self, columns: Tensor) -> float:
        """The share of the stored cells that lie in these columns."""
        if len(columns) == self.n_columns or not len(self.values):
            return 1.0
        return float((self.shape[0] - self._zeros(False)[columns]).sum()) / len(self.values)

    def _zeros(self, is_weighed: bool) -> Float[Tensor, " column"]:
        """The number or the mass of each column's cells that are not stored."""
        kept = self.memo if is_weighed else self.pattern
        if "zeros" not in kept:
            ones = self.values.new_ones(self.shape[0], dtype=torch.float64)
            weights = self.mass if is_weighed and self.mass is not None else ones
            stored = ones.new_zeros(self.n_columns)
            for rows, band in self.streamed():
                each = band.at_rows(weights[rows]) if weights is self.mass else ones[:1]
                stored.index_add_(0, band.indices, each.expand(len(band.indices)))
            kept["zeros"] = weights.sum() - stored
        return kept["zeros"]

    def reduce(
        self, how: Reduction, function: Callable[..., Tensor], *per_column: Tensor
    ) -> Tensor:
        zeros = self.values.new_zeros(self.n_columns, dtype=torch.float64)
        result = zeros + (0.0 if how == "sum" else -torch.inf)
        is_weighed = how == "sum" and self.mass is not None
        for _, band in self.streamed():
            values = function(band.values.double(), *map(band.at_columns, per_column))
            if how == "amax":
                result.scatter_reduce_(0, band.indices.long(), values, how)
                continue
            values = values.nan_to_num(0.0, torch.inf, -torch.inf)
            weighed = values if band.mass is None else values.mul_(band.at_rows(band.mass))
            result.index_add_(0, band.indices, weighed)
        n_zeros = self._zeros(is_weighed)
        at_zero = function(zeros, *per_column)
        if how == "sum":
            return result + torch.stack([n_zeros * at_zero]).nansum(0)
        return result.maximum(at_zero.where(n_zeros > 0, -torch.inf))
