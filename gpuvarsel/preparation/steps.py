"""The steps that change a table's values. Each treats every row on its own.

The names of the classes' fields are part of the model file's format.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace
from typing import ClassVar, Self

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from gpuvarsel.core.runtime.budget import in_chunks
from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.table.cells import Cells, DenseCells
from gpuvarsel.core.table.shifted import linear, shifted
from gpuvarsel.core.table.sparse import SparseCells

Block = Float[Tensor, "row column"]
PerColumn = Float[Tensor, " column"]
#: The rows' covariates as numbers, if the model has any.
Design = Float[Tensor, "row term"] | None


@dataclass(frozen=True)
class Step(ABC):
    #: Whether it reads the rows' covariates or batches.
    needs_design: ClassVar[bool] = False

    def to(self, device: torch.device | str) -> Self:
        return replace(self, **{f.name: getattr(self, f.name).to(device) for f in fields(self)})

    def take(self, columns: np.ndarray | slice) -> Self:
        """For a table of these columns alone, which must be all that it measures rows by."""
        own = (f.name for f in fields(self) if f.name not in ("spread", "first"))
        return replace(self, **{name: getattr(self, name)[..., columns] for name in own})

    @abstractmethod
    def apply(self, cells: Cells, design: Design = None) -> Cells:
        """The cells after this step."""


def prepared(cells: Cells, steps: Iterable[Step], design: Design) -> Cells:
    for step in steps:
        cells = step.to(cells.device).apply(cells, design)
    return cells


def mapped(cells: Cells, function: Callable[[Block, slice], Tensor]) -> Tensor:
    """A function of dense float64 blocks of rows, and of which rows they are, end to end."""
    columns = torch.arange(cells.shape[1], device=cells.device)
    blocks = cells.budget.blocks(cells.shape[0], 32 * cells.shape[1], at_least=16)
    return in_chunks(lambda rows: function(cells.block(rows, columns).double(), rows), blocks)


def rewritten(cells: Cells, function: Callable[[Block, slice], Block]) -> DenseCells:
    return DenseCells(mapped(cells, function), cells.budget, cells.mass)


@dataclass(frozen=True)
class Depth(Step):
    """Scale each row of counts to one total.

    Attributes:
        counted: 1 for each column of counts.
        weight: What each counts for in a row's total.
        share: What each adds to the total of a row of the usual depth.
    """

    counted: PerColumn
    weight: PerColumn
    share: PerColumn

    def of(self, cells: Cells) -> Float[Tensor, " row"]:
        """Each row's depth: its total in the observed columns, over their usual one."""
        if isinstance(cells, SparseCells) and cells.is_complete:
            return cells.times(self.weight[:, None])[:, 0] / self.share.sum()
        return mapped(
            cells,
            lambda x, _: x.nan_to_num(0.0) @ self.weight / ((~x.isnan()).double() @ self.share),
        ).nan_to_num_(0.0)

    def apply(self, cells: Cells, design: Design = None) -> Cells:
        return self.divided(cells, self.of(cells))

    def divided(self, cells: Cells, depth: Float[Tensor, " row"]) -> Cells:
        depth, is_count = depth.where(depth > 0, 1.0), self.counted > 0
        if isinstance(cells, SparseCells):
            # A divisor is 1 + counted · (depth − 1).
            return cells.rewritten(
                lambda rows, band: (
                    band.values
                    / band.at_rows(depth[rows] - 1).mul_(band.at_columns(self.counted)).add_(1)
                )
            )
        return rewritten(cells, lambda x, rows: (x / depth[rows, None]).where(is_count, x))


@dataclass(frozen=True)
class Logarithm(Step):
    """sign(x) · ln(1 + |x| / knee), in each column whose knee is not 0. A zero stays a zero."""

    knee: PerColumn

    def apply(self, cells: Cells, design: Design = None) -> Cells:
        def logged(x: Tensor, knee: Tensor) -> Tensor:
            return (x.abs() / knee).log1p_().copysign_(x).where(knee > 0, x)

        if isinstance(cells, SparseCells):
            return cells.rewritten(
                lambda _, band: logged(band.values.double(), band.at_columns(self.knee))
            )
        return rewritten(cells, lambda x, _: logged(x, self.knee))


