"""Random numbers for the starts of several tables.

They are drawn on the host, so one seed gives the same starts on any device. Each table has its own
generator, so it gets the same starts in a batch as alone.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np


class Generators(NamedTuple):
    """Every draw has one row for each start: those of the first table in play, then the next's.

    Attributes:
        of_tables: One for each table of the batch.
        tables: The tables in play, ascending, and ``counts`` their numbers of starts.
    """

    of_tables: Sequence[np.random.Generator]
    tables: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, of_tables: Sequence[np.random.Generator]) -> "Generators":
        return cls(of_tables, np.arange(len(of_tables)), np.ones(len(of_tables), np.int64))

    def on(self, tables: np.ndarray) -> "Generators":
        return Generators(self.of_tables, tables, np.ones(len(tables), np.int64))

    def take(self, tables: np.ndarray) -> "Generators":
        """For a batch of these tables alone, numbered anew."""
        return Generators.of([self.of_tables[table] for table in tables])

    def times(self, counts: int | np.ndarray) -> "Generators":
        return Generators(self.of_tables, self.tables, counts + 0 * self.tables)

    @property
    def owner(self) -> np.ndarray:
        """Each start's table."""
        return self.tables.repeat(self.counts)

    @property
    def size(self) -> int:
        return int(self.counts.sum())

    @property
    def rank(self) -> np.ndarray:
        """Each start's place among those of its table."""
        return np.arange(self.size) - (self.counts.cumsum() - self.counts).repeat(self.counts)

    @property
    def only(self) -> np.random.Generator:
        """The generator of the one table in play."""
        (table,) = self.tables
        return self.of_tables[table]

    def draw(self, sample: Callable[..., np.ndarray], *by_table: np.ndarray) -> np.ndarray:
        """``sample(generator, count, ...)`` for each table, end to end."""
        given = zip(self.tables.tolist(), self.counts.tolist(), *by_table, strict=True)
        drawn = [sample(self.of_tables[table], *rest) for table, *rest in given]
        return drawn[0] if len(drawn) == 1 else np.concatenate(drawn)

    def uniform(self, *shape: int, dtype: Any = np.float64) -> np.ndarray:
        return self.draw(lambda random, count: random.random((count, *shape), dtype))

    def between(self, low: float, high: float, *shape: int) -> np.ndarray:
        return low + (high - low) * self.uniform(*shape)

    def integers(self, low: int, high: int, *shape: int) -> np.ndarray:
        return self.draw(lambda random, count: random.integers(low, high, (count, *shape)))
