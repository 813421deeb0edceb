"""What a pass adds up for some groups of rows, and the model that those sums stand for."""

from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple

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
from gpuvarsel.data.dataset import COLUMNS, Chunk, Dataset
from gpuvarsel.data.memory import release_memory


class ClusterSums(NamedTuple):
    """The sufficient statistics of some groups of rows. Those of other rows add to them.

    Attributes:
        levels: Each group's count of each level of the categorical columns.
        products: Σ yyᵀ over its complete rows, with y = (1, the joint columns less their centres).
        squared_mass: Under survey weights, the sum of its rows' squared masses.
    """

    group_sums: GroupSums
    levels: Float[np.ndarray, "group level"]
    products: Float[np.ndarray, "group term term"] | None
    squared_mass: Float[np.ndarray, " group"] | None

    def regrouped(self, weights: Float[np.ndarray, "new group"]) -> "ClusterSums":
        """Return the sums of new groups, each of which is some of these."""
        if np.array_equal(weights, np.eye(len(self.levels))):
            return self
        rest = (None if each is None else np.tensordot(weights, each, 1) for each in self[1:])
        return ClusterSums(self.group_sums.regrouped(weights), *rest)  # type: ignore[arg-type]


@dataclass(frozen=True)
class WantedSums:
    """Which sums a pass is to add up. It is sliced as the columns are.

    Attributes:
        centre: A value near each column's mean.
        with_signs: Whether the cells above and below zero are counted.
        joint: The columns that have a covariance matrix, if any.
    """

    centre: np.ndarray
    layout: Layout
    is_survey: bool
    with_signs: bool = False
    joint: np.ndarray | None = None

    def __getitem__(self, part: slice) -> "WantedSums":
        return replace(self, centre=self.centre[part], layout=self.layout.between(part))

    @property
    def width(self) -> int:
        """How many numbers one group's sums are."""
        return (2 + self.with_signs) * len(self.centre) + len(self.layout.levels)

    def of(self, cells: Cells, weights: Float[Tensor, "group row"]) -> ClusterSums:
        """Return these sums of some cells. The rows' masses multiply the weights."""
        counted = group_sums(cells, weights, self.centre, self.with_signs)
        products = None if self.joint is None else self._products(cells, weights, self.joint)
        squares = None
        if self.is_survey and cells.mass is not None:
            squares = (weights * cells.mass.square()).sum(1).cpu().numpy()
        return ClusterSums(counted, level_counts(cells, weights, self.layout), products, squares)

    def _products(self, cells: Cells, weights: Tensor, joint: np.ndarray) -> np.ndarray:
        columns, centre = send(cells.device, joint, self.centre[joint])
        weights = weights if cells.mass is None else weights * cells.mass
        total = weights.new_zeros(len(weights), len(joint) + 1, len(joint) + 1)
        for rows in cells.budget.blocks(cells.shape[0], 16 * total[..., 0].numel(), at_least=16):
            terms = torch.nn.functional.pad(cells.block(rows, columns) - centre, (1, 0), value=1.0)
            terms = terms.where(~terms.isnan().any(1, keepdim=True), 0.0)
            total += product(weights[:, None, rows] * terms.T, terms)
        return total.cpu().numpy()

    def cells(self, sums: ClusterSums, log_factorials: np.ndarray | None = None) -> GroupedCells:
        """Return the table in which each group stands in as one heavy row."""
        starts, n_levels = np.zeros(len(self.centre), np.int64), self.layout.n_levels
        starts[self.layout.categorical] = n_levels.cumsum() - n_levels
        levels = LevelCounts(sums.levels, starts)
        return GroupedCells(sums.group_sums, levels, log_factorials, sums.squared_mass)


def sums_by_columns(
    data: Dataset,
    weights: Float[np.ndarray, "group row"],
    wanted: tuple[WantedSums, ...],
    first_as_given: bool = False,
) -> tuple[ClusterSums, ...]:
    """Return a wide table's sums after its steps; the first of them before, if that is wanted."""
    add_up = partial(_of_columns, weights, first_as_given)
    found = tuple(
        ClusterSums(
            GroupSums.side_by_side([part.group_sums for part in parts]),
            np.hstack([part.levels for part in parts]),
            None,
            parts[0].squared_mass,
        )
        for parts in data.sum("adding up the clusters", COLUMNS, add_up, wanted)
    )
    release_memory()
    return found


