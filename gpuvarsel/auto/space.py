"""The rows of one split as points: where candidates are found and measured."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.auto import settings
from gpuvarsel.auto.screening import Screen, screen
from gpuvarsel.core.explore.components import STRONGEST, leading, n_above_noise, noise_levels
from gpuvarsel.core.explore.distances import distances, silhouette
from gpuvarsel.core.explore.graph import Graph
from gpuvarsel.core.explore.scores import FEW_COLUMNS, normal_scores
from gpuvarsel.core.models.full import Collinear
from gpuvarsel.core.models.model import Model
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.columns import summarise
from gpuvarsel.errors import InputError
from gpuvarsel.preparation.blocks import can_be_dense, spaced
from gpuvarsel.preparation.outliers import far_group
from gpuvarsel.preparation.table import PreparedTable
from gpuvarsel.preparation.ties import tied

#: Many columns; few, with categories or ties; few measurements; and those with a covariance matrix.
Shape = Literal["wide", "mixed", "narrow", "regular"]


@dataclass(frozen=True)
class Space:
    """A sample of a cluster's rows.

    Attributes:
        rows: Their places in the table, and ``is_far`` those in a group far from all the others.
        whole, table: Those rows in all the columns that vary, and in the explored ones.
        can_be_dense: Whether gradients may be subtracted from all the rows, which fills in zeros.
        n_dimensions: In place of the components above the noise, this many.
    """

    rows: np.ndarray
    is_far: np.ndarray
    screen: Screen
    whole: PreparedTable
    table: PreparedTable
    shape: Shape
    can_be_dense: bool
    n_dimensions: int | None = None

    @classmethod
    def of(cls, table: PreparedTable, rows: np.ndarray, most: int | None = None) -> "Space":
        """A far group is looked for among all the ``rows``, since a sample would miss it."""
        sample = rows[spaced(len(rows), most or settings.EXPLORED_ROWS)]
        far = far_group(table, rows, sample) if len(rows) > settings.TESTED_ROWS else rows[:0]
        rows = np.union1d(sample, far)
        whole = table.take(rows).varying()
        seen = Screen(False, whole.columns, whole.columns, np.zeros((0, 0)))
        seen = screen(whole) if len(whole.columns) else seen
        shape, kept, working = _shaped(
            whole.on(seen.columns), len(seen.columns) < len(whole.columns)
        )
        seen = seen._replace(found=seen.found or len(far) > 0)
        rows, whole = rows[kept], whole.take(kept)
        return cls(rows, np.isin(rows, far), seen, whole, working, shape, can_be_dense(table.cells))

    @cached_property
    def model(self) -> Model:
        return self.table.model("pooled")

    @cached_property
    def _ordered(self) -> PreparedTable:
        """With ordered levels as the numbers that they are."""
        return self.table.as_numbers(np.setdiff1d(self.table.columns, self.table.unordered))

    @cached_property
    def centred(self) -> tuple[Float[Tensor, "row coordinate"], Float[Tensor, " number"]]:
        """The rows' coordinates, numbers first, and what each column of numbers was divided by."""
        numbers, features = self._ordered.continuous, self._ordered.model("pooled").table.rough()
        points = features.points()
        unit = features.families[0].line()[1] if len(numbers) else points.new_zeros(0)  # type: ignore[index]
        if self.shape != "wide":
            return points.sub_(points.mean(0)), unit
        standard, parts = unit, self.table.parts
        for part in (part for part in parts if part.one_unit):
            is_shared = part.sent(np.isin(numbers, part.continuous))
            unit = unit[is_shared].square().mean().sqrt().where(is_shared, unit)
        points[:, : len(numbers)] *= (standard / unit).float()
        points.sub_(points.mean(0))
        if self.table.has_missing:
            # Missing cells sit at the mean, and would pull their rows towards the centre.
            seen = (~self.table.block().isnan()).float().mean(1, keepdim=True)
            points.mul_((seen.mean() / seen).clamp_(max=4)).sub_(points.mean(0))
        if len(parts) > 1:
            weights = _balance(points, [np.isin(numbers, part.columns) for part in parts])
            points[:, : len(numbers)] *= weights
            unit = unit / weights
        return points, unit

    @property
    def numbers(self) -> np.ndarray:
        return self._ordered.continuous

    def _reduced(self, centred: Tensor) -> tuple[Float[Tensor, "row component"], int]:
        """The leading components, and how many stand above the noise. Among few columns all do."""
        components, spectrum = leading(centred, settings.N_COMPONENTS)
        total, shape = float(centred.square().sum()), (len(centred), centred.shape[1])
        n_clear = n_above_noise(spectrum, total, shape) if self.shape == "wide" else len(spectrum)
        return components, self.n_dimensions or n_clear

    @cached_property
    def _components(self) -> tuple[Float[Tensor, "row component"], int]:
        return self._reduced(self.centred[0])

    @cached_property
    def _factors(self) -> tuple[Float[Tensor, "row component"], int]:
        if self.shape != "wide":
            return self._components
        centred, (components, count) = self.centred[0], self._components
        # Uneven noise takes many components, so it is first measured on what a few leave.
        for most in STRONGEST, settings.GAP_COMPONENTS:
            by_row, by_column = noise_levels(centred, components[:, : min(count, most)])
            components, count = self._reduced((centred / by_row).div_(by_column))
            components = components * by_row
        return components, count

    @property
    def n_factors(self) -> int:
        return self._factors[1]

    @property
    def factors(self) -> Float[Tensor, "row factor"]:
        """The components that gradients, and the clusters behind them, span.

        They are found with the noise made even, or each noisy row and column would get its own.
        """
        return self._few(*self._factors)

    def _few(self, components: Tensor, count: int) -> Tensor:
        """No more of a wide table's components than a covariance matrix can bear."""
        most = min(settings.GAP_COMPONENTS, len(self.rows) // 3) if self.shape == "wide" else count
        return components[:, : max(min(count, most), 1)]

    @property
    def components(self) -> Float[Tensor, "row component"]:
        return self._components[0]

    @property
    def n_clear(self) -> int:
        return self._components[1]

    @property
    def clear_components(self) -> Float[Tensor, "row component"]:
        return self.components[:, : max(self.n_clear, 2)]

    @cached_property
    def _profiles(self) -> tuple[Float[Tensor, "row component"], int]:
        """The components of a wide table once each row of an assay is standardised.

        Distances then compare the rows' profiles, as a correlation does, and not their brightness.
        """
        parts = [part for part in self.table.parts if part.one_unit and self.shape == "wide"]
        if not parts:
            return self._components
        centred, unit = self.centred
        means, points = summarise(self.table.cells).mean, centred.clone()
        for part in parts:
            own = part.sent(np.flatnonzero(np.isin(self.numbers, part.continuous)))
            cells = centred[:, own] + (means[part.sent(part.continuous)] / unit[own]).float()
            spread, level = torch.std_mean(cells, 1, correction=0, keepdim=True)
            cells = cells.sub_(level).mul_((spread.mean() / spread).nan_to_num_(0.0, 0.0))
            points[:, own] = cells.sub_(cells.mean(0))
        return self._reduced(points)

    @cached_property
    def coordinates(self) -> Float[Tensor, "row component"]:
        """Where partitions are compared: the profiles' components above the noise, or else all."""
        components, n_clear = self._profiles
        return self.angles(components[:, : max(n_clear, 2)] if n_clear else components)

    def angles(self, points: Tensor) -> Tensor:
        """Scale a wide table's rows to length 1, so that faint and clear rows of a kind meet."""
        return torch.nn.functional.normalize(points, dim=1) if self.shape == "wide" else points

    @property
    def profile_geometries(self) -> list[Float[Tensor, "row component"]]:
        """A wide table's profiles as they are, and with the strongest components counting less."""
        if self.shape != "wide":
            return []
        components, n_clear = self._profiles
        few = components[:, : max(n_clear, 3)]
        return [self.angles(components), self.angles(few / few.norm(dim=0).sqrt().clamp(1e-30))]

    @cached_property
    def graph(self) -> Graph:
        return Graph.of(self.coordinates, self.table.cells.budget)

    @cached_property
    def _distances(self) -> Float[Tensor, "row row"]:
        return distances(self.coordinates, self.coordinates)

    def silhouette(self, labels: np.ndarray) -> float:
        return silhouette(self._distances, self.table.sent(labels), int(labels.max()) + 1)

    def modularity(self, labels: np.ndarray) -> float:
        """Return the share of the graph's weight within clusters, less a part of that by chance."""
        own = one_hot(self.table.sent(labels)[None], int(labels.max()) + 1, torch.float32)[0]
        links = self.graph.links(own).double().cpu().numpy()
        return float(links.trace() - settings.RESOLUTION * np.square(links.sum(1)).sum())

    def separation(self, labels: np.ndarray) -> float:
        """Return the measure by which numbers of clusters are compared.

        The modularity asks for few rows on the clusters' borders, and the silhouette for compact
        clusters. Among few columns the silhouette nearly always prefers two, so it is left out.
        """
        silhouette = self.silhouette(labels) if self.shape == "wide" else 0.0
        return round(silhouette + settings.GRAPH_WEIGHT * self.modularity(labels), 6)

    @cached_property
    def points(self) -> np.ndarray:
        """Where gaps are tested. Ties are spread out, or every two levels would have a gap."""
        if self.shape == "wide":
            return self._few(*self._components).double().cpu().numpy()
        centred = self.centred[0].double()
        table, is_stepped = self.table, np.ones(centred.shape[1], bool)
        # Among counts or above a floor, even a few equal cells lie a step from all the others.
        is_stepped[: len(self.numbers)] = np.isin(self.numbers, [*table.levels, *table.lattice])
        is_tied = tied(centred) | (tied(centred, 0) & (is_stepped | (table.depth is not None)))
        return torch.where(table.sent(is_tied), normal_scores(centred), centred).cpu().numpy()


def _balance(points: Float[Tensor, "row coordinate"], masks: list[np.ndarray]) -> Tensor:
    """Weights that give each assay's leading component one size, as in multiple factor analysis.

    Only the part above the noise is raised, so an assay of noise, or one column, gains nothing.
    """
    weights, found = np.ones(len(masks[0])), []
    for mask in filter(np.any, masks):
        block = points[:, send(points.device, np.flatnonzero(mask))[0]]
        first = leading(block, 1)[1].sum() + 1e-12
        noise = float(block.square().mean()) * sum(map(math.sqrt, block.shape)) ** 2
        found.append((mask, first, 1 - noise / first))
    for mask, first, signal in found:
        weights[mask] = math.sqrt(max(1, signal * max(each[1] for each in found) / first))
    return send(points.device, weights)[0].float()


def _shaped(table: PreparedTable, is_singled_out: bool) -> tuple[Shape, np.ndarray, PreparedTable]:
    """The shape of the working columns, the rows that can be explored, and the table to explore."""
    rows, is_categorical = np.arange(table.n_rows), table.is_categorical
    is_mostly_levels = 2 * is_categorical.sum() > len(is_categorical)
    if len(table.columns) > (FEW_COLUMNS if is_mostly_levels else settings.NARROW_COLUMNS):
        telling = [_telling(part, is_singled_out) for part in table.parts]
        return "wide", rows, table.on(np.concatenate(telling))
    if not len(table.columns):
        return "narrow", rows, table
    block = table.block()
    if is_categorical.any() or (table.depth is None and tied(block).any()):
        return "mixed", rows, table
    complete = rows[~block.isnan().any(1).cpu().numpy()]
    if len(complete) >= max(settings.COMPLETE_SHARE * len(rows), 2 * len(table.columns) + 2) and (
        regular := _without_collinear(table.take(complete).varying())
    ):
        return "regular", complete, regular
    return "narrow", rows, table


def _telling(table: PreparedTable, is_singled_out: bool) -> np.ndarray:
    """Among columns in one unit, the most variable quarter says most about the rows."""
    columns, most = table.columns, settings.EXPLORED_COLUMNS
    if not table.one_unit or (is_singled_out and len(columns) < most / 4):
        return columns[spaced(len(columns), 2 * most)]
    telling = table.most_variable(int(np.clip(len(columns) / 4, FEW_COLUMNS, most)))
    return np.union1d(telling.columns, columns[table.is_categorical])


def _without_collinear(table: PreparedTable) -> PreparedTable | None:
    """Without the columns that others determine; None if no covariance matrix can be fitted."""
    while len(table.columns) > 1:
        try:
            table.model("tied")
            return table
        except Collinear as found:
            table = replace(table, columns=table.columns[table.columns != found.column])
        except InputError:
            break
    return None
