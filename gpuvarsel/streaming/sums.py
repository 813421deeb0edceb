"""What a pass adds up for some groups of rows, and the model that those sums stand for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.models.build import JOINT, Layout, build_model, level_counts
from gpuvarsel.core.models.full import Full
from gpuvarsel.core.models.full.scatter import outer
from gpuvarsel.core.models.model import Model
from gpuvarsel.core.prior import Prior
from gpuvarsel.core.runtime.kernels import product
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells, DenseCells
from gpuvarsel.core.table.columns import ColumnSummary, summarise
from gpuvarsel.core.table.features import Support, Weights
from gpuvarsel.core.table.group_sums import GroupSums, group_sums, layers
from gpuvarsel.core.table.grouped import BUDGET, GroupedCells, LevelCounts
from gpuvarsel.core.table.shifted import ShiftedCells
from gpuvarsel.core.table.sparse import SparseCells


class Sums(NamedTuple):
    """Of each group.

    Attributes:
        levels: Its count of each level of the categorical columns.
        products: Σ yyᵀ over its complete rows, with y = (1, the joint columns less their centres).
    """

    group_sums: GroupSums
    levels: Float[np.ndarray, "group level"]
    products: Float[np.ndarray, "group term term"] | None

    @classmethod
    def per_batch(cls, parts: Sequence["Sums"]) -> "Sums":
        levels = np.hstack([part.levels for part in parts])
        return cls(GroupSums.per_batch([part.group_sums for part in parts]), levels, None)

    def regrouped(self, weights: Float[np.ndarray, "new group"]) -> "Sums":
        if np.array_equal(weights, np.eye(len(self.levels))):
            return self
        products = None if self.products is None else np.tensordot(weights, self.products, 1)
        return Sums(self.group_sums.regrouped(weights), weights @ self.levels, products)


@dataclass(frozen=True)
class Asked:
    """Which sums are wanted. It is sliced as the columns are.

    Attributes:
        centre: Near each column's mean.
        joint: The columns that have a covariance matrix, if any.
    """

    centre: np.ndarray
    layout: Layout
    with_signs: bool = False
    joint: np.ndarray | None = None

    def __getitem__(self, part: slice) -> "Asked":
        return replace(self, centre=self.centre[part], layout=self.layout.between(part))

    @property
    def width(self) -> int:
        """The numbers that a group brings."""
        return (2 + self.with_signs) * len(self.centre) + len(self.layout.levels)

    def of(self, cells: Cells, weights: Float[Tensor, "group row"]) -> Sums:
        counted = group_sums(cells, weights, self.centre, self.with_signs)
        products = None if self.joint is None else self._products(cells, weights, self.joint)
        return Sums(counted, level_counts(cells, weights, self.layout), products)

    def _products(self, cells: Cells, weights: Tensor, joint: np.ndarray) -> np.ndarray:
        columns, centre = send(cells.device, joint, self.centre[joint])
        total = weights.new_zeros(len(weights), len(joint) + 1, len(joint) + 1)
        for rows in cells.budget.blocks(cells.shape[0], 16 * total[..., 0].numel(), at_least=16):
            terms = torch.nn.functional.pad(cells.block(rows, columns) - centre, (1, 0), value=1.0)
            terms = terms.where(~terms.isnan().any(1, keepdim=True), 0.0)
            total += product(weights[:, None, rows] * terms.T, terms)
        return total.cpu().numpy()

    def cells(self, sums: Sums, log_factorials: np.ndarray | None = None) -> GroupedCells:
        starts, n_levels = np.zeros(len(self.centre), np.int64), self.layout.n_levels
        starts[self.layout.categorical] = n_levels.cumsum() - n_levels
        return GroupedCells(sums.group_sums, LevelCounts(sums.levels, starts), log_factorials)


def first_sums(cells: Cells, weights: Float[Tensor, "group row"]) -> tuple[Tensor, Tensor]:
    """Each group's observed cells in every column, and their totals."""
    size = weights.sum(1, keepdim=True)
    if isinstance(cells, ShiftedCells):
        shift = product(product(weights, cells.scores), cells.loadings)
        return size, first_sums(cells.base, weights)[1] - shift
    if isinstance(cells, SparseCells) and cells.is_complete:
        return size, reduce(Tensor.add_, (band.sums(own) for band, own in layers(cells, weights)))
    found = group_sums(cells, weights, np.zeros(cells.shape[1]))
    seen, totals = send(cells.device, found.seen.copy(), found.first)
    return seen, totals


def means_of(cells: Cells, weights: Float[Tensor, "group row"]) -> Float[Tensor, "group column"]:
    seen, totals = first_sums(cells, weights)
    return totals / seen


class Grouped(NamedTuple):
    """A model of all the rows, and the weights that put each group in a cluster of its own."""

    model: Model
    weights: Weights

    @classmethod
    def of(cls, cells: GroupedCells, sums: Sums, asked: Asked, *arguments: Any) -> "Grouped":
        """The ``arguments`` are the layout, prior, covariance and support of ``build_model``."""
        weights = torch.eye(cells.shape[0], dtype=torch.float64)[None]
        if arguments[2] not in JOINT:
            return cls(build_model(cells, *arguments), weights)
        points = _standing_in(sums, asked, summarise(cells))
        return cls(
            _joint(points, *arguments), weights.repeat_interleave(2 * len(arguments[0].columns), 2)
        )

    def selected(self, support: Support) -> Support:
        """The best support. Where a model step changes one variable, they begin from this one."""
        for _ in range(1 if self.model.factors else 2 * support.shape[1]):
            before, (_, support) = support, self.model.assess(self.weights, support, "best")
            if torch.equal(before, support):
                break
        return support


def _standing_in(sums: Sums, asked: Asked, summary: ColumnSummary) -> DenseCells:
    """For each group, two heavy rows on every axis of its covariance, which have its moments."""
    assert sums.products is not None and asked.joint is not None
    products, count = torch.from_numpy(sums.products), len(asked.joint)
    size = products[:, 0, :1].clamp(min=1e-300)
    mean, sd = products[:, 0, 1:] / size, summary.sd[asked.joint]
    covariance = products[:, 1:, 1:] / size[..., None] - outer(mean, mean)
    variances, axes = torch.linalg.eigh(covariance / outer(sd, sd))
    reach = (axes * (count * variances.clamp(min=0)).sqrt()[:, None]).mT * sd
    values = torch.from_numpy(asked.centre).repeat(len(size) * 2 * count, 1)
    values[:, asked.joint] += (mean[:, None] + torch.cat([reach, -reach], 1)).flatten(0, 1)
    cells = DenseCells(values, BUDGET, (size / (2 * count)).repeat_interleave(2 * count))
    ones = torch.ones_like(summary.count)
    cells.memo["summary"] = summary._replace(mass=size.sum() * ones, count=len(values) * ones)
    return cells


def _joint(cells: Cells, layout: Layout, prior: Prior, covariance: str, support: Any) -> Model:
    """Its prior follows the correlations of the rows that are stood in for."""
    model = build_model(cells, layout, prior, covariance, support)
    assert isinstance(model, Full)
    cloud = model.cloud
    ratio = (cloud.scale.diagonal() / cloud.covariance.diagonal()).sqrt()
    return replace(model, cloud=replace(cloud, scale=cloud.covariance * outer(ratio, ratio)))
