"""``AutoMixture`` on a large table: from the tree of a subsample to that of the whole table."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch

from gpuvarsel.auto.driver import Outcome
from gpuvarsel.auto.levels import by_size
from gpuvarsel.core.models.build import JOINT
from gpuvarsel.core.prior import Prior
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.data.dask_dataset import DaskDataset
from gpuvarsel.data.dataset import ROWS, Chunk, Dataset
from gpuvarsel.data.extras import Extras
from gpuvarsel.data.memory import release_memory, with_memory_released
from gpuvarsel.errors import InputError
from gpuvarsel.fitting.auto_request import AutoRequest, checked
from gpuvarsel.fitting.auto_tree import notes_around
from gpuvarsel.fitting.contrasts import contrast
from gpuvarsel.fitting.storage import is_wide_counts
from gpuvarsel.fitting.tree import ClusterStatistics, ClusterTree, packed_mixture
from gpuvarsel.io.common.levels import MAX_LEVELS
from gpuvarsel.preparation import assays
from gpuvarsel.preparation.notes import codes
from gpuvarsel.preparation.steps import Design, Step
from gpuvarsel.preparation.table import PreparedTable
from gpuvarsel.streaming.assignment import log_likelihood
from gpuvarsel.streaming.labelling import LabelledRows, Labeller, describing_steps, view_models
from gpuvarsel.streaming.rare import Residuals
from gpuvarsel.streaming.subsample import Subsample
from gpuvarsel.streaming.sums import (
    ClusterSums,
    WantedSums,
    best_support,
    grouped_model,
    sums_by_columns,
)
from gpuvarsel.streaming.widening import Widening
from gpuvarsel.wording import choices as say

#: A column of levels may have this many codes for a missing value beside them.
_MOST_CODES = 3


def draw_for_auto(data: DaskDataset, given: dict[str, Any], extras: Extras) -> Subsample:
    """Return the subsample that ``auto`` searches, with any kinds and blocks at its own columns."""
    prepare, changed = given["prepare"], dict[str, Any]()
    checked(given, data.shape[0], data.names)
    is_counts = prepare == "auto" and given["kinds"] is None and is_wide_counts(data.probe)
    n_values = 0 if is_counts or prepare == "counts" else MAX_LEVELS + _MOST_CODES
    subsample = Subsample.draw(data, given, extras, n_values, with_extremes=not data.is_sparse)
    declared, columns = subsample.declared, subsample.columns
    is_negative = subsample.scan.is_odd[0] & ~np.isin(declared, ("categorical", "ordinal"))
    if prepare in ("log", "counts") and is_negative.any():
        raise InputError(
            f"prepare={prepare!r} needs values from 0 up, but column "
            f"{data.names[is_negative.argmax()]!r} has a negative one. If the table is already "
            "logged or centred, use prepare='none'; otherwise correct the column or leave it out."
        )
    if subsample.data.is_wide and given["kinds"] is not None:
        changed["kinds"] = {i: kind for i, kind in enumerate(declared[columns].tolist()) if kind}
    if subsample.data.is_wide and given["blocks"] is not None:
        blocks = assays.declared(assays.checked(given["blocks"]), data.names)
        kept = {k: np.flatnonzero(np.isin(columns, v)).tolist() for k, v in blocks.items()}
        changed["blocks"] = {name: own for name, own in kept.items() if own and name != assays.REST}
    return replace(subsample, arguments=subsample.arguments | changed)


class MeasuredStep(NamedTuple):
    """A step for chunks of whole columns, with what it measured of each row on other columns."""

    step: Step
    measures: np.ndarray

    def to(self, device: torch.device) -> "MeasuredStep":
        return self._replace(step=self.step.to(device))

    def take(self, columns: np.ndarray | slice) -> "MeasuredStep":
        return self._replace(step=self.step.take(columns))

    def apply(self, cells: Cells, design: Design) -> Cells:
        return self.step.apply_measured(cells, *send(cells.device, self.measures))


@dataclass(frozen=True)
class SubsampleTree:
    """The tree of a subsample, with all that the passes need of its search and none of its cells.

    Attributes:
        widening: Its columns and steps, carried to all the table's.
        labeller: None if it has all the rows of a wide table, which then keep their labels.
        covariance, joint: The model that scores the whole table, and any matrix's columns.
        notes: Those that come before any on outliers, and after.
    """

    subsample: Subsample
    request: AutoRequest
    tree: ClusterTree
    widening: Widening
    labeller: Labeller | None
    covariance: str
    joint: np.ndarray | None
    notes: tuple[list[str], list[str]]

    @classmethod
    def of(
        cls, subsample: Subsample, request: AutoRequest, outcome: Outcome, tree: ClusterTree
    ) -> "SubsampleTree":
        """Take what is needed from a search, while its cells are still on their device."""
        release_memory()
        (prepared, grown, (root, *_)), data = outcome, subsample.data
        table, n_shared, labeller = prepared.table, len(prepared.steps), None
        widening = Widening.of(subsample, request, tree, table, n_shared)
        if len(subsample.rows) < data.shape[0] or not data.is_wide:
            old, kept = tree.classifier, grown.rows.kept
            assert old is not None
            steps = tree.preparation.steps if data.is_wide else widening.steps
            labeller = Labeller(
                replace(old, keys=old.keys[:0], held_out=old.held_out[:0].copy()),
                tree.levels.groups,
                steps[n_shared:],
                next(s for s in steps if s.measures_depth) if table.depth is not None else None,
                Residuals.of(table.take(kept), grown.labels[kept], grown.n_clusters),
                view_models(table, tree),
            )
        is_plain = not (grown.n_own or root.plan.steps or data.is_wide)
        covariance = root.plan.covariance if is_plain else "pooled"
        joint = root.columns if covariance in JOINT else None
        notes = notes_around(outcome, tree.view_notes)
        return cls(subsample, request, tree, widening, labeller, covariance, joint, notes)

    def extended(self, given: dict[str, Any]) -> tuple[ClusterTree, ClusterStatistics]:
        """Label all the rows, add up the finest clusters, and select and score the variables."""
        subsample, tree, whole = self.subsample, self.tree, self.widening
        data = replace(subsample.data_for(self.request), codes=whole.code_masks)
        narrow, n_shared = data.take(None, subsample.columns), whole.n_shared
        if data.is_wide:
            steps = tree.preparation.steps
            rows = self._labelled(replace(narrow, steps=steps[:n_shared]), ())
            whole, data = self._prepared_by_columns(data, narrow, rows)
            weights = np.eye(tree.levels.groups.shape[1])[:, rows.finest] * ~rows.is_outlier
            wanted = self._wanted(whole)
            sums = sums_by_columns(data, weights, wanted, first_as_given=True)
        else:
            steps, wanted = whole.steps, self._wanted(whole)
            rows = self._labelled(replace(narrow, steps=steps[:n_shared]), wanted)
            data = replace(data, steps=steps[:n_shared] + describing_steps(steps[n_shared:]))
            sums = rows.sums

        sizes = sums[0].group_sums.size[:, 0]
        if subsample.sample.is_survey:
            # As in memory, the clusters are numbered by their rows.
            sizes = np.bincount(rows.finest[~rows.is_outlier], minlength=len(sizes))
        groups = np.array([by_size(each, sizes) for each in tree.levels.groups])
        own, cells = (
            groups[tree.levels.own],
            [w.cells(s) for w, s in zip(wanted, sums, strict=True)],
        )
        table = replace(whole.table, cells=cells[-1])
        between = with_memory_released(contrast, table, own, tree.n_clusters)
        final = sums[-1].regrouped(np.eye(tree.n_clusters)[:, own])
        found = data, table, final, wanted[-1], ~rows.is_outlier, between.support, between.power
        support, power, gain, scores = with_memory_released(self._scored, *found)

        labels, (before, after) = [each[rows.finest] for each in groups], self.notes
        lone = subsample.sample.ids(np.flatnonzero(rows.is_outlier))
        before = [*subsample.notes, *codes(whole.schema), *before]
        pairs = zip(tree.models["n_selected"], tree.models["chosen"], strict=True)
        settings = checked(given, subsample.sample.whole.shape[0], data.names)
        tree = replace(
            tree,
            schema=whole.schema,
            preparation=replace(tree.preparation, steps=whole.steps),
            settings=settings
            | subsample.sample.settings
            | {"random_state": tree.settings["random_state"]},
            levels=tree.levels._replace(groups=groups),
            labels=labels,
            partition=labels[tree.levels.own],
            support=support,
            power=power,
            scores=tree.scores | scores | {"entropy": rows.entropy},
            models=tree.models | {"n_selected": [int(support.sum()) if c else n for n, c in pairs]},
            choices=(*before, *[say.outliers(lone)] * bool(lone), *after),
            classifier=self._renumbered(rows, groups),
            gain=gain,
            outliers=rows.is_outlier,
            # A further view's variables, and the order of its clusters, stay the subsample's.
            further_views=tuple(
                replace(
                    view,
                    labels_=labels.astype(np.int64),
                    support_=whole.spread(view.support_),
                    discriminative_power_=whole.spread(view.discriminative_power_),
                )
                for view, labels in zip(tree.further_views, rows.views, strict=True)
            ),
        )
        finest = np.arange(len(sizes))
        return tree, ClusterStatistics(cells[0], finest, table, list(groups.copy()), between)

    def _labelled(self, data: Dataset, wanted: tuple[WantedSums, ...]) -> LabelledRows:
        """Label all the rows. If the subsample has them all, they keep their held-out labels."""
        subsample, tree, order = self.subsample, self.tree, self.request.sample.rows
        if self.labeller is not None:
            outliers, table = subsample.rows[order[tree.outliers]], self.widening.small_table
            return self.labeller.label_rows(data, subsample, table, outliers, wanted)
        assert tree.classifier is not None
        back = np.unique(order, return_index=True)[1]
        finest = np.argsort(tree.levels.groups[-1])[tree.labels[-1]]
        views, entropy = [v.labels_[back] for v in tree.further_views], tree.scores["entropy"]
        return LabelledRows(tree.classifier, finest[back], tree.outliers[back], views, entropy)

    def _wanted(self, whole: Widening) -> tuple[WantedSums, ...]:
        """Return the sums of the cells as they were given, and as prepared if those differ."""
        layout, centre = whole.schema.layout, self.subsample.scan.group_sums.centre
        is_survey = self.subsample.sample.is_survey
        given = WantedSums(centre, layout, is_survey, len(layout.categorical) < len(layout.columns))
        if self.subsample.data.is_wide and not (whole.n_shared or describing_steps(whole.steps)):
            return (given,)
        centre = np.where(whole.changes.is_transformed, 0.0, centre)
        return given, WantedSums(centre, whole.table.layout, is_survey, joint=self.joint)

    def _prepared_by_columns(
        self, data: DaskDataset, narrow: Dataset, rows: LabelledRows
    ) -> tuple[Widening, DaskDataset]:
        """Return a wide table with its steps, which measure a row on the subsample's columns."""
        tree, whole, is_kept, steps = self.tree, self.widening, ~rows.is_outlier, list[Any]()
        if not tree.preparation.steps:
            return whole, data
        if self.labeller is None:
            narrow = narrow.holding(self.subsample.matrix)
        measure = partial(_measures, tree.preparation.steps)
        own = tree.levels.groups[tree.levels.own][rows.finest]
        for place, parts in enumerate(narrow.sum("measuring the rows", ROWS, measure)):
            if (step := whole.steps[place]).needs_design:
                mass = is_kept * (1.0 if data.mass is None else data.mass)
                whole = whole.regressed(place, replace(data, steps=tuple(steps), mass=mass))
                steps.append(whole.steps[place])
            elif place < whole.n_shared or not step.only_helps_fit:
                is_number = whole.schema.kinds != "categorical"
                if measured := step.by_columns(np.vstack(parts), own, is_kept, is_number):
                    steps.append(MeasuredStep(*measured))
        return whole, replace(data, steps=tuple(steps))

    def _scored(
        self,
        data: Dataset,
        table: PreparedTable,
        sums: ClusterSums,
        wanted: WantedSums,
        is_kept: np.ndarray,
        selected: np.ndarray,
        powers: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, float, dict[str, float]]:
        """Return the variables, their powers, the gain over one cluster, and the other scores.

        They are those of one mixture with the parameters of the clusters' own rows. The pooled
        model's variables and powers are given, and any other model selects its own.
        """
        varying = table.varying() if self.joint is None else table.on(self.joint)
        table, count = varying if len(varying.columns) else table, self.tree.n_clusters
        given = table.layout, Prior(), self.covariance, None
        model, weights = grouped_model(wanted.cells(sums), sums, wanted, *given)
        support = table.support(np.flatnonzero(selected))
        if self.covariance != "pooled" and count > 1:
            begun = table.support(np.flatnonzero(self.tree.support))
            support = chosen if (chosen := best_support(model, weights, begun)).any() else begun
        gain, (power,) = model.power(weights, support)
        if self.covariance != "pooled":
            selected, powers, columns = np.zeros_like(selected), powers.copy(), table.layout.columns
            selected[columns], powers[columns] = support[0].numpy() > 0, power.nan_to_num().numpy()
            selected, powers = table.with_dummies(selected), table.with_dummies(powers)

        release_memory()
        likelihood, mask = model.likelihood(True), support[0] > 0
        fitted = likelihood.shared_log_likelihood(mask)
        if mask.any():
            mixture = replace(likelihood.mixture(weights, mask), shared=())
            fitted += log_likelihood(data, mixture, is_kept, self.joint)
        n_parameters, micl = likelihood.n_parameters(count, mask), model.null_score + float(gain)
        bic = fitted - n_parameters * math.log(model.table.total_mass) / 2
        scores = {"micl": micl, "icl": micl, "bic": bic, "aic": fitted - n_parameters}
        scores |= {"log_likelihood": fitted, "n_parameters": n_parameters}
        return selected, powers, float(gain), scores

    def _renumbered(self, rows: LabelledRows, groups: np.ndarray) -> Any:
        """Return the classifier with its clusters numbered by their sizes in the whole table."""
        columns = self.subsample.columns if self.subsample.data.is_wide else None
        classifier, order = replace(rows.classifier, columns=columns), np.argsort(groups[0])
        if len(groups) > 1:
            return replace(classifier, groups=groups)
        mixture = packed_mixture(classifier.mixture.reordered(torch.from_numpy(order)))
        return replace(classifier, mixture=mixture, held_out=classifier.held_out[:, order])


def _measures(steps: tuple[Step, ...], chunk: Chunk) -> tuple[list[np.ndarray], ...]:
    """Return what each step in turn measures of a chunk's rows."""
    cells, found = chunk.given, []
    for step in (each.to(cells.device) for each in steps):
        found.append([step.measure(cells, chunk.design).cpu().numpy()])
        cells = step.apply(cells, chunk.design)
    return tuple(found)
