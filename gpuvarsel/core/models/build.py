"""From cells and their kinds to a model."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.models.diagonal import Diagonal
from gpuvarsel.core.models.full import Full
from gpuvarsel.core.models.model import Model
from gpuvarsel.core.models.tied import Tied
from gpuvarsel.core.prior import Prior, support_costs
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells, DenseCells
from gpuvarsel.core.table.columns import moments, summarise
from gpuvarsel.core.table.families import Categorical, Family, Gaussian, Pooled
from gpuvarsel.core.table.features import Table
from gpuvarsel.core.table.group_sums import group_sums
from gpuvarsel.core.table.grouped import GroupedCells, GroupedTable, LevelCounts
from gpuvarsel.core.table.sparse import SparseCells
from gpuvarsel.core.table.stack import Stack
from gpuvarsel.kinds import FAMILIES, family_of

_MODELS: dict[str, Callable[[Table, Tensor | None], Model]] = {
    "diag": Diagonal,
    "full": Full.build,
    "pooled": Diagonal,
    "tied": Tied.build,
}
COVARIANCES = tuple(_MODELS)
#: Those with a covariance matrix.
JOINT = ("full", "tied")


class Layout(NamedTuple):
    """Which columns each family takes, ascending. Columns in none stay outside the model.

    Attributes:
        declared: Those of the declared ``FAMILIES``, such as counts, one family after another.
        n_levels, levels: The categorical columns' numbers of levels, and their values end to end.
        families: For each of ``declared``, its family's place in ``FAMILIES``.
    """

    continuous: np.ndarray
    declared: np.ndarray
    categorical: np.ndarray
    n_levels: np.ndarray
    levels: np.ndarray
    families: np.ndarray = np.zeros(0, np.int64)

    @classmethod
    def of(
        cls,
        continuous: np.ndarray,
        counts: np.ndarray,
        categorical: np.ndarray,
        levels: dict[int, np.ndarray],
    ) -> "Layout":
        """Return the layout of these columns. ``levels`` has each categorical one's values."""
        values = [levels[j] for j in categorical.tolist()]
        n_levels = np.array([len(each) for each in values], dtype=np.int64)
        families = np.full(len(counts), list(FAMILIES).index("count"))
        return cls(
            continuous, counts, categorical, n_levels, np.concatenate([[], *values]), families
        )

    @classmethod
    def of_kinds(cls, kinds: np.ndarray, levels: dict[int, np.ndarray]) -> "Layout":
        """Return the layout of a table whose columns have these kinds."""
        families, declared = np.nonzero([kinds == kind for kind in FAMILIES])
        continuous, categorical = (
            np.flatnonzero(kinds == k) for k in ("continuous", "categorical")
        )
        layout = cls.of(continuous, declared[:0], categorical, levels)
        return layout._replace(declared=np.ascontiguousarray(declared), families=families)

    def between(self, part: slice) -> "Layout":
        """Return the layout of a run of the table's columns, numbered from its first."""
        is_inside = (self.declared >= part.start) & (self.declared < part.stop)
        numbers, factors = (
            slice(*np.searchsorted(each, [part.start, part.stop]))
            for each in (self.continuous, self.categorical)
        )
        first, n_levels = self.n_levels[: factors.start].sum(), self.n_levels[factors]
        return Layout(
            self.continuous[numbers] - part.start,
            self.declared[is_inside] - part.start,
            self.categorical[factors] - part.start,
            n_levels,
            self.levels[first : first + n_levels.sum()],
            self.families[is_inside],
        )

    def of_kind(self, kind: str) -> np.ndarray:
        """Return the columns of one of the declared families."""
        return self.declared[self.families == list(FAMILIES).index(kind)]

    @property
    def counts(self) -> np.ndarray:
        """The columns of Poisson counts."""
        return self.of_kind("count")

    @property
    def columns(self) -> np.ndarray:
        """The column of each of the model's variables."""
        return np.concatenate([self.continuous, self.declared, self.categorical])


def build_table(cells: Cells, layout: Layout, prior: Prior, pooled: bool = False) -> Table:
    summary = summarise(cells)
    n_rows = float(cells.mass.sum()) - 0.5 if isinstance(cells, GroupedCells) else cells.shape[0]
    incomplete = (summary.count < n_rows).view(-1, cells.shape[1]).any(0).cpu().numpy()
    continuous, declared, categorical, n_levels, levels = send(cells.device, *layout[:5])
    families: list[Family] = []
    if len(continuous):
        given = continuous, incomplete[layout.continuous].any(), summary, prior
        families.append(Pooled.of(*given, cells) if pooled else Gaussian.build(*given))
    for place, kind in enumerate(FAMILIES):
        if len(columns := layout.of_kind(kind)):
            own = declared[np.searchsorted(layout.families, place) :][: len(columns)]
            families.append(family_of(kind).build(own, incomplete[columns].any(), cells, prior))
    if len(categorical):
        missing = incomplete[layout.categorical].any()
        families.append(Categorical.build(categorical, missing, n_levels, levels, prior))
    return _table_of(cells, tuple(families))


def _table_of(cells: Cells, families: tuple[Family, ...]) -> Table:
    if isinstance(cells, DenseCells) and cells.values.ndim == 3:
        return Stack(cells, families)
    return (
        GroupedTable(cells, families) if isinstance(cells, GroupedCells) else Table(cells, families)
    )


def level_counts(cells: Cells, weights: Float[Tensor, "group row"], layout: Layout) -> np.ndarray:
    """Each group's count of every level of the categorical columns, end to end."""
    if not len(layout.categorical):
        return np.zeros((len(weights), 0))
    columns, n_levels, levels = send(cells.device, *layout[2:5])
    family = Categorical.build(columns, False, n_levels, levels, Prior())
    return _table_of(cells, (family,)).statistics(weights[None]).families[0][1][0].cpu().numpy()


def grouped_cells(
    cells: Cells, weights: Float[Tensor, "group row"], layout: Layout, with_signs: bool = False
) -> GroupedCells:
    """Return some groups' sufficient statistics, on the host, as a table of one row for each."""
    is_sparse = isinstance(cells, SparseCells)
    centre = np.zeros(cells.shape[1]) if is_sparse else np.nan_to_num(moments(cells).centre)
    starts = np.zeros(cells.shape[1], np.int64)
    starts[layout.categorical] = layout.n_levels.cumsum() - layout.n_levels
    levels = LevelCounts(level_counts(cells, weights, layout), starts)
    squared = None if cells.mass is None else (weights @ cells.mass.square()).cpu().numpy()
    return GroupedCells(group_sums(cells, weights, centre, with_signs), levels, None, squared)


def build_model(
    cells: Cells, layout: Layout, prior: Prior, covariance: str, support: np.ndarray | None
) -> Model:
    """The model of a table. ``support``, a mask over all its columns, fixes the variables."""
    table = build_table(cells, layout, prior, pooled=covariance == "pooled")
    costs = support_costs(table.n_variables, cells.device) if prior.sparse else None
    model: Model = _MODELS[covariance](table, costs)
    if support is None:
        return model
    return model.fix(send(cells.device, support[layout.columns])[0])
