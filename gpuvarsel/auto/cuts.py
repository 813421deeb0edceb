"""The partitions that k-means gives a batch of subtables, with their measures and gains."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from gpuvarsel.auto.gains import pooled_gains
from gpuvarsel.auto.geometry import Geometry
from gpuvarsel.auto.settings import MOST_SUBPARTS
from gpuvarsel.core.explore.kmeans import Points, Seed, kmeans
from gpuvarsel.core.explore.partitions import N_STEPS, sharpened, spectral_points
from gpuvarsel.core.runtime.transfer import fetch


class Partitions(NamedTuple):
    """The k-means partitions of each table, by kind of points and number of clusters.

    Padding is labelled −1.

    Attributes:
        occurrence: How many of the kept starts agree.
        measures: The silhouette and the modularity.
    """

    labels: Int[np.ndarray, "table kind count row"]
    occurrence: Int[np.ndarray, "table kind count"]
    measures: Float[np.ndarray, "table kind count 2"]


@dataclass(frozen=True, eq=False)
class Cuts:
    """k-means with these numbers of clusters, on every table of a geometry at once."""

    geometry: Geometry
    counts: Sequence[int]
    n_starts: int
    seed: Seed

    def _kmeans(self, points: Points, n_starts: int) -> tuple[Tensor, Tensor]:
        """Run k-means, and return the labels and how many starts agree, by table and kind.

        The first axis of the points may run through the tables several times.
        """
        geometry, n_kinds = self.geometry, len(points) // len(self.geometry.tables)
        mass, n_rows = geometry.mass.repeat(n_kinds, 1), np.tile(geometry.n_rows, n_kinds)
        found = kmeans(points, mass, n_rows, self.counts, n_starts, self.seed, geometry.budget)
        labels, occurrence = (each.unflatten(0, (n_kinds, -1)).transpose(0, 1) for each in found)
        return labels, occurrence

    @cached_property
    def partitions(self) -> Partitions:
        """The k-means partitions of the components, any profiles and the graph's eigenvectors."""
        geometry, most, components = self.geometry, self.counts[-1], self.geometry.components
        kinds = [components.scores, *geometry.profile_points]
        width, n_starts = max(k.shape[2] for k in kinds), -(-self.n_starts // (len(kinds) + 1))
        points = torch.cat([torch.nn.functional.pad(k, (0, width - k.shape[2])) for k in kinds])
        plain = self._kmeans(points[:, None], n_starts)
        vectors = geometry.graph.eigenvectors(len(geometry.tables), max(most, MOST_SUBPARTS))
        spectral = self._kmeans(spectral_points(vectors, self.counts), -(-n_starts // 2))
        labels, occurrence = (torch.cat(each, 1) for each in zip(plain, spectral, strict=True))

        # The first and the last kind are sharpened.
        ends, clear = labels[:, :: len(kinds)], components.first(components.n_clear.clip(min=2))
        ends.copy_(sharpened(clear, geometry.mass, ends.flatten(1, 2), most).view(ends.shape))
        labels = labels.where(geometry.coordinates.is_row.mT[:, None] > 0, -1)
        measures = geometry.measures(labels.flatten(1, 2), most).unflatten(1, labels.shape[1:3])
        return Partitions(*fetch(labels, occurrence, measures))

    @cached_property
    def gains(self) -> tuple[np.ndarray, np.ndarray]:
        """Each partition's gain under the pooled model, and the coordinates that it selects."""
        labels, counts = self.partitions.labels, list(self.counts)
        flat = labels.reshape(len(labels), -1, labels.shape[3])
        gains, is_selected = pooled_gains(self.geometry, flat, counts * labels.shape[1])
        return gains.reshape(labels.shape[:3]), is_selected.reshape(*labels.shape[:3], -1)

    @cached_property
    def behind_factors(self) -> Int[np.ndarray, "table count row"]:
        """The k-means partitions of the latent factors, once those have equal variances.

        No strong factor then takes the split.
        """
        geometry = self.geometry
        points = geometry.whitened_factors
        labels = self._kmeans(points[:, None], 2 * self.n_starts)[0][:, 0]
        return sharpened(points, geometry.mass, labels, self.counts[-1], 2 * N_STEPS).cpu().numpy()
