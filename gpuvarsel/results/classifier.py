"""How a model that prepares its table gives rows their probabilities."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.preparation.covariates import Covariate
from gpuvarsel.preparation.steps import Step, prepared
from gpuvarsel.results.nesting import at_levels

#: A row with less chance than this of being in a cluster is not put to the cluster's own mixture.
LEAST_CHANCE = 1e-6
#: Is shown each split in turn: its place, its rows, their cells, and their chances of its parts.
SplitWatch = Callable[[int, np.ndarray, Cells, np.ndarray], object]


@dataclass(frozen=True)
class Preparation:
    """What is done to rows before the model sees them."""

    steps: tuple[Step, ...] = ()
    covariates: tuple[Covariate, ...] = ()


@dataclass(frozen=True)
class Branch:
    """The mixture that splits one cluster, and the steps that its rows take first."""

    cluster: int
    steps: tuple[Step, ...]
    mixture: Mixture
    temperature: float


@dataclass(frozen=True)
class Classifier:
    """A mixture in the prepared units, and any that split its clusters again.

    Attributes:
        temperature: What its log odds are divided by.
        keys: The fingerprints of the fitted rows, ascending. A long table that was read in
            passes has none, since no one row of it shaped its clusters.
        held_out: Their probabilities of the finest clusters, from the other rows. They keep these
            wherever they turn up.
        groups: For each level, its cluster of each finest one. None if there is one level.
        own: The place of the model's own level.
        n_shared: How many of the preparation's steps the branches share. The rest are its own.
        columns: If it was fitted to some of a very wide table's columns, those. Its mixtures, steps
            and fingerprints are then of a table that has no others.
    """

    mixture: Mixture
    temperature: float
    keys: np.ndarray
    held_out: np.ndarray
    branches: tuple[Branch, ...] = ()
    groups: np.ndarray | None = None
    own: int = 0
    n_shared: int | None = None
    columns: np.ndarray | None = None

    @property
    def mixtures(self) -> list[Mixture]:
        """Of each split in turn."""
        return [self.mixture, *(branch.mixture for branch in self.branches)]

    def finest(
        self, cells: Cells, finished: Cells, watch: SplitWatch = lambda *_: None
    ) -> Float[Tensor, "row cluster"]:
        """Return the finest clusters' probabilities, from rows after the shared steps and all."""
        membership = _shares(self.mixture, self.temperature, finished)
        watch(0, np.arange(len(membership)), finished, membership)
        for place, branch in enumerate(self.branches, 1):
            weights = branch.mixture.weights.numpy()
            rows, shares = reaching(membership, branch.cluster), weights
            if len(rows):
                is_all = len(rows) == len(membership)
                own = cells if is_all else cells.take_rows(send(cells.device, rows)[0])
                own = prepared(own, branch.steps, None)
                shares = _shares(branch.mixture, branch.temperature, own)
                watch(place, rows, own, shares * membership[rows, branch.cluster, None])
            membership = divided(membership, branch.cluster, rows, shares, weights)
        return torch.from_numpy(membership)

    def at_level(self, finest: np.ndarray, level: int) -> np.ndarray:
        return finest if self.groups is None else at_levels(finest, self.groups, self.own)[level]

    def recalled(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return which of these rows were fitted, and the probabilities that hold for those."""
        place = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        return self.keys[place] == keys, self.held_out[place]


def _shares(mixture: Mixture, temperature: float, cells: Cells) -> np.ndarray:
    mixture = mixture.to(cells.device)
    return tempered(mixture.log_odds(cells), mixture.weights.log(), temperature).cpu().numpy()


def reaching(membership: np.ndarray, cluster: int) -> np.ndarray:
    """Return the rows that have a chance worth dividing of being in a cluster."""
    return np.flatnonzero(membership[:, cluster] > LEAST_CHANCE)


def divided(
    membership: np.ndarray, cluster: int, rows: np.ndarray, shares: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return the probabilities after a split. Its first part keeps its place, and the rest go last.

    These ``rows`` have their own ``shares`` of the parts, and any other has the parts' ``weights``.
    """
    parts = np.outer(membership[:, cluster], weights)
    parts[rows] = membership[rows, cluster, None] * shares
    result = np.hstack([membership, parts[:, 1:]])
    result[:, cluster] = parts[:, 0]
    return result


def tempered(log_joint: Tensor, log_weights: Tensor, temperature: float) -> Tensor:
    """Return the probabilities once the log densities have been divided by a temperature."""
    return ((log_joint - log_weights) / temperature + log_weights).softmax(1)
