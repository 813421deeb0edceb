"""The two passes that take ``auto``'s clusters from a subsample's rows to all the rows.

The first updates every split's means and measures how far each row is from its cluster. The second
labels the rows, looks for groups among the farthest, and adds up the clusters.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpuvarsel.core.models.build import Layout, level_counts
from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.families import CategoricalMarginals, Marginals
from gpuvarsel.core.table.shifted import linear, shifted
from gpuvarsel.data.dataset import ROWS, Chunk, Dataset
from gpuvarsel.fitting.auto_tree import entropy
from gpuvarsel.fitting.tree import ClusterTree
from gpuvarsel.preparation.steps import Step, prepared
from gpuvarsel.preparation.steps.adjustment import Adjustment
from gpuvarsel.preparation.table import PreparedTable
from gpuvarsel.results.classifier import Classifier
from gpuvarsel.results.nesting import at_levels
from gpuvarsel.streaming.rare import (
    FarDirections,
    Residuals,
    farthest_rows,
    rows_of_small_clusters,
    usual_distance,
)
from gpuvarsel.streaming.subsample import Subsample
from gpuvarsel.streaming.sums import ClusterSums, WantedSums, first_sums

#: A split's sums: its parts' sizes, and for each kind of column its cells and their totals.
SplitSums = tuple[np.ndarray, tuple[tuple[np.ndarray, np.ndarray], ...]]
#: A further view's model: the means of the view before it, and a mixture of what those leave.
ViewModel = tuple[Float[Tensor, "cluster column"], Mixture]


class RareGroupError(Exception):
    """The table has a group that the subsample missed. Its argument is some of the group's rows."""


class LabelledRows(NamedTuple):
    """All the rows of a table, labelled.

    Attributes:
        finest, views: Each row's finest cluster, and its cluster in each further view.
        sums: Of the finest clusters without the outliers: as given, and then as prepared.
    """

    classifier: Classifier
    finest: np.ndarray
    is_outlier: np.ndarray
    views: list[np.ndarray]
    entropy: float
    sums: tuple[ClusterSums, ...] = ()


@dataclass(frozen=True)
class Labeller:
    """What a worker needs to label rows that have taken the steps that all splits share.

    Attributes:
        groups: For each level, its cluster of each finest one.
        own_steps: The first split's own steps.
        depth: The step that measures a row's depth, if the cells are counts.
    """

    classifier: Classifier
    groups: np.ndarray
    own_steps: tuple[Step, ...]
    depth: Step | None
    residuals: Residuals | None
    views: tuple[ViewModel, ...]

    def label_rows(
        self,
        data: Dataset,
        subsample: Subsample,
        table: PreparedTable,
        outliers: np.ndarray,
        wanted: tuple[WantedSums, ...],
    ) -> LabelledRows:
        """Make both passes. ``table`` and ``outliers`` are the subsample's columns and outliers."""
        sums, parts = data.sum("updating the clusters", ROWS, self._measure)
        # A rare group that was drawn in excess pulls the mean of any cluster that holds it, which
        # is what keeps its rows there. The means of all rows would let them go.
        update = _reweighted if subsample.has_rare_groups else _updated
        root, *others = map(update, self.classifier.mixtures, sums)
        pairs = zip(self.classifier.branches, others, strict=True)
        branches = tuple(replace(branch, mixture=mixture) for branch, mixture in pairs)
        classifier = replace(self.classifier, mixture=root, branches=branches)

        distance, labels, depths = np.hstack(parts)
        is_kept, usual, far = depths > 0, usual_distance(distance, labels, depths), None
        if self.residuals is not None:
            excess = distance / usual * is_kept
            lone, far = farthest_rows(self.residuals, data, subsample, table, excess, labels, usual)
            is_kept[lone] = False
        is_kept[outliers] = False
        usual[~is_kept] = np.nan
        # A row far beyond all of the subsample is an outlier, unless it proves to be of a group.
        is_kept &= self.residuals is None or distance <= self.residuals.bound
        del parts, distance, labels, depths

        far = None if subsample.has_rare_groups else far
        label = partial(replace(self, classifier=classifier)._label, far, wanted)
        by_row = range(len(usual)), is_kept, usual
        parts, total, tails, sums = data.sum("labelling", ROWS, label, *by_row)
        finest, *views = np.hstack(parts)
        if far is not None and len(group := far.group(np.vstack(tails), subsample.rows)):
            raise RareGroupError(np.union1d(group, rows_of_small_clusters(finest, subsample.rows)))
        return LabelledRows(classifier, finest, ~is_kept, views, total, sums)

    def _measure(self, chunk: Chunk) -> tuple[tuple[SplitSums | None, ...], list[np.ndarray]]:
        """Return every split's sums, and the rows' distances, finest clusters and depths."""
        cells, splits = chunk.prepared, []
        finished = prepared(cells, self.own_steps, None)
        finest = self.classifier.finest(cells, finished, lambda *split: splits.append(split))
        labels, (distance, depth) = finest.max(1).indices, np.ones((2, len(finest)))
        if self.residuals is not None:
            distance = self.residuals.distance(cells, labels.to(cells.device)).cpu().numpy()
        if self.depth is not None:
            depth = self.depth.to(cells.device).measure(chunk.given)[:, 0].cpu().numpy()
        is_trusted = (depth > 0) & (self.residuals is None or distance <= self.residuals.bound)
        sums: list[SplitSums | None] = [None] * len(mixtures := self.classifier.mixtures)
        for place, some, own, chances in splits:
            (weights,) = send(cells.device, chances.T * is_trusted[some])
            sizes = (weights if own.mass is None else weights * own.mass).sum(1).cpu().numpy()
            sums[place] = sizes, tuple(_sums(part, own, weights) for part in mixtures[place].apart)
        return tuple(sums), [np.array([distance, labels.numpy(), depth], np.float32)]

    def _label(
        self,
        far: FarDirections | None,
        wanted: tuple[WantedSums, ...],
        chunk: Chunk,
        rows: range,
        is_kept: np.ndarray,
        usual: np.ndarray,
    ) -> tuple[list[np.ndarray], float, list[np.ndarray], tuple[ClusterSums, ...]]:
        """Return the rows' labels in every view, their entropy, their ``tails``, and the sums."""
        cells, own = chunk.prepared, self.classifier.own
        finest = self.classifier.finest(cells, prepared(cells, self.own_steps, None)).numpy()
        by_level = at_levels(finest, self.groups, own)
        labels = np.argsort(self.groups[-1])[by_level[-1].argmax(1)]
        sent, before, mask = send(cells.device, labels, self.groups[own][labels], is_kept)

        found, rest, tails = [labels], cells, []
        for means, mixture in self.views:
            rest = _less_means(rest, before, means.to(cells.device))
            before = mixture.to(cells.device).log_odds(rest).max(1).indices
            found.append(before.cpu().numpy())
        if self.residuals is not None and far is not None:
            along = self.residuals.along(cells, sent, far.directions) / usual[:, None]
            row, direction = np.nonzero(along > far.cuts)
            tails = [np.column_stack([row + rows.start, direction, along[row, direction]])]
        weights = one_hot(sent[None], finest.shape[1], torch.float64)[0] * mask
        both = chunk.given, prepared(cells, describing_steps(self.own_steps), None)
        sums = tuple(each.of(own, weights) for each, own in zip(wanted, both, strict=False))
        mass = None if cells.mass is None else cells.mass.cpu().numpy()
        return [np.array(found, np.int16)], entropy(by_level[own], mass), tails, sums