@dataclass(frozen=True)
class RowLevel(Step):
    """Give every row one mean and one spread.

    Attributes:
        levelled, reference: 1 for each column that is changed, and for each that is measured.
        usual: Each column's mean, which at the row's level stands in for a missing value in the
            measuring.
        spread: The spread that rows get, as one number; 0 leaves theirs as it is.
    """

    levelled: PerColumn
    reference: PerColumn
    usual: PerColumn
    spread: Float[Tensor, "1"]

    def moments(self, x: Block) -> tuple[Tensor, Tensor]:
        weights = self.reference / self.reference.sum()
        offset = (x - self.usual).nan_to_num_(0.0) @ weights / ((~x.isnan()).double() @ weights)
        x = x.where(~x.isnan(), self.usual + offset.nan_to_num_(0.0)[:, None])
        mean = (x @ weights)[:, None]
        return mean, ((x - mean).square_() @ weights).sqrt_()[:, None]

    def moved(self, x: Block, mean: Tensor, sd: Tensor) -> Block:
        gain = (self.spread / sd).where((self.spread > 0) & (sd > 1e-9 * self.spread), 1.0)
        return ((x - mean) * gain).where(self.levelled > 0, x)

    def apply(self, cells: Cells, design: Design = None) -> Cells:
        return rewritten(cells, lambda x, _: self.moved(x, *self.moments(x)))


@dataclass(frozen=True)
class Floor(Step):
    """Fill the missing values that mean "too faint to see". It is the one step that keeps no
    missing value.

    Attributes:
        value: What a missing value becomes, or NaN in a column whose missing values stay.
        faintest: The faintest cell that was seen, as it was given.
    """

    value: PerColumn
    faintest: PerColumn

    def apply(self, cells: Cells, design: Design = None) -> Cells:
        return rewritten(cells, lambda x, _: x.where(~x.isnan(), self.value))


@dataclass(frozen=True)
class Factors(Step):
    """Write the level that a factor's dummies give into the first of them. 0 is for none.

    Attributes:
        first: The column of each factor's first dummy.
        levels: The level that each of a factor's dummies stands for, and 0 for other columns.
    """

    first: Int[Tensor, " factor"]
    levels: Float[Tensor, "factor column"]

    def take(self, columns: np.ndarray | slice) -> Self:
        first = np.searchsorted(np.arange(self.levels.shape[1])[columns], self.first.numpy())
        return replace(super().take(columns), first=torch.from_numpy(first))

    def apply(self, cells: Cells, design: Design = None) -> Cells:
        is_dummy = self.levels.sign().T

        def joined(x: Block, _: slice) -> Block:
            is_set = (x == 1).double()
            n_set, n_missing = is_set @ is_dummy, x.isnan().double() @ is_dummy
            is_known = (n_set == 1) | (n_set + n_missing == 0)
            return x.index_copy(1, self.first, (is_set @ self.levels.T).where(is_known, torch.nan))

        return rewritten(cells, joined)


@dataclass(frozen=True)
class Adjustment(Step):
    """Subtract what the covariates explain. Their terms are centred, so the means stay."""

    slopes: Float[Tensor, "term column"]
    needs_design = True

    def apply(self, cells: Cells, design: Design = None) -> Cells:
        assert design is not None
        return DenseCells(self.values(cells, design), cells.budget, cells.mass)

    def values(self, cells: Cells, design: Tensor) -> Block:
        terms = design[:, : len(self.slopes)]
        return mapped(cells, lambda x, rows: x - product(terms[rows], self.slopes))


@dataclass(frozen=True)
class Gradients(Step):
    """Subtract each row's part along some continuous factors.

    Attributes:
        meters: A row's score on a factor is its offset from ``usual``, times the meter.
        loadings: What one unit of that score adds to each column.
    """

    usual: PerColumn
    meters: Float[Tensor, "factor column"]
    loadings: Float[Tensor, "factor column"]

    def apply(self, cells: Cells, design: Design = None) -> Cells:
        def flatten(x: Block, _: slice) -> Block:
            return x - product((x - self.usual).nan_to_num_(0.0) @ self.meters.T, self.loadings)

        if thin := linear(cells):
            scores = thin.times(self.meters.T) - self.meters @ self.usual
            return shifted(thin, scores, self.loadings)
        return rewritten(cells, flatten)


@dataclass(frozen=True)
class Bins(Step):
    """The number of edges below each cell, in each column that has any. Spare edges are +∞."""

    edges: Float[Tensor, "edge column"]

    @property
    def is_binned(self) -> Bool[Tensor, " column"]:
        return self.edges[0].isfinite()

    def apply(self, cells: Cells, design: Design = None) -> Cells:
        is_binned = self.is_binned
        return rewritten(
            cells, lambda x, _: (x[:, None] > self.edges).sum(1).where(is_binned & ~x.isnan(), x)
        )