def _of_columns(
    weights: np.ndarray, first_as_given: bool, chunk: Chunk, wanted: tuple[WantedSums, ...]
) -> tuple[list[ClusterSums], ...]:
    (sent,) = send(chunk.given.device, weights)
    tables = (chunk.given, chunk.prepared) if first_as_given else (chunk.prepared,)
    return tuple([each.of(cells, sent)] for each, cells in zip(wanted, tables, strict=False))


def first_sums(cells: Cells, weights: Float[Tensor, "group row"]) -> tuple[Tensor, Tensor]:
    """Return each group's observed cells in every column, and their totals, both by mass."""
    heavy = weights if cells.mass is None else weights * cells.mass
    size = heavy.sum(1, keepdim=True)
    if isinstance(cells, ShiftedCells):
        shift = product(product(heavy, cells.scores), cells.loadings)
        return size, first_sums(cells.base, weights)[1] - shift
    if isinstance(cells, SparseCells) and cells.is_complete:
        return size, reduce(Tensor.add_, (band.sums(own) for band, own in layers(cells, heavy)))
    found = group_sums(cells, weights, np.zeros(cells.shape[1]))
    seen, totals = send(cells.device, found.seen.copy(), found.first)
    return seen, totals


def grouped_model(
    cells: GroupedCells,
    sums: ClusterSums,
    wanted: WantedSums,
    layout: Layout,
    prior: Prior,
    covariance: str,
    support: np.ndarray | None,
) -> tuple[Model, Weights]:
    """Return a model of all the rows, and weights that put each group in a cluster of its own."""
    weights = torch.eye(cells.shape[0], dtype=torch.float64)[None]
    if covariance not in JOINT:
        return build_model(cells, layout, prior, covariance, support), weights
    points = _standing_in(sums, wanted, summarise(cells))
    model = build_model(points, layout, prior, covariance, support)
    assert isinstance(model, Full)
    # The prior follows the correlations of the rows that are stood in for.
    ratio = (model.cloud.scale.diagonal() / model.cloud.covariance.diagonal()).sqrt()
    cloud = replace(model.cloud, scale=model.cloud.covariance * outer(ratio, ratio))
    return replace(model, cloud=cloud), weights.repeat_interleave(2 * len(layout.columns), 2)


def best_support(model: Model, weights: Weights, support: Support) -> Support:
    """Return MICL's variables. Where a model step changes one at a time, it begins from these."""
    for _ in range(1 if model.factors else 2 * support.shape[1]):
        before, (_, support) = support, model.assess(weights, support, "best")
        if torch.equal(before, support):
            break
    return support


def _standing_in(sums: ClusterSums, wanted: WantedSums, summary: ColumnSummary) -> DenseCells:
    """Return two heavy rows on every axis of each group's covariance, which have its moments."""
    assert sums.products is not None and wanted.joint is not None
    products, count = torch.from_numpy(sums.products), len(wanted.joint)
    size = products[:, 0, :1].clamp(min=1e-300)
    mean, sd = products[:, 0, 1:] / size, summary.sd[wanted.joint]
    covariance = products[:, 1:, 1:] / size[..., None] - outer(mean, mean)
    variances, axes = torch.linalg.eigh(covariance / outer(sd, sd))
    reach = (axes * (count * variances.clamp(min=0)).sqrt()[:, None]).mT * sd
    values = torch.from_numpy(wanted.centre).repeat(len(size) * 2 * count, 1)
    values[:, wanted.joint] += (mean[:, None] + torch.cat([reach, -reach], 1)).flatten(0, 1)
    cells = DenseCells(values, BUDGET, (size / (2 * count)).repeat_interleave(2 * count))
    ones = torch.ones_like(summary.count)
    cells.memo["summary"] = summary._replace(mass=size.sum() * ones, count=len(values) * ones)
    return cells
