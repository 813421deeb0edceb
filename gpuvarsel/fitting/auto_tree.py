"""From what ``auto`` found on its device to a tree of clusters, over the user's columns."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch

from gpuvarsel.auto.driver import Outcome
from gpuvarsel.auto.levels import Levels, levels_of
from gpuvarsel.auto.mixture import Clustering, described, scored_partition
from gpuvarsel.auto.rules import GIVEN
from gpuvarsel.auto.tree import Tree
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.encoding import Schema
from gpuvarsel.fitting.auto_notes import models_of, notes_of
from gpuvarsel.fitting.auto_request import AutoRequest
from gpuvarsel.fitting.tree import (
    ClusterStatistics,
    ClusterTree,
    criteria_of,
    packed_mixture,
    partition_of,
)
from gpuvarsel.preparation.notes import codes
from gpuvarsel.preparation.prepare import Prepared
from gpuvarsel.preparation.steps import Step
from gpuvarsel.results.auto import View
from gpuvarsel.results.classifier import Branch, Classifier, Preparation
from gpuvarsel.results.nesting import at_levels
from gpuvarsel.wording import choices as say

#: However large the table, the clusters' means are taken over at least this many rows of each.
LEAST_SEEN = 20


def auto_tree(
    outcome: Outcome, request: AutoRequest, cells: Cells, seed: Any
) -> tuple[ClusterTree, ClusterStatistics]:
    """Return the tree of the request's rows, and the rows of its ``cells`` that describe it."""
    (prepared, tree, (root, *others)), sample = outcome, request.sample
    schema, levels = _schema(request, cells, prepared), levels_of(tree)
    memberships = at_levels(tree.membership, levels.groups, levels.own)
    labels, seen = [each.argmax(1) for each in memberships], _describing_rows(tree)
    table = prepared.table.take(seen)
    table = table.after(*(step for step in root.plan.steps if not step.only_helps_fit))

    asked = request.settings["n_components"]
    own = _own_view(tree, levels, labels[levels.own], schema, asked)
    fit, fitted = root.fit, root.fitted
    if tree.n_own:
        # One pooled mixture for the clusters of all the splits gives them their scores.
        flat, selected, fitted = table.varying(), np.flatnonzero(own.support_), seen
        model, sent = flat.model("pooled"), flat.sent(own.labels_[seen])
        fit = described(model, scored_partition(flat, model, sent, selected, own.n_components_))

    outliers = ~np.isin(np.arange(cells.shape[0]), tree.rows.kept)
    about_rows = [say.outliers(sample.ids(np.flatnonzero(outliers)))] * bool(outliers.any())
    is_sampled = len(tree.rows.sample) < len(tree.rows.kept)
    about_rows += [say.sampled(len(seen), len(outliers))] * is_sampled
    before, after = notes_around(outcome, own.choices)
    found = ClusterTree(
        schema=schema,
        preparation=Preparation(_on_host(*prepared.steps, *root.plan.steps), sample.covariates),
        settings=request.settings | {"random_state": seed},
        levels=levels,
        labels=labels,
        partition=partition_of(fit, own.labels_, fitted),
        support=own.support_,
        power=own.discriminative_power_,
        scores=criteria_of(fit) | {"entropy": entropy(memberships[levels.own], sample.mass)},
        models=models_of(root, own, tree.n_own > 0),
        device=str(fit.device),
        choices=(*sample.notes, *codes(schema), *before, *about_rows, *after),
        classifier=_classifier(tree, levels, request.keys, len(prepared.steps)),
        covariance=root.plan.covariance,
        gain=root.fit.optimum.score,
        outliers=outliers,
        rules=_rules(tree, levels),
        view_notes=own.choices,
        further_views=tuple(_view(each, schema, asked) for each in others),
        names=request.names,
    )
    return found, ClusterStatistics(cells, seen, table, [each[seen] for each in labels])


def searched_tree(request: AutoRequest, seed: Any) -> ClusterTree:
    """Search a request and return its tree, for a check that needs no description of it."""

    def work(cells: Cells) -> ClusterTree:
        return auto_tree(request.search(cells, seed, lambda: None), request, cells, seed)[0]

    return request.solve(work)


def notes_around(outcome: Outcome, view_notes: tuple[str, ...]) -> tuple[list[str], list[str]]:
    """Return the sentences of ``choices_`` before, and after, those on outliers and sampling."""
    root = outcome.views[0]
    is_tempered = root.n_clusters > 1 and root.choice.rule != GIVEN
    return outcome.prepared.notes, [*view_notes, *[say.tempered(root.temperature)] * is_tempered]


def entropy(membership: np.ndarray, mass: np.ndarray | None) -> float:
    """Return the total entropy of some rows' probabilities, with each row's times its mass."""
    each = torch.special.entr(torch.from_numpy(membership)).sum(1).numpy()
    return float(each.sum() if mass is None else each @ mass)


def _on_host(*steps: Step) -> tuple[Step, ...]:
    return tuple(step.to("cpu") for step in steps)


def _describing_rows(tree: Tree) -> np.ndarray:
    """Return the rows that the tree was fitted to, and a few more of any small cluster."""
    kept = tree.rows.kept
    some = (kept[tree.labels[kept] == k][:LEAST_SEEN] for k in range(tree.n_clusters))
    return np.union1d(tree.rows.sample, np.concatenate(list(some)))


def _rules(tree: Tree, levels: Levels) -> dict[tuple[int, int], str]:
    """Return the name of the rule that first divided each cluster, as ``ClusterTree.rules``."""
    found, n_first, first_rule = {}, tree.root.membership.shape[1], tree.root.choice.rule
    for place, above in enumerate(levels.groups[:-1], 1):
        for is_inside in (above == cluster for cluster in np.unique(above)):
            first, ends = int(is_inside.argmax()), zip(tree.splits, tree.ends, strict=True)
            made = [s.parts for s, end in ends if s.cluster == first and is_inside[end - 1]]
            is_merger = is_inside[:n_first].sum() > 1
            if made or is_merger:
                found[place, first] = say.rule_name(first_rule if is_merger else made[0].rule)
    return found


def _classifier(tree: Tree, levels: Levels, keys: np.ndarray, n_shared: int) -> Classifier:
    distinct, places = np.unique(keys, return_index=True)
    branches = tuple(
        Branch(
            split.cluster,
            split.parts.steps,
            packed_mixture(split.parts.mixture),
            split.parts.temperature,
        )
        for split in tree.splits
    )
    mixture = packed_mixture(tree.root.fit.mixture)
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


def _schema(request: AutoRequest, cells: Cells, prepared: Prepared) -> Schema:
    """Return the request's schema, with the kinds that the preparation settled on."""
    schema = request.schema
    numbers = np.setdiff1d(request.numbers, list(prepared.table.levels)).astype(np.int64)
    kinds = schema.kinds.astype("U11")
    kinds[numbers[kinds[numbers] == "categorical"]] = "continuous"
    if len(prepared.counted):
        fraction = cells.reduce("amax", lambda x: (x - x.floor()).nan_to_num_(0.0)).cpu().numpy()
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
    """Return the model's own level. After further splits it has their variables, and no powers."""
    group, made = levels.groups[levels.own], [split.parts for split in tree.splits[: tree.n_own]]
    view = _view(tree.root, schema, None if made else asked)
    limits = [say.at_the_limit(tree.limit)] if tree.limit and not isinstance(asked, int) else []
    view = replace(view, labels_=labels, choices=(*view.choices, *limits))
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
