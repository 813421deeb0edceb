"""From what ``auto`` found, on its device, to a result in the user's columns and units."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch

from gpuvarsel.auto.driver import Outcome
from gpuvarsel.auto.levels import Levels, gaps_among, levels_of
from gpuvarsel.auto.mixture import Clustering, as_it_is, described
from gpuvarsel.auto.rules import GIVEN
from gpuvarsel.auto.tree import Tree
from gpuvarsel.core.describe import Fit
from gpuvarsel.encoding import Schema
from gpuvarsel.fitting.auto_levels import facts_of, gather_levels
from gpuvarsel.fitting.auto_notes import models_of, notes_of
from gpuvarsel.fitting.contrasts import Describer, contrast
from gpuvarsel.fitting.gather import packed_mixture, result_of
from gpuvarsel.fitting.marker_tests import apart, marker_tests
from gpuvarsel.fitting.sample import Sample
from gpuvarsel.fitting.variable_tests import tests_across_gaps
from gpuvarsel.preparation.notes import codes
from gpuvarsel.preparation.prepare import Prepared, Unprepared
from gpuvarsel.preparation.steps import Step
from gpuvarsel.preparation.table import PreparedTable
from gpuvarsel.results.auto import Auto, View
from gpuvarsel.results.classifier import Branch, Classifier, Preparation
from gpuvarsel.results.nesting import at_levels
from gpuvarsel.results.result import Result
from gpuvarsel.results.tables import markers
from gpuvarsel.wording import choices as say

#: However large the table, the clusters' means are taken over at least this many rows of each.
LEAST_SEEN = 20


def gather(
    outcome: Outcome, raw: Unprepared, sample: Sample, keys: np.ndarray, settings: dict[str, Any]
) -> Result:
    """Its warnings are still to be added."""
    prepared, tree, (root, *others) = outcome
    schema, levels, kept = _schema(raw, prepared), levels_of(tree), tree.rows.kept
    memberships = at_levels(tree.membership, levels.groups, levels.own)
    labels, seen = [each.argmax(1) for each in memberships], _seen(tree)
    table = prepared.table.take(seen)
    table = table.after(*(step for step in root.plan.steps if not step.only_helps_fit))

    asked, describe = settings["n_components"], Describer(raw.cells, schema, prepared.steps)
    own = _own_view(tree, levels, labels[levels.own], schema, asked)
    between = contrast(table, own.labels_[seen], own.n_components_)
    power = np.where(own.discriminative_power_ == 0, between.power, own.discriminative_power_)
    own = replace(own, discriminative_power_=power)
    fit, fitted = (_flat_fit(table, own, seen), seen) if tree.n_own else (root.fit, root.fitted)

    outliers = ~np.isin(np.arange(len(keys)), kept)
    before, after = notes_around(outcome, own)
    notes = [*sample.notes, *codes(schema), *before]
    notes += [say.outliers(sample.ids(np.flatnonzero(outliers)))] * bool(outliers.any())
    notes += [say.sampled(len(seen), len(keys))] * (len(tree.rows.sample) < len(kept))
    notes += after
    is_apart = apart(own.splits, own.n_components_)
    auto = Auto(
        _classifier(tree, levels, keys, len(prepared.steps)),
        root.plan.covariance,
        root.fit.optimum.score,
        outliers,
        between.effects,
        (own, *(_view(each, schema, asked) for each in others)),
        presence=describe.presence(seen, own.labels_[seen], own.n_components_),
        tests=marker_tests(table, raw.cells, seen, own.labels_[seen], is_apart, own.support_),
    )
    result = result_of(
        fit,
        fitted,
        fit.optimum.labels.cpu().numpy(),
        schema=schema,
        mixture=describe(seen, own.labels_[seen], own.n_components_, own.support_),
        labels=own.labels_,
        support=own.support_,
        power=power,
        models=models_of(root, own, tree.n_own > 0),
        follows={},
        settings=settings,
        choices=tuple(notes),
        preparation=Preparation(_on_host(*prepared.steps, *root.plan.steps), sample.covariates),
        auto=auto,
        differences=tests_across_gaps(table, own.labels_[seen], own.splits, auto.covariance),
    )
    result.scores["entropy"] = _entropy(memberships[levels.own], sample.mass)
    if len(levels.groups) == 1:
        return result
    facts = partial(facts_of, tree, levels)
    found, divisions = gather_levels(facts, levels, labels, table, seen, schema, describe)
    if levels.own == 0:
        found[0] = replace(found[0], support_=own.support_, markers_=markers(result))
    return replace(result, auto=replace(auto, levels=tuple(found), divisions=tuple(divisions)))


def notes_around(outcome: Outcome, own: View) -> tuple[list[str], list[str]]:
    """The notes that come before those on the rows, and the notes that come after."""
    root = outcome.views[0]
    tempered = [say.tempered(root.temperature)] * (
        root.n_clusters > 1 and root.choice.rule != GIVEN
    )
    return outcome.prepared.notes, [*own.choices, *tempered]


def _on_host(*steps: Step) -> tuple[Step, ...]:
    return tuple(step.to("cpu") for step in steps)


def _seen(tree: Tree) -> np.ndarray:
    """The rows that describe the clusters."""
    kept = tree.rows.kept
    some = (kept[tree.labels[kept] == k][:LEAST_SEEN] for k in range(tree.n_clusters))
    return np.union1d(tree.rows.sample, np.concatenate(list(some)))


def _classifier(tree: Tree, levels: Levels, keys: np.ndarray, n_shared: int) -> Classifier:
    distinct, places = np.unique(keys, return_index=True)
    branches = tuple(
        Branch(
            split.cluster,
            _on_host(*split.parts.plan.steps),
            packed_mixture(replace(split.parts.fit.mixture, shared=()).to("cpu")),
            split.parts.temperature,
        )
        for split in tree.splits
    )
    mixture = packed_mixture(tree.root.fit.mixture.to("cpu"))
    recalled = tree.membership[places]
    if tree.root.choice.rule == GIVEN:
        # Identical rows may have been given different labels.
        recalled = np.zeros_like(recalled)
        np.add.at(recalled, np.searchsorted(distinct, keys), tree.membership)
        recalled /= recalled.sum(1, keepdims=True)
    flat = Classifier(mixture, tree.root.temperature, distinct, recalled)
    if len(levels.groups) == 1:
        return flat
    return replace(flat, branches=branches, groups=levels.groups, own=levels.own, n_shared=n_shared)


def _flat_fit(table: PreparedTable, own: View, seen: np.ndarray) -> Fit:
    """One pooled mixture for all the clusters of several splits, which gives them their scores."""
    table = table.varying()
    model, labels = table.model("pooled"), table.sent(own.labels_[seen])
    selected = np.flatnonzero(own.support_)
    return described(model, as_it_is(table, model, labels, selected, own.n_components_))


def _entropy(membership: np.ndarray, mass: np.ndarray | None) -> float:
    """Of the probabilities that the user sees, which are less sure than the refit's own."""
    each = torch.special.entr(torch.from_numpy(membership)).sum(1).numpy()
    return float(each.sum() if mass is None else each @ mass)