def describing_steps(own_steps: tuple[Step, ...]) -> tuple[Step, ...]:
    """Return those of the first split's own steps after which the clusters are described."""
    return tuple(step for step in own_steps if not step.only_helps_fit)


def _sums(part: Marginals, cells: Cells, weights: Tensor) -> tuple[np.ndarray, np.ndarray]:
    """Return each cluster's observed cells in a part's columns or levels, and their totals."""
    columns = part.columns.numpy()
    if not isinstance(part, CategoricalMarginals):
        seen, totals = (each.cpu().numpy() for each in first_sums(cells, weights))
        return np.broadcast_to(seen, totals.shape)[:, columns], totals[:, columns]
    layout = Layout(columns[:0], columns[:0], columns, part.n_levels.numpy(), part.levels.numpy())
    counts, n_levels = level_counts(cells, weights, layout), layout.n_levels
    return np.add.reduceat(counts, n_levels.cumsum() - n_levels, 1).repeat(n_levels, 1), counts


def _reweighted(mixture: Mixture, sums: SplitSums | None) -> Mixture:
    """Return a split with the proportions of all rows. The old ones count as one row."""
    if sums is None:
        return mixture
    sizes = torch.from_numpy(sums[0]) + mixture.weights
    return replace(mixture, weights=sizes / sizes.sum())


def _updated(mixture: Mixture, sums: SplitSums | None) -> Mixture:
    """Return a split with the proportions and means of all rows. The old ones count as one row.

    Its variables and variances stay, since its temperature was measured with them.
    """
    if sums is None:
        return mixture
    parts = []
    for part, (seen, totals) in zip(mixture.apart, sums[1], strict=True):
        name = "probability" if isinstance(part, CategoricalMarginals) else "mean"
        new = (torch.from_numpy(totals) + getattr(part, name)) / torch.from_numpy(seen + 1)
        parts.append(replace(part, **{name: new}))
    return replace(_reweighted(mixture, sums), apart=tuple(parts))


def view_models(table: PreparedTable, tree: ClusterTree) -> tuple[ViewModel, ...]:
    """Return a pooled mixture for each further view of a subsample, to label other rows by."""
    kept, found = np.flatnonzero(~tree.outliers), []
    table, count = table.take(kept), tree.n_clusters
    before = table.sent(tree.labels[tree.levels.own][kept])
    for view in tree.further_views:
        seen, totals = first_sums(table.cells, one_hot(before[None], count, torch.float64)[0])
        means = (totals / seen).nan_to_num_(0.0) * table.sent(table.among(table.continuous))
        table = replace(table, cells=_less_means(table.cells, before, means))
        selected = np.intersect1d(table.columns, np.flatnonzero(view.support_))
        model = table.on(selected if len(selected) else table.columns).varying().model("pooled")
        before, count = table.sent(view.labels_[kept]), view.n_components_
        everything = before.new_ones(model.table.n_variables, dtype=torch.bool)
        weights = one_hot(before[None], count, torch.float64)
        found.append((means.cpu(), model.likelihood(True).mixture(weights, everything).to("cpu")))
    return tuple(found)


def _less_means(cells: Cells, labels: Tensor, means: Tensor) -> Cells:
    """Return the rows less their own clusters' means. Sparse cells stay sparse."""
    marks, base = one_hot(labels[None], len(means), torch.float64)[0].T, linear(cells)
    return shifted(base, marks, means) if base else Adjustment(means).apply(cells, marks)
