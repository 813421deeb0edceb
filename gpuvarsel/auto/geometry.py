"""The components, distances and graphs of a batch of subtables. Each is found when first needed."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from gpuvarsel.auto import screening, settings
from gpuvarsel.auto.coordinates import Coordinates, Points, coordinates_of, profiles_of
from gpuvarsel.auto.subtables import Subtable, padded_rows
from gpuvarsel.core.explore.components import (
    EXACT,
    PASSES,
    STRONGEST,
    decomposed,
    n_above_noise,
    noise_levels,
    without_factors,
)
from gpuvarsel.core.explore.dependence import are_independent
from gpuvarsel.core.explore.distances import distances, silhouettes
from gpuvarsel.core.explore.graph import Graph
from gpuvarsel.core.explore.padding import columns_at, first, padded
from gpuvarsel.core.explore.partitions import memberships
from gpuvarsel.core.explore.scores import scores_of
from gpuvarsel.core.runtime.budget import Budget
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.preparation.blocks import subsample_indices


class Components(NamedTuple):
    """Leading principal components.

    Attributes:
        rank: How many each table has.
        n_clear: How many of them stand above the noise. Among few columns all do.
    """

    scores: Points
    rank: np.ndarray
    n_clear: np.ndarray

    def first(self, counts: np.ndarray) -> Points:
        """Return so many of each table's components, padded with zeros."""
        scores = self.scores[..., : counts.max()]
        if counts.min() >= scores.shape[2]:
            return scores
        return scores * send(scores.device, first(counts, scores.shape[2])[:, None])[0]


