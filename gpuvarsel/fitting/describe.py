"""From a tree of clusters and their statistics to a result. Every fit and transfer ends here."""

import operator
from dataclasses import replace

import numpy as np
import pandas as pd
import torch

from gpuvarsel.auto.levels import gaps_among
from gpuvarsel.core.models.build import build_model
from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.core.models.model import Model
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.prior import Prior
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.grouped import GroupedCells
from gpuvarsel.data.memory import with_memory_released
from gpuvarsel.fitting.contrasts import contrast
from gpuvarsel.fitting.marker_tests import apart, by_cluster, marker_tests
from gpuvarsel.fitting.tree import ClusterStatistics, ClusterTree, packed_mixture
from gpuvarsel.fitting.variable_tests import tests_across_gaps
from gpuvarsel.preparation.steps import changes_of
from gpuvarsel.results.auto import Auto, Division, Level, View
from gpuvarsel.results.result import Result
from gpuvarsel.results.tables import marker_table, markers

#: The variables that are named for a split.
N_LEADING = 5


def describe(
    tree: ClusterTree, statistics: ClusterStatistics | None = None, test_variables: bool = True
) -> Result:
    """Return the result of a tree, as yet without warnings.

    A named model's one node has its parameters from its fit. Any other tree gets them, with its
    markers and its tests, from the ``statistics``.
    """
    own, count = tree.levels.own, tree.n_clusters
    mixture, power, differences, auto = tree.mixture, tree.power, tree.differences, None
    if statistics is not None and tree.classifier is not None:
        # Each step on the sums of a very wide table frees as much memory as those sums take.
        call = with_memory_released if isinstance(statistics.given, GroupedCells) else operator.call
        statistics = statistics.summed(tree.schema.layout)
        table, labels = statistics.prepared, statistics.labels[own]
        gaps = gaps_among(tree.levels.gaps, tree.levels.groups[own])
        between = statistics.contrast or contrast(table, labels, count)
        power = np.where(power == 0, between.power, power)
        rows, is_apart = (statistics.given, statistics.rows, labels), apart(gaps, count)
        tests = call(marker_tests, table, *rows, is_apart, tree.support)
        if test_variables:
            differences = call(tests_across_gaps, table, labels, gaps, tree.covariance)
        model = build_model(statistics.given, tree.schema.layout, Prior(), "diag", None)
        mixture, presence = call(_estimates, tree, model, *rows[1:], count, tree.support)
        view = View(tree.labels[own], tree.support, power, gaps, tree.view_notes, count)
        auto = Auto(
            classifier=tree.classifier,
            covariance=tree.covariance,
            gain=tree.gain,
            outliers=tree.outliers,
            effects=between.effects,
            views=(view, *tree.further_views),
            presence=presence,
            tests=tests,
            names=tree.names,
        )
    assert mixture is not None
    mixture = packed_mixture(mixture)
    result = Result(
        schema=tree.schema,
        mixture=mixture,
        labels=tree.labels[own],
        partition=tree.partition,
        support=tree.support,
        power=power,
        scores=tree.scores,
        models=tree.models,
        follows=mixture.follows(len(tree.partition)),
        settings=tree.settings,
        device=tree.device,
        seed=tree.settings["random_state"],
        warnings=(),
        choices=tree.choices,
        preparation=tree.preparation,
        auto=auto,
        differences=differences,
    )
    if statistics is None or auto is None or len(tree.levels.groups) == 1:
        return result
    levels, divisions = _levels(tree, statistics, model, result)
    return replace(result, auto=replace(auto, levels=levels, divisions=divisions))


def _estimates(
    tree: ClusterTree,
    model: Model,
    rows: np.ndarray,
    labels: np.ndarray,
    n_clusters: int,
    support: np.ndarray,
) -> tuple[Mixture, np.ndarray | None]:
    """Return some clusters' distributions in the user's units, and their observed shares.

    Those shares are ``Auto.presence``: of the columns whose missing values lie below detection, or
    None if there is none.
    """
    cells, columns = model.table.cells, tree.schema.layout.columns
    places, sent, mask = send(cells.device, rows, labels[None], support[columns])
    own = model if len(rows) == cells.shape[0] else model.take_rows(places)
    weights = one_hot(sent, n_clusters, torch.float64)
    mixture = own.likelihood(False).mixture(weights, mask).to("cpu")

    faintest = changes_of(tree.preparation.steps, cells.shape[1]).faintest
    if not len(faint := np.flatnonzero(np.isfinite(faintest))):
        return mixture, None
    inside = np.zeros((n_clusters, cells.shape[0]))
    inside[labels, rows] = 1
    sums = by_cluster(cells.take_columns(*send(cells.device, faint)), inside)
    presence = np.full((n_clusters, cells.shape[1]), np.nan)
    presence[:, faint] = sums.seen / sums.size.clip(min=1e-300)
    return mixture, presence


def _levels(
    tree: ClusterTree, statistics: ClusterStatistics, model: Model, result: Result
) -> tuple[tuple[Level, ...], tuple[Division, ...]]:
    """Return each level with the variables and markers that part siblings, and each split."""
    levels, divisions, above = list[Level](), [], np.zeros_like(tree.levels.groups[0])
    for place, group in enumerate(tree.levels.groups):
        gaps, count = gaps_among(tree.levels.gaps, group), int(group.max()) + 1
        is_described = place == tree.levels.own == 0
        support = tree.support if is_described else np.zeros_like(tree.support)
        tables = [markers(result)] if is_described else []
        for cluster in [] if is_described else np.unique(above).tolist():
            parts = np.unique(group[is_inside := above == cluster])
            inside = np.flatnonzero(np.isin(statistics.labels[place], parts))
            if len(parts) < 2 or not len(inside):
                continue
            table, rows = statistics.prepared.take(inside), statistics.rows[inside]
            labels = np.searchsorted(parts, statistics.labels[place][inside])
            selected, power, effects = contrast(table, labels, len(parts))
            mixture, presence = _estimates(tree, model, rows, labels, len(parts), selected)
            is_apart = apart(gaps, count)[parts]
            tests = marker_tests(table, statistics.given, rows, labels, is_apart, selected)
            found = marker_table(tree.schema, mixture, effects, selected, presence, tests)
            tables.append(found.assign(cluster=parts[found["cluster"]]))
            support |= selected
            if place:
                joins = [j.apart for j in gaps if np.isin([*j.left, *j.right], parts).all()]
                ranked = np.argsort(-power, kind="stable")
                division = Division(
                    level=place - 1,
                    cluster=cluster,
                    parts=tuple(parts.tolist()),
                    apart=bool(joins) and all(joins),
                    rule=tree.rules.get((place, int(is_inside.argmax())), ""),
                    variables=tuple(
                        tree.schema.names[j] for j in ranked[selected[ranked]][:N_LEADING]
                    ),
                )
                divisions.append(division)
        # A transferred model's cohort may have no row in any cluster that this level divides.
        joined = pd.concat(tables or [levels[-1].markers_[:0]])
        joined = joined.sort_values("cluster", kind="stable").reset_index(drop=True)
        n_separate = 1 + sum(join.apart for join in gaps)
        levels.append(Level(tree.labels[place], support, joined, count, n_separate))
        above = group
    return tuple(levels), tuple(divisions)
