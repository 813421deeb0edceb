"""The rows of one split as points: where candidates are found and measured."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.auto import settings
from gpuvarsel.auto.geometry import Geometry
from gpuvarsel.auto.screening import Screen, screen
from gpuvarsel.auto.subtables import Subtable
from gpuvarsel.core.explore.gap_test import all_apart
from gpuvarsel.core.explore.scores import FEW_COLUMNS, normal_scores
from gpuvarsel.core.models.full import Collinear
from gpuvarsel.errors import InputError
from gpuvarsel.preparation.blocks import can_be_dense, subsample_indices
from gpuvarsel.preparation.outliers import far_group
from gpuvarsel.preparation.table import PreparedTable
from gpuvarsel.preparation.ties import tied

#: Many columns; few, with categories or ties; few measurements; and those with a covariance matrix.
Shape = Literal["wide", "mixed", "narrow", "regular"]


@dataclass(frozen=True)
class Explored:
    """The rows that one split explores, and what their columns show.

    Attributes:
        rows: Their places in the table, and ``far`` those of a group far from all the others.
        whole: Those rows in all the columns that vary.
        can_be_dense: Whether factors may be subtracted from all the rows, which fills in zeros.
    """

    rows: np.ndarray
    far: np.ndarray
    screen: Screen
    whole: Subtable
    can_be_dense: bool

    @classmethod
    def of(cls, table: PreparedTable, rows: np.ndarray, most: int | None = None) -> "Explored":
        """Subsample these rows of a whole table, add any far group, and screen the columns."""
        rows, far = _explored(table, rows, most or settings.EXPLORED_ROWS, settings.TESTED_ROWS)
        whole = Subtable.of(table.take(rows).varying())
        (seen,) = screen([whole])
        seen = seen._replace(found=seen.found or len(far) > 0)
        return cls(rows, far, seen, whole, can_be_dense(table.cells))

    @classmethod
    def of_each(cls, table: PreparedTable, clusters: Sequence[np.ndarray]) -> list["Explored"]:
        """Subsample each cluster's rows, and screen the columns of all as one batch."""
        most = settings.EXPLORED_ROWS
        explored = [_explored(table, rows, most, most) for rows in clusters]
        wholes = Subtable.of_each(table, [rows for rows, _ in explored])
        found = []
        for rows, (some, far), whole, seen in zip(
            clusters, explored, wholes, screen(wholes, are_clusters=True), strict=True
        ):
            if not seen.found and settings.TESTED_ROWS < len(rows) <= most:
                # The tests saw only some of the rows, and so perhaps too few of a small group.
                far = far_group(table, rows, rows)
            seen = seen._replace(found=seen.found or len(far) > 0)
            found.append(cls(some, far, seen, whole, can_be_dense(table.cells, len(rows))))
        return found

    @cached_property
    def is_wide(self) -> bool:
        is_categorical = self.whole.table.on(self.screen.columns).is_categorical
        is_mostly_levels = 2 * is_categorical.sum() > len(is_categorical)
        return len(is_categorical) > (FEW_COLUMNS if is_mostly_levels else settings.NARROW_COLUMNS)

    @cached_property
    def working(self) -> Subtable:
        """The rows in the columns that candidates come from."""
        table = self.whole.on(self.screen.columns)
        if not self.is_wide:
            return table
        is_singled_out = len(table.columns) < len(self.whole.columns)
        return table.on(
            np.concatenate([_informative_columns(part, is_singled_out) for part in table.parts])
        )


