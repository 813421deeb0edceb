"""The two passes that take ``auto``'s clusters from an excerpt's rows to all the rows."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpuvarsel.core.models.build import Layout, level_counts
from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.families import CategoricalMarginals, Marginals
from gpuvarsel.preparation.steps import Step, prepared
from gpuvarsel.results.classifier import Classifier
from gpuvarsel.results.nesting import at_levels
from gpuvarsel.streaming.preparing import OfRows
from gpuvarsel.streaming.rare import Misfit, Probe
from gpuvarsel.streaming.sketch import FurtherView
from gpuvarsel.streaming.sums import Asked, Sums, first_sums
from gpuvarsel.streaming.tasks import Piece

#: A split's sums: its parts' sizes, and for each kind of column its cells and their totals.
SplitSums = tuple[np.ndarray, tuple[tuple[np.ndarray, np.ndarray], ...]]


@dataclass(frozen=True)
class Corrector:
    """One step of EM for every split's proportions and means, and each row's misfit.

    Its rows come after the steps that all splits share, and ``own_steps`` are the first split's.
    """

    classifier: Classifier
    own_steps: tuple[Step, ...]
    depth: Step | None
    misfit: Misfit | None

    def __call__(self, piece: Piece, rows: OfRows) -> tuple[tuple[SplitSums | None, ...], list]:
        """The sums, and the rows' reach, finest cluster and depth."""
        return rows.run(piece, self._of)

    def _of(self, given: Cells, cells: Cells) -> tuple[tuple[SplitSums | None, ...], list]:
        splits, finished = [], prepared(cells, self.own_steps, None)
        finest = self.classifier.finest(cells, finished, lambda *split: splits.append(split))
        labels, (reach, depth) = finest.max(1).indices, np.ones((2, len(finest)))
        if self.misfit is not None:
            reach = self.misfit.reach(cells, labels.to(cells.device)).cpu().numpy()
        if self.depth is not None:
            depth = self.depth.to(cells.device).measure(given)[:, 0].cpu().numpy()
        is_trusted = (depth > 0) & (self.misfit is None or reach <= self.misfit.bound)
        sums: list[SplitSums | None] = [None] * len(mixtures := self.classifier.mixtures)
        for place, some, own, chances in splits:
            (weights,) = send(cells.device, chances.T * is_trusted[some])
            parts = tuple(_sums(part, own, weights) for part in mixtures[place].apart)
            sums[place] = weights.sum(1).cpu().numpy(), parts
        return tuple(sums), [np.array([reach, labels.numpy(), depth], np.float32)]

    def corrected(self, sums: tuple[SplitSums | None, ...]) -> Classifier:
        """Its variables and variances stay, since its temperature was measured with them."""
        root, *others = map(_corrected, self.classifier.mixtures, sums)
        pairs = zip(self.classifier.branches, others, strict=True)
        branches = tuple(replace(branch, mixture=mixture) for branch, mixture in pairs)
        return replace(self.classifier, mixture=root, branches=branches)


def _sums(part: Marginals, cells: Cells, weights: Tensor) -> tuple[np.ndarray, np.ndarray]:
    columns = part.columns.numpy()
    if not isinstance(part, CategoricalMarginals):
        seen, totals = (each.cpu().numpy() for each in first_sums(cells, weights))
        return np.broadcast_to(seen, totals.shape)[:, columns], totals[:, columns]
    layout = Layout(columns[:0], columns[:0], columns, part.n_levels.numpy(), part.levels.numpy())
    counts, n_levels = level_counts(cells, weights, layout), layout.n_levels
    return np.add.reduceat(counts, n_levels.cumsum() - n_levels, 1).repeat(n_levels, 1), counts


def _corrected(mixture: Mixture, sums: SplitSums | None) -> Mixture:
    """The excerpt's estimates count as one row, so that none is left without."""
    if sums is None:
        return mixture
    parts, sizes = [], torch.from_numpy(sums[0]) + mixture.weights
    for part, (seen, totals) in zip(mixture.apart, sums[1], strict=True):
        name = "probability" if isinstance(part, CategoricalMarginals) else "mean"
        new = (torch.from_numpy(totals) + getattr(part, name)) / torch.from_numpy(seen + 1)
        parts.append(replace(part, **{name: new}))
    return replace(mixture, weights=sizes / sizes.sum(), apart=tuple(parts))


class Labelled(NamedTuple):
    """What the rows gave. The lists have an item for each piece.

    Attributes:
        labels: Each row's finest cluster, and its cluster in each further view.
        tails: What ``Probe.group`` takes.
        sums: Of the finest clusters without the outliers: as given, and as prepared.
    """

    labels: list[np.ndarray]
    entropy: float
    tails: list[np.ndarray]
    sums: tuple[Sums, ...]


@dataclass(frozen=True)
class Labeller:
    """Gives the rows their clusters, and adds those up.

    Attributes:
        groups: For each level, its cluster of each finest one.
        described: The first split's steps that the clusters are described after.
    """

    classifier: Classifier
    groups: np.ndarray
    own_steps: tuple[Step, ...]
    described: tuple[Step, ...]
    views: tuple[FurtherView, ...]
    misfit: Misfit | None
    probe: Probe | None
    asked: tuple[Asked, ...]

    def __call__(
        self, piece: Piece, rows: OfRows, is_kept: np.ndarray, usual: np.ndarray
    ) -> Labelled:
        """``usual`` is each row's ``usual_reach``, or NaN if it can be of no rare group."""
        return rows.run(piece, lambda *both: self._of(both, piece.place, is_kept, usual))

    def _of(
        self, both: tuple[Cells, ...], place: slice, is_kept: np.ndarray, usual: np.ndarray
    ) -> Labelled:
        (given, cells), own = both, self.classifier.own
        finest = self.classifier.finest(cells, prepared(cells, self.own_steps, None)).numpy()
        by_level = at_levels(finest, self.groups, own)
        labels = np.argsort(self.groups[-1])[by_level[-1].argmax(1)]
        sent, before, mask = send(cells.device, labels, self.groups[own][labels], is_kept)

        found, rest = [labels], cells
        for view in self.views:
            rest, before = view.labels(rest, before)
            found.append(before.cpu().numpy())
        tails = []
        if self.misfit is not None and self.probe is not None:
            along = self.misfit.along(cells, sent, self.probe.directions) / usual[:, None]
            row, direction = np.nonzero(along > self.probe.cuts)
            tails = [np.column_stack([row + place.start, direction, along[row, direction]])]
        weights = one_hot(sent[None], finest.shape[1], torch.float64)[0] * mask
        both = given, prepared(cells, self.described, None)
        sums = tuple(asked.of(each, weights) for asked, each in zip(self.asked, both, strict=False))
        entropy = float(torch.special.entr(torch.from_numpy(by_level[own])).sum())
        return Labelled([np.array(found, np.int16)], entropy, tails, sums)