def _schema(raw: Unprepared, prepared: Prepared) -> Schema:
    """With the kinds that the preparation settled on."""
    schema = raw.schema
    numbers = np.setdiff1d(raw.numbers, list(prepared.table.levels)).astype(np.int64)
    kinds = schema.kinds.astype("U11")
    kinds[numbers[kinds[numbers] == "categorical"]] = "continuous"
    if len(prepared.counted):
        fraction = (
            raw.cells.reduce("amax", lambda x: (x - x.floor()).nan_to_num_(0.0)).cpu().numpy()
        )
        kinds[prepared.counted] = "continuous" if fraction[prepared.counted].any() else "count"
    levels = {
        j: each for j, each in schema.levels.items() if kinds[j] in ("categorical", "constant")
    }
    return replace(schema, kinds=kinds, levels=levels)


def _view(found: Clustering, schema: Schema, asked: Any) -> View:
    support, power = np.zeros(len(schema.names), bool), np.zeros(len(schema.names))
    support[found.selected] = found.n_clusters > 1
    power[found.columns] = found.fit.power.cpu().numpy()
    notes, n_clusters = notes_of(found, schema, asked), found.membership.shape[1]
    support, power = map(found.choice.pick.space.table.with_dummies, (support, power))
    return View(found.labels, support, np.nan_to_num(power), found.gaps, notes, n_clusters)


def _own_view(tree: Tree, levels: Levels, labels: np.ndarray, schema: Schema, asked: Any) -> View:
    """After further splits it has the variables of them all, and no powers yet."""
    group, made = levels.groups[levels.own], [split.parts for split in tree.splits[: tree.n_own]]
    view = _view(tree.root, schema, None if made else asked)
    view = replace(view, labels_=labels, splits=gaps_among(levels.gaps, group))
    limits = [say.at_the_limit(tree.limit)] if tree.limit and not isinstance(asked, int) else []
    view = replace(view, choices=(*view.choices, *limits))
    if not made:
        return view
    support, count = view.support_.copy(), int(group.max()) + 1
    support[np.concatenate([each.selected for each in made])] = True
    support = tree.rows.table.with_dummies(support)
    notes = [say.split_again(view.n_components_, count, all(each.is_apart for each in made))]
    notes += [say.fixed(count)] * isinstance(asked, int)
    return View(
        labels, support, np.zeros(len(support)), view.splits, (*view.choices, *notes), count
    )
