"""What a fit has found, before it is described: a tree of clusters, and their statistics."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np
import scipy
import torch

from gpuvarsel.auto.levels import Levels
from gpuvarsel.core.describe import Fit
from gpuvarsel.core.models.build import Layout, grouped_cells
from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.columns import can_be_squared
from gpuvarsel.core.table.families import Marginals
from gpuvarsel.core.table.grouped import GroupedCells
from gpuvarsel.encoding import Schema
from gpuvarsel.fitting.contrasts import Contrast
from gpuvarsel.preparation.table import PreparedTable
from gpuvarsel.results.auto import View
from gpuvarsel.results.classifier import Classifier, Preparation
from gpuvarsel.results.names import NUMBERS, Names
from gpuvarsel.results.overlap import overlap


@dataclass(frozen=True)
class ClusterTree:
    """Nested clusterings of a table's rows, on the host. A named model's tree is one node.

    A field that ``Result`` or ``Auto`` has too means the same here.

    Attributes:
        levels, labels: Each level's cluster of each finest cluster, and of each row.
        support, power: Those of the model's own level. A power of 0 is yet to be measured.
        mixture, differences: A named model's parameters and tests, which come with its fit.
        classifier: What labels new rows in place of that mixture.
        rules: The rule that divided a cluster, by the level below it and its first finest cluster.
        view_notes, further_views: How the model's own view was chosen, and any other views.
    """

    schema: Schema
    preparation: Preparation
    settings: dict[str, Any]
    levels: Levels
    labels: list[np.ndarray]
    partition: np.ndarray
    support: np.ndarray
    power: np.ndarray
    scores: dict[str, float]
    models: dict[str, list]
    device: str
    choices: tuple[str, ...] = ()
    mixture: Mixture | None = None
    differences: np.ndarray | None = None
    classifier: Classifier | None = None
    covariance: str = "pooled"
    gain: float = 0.0
    outliers: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))
    rules: dict[tuple[int, int], str] = field(default_factory=dict)
    view_notes: tuple[str, ...] = ()
    further_views: tuple[View, ...] = ()
    names: Names = NUMBERS

    @property
    def n_clusters(self) -> int:
        """The number of clusters at the model's own level."""
        return int(self.levels.groups[self.levels.own].max()) + 1


class ClusterStatistics(NamedTuple):
    """The rows that describe a tree's clusters.

    They are the table's own rows, or each finest cluster's sufficient statistics as one heavy row.

    Attributes:
        given, rows: The cells as the user gave them, and which of their rows these are.
        prepared, labels: These rows after the preparation, and their clusters at each level.
        contrast: That of the model's own clusters, if it has been worked out already.
    """

    given: Cells
    rows: np.ndarray
    prepared: PreparedTable
    labels: list[np.ndarray]
    contrast: Contrast | None = None

    def summed(self, layout: Layout) -> "ClusterStatistics":
        """Return the same with one row for each finest cluster, on the host, from one pass.

        Copies of rows and each batch get rows of their own. ``layout`` is of the given cells. Few
        rows stay as they are, as do cells whose squares would overflow.
        """
        table, keys = self.prepared, [self.labels[-1]]
        if isinstance(self.given, GroupedCells):
            return self
        keys += [] if table.is_copy is None else [table.is_copy]
        keys += [table.batch.argmax(1).cpu().numpy()] if table.n_batches else []
        _, first, group = np.unique(keys, return_index=True, return_inverse=True, axis=1)
        if 2 * len(first) > len(self.rows) or not all(
            map(can_be_squared, (self.given, table.cells))
        ):
            return self
        group, everyone = group.ravel(), np.full(self.given.shape[0], -1)
        everyone[self.rows] = group
        own, among_all = (
            one_hot(table.sent(each[None]), len(first), torch.float64)[0]
            for each in (group, everyone)
        )
        given = grouped_cells(self.given, among_all, layout, with_signs=True)
        is_same = (
            table.cells is self.given
            and np.isin(table.layout.categorical, layout.categorical).all()
        )
        prepared = replace(
            table,
            cells=given if is_same else grouped_cells(table.cells, own, table.layout),
            depth=None,
            design=None if table.design is None else table.design[table.sent(first)].cpu(),
            is_copy=None if table.is_copy is None else table.is_copy[first],
        )
        labels = [each[first] for each in self.labels]
        return ClusterStatistics(given, np.arange(len(first)), prepared, labels, self.contrast)


def criteria_of(fit: Fit) -> dict[str, float]:
    """Return the scores that a result keeps of a fit."""
    names = ("micl", "icl", "bic", "aic", "log_likelihood", "entropy", "n_parameters")
    return {name: getattr(fit, name) for name in names} | {"occurrence": fit.optimum.occurrence}


def partition_of(fit: Fit, labels: np.ndarray, fitted: np.ndarray | slice) -> np.ndarray:
    """Return the partition that a fit's search found, with its clusters numbered like the labels.

    The search saw the ``fitted`` rows. Any other row keeps its label.
    """
    found, partition = fit.optimum.labels.cpu().numpy(), labels.copy()
    shared = overlap(found, labels[fitted], fit.optimum.n_clusters)
    number = shared.argmax(1)
    # If each cluster's best match is its own and has no tie, no assignment can do better.
    if len(set(number)) < len(number) or (shared == shared.max(1)[:, None]).sum() > len(number):
        _, number = scipy.optimize.linear_sum_assignment(shared, maximize=True)
    partition[fitted] = number[found]
    return partition


def packed_mixture(mixture: Mixture) -> Mixture:
    """Return a mixture on the host, laid out as a loaded file's is, so that both round alike."""

    def packed(part: Marginals) -> Marginals:
        return replace(part, **{f.name: getattr(part, f.name).contiguous() for f in fields(part)})

    mixture = mixture.to("cpu")
    apart, shared = (tuple(map(packed, parts)) for parts in (mixture.apart, mixture.shared))
    return replace(mixture, apart=apart, shared=shared)
