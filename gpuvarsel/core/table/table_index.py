"""Which table each start of a batch is on, and the products that follow from it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.runtime.transfer import send

#: Copying and reading a bench's table costs as much as this many starts do.
BENCH_COST = 4


class TableIndex:
    """Where there is one table, all starts are on it, and its values broadcast."""

    def take(self, values: Tensor) -> Tensor:
        """From a value for each table, one for each start."""
        return values

    def rows(self, values: Float[Tensor, "*table row any"], rows: Tensor) -> Tensor:
        """Some rows, (start, some), of each start's own table."""
        return values[rows]

    def times(self, left: Float[Tensor, "start one inner"], right: Tensor) -> Tensor:
        """Each start's matrix times that of its own table."""
        return product(left, right)


class _Layout(NamedTuple):
    """On the device. None stands for an index that would change nothing.

    Attributes:
        owner, tables: The table of each start, and of each bench.
        places: The start in each place, and the place of each start.
    """

    owner: Tensor
    tables: Tensor | None
    places: tuple[Tensor, Tensor] | None
    n_benches: int


class StackIndex(TableIndex):
    """Tables have different numbers of starts, and lose them at different times.

    Elementwise work is therefore done start by start. Only for a product are the starts laid out
    on benches of one length, each of which belongs to one table. Spare places repeat a start.
    """

    def __init__(self, owner: np.ndarray, n_tables: int, device: torch.device) -> None:
        self.owner, self._n_tables, self._device = owner, n_tables, device
        # The last table to finish needs no index.
        self._only = int(owner[0]) if (owner == owner[0]).all() else None

    @cached_property
    def _layout(self) -> _Layout:
        owner, counts = self.owner, np.bincount(self.owner, minlength=self._n_tables)
        length = _bench_length(counts[counts > 0])
        n_benches, starts = -(-counts // length), np.arange(len(owner))
        shift = (n_benches.cumsum() - n_benches) * length - (counts.cumsum() - counts)
        tables, place = np.arange(self._n_tables).repeat(n_benches), np.empty_like(owner)
        place[owner.argsort(kind="stable")] = starts + shift.repeat(counts)
        sitter = np.zeros(len(tables) * length, np.int64)
        sitter[place] = starts
        sent = send(self._device, owner, tables, sitter, place)
        is_in_order = len(sitter) == len(owner) and (place == starts).all()
        return _Layout(
            sent[0],
            None if (n_benches == 1).all() else sent[1],
            None if is_in_order else (sent[2], sent[3]),
            len(tables),
        )

    def take(self, values: Tensor) -> Tensor:
        if (table := self._only) is not None:
            return values[table].expand(len(self.owner), *values.shape[1:])
        return values.index_select(0, self._layout.owner)

    def rows(self, values: Tensor, rows: Tensor) -> Tensor:
        if self._only is not None:
            return values[self._only][rows]
        places = rows.add(self._layout.owner[:, None], alpha=values.shape[1])
        return values.flatten(0, 1).index_select(0, places.flatten()).unflatten(0, places.shape)

    def times(self, left: Tensor, right: Tensor) -> Tensor:
        return self.by_start(product(self.by_bench(left), self.of_benches(right)), left.shape[1])

    def of_benches(self, values: Float[Tensor, "table any other"]) -> Tensor:
        """The matrix of each bench's table."""
        if self._only is not None:
            return values[self._only, None]
        if (tables := self._layout.tables) is None:
            return values
        if values.is_contiguous():
            return values.index_select(0, tables)
        return values.mT.index_select(0, tables).mT

    def by_bench(self, values: Float[Tensor, "start one any"]) -> Float[Tensor, "bench place any"]:
        places, n_benches = self._layout[2:] if self._only is None else (None, 1)
        padded = values if places is None else values.index_select(0, places[0])
        return padded.flatten(0, 1).unflatten(0, (n_benches, -1))

    def by_start(self, values: Tensor, height: int) -> Float[Tensor, "start one any"]:
        """Undo ``by_bench``."""
        places = self._layout.places if self._only is None else None
        padded = values.flatten(0, 1).unflatten(0, (-1, height))
        return padded if places is None else padded.index_select(0, places[1])


def _bench_length(counts: np.ndarray) -> int:
    """The one of these numbers of starts that makes the least work."""
    lengths = np.unique(counts)
    work = (-(-counts // lengths[:, None])).sum(1) * (lengths + BENCH_COST)
    return int(lengths[work.argmin()])