def _explored(
    table: PreparedTable, rows: np.ndarray, most: int, least_searched: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return a sample with any far group, and that group. It is looked for among all the rows."""
    sample = rows[subsample_indices(len(rows), most)]
    far = far_group(table, rows, sample) if len(rows) > least_searched else rows[:0]
    return np.union1d(sample, far), far


def _informative_columns(table: Subtable, is_singled_out: bool) -> np.ndarray:
    """Return the columns of one assay in which candidates are looked for.

    Among columns in one unit, the most variable quarter says most about the rows.
    """
    columns, most = table.columns, settings.EXPLORED_COLUMNS
    if not table.table.one_unit or (is_singled_out and len(columns) < most / 4):
        return columns[subsample_indices(len(columns), 2 * most)]
    variable = table.most_variable(int(np.clip(len(columns) / 4, FEW_COLUMNS, most)))
    return np.union1d(variable.columns, columns[table.table.is_categorical])


@dataclass(frozen=True, eq=False)
class Space:
    """A sample as points. It is the table at this ``place`` in a batch, its ``geometry``."""

    sample: Explored
    shape: Shape
    geometry: Geometry
    place: int = 0

    @classmethod
    def of(cls, table: PreparedTable, rows: np.ndarray, most: int | None = None) -> "Space":
        """Return the space of some rows of a whole table."""
        return cls.of_sample(Explored.of(table, rows, most))

    @classmethod
    def of_sample(cls, sample: Explored) -> "Space":
        """Return the space of one subsample, as a batch of one.

        A covariance matrix takes only the complete rows.
        """
        if sample.is_wide:
            return cls(sample, "wide", Geometry([sample.working], True))
        shape, kept, working = _shaped(sample.working.copied)
        whole = Subtable.of(sample.whole.copied.take(kept))
        sample = replace(sample, rows=sample.rows[kept], whole=whole)
        return cls(sample, shape, Geometry([Subtable.of(working)], False))

    @classmethod
    def of_batch(cls, samples: Sequence[Explored]) -> list["Space"]:
        """Return the spaces of clusters that are all wide, or of which none is."""
        geometry = Geometry([each.working for each in samples], samples[0].is_wide, is_inside=True)
        shape: Shape = "wide" if geometry.is_wide else "narrow"
        return [cls(sample, shape, geometry, place) for place, sample in enumerate(samples)]

    def on(self, columns: np.ndarray) -> "Space":
        """Return the same rows with other working columns, which are few."""
        return Space(self.sample, "narrow", Geometry([self.sample.whole.on(columns)], False))

    @property
    def rows(self) -> np.ndarray:
        return self.sample.rows

    @property
    def screen(self) -> Screen:
        return self.sample.screen

    @property
    def working(self) -> Subtable:
        return self.geometry.tables[self.place]

    @property
    def table(self) -> PreparedTable:
        """The rows in the working columns, as a table that models can be built on."""
        return self.working.copied

    @property
    def whole(self) -> PreparedTable:
        """The explored rows in all the columns that vary, as a table."""
        return self.sample.whole.copied

    @property
    def mass(self) -> np.ndarray:
        """Each row's weight."""
        return self.geometry.mass_on_host[self.place, : len(self.rows)]

    @cached_property
    def numbers(self) -> np.ndarray:
        """The working columns that are numbers or ordered levels."""
        return np.setdiff1d(self.working.columns, self.working.table.unordered, assume_unique=True)

    def _own(self, batch: Tensor, widths: np.ndarray) -> Float[Tensor, "row coordinate"]:
        return batch[self.place, : len(self.rows), : widths[self.place]]

    @cached_property
    def centred(self) -> tuple[Float[Tensor, "row coordinate"], Float[Tensor, " number"]]:
        """The rows' coordinates, numbers first, and what each column of numbers was divided by."""
        centred, _, columns, units = self.geometry.coordinates
        unit = self.working.table.sent(units[self.place, : len(self.numbers)])
        return self._own(centred, (columns >= 0).sum(1)), unit

    @property
    def components(self) -> Float[Tensor, "row component"]:
        return self._own(*self.geometry.components[:2])

    @property
    def n_clear(self) -> int:
        """How many components stand above the noise."""
        return int(self.geometry.components.n_clear[self.place])

    @property
    def factors(self) -> Float[Tensor, "row factor"]:
        """The components that latent factors, and the clusters behind them, span."""
        return self._own(self.geometry.few_factors, self.geometry.n_few(self.geometry.factors))

    @property
    def factor_points(self) -> np.ndarray:
        """The ``factors``, on the host."""
        return self.geometry.factors_on_host[self.place, : len(self.rows), : self.factors.shape[1]]

    def measures(self, labels: np.ndarray) -> np.ndarray:
        """Return the silhouette and the modularity of a partition, or of each of several."""
        some, n_rows = np.atleast_2d(labels), self.geometry.n_rows
        batch = np.full((len(n_rows), len(some), n_rows.max()), -1)
        batch[self.place, :, : len(self.rows)] = some
        found = self.geometry.measures(self.working.table.sent(batch), int(some.max()) + 1)
        return found[self.place].cpu().numpy().reshape(*labels.shape[:-1], 2)

    def separation(self, measures: np.ndarray) -> np.ndarray:
        """Return the one number by which partitions are compared, from their ``measures``.

        The modularity asks for few rows on the clusters' borders, and the silhouette for compact
        clusters. Among few columns the silhouette nearly always prefers two, so it is left out.
        """
        return (measures @ [self.shape == "wide", settings.GRAPH_WEIGHT]).round(6)

    @cached_property
    def points(self) -> np.ndarray:
        """The rows' coordinates for the gap test: leading components, or a few columns.

        Ties are spread out, or every two levels would have a gap.
        """
        geometry, table = self.geometry, self.working.table
        points = geometry.points_on_host[self.place, : len(self.rows)]
        if self.shape == "wide":
            return points[:, : geometry.n_few(geometry.components)[self.place]]
        centred = torch.from_numpy(points[:, geometry.coordinates.columns[self.place] >= 0])
        is_stepped = np.ones(centred.shape[1], bool)
        # Among counts or above a floor, even a few equal cells lie a step from all the others.
        is_stepped[: len(self.numbers)] = np.isin(self.numbers, [*table.levels, *table.lattice])
        is_tied = tied(centred) | (tied(centred, 0) & (is_stepped | (table.depth is not None)))
        return np.where(is_tied, normal_scores(centred).numpy(), centred.numpy())

    @cached_property
    def _verdicts(self) -> dict[tuple[bool, bytes], bool]:
        return {}

    def are_apart(self, labels: np.ndarray, on_factors: bool) -> bool:
        """Return whether every two clusters have a gap. A partition is tested only once."""
        _, firsts, inverse = np.unique(labels, return_index=True, return_inverse=True)
        if (key := (on_factors, firsts[inverse].tobytes())) not in self._verdicts:
            self._verdicts[key] = all_apart(
                self.factor_points if on_factors else self.points, labels
            )
        return self._verdicts[key]


def _shaped(table: PreparedTable) -> tuple[Shape, np.ndarray, PreparedTable]:
    """Return the shape of a few working columns, the rows that can be explored, and their table."""
    rows = np.arange(table.n_rows)
    if not len(table.columns):
        return "narrow", rows, table
    block = table.block()
    if table.is_categorical.any() or (table.depth is None and tied(block).any()):
        return "mixed", rows, table
    complete = rows[~block.isnan().any(1).cpu().numpy()]
    if len(complete) >= max(settings.COMPLETE_SHARE * len(rows), 2 * len(table.columns) + 2) and (
        regular := _without_collinear(table.take(complete).varying())
    ):
        return "regular", complete, regular
    return "narrow", rows, table


def _without_collinear(table: PreparedTable) -> PreparedTable | None:
    """Drop the columns that others determine. Return None if no covariance matrix can be fitted."""
    while len(table.columns) > 1:
        try:
            table.model("tied")
            return table
        except Collinear as found:
            table = replace(table, columns=table.columns[table.columns != found.column])
        except InputError:
            break
    return None