@dataclass(frozen=True, eq=False)
class Geometry:
    """Subtables of one table, in their working columns. All are wide, or none is.

    Attributes:
        is_inside: Whether they are clusters, which get fewer components than a whole table.
        n_dimensions: In place of the components above the noise, this many.
    """

    tables: list[Subtable]
    is_wide: bool
    is_inside: bool = False
    n_dimensions: int | None = None

    @cached_property
    def n_rows(self) -> np.ndarray:
        return np.array([len(table.rows) for table in self.tables])

    @property
    def budget(self) -> Budget:
        return self.tables[0].table.cells.budget

    @cached_property
    def coordinates(self) -> Coordinates:
        return coordinates_of(self.tables, self.is_wide)

    @cached_property
    def mass(self) -> Float[Tensor, "table row"]:
        """Each row's weight, and 0 for padding."""
        if (mass := self.tables[0].table.cells.mass) is None:
            return self.coordinates.is_row[..., 0].double()
        return padded_rows(mass, [table.rows for table in self.tables])

    @cached_property
    def mass_on_host(self) -> np.ndarray:
        if self.tables[0].table.cells.mass is None:
            return first(self.n_rows, self.n_rows.max()).astype(float)
        return self.mass.cpu().numpy()

    def _reduced(self, centred: Points, like: Components | None = None) -> Components:
        """Return the leading components. Those of a table ``like`` it shorten the work."""
        count = settings.CLUSTER_COMPONENTS if self.is_inside else settings.N_COMPONENTS
        is_iterated = self.is_inside or min(centred.shape[1:]) > EXACT
        passes = PASSES - self.is_inside - 2 * (like is not None) if is_iterated else None
        scores, spectra, totals = decomposed(centred, count, passes, like and like.scores)
        n_clear = rank = np.count_nonzero(spectra, axis=1)
        if self.n_dimensions:
            n_clear = np.full_like(rank, self.n_dimensions)
        elif self.is_wide:
            shapes = zip(self.n_rows, (self.coordinates.columns >= 0).sum(1), strict=True)
            each = zip(spectra, rank, totals, shapes, strict=True)
            n_clear = np.array(
                [n_above_noise(own[:n], total, shape) for own, n, total, shape in each]
            )
        return Components(scores, rank, n_clear)

    @cached_property
    def components(self) -> Components:
        return self._reduced(self.coordinates.centred)

    @cached_property
    def factors(self) -> Components:
        """The components that latent factors, and the clusters behind them, span.

        They are found with the noise made even, or each noisy row and column would get its own.
        """
        centred, found = self.coordinates.centred, self.components
        # Uneven noise takes many components, so it is first measured on what a few leave.
        for most in (STRONGEST, settings.GAP_COMPONENTS) if self.is_wide else ():
            by_row, by_column = noise_levels(centred, found.first(found.n_clear.clip(max=most)))
            found = self._reduced((centred / by_row).div_(by_column), found)
            found = found._replace(scores=found.scores * by_row)
        return found

    def n_few(self, components: Components) -> np.ndarray:
        """Return how many of a wide table's clear components a covariance matrix can bear."""
        most = np.minimum(settings.GAP_COMPONENTS, self.n_rows // 3) if self.is_wide else np.inf
        return np.minimum(components.n_clear, most).clip(1, components.rank).astype(np.int64)

    @cached_property
    def few_factors(self) -> Points:
        return self.factors.first(self.n_few(self.factors))

    @cached_property
    def whitened_factors(self) -> Points:
        """An orthonormal basis of the same space."""
        return torch.linalg.qr(self.few_factors).Q * self.few_factors.any(1, keepdim=True)

    @cached_property
    def factors_on_host(self) -> np.ndarray:
        return self.few_factors.double().cpu().numpy()

    @cached_property
    def points_on_host(self) -> np.ndarray:
        """A wide table's leading components, and any other's coordinates."""
        if not self.is_wide:
            return self.coordinates.centred.double().cpu().numpy()
        return self.components.scores[..., : settings.GAP_COMPONENTS].double().cpu().numpy()

    @cached_property
    def _profiles(self) -> Components:
        points = profiles_of(self.coordinates, self.tables) if self.is_wide else None
        return self.components if points is None else self._reduced(points, self.components)

    def angles(self, points: Tensor) -> Tensor:
        """Scale a wide table's rows to length 1, so that faint and clear rows of a kind meet."""
        return torch.nn.functional.normalize(points, dim=-1) if self.is_wide else points

    @property
    def profile_points(self) -> list[Points]:
        """A wide table's profiles as they are, and with the strongest components counting less."""
        if not self.is_wide:
            return []
        few = self._profiles.first(self._profiles.n_clear.clip(min=3))
        evened = few / few.norm(dim=1, keepdim=True).sqrt().clamp(1e-30)
        return [self.angles(self._profiles.scores), self.angles(evened)]

    @cached_property
    def compared(self) -> Points:
        """Where partitions are compared: the profiles' components above the noise, or else all."""
        _, rank, n_clear = found = self._profiles
        points = self.angles(found.first(np.where(n_clear > 0, n_clear.clip(min=2), rank)))
        size = points.square().sum((1, 2), True) / self.coordinates.is_row.sum(1, True)
        return points / size.sqrt().clamp(min=1e-30)

    @cached_property
    def _distances(self) -> Float[Tensor, "table row row"]:
        return distances(self.compared, self.compared)

    @cached_property
    def graph(self) -> Graph:
        return Graph.of(self._distances, self.n_rows, self.budget)

    def measures(
        self, labels: Int[Tensor, "table partition row"], most: int
    ) -> Float[Tensor, "table partition 2"]:
        """Return each partition's silhouette and its modularity. Padding is labelled −1."""
        own = memberships(labels, most, torch.float32)
        modularity = self.graph.modularity(own, settings.RESOLUTION)
        return torch.stack([silhouettes(self._distances, own).double(), modularity], 2)

    @cached_property
    def factors_explain_all(self) -> np.ndarray:
        """Whether the columns are independent once the factors are taken out. Few columns are."""
        if not self.is_wide:
            return np.ones(len(self.tables), bool)
        centred, widths = self.coordinates.centred, (self.coordinates.columns >= 0).sum(1)
        tested = [table.tested.rows for table in self.tables]
        rows = padded(
            [t.rows.searchsorted(own) for t, own in zip(self.tables, tested, strict=True)]
        )
        columns = padded(
            [subsample_indices(width, settings.EXPLORED_COLUMNS // 2) for width in widths]
        )
        down, across = send(centred.device, rows.clip(min=0)[..., None], columns)
        some = columns_at(centred, across)
        rest = without_factors(some, self.whitened_factors).take_along_dim(down, 1)
        rest = rest.where(send(centred.device, rows[..., None] >= 0)[0], torch.nan)
        depth = screening.depths(self.tables, tested)
        scores = scores_of(rest, columns.clip(max=0), rows.clip(max=0), depth)
        freedom, margin = scores.freedom - self.n_few(self.factors), scores.margin.clip(min=1.05)
        return are_independent(scores._replace(freedom=freedom, margin=margin))

    @cached_property
    def factors_are_independent(self) -> np.ndarray:
        """Whether the factors are independent of each other, as those of one cloud are."""
        points = self.few_factors.where(self.coordinates.is_row > 0, torch.nan)
        kinds = first(self.n_few(self.factors), points.shape[2]) - 1
        return are_independent(scores_of(points, kinds, first(self.n_rows, points.shape[1]) - 1))
