"""A prepared table on its device, with what is known of its columns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from gpuvarsel.core.explore.scores import Depths
from gpuvarsel.core.models.build import Layout, build_model
from gpuvarsel.core.models.model import Model
from gpuvarsel.core.models.objective import best_cluster, one_hot
from gpuvarsel.core.prior import Prior, log_partition_prior
from gpuvarsel.core.runtime.budget import in_chunks
from gpuvarsel.core.runtime.transfer import fetch, send
from gpuvarsel.core.search import spread
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.columns import Moments, moments
from gpuvarsel.preparation.steps import Step


class Assay(NamedTuple):
    """Columns that were prepared together. The user calls them a block."""

    columns: np.ndarray
    one_unit: bool
    is_counts: bool


@dataclass(frozen=True)
class PreparedTable:
    """Prepared cells.

    Attributes:
        columns: Those in use, ascending.
        levels: The values of each categorical one. The others are continuous.
        unordered: The categorical ones whose levels have no order.
        depth: Each row's size factor, if the cells were counts.
        one_unit: Whether the continuous columns can be compared as they are.
        origin: Each column's place in the user's table, where the cells hold only some.
        design: The covariates that were subtracted. Its last ``n_batches`` terms are the batches.
        lattice: Columns whose gaps say nothing: a floor made them, or a subtraction only shifted
            a few values.
        is_copy: The rows that repeat another's measurements, and so add nothing to a test.
        rescaling: What rids thin counts of the last of their depth. It makes shallow rows noisier,
            which would mislead the choice, so only the final fit takes it.
        assays: If there are several. ``depth`` and ``one_unit`` are then those of the widest.
        stand_in: For each of the user's columns, the one that holds its factor; mostly itself.
    """

    cells: Cells
    columns: np.ndarray
    levels: dict[int, np.ndarray]
    unordered: tuple[int, ...] = ()
    depth: Depths | None = None
    one_unit: bool = False
    origin: np.ndarray | None = None
    design: Float[Tensor, "row term"] | None = None
    lattice: tuple[int, ...] = ()
    is_copy: np.ndarray | None = None
    rescaling: Step | None = None
    assays: tuple[Assay, ...] = ()
    stand_in: np.ndarray | None = None
    n_batches: int = 0

    @property
    def batch(self) -> Float[Tensor, "row batch"]:
        """An indicator for each batch, for a table that has some."""
        assert self.design is not None
        return self.design[:, -self.n_batches :]

    @property
    def n_rows(self) -> int:
        return self.cells.shape[0]

    @cached_property
    def is_categorical(self) -> np.ndarray:
        """Whether each of the columns in use is categorical."""
        return self.among(list(self.levels))[self.columns]

    def among(self, columns: np.ndarray | list[int]) -> np.ndarray:
        """Return these columns as a mask over all the cells' columns."""
        mask = np.zeros(self.cells.shape[1], bool)
        mask[columns] = True
        return mask

    @property
    def continuous(self) -> np.ndarray:
        """The continuous columns in use."""
        return self.columns[~self.is_categorical]

    @property
    def variances(self) -> np.ndarray:
        """The variance of every column of the cells, in use or not."""
        return _variances(moments(self.cells))

    @property
    def has_missing(self) -> bool:
        """Whether any column in use has a missing value."""
        counts = moments(self.cells).count
        return bool((counts[self.columns] < counts.max()).any())

    def on(self, columns: np.ndarray) -> Self:
        """Return the table with only these columns in use."""
        return replace(self, columns=np.sort(columns))

    @property
    def parts(self) -> list[Self]:
        """Each assay's columns in use, as a table."""
        parts = [
            replace(
                self.on(np.intersect1d(self.columns, each.columns)),
                one_unit=each.one_unit,
                depth=self.depth if each.is_counts else None,
                assays=(),
            )
            for each in self.assays
        ]
        return [part for part in parts if len(part.columns)] or [self]

    def with_dummies(self, values: np.ndarray) -> np.ndarray:
        """Return values by column, with a factor's own value for each of its dummies."""
        return values if self.stand_in is None else values[self.stand_in]

    def most_variable(self, count: int, known: Moments | None = None) -> Self:
        """Return the table with only this many of the most variable continuous columns in use.

        Counting adds a variance that follows a column's mean, so among counts only the excess over
        the columns of a like mean is compared.
        """
        columns, known = self.continuous, known or moments(self.cells)
        variances = _variances(known)[columns]
        if self.depth is not None and len(columns):
            order = np.argsort(known.mean[columns], kind="stable")
            size, n_larger = divmod(len(order), math.isqrt(len(order)))
            larger, smaller = np.split(order, [n_larger * (size + 1)])
            for alike in larger.reshape(-1, size + 1), smaller.reshape(-1, size):
                variances[alike] -= np.median(variances[alike], 1, keepdims=True)
        return self.on(columns[np.argsort(-variances, kind="stable")[:count]])

    def as_numbers(self, columns: np.ndarray) -> Self:
        """Return the table with these columns taken as continuous."""
        freed = set(columns.tolist())
        return replace(self, levels={j: each for j, each in self.levels.items() if j not in freed})

    def in_users_table(self, columns: np.ndarray) -> np.ndarray:
        """Return the positions of these columns in the user's table."""
        return columns if self.origin is None else self.origin[columns]

    def take(self, rows: np.ndarray) -> Self:
        """Return some rows, ascending.

        The last ones asked for are kept, as they are wanted again.
        """
        if len(rows) == self.n_rows:
            return self
        taken, index, cells = self.cells.memo.get("taken", ((), None, None))
        if not np.array_equal(taken, rows):
            cells = self.cells.take_rows(index := self.sent(rows))
            self.cells.memo["taken"] = rows, index, cells
        depth = self.depth and self.depth._replace(values=self.depth.values[index])
        design = None if self.design is None else self.design[index]
        is_copy = None if self.is_copy is None else self.is_copy[rows]
        return replace(self, cells=cells, depth=depth, design=design, is_copy=is_copy)

    def sent(self, array: np.ndarray) -> Tensor:
        """Copy an array to the table's device."""
        return send(self.cells.device, array)[0]

    def block(self) -> Float[Tensor, "row column"]:
        """Return the columns in use as a dense float64 block."""
        return self.cells.block(slice(0, self.n_rows), self.sent(self.columns)).double()

    def after(self, *steps: Step) -> Self:
        """Return the table once these steps have been applied."""
        table = self
        for step in steps:
            levels = table.levels | new if (new := step.new_levels()) else table.levels
            table = replace(table, cells=step.apply(table.cells), levels=levels, rescaling=None)
        return table

    def varying(self) -> Self:
        """Return the table without the columns that are constant in these rows."""
        kept = self.columns[moments(self.cells).varies[self.columns]]
        return self if len(kept) == len(self.columns) else replace(self, columns=kept)

    @cached_property
    def layout(self) -> Layout:
        """The columns in use, by family."""
        categorical = self.columns[self.is_categorical]
        return Layout.of(self.continuous, categorical[:0], categorical, self.levels)

    def model(self, covariance: str, prior: Prior | None = None) -> Model:
        """Return the model of the columns in use."""
        return build_model(self.cells, self.layout, prior or Prior(), covariance, None)

    def support(self, selected: np.ndarray) -> Float[Tensor, "1 variable"]:
        """Return these columns as a mask in the order of a model's variables."""
        return self.sent(self.among(selected)[self.layout.columns][None]).double()

    def extended(
        self, model: Model, labels: Tensor, rows: np.ndarray, columns: np.ndarray, count: int
    ) -> Tensor:
        """Return labels for all the rows, from those of some. The search began at ``columns``."""
        if len(rows) == self.n_rows:
            return labels
        places = self.sent(rows)
        weights = spread(one_hot(labels[None], count, torch.float64), places, self.n_rows)
        support = model.reselect(weights, self.support(columns))
        everyone = best_cluster(model.step(weights, support, "keep").affinity)[0]
        return everyone.index_copy_(0, places, labels)

    def assessed(self, model: Model, labels: Tensor, count: int) -> tuple[float, np.ndarray]:
        """Return a partition's gain over one cluster, and the columns that it selects."""
        return self.assessed_each(model, labels[None], [count])[0]

    def assessed_each(
        self, model: Model, labels: Int[Tensor, "partition row"], counts: Sequence[int]
    ) -> list[tuple[float, np.ndarray]]:
        """Return the same for partitions with ascending numbers of clusters, as one batch.

        Where a model step changes one variable, they are dropped from all while that gains.
        """
        everything, padding = self.support(self.columns), np.zeros(len(counts))

        def log_prior(count: int) -> float:
            empty = torch.from_numpy(np.zeros(count))
            return float(log_partition_prior(empty, model.table.total_mass))

        def assess(some: slice) -> tuple[Tensor, Tensor]:
            # Empty clusters pad the partitions, and change nothing but the prior's constant.
            most = counts[some][-1]
            padding[some] = [g < most and log_prior(most) - log_prior(g) for g in counts[some]]
            weights = one_hot(labels[some], most, torch.float64)
            support = everything.repeat(len(weights), 1)
            for _ in range(1 if model.factors else len(self.columns) + 1):
                before, (score, support) = support, model.assess(weights, support, "best")
                if model.factors or torch.equal(before, support):
                    break
            return score, support

        n_bytes = model.assess_bytes(counts[-1], everything) // 4
        gains, masks = fetch(*in_chunks(assess, self.cells.budget.blocks(len(counts), n_bytes, 4)))
        each = zip((gains - padding).tolist(), masks, strict=True)
        return [(gain, self.layout.columns[mask > 0]) for gain, mask in each]


def _variances(known: Moments) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.nan_to_num(np.square(known.sd))
