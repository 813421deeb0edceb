"""One byte budget, from which every chunk takes its size."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import torch

T = TypeVar("T")


@dataclass(frozen=True)
class Budget:
    """Working memory beyond the table itself.

    Attributes:
        total: All of it. A half may hold features, and a quarter a chunk of starts.
        stream: The size of a block that is read once. On a CPU it is small enough for the cache.
    """

    total: int
    stream: int

    def holds(self, n_bytes: int) -> bool:
        """Whether features of this size may be kept between iterations."""
        return n_bytes <= self.total // 2

    def batches(self, length: int, item_bytes: int) -> list[slice]:
        """The fewest slices of ``range(length)`` that each fit in the budget."""
        most = self.total // 4 // max(item_bytes, 1)
        return [slice(0, length)] if length <= most else list(_slices(length, most))

    def blocks(self, length: int, item_bytes: int, at_least: int = 1) -> list[slice]:
        """Slices for streaming, of ``at_least`` items where the budget allows that many."""
        item_bytes = max(item_bytes, 1)
        step = max(self.stream // item_bytes, at_least)
        return list(_slices(length, min(step, self.total // 4 // item_bytes)))


def _slices(length: int, step: int) -> Iterator[slice]:
    step = max(step, 1)
    for first in range(0, max(length, 1), step):
        yield slice(first, min(first + step, length))


def in_chunks(function: Callable[[slice], T], chunks: list[slice], dim: int = 0) -> T:
    """Call ``function`` on each slice, and join the tensors or nested tuples that it returns."""
    parts = [function(chunk) for chunk in chunks]
    return parts[0] if len(parts) == 1 else _joined(parts, dim)


def _joined(parts: list[Any], dim: int) -> Any:
    first = parts[0]
    if first is None:
        return None
    if isinstance(first, torch.Tensor):
        return torch.cat(parts, dim)
    items = [_joined(list(item), dim) for item in zip(*parts, strict=True)]
    return type(first)(*items) if hasattr(first, "_fields") else tuple(items)
