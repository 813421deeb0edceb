"""Cutting measurements into ordered bins. ``preparation.ties`` chooses the edges."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import torch
from jaxtyping import Bool, Float
from torch import Tensor

from gpuvarsel.core.runtime.transfer import fetch, send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.errors import counted
from gpuvarsel.preparation.blocks import (
    dense_subsample,
    rewritten,
)
from gpuvarsel.preparation.steps.base import (
    Changes,
    Design,
    Imputed,
    Step,
)

#: An edge of a bin moves onto a tied value within this many standard deviations.
SNAP = 0.3


@dataclass(frozen=True)
class Bins(Step):
    """Count the edges below each cell, in each column that has any. Spare edges are +∞."""

    edges: Float[Tensor, "edge column"]
    name, since = "bins", 2
    stored: ClassVar = {"edges": "edges"}
    neutral = math.inf
    is_of_one_split = only_helps_fit = True

    @property
    def is_binned(self) -> Bool[Tensor, " column"]:
        return self.edges[0].isfinite()

    def apply(self, cells: Cells, design: Design = None) -> Cells:
        is_binned = self.is_binned
        return rewritten(
            cells, lambda x, _: (x[:, None] > self.edges).sum(1).where(is_binned & ~x.isnan(), x)
        )

    def new_levels(self) -> dict[int, np.ndarray]:
        n_edges = self.edges.isfinite().sum(0).cpu().numpy()
        return {j: np.arange(n_edges[j] + 1.0) for j in np.flatnonzero(n_edges).tolist()}

    def undo(self, values: Tensor, imputed: Imputed) -> Tensor:
        """Change nothing, since values are imputed from the clusters' means before binning."""
        return values

    def record(self, changes: Changes) -> None:
        changes.is_binned |= self.is_binned.cpu().numpy()

    def describe(self, earlier: Changes, covariates: str) -> str:
        return f"We cut {counted(int(self.is_binned.sum()), 'measurement')} at the quintiles."

    def after_alignment(self, cells: Cells, batch: np.ndarray) -> Self:
        """Move each edge onto the nearest aligned value.

        An edge lies on a tied value, such as a floor, which the least shift would carry across it.
        """
        columns, edges = np.flatnonzero(self.is_binned.numpy()), self.edges.numpy().copy()
        own, found = edges[:, columns], np.full_like(edges[:, columns], -np.inf)
        for b in np.unique(batch).tolist():
            some = cells.take_rows(send(cells.device, np.flatnonzero(batch == b))[0])
            (block,) = fetch(dense_subsample(some, columns))
            table = np.ma.masked_invalid(block)
            distances = np.nan_to_num(np.abs(block[:, None] - own), nan=np.inf, posinf=np.inf)
            nearest = np.take_along_axis(block, distances.argmin(0), 0)
            reach = SNAP * table.std(0).filled(0)
            # A little more, since the same value may round differently on another device.
            is_near = distances.min(0) <= reach
            found = np.maximum(found, np.where(is_near, nearest + 1e-9 * reach, own))
        edges[:, columns] = found
        return replace(self, edges=torch.from_numpy(edges))
