"""A labelled cohort as a result, which describes the cohort's own rows."""

from dataclasses import replace

import numpy as np

from gpuvarsel.auto.levels import Levels
from gpuvarsel.auto.mixture import described, scored_partition
from gpuvarsel.cohorts.discovery import Discovery
from gpuvarsel.core.explore import gap_test
from gpuvarsel.core.runtime.transfer import fetch
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.columns import summarise
from gpuvarsel.encoding import Schema
from gpuvarsel.fitting.describe import describe as describe_tree
from gpuvarsel.fitting.tree import ClusterStatistics, ClusterTree, criteria_of
from gpuvarsel.kinds import numeric_kinds
from gpuvarsel.preparation.table import PreparedTable
from gpuvarsel.results.result import Result


def describe(
    discovery: Discovery,
    given: Cells,
    table: PreparedTable,
    rows: np.ndarray,
    labels: list[np.ndarray],
    is_outlier: np.ndarray,
    points: np.ndarray,
    seed: int,
) -> Result:
    """Return the result that these ``rows`` describe. ``labels`` has each level's for all rows.

    ``points`` are the rows' leading components, in which the gaps are tested.
    """
    classifier, count, table = (
        discovery.classifier,
        len(discovery.weights),
        table.take(rows).varying(),
    )
    groups = np.arange(count)[None] if classifier.groups is None else classifier.groups
    levels = Levels(groups, classifier.own, _gaps(groups, [each[rows] for each in labels], points))
    schema, own = _schema(discovery.schema, given), labels[levels.own]
    support = discovery.support & ~np.isin(schema.kinds, ("constant", "empty"))
    model = table.model("pooled")
    optimum = scored_partition(table, model, table.sent(own[rows]), np.flatnonzero(support), count)
    fit = described(model, optimum)
    tree = ClusterTree(
        schema=schema,
        preparation=discovery.preparation,
        settings={"n_components": count, "kinds": None, "random_state": seed},
        levels=levels,
        labels=labels,
        partition=own,
        support=support,
        power=np.zeros(len(support)),
        scores=criteria_of(fit),
        models={
            "n_components": [count],
            "micl": [fit.micl],
            "n_selected": [int(support.sum())],
            "occurrence": [1],
            "chosen": [True],
        },
        device=str(fit.device),
        classifier=classifier,
        covariance=discovery.covariance,
        gain=optimum.score,
        outliers=is_outlier,
        rules={
            (each.level + 1, int((groups[each.level] == each.cluster).argmax())): each.rule
            for each in discovery.divisions
        },
        names=discovery.names,
    )
    statistics = ClusterStatistics(given, rows, table, [each[rows] for each in labels])
    return describe_tree(tree, statistics, test_variables=False)


def _schema(schema: Schema, given: Cells) -> Schema:
    """Return the kinds that the model's numeric columns have in this cohort."""
    summary = summarise(given)
    count, mean, sd, oddness = fetch(
        summary.count,
        summary.mean,
        summary.sd,
        given.reduce("amax", lambda x: (x - x.floor().abs()).abs().nan_to_num_(0.0)),
    )
    kinds, is_number = schema.kinds.astype("U11"), np.isin(schema.kinds, numeric_kinds())
    kinds[is_number & ((kinds != "count") | (oddness > 0))] = "continuous"
    kinds[is_flat := is_number & (count > 0) & ~(sd > 1e-12 * np.abs(mean))] = "constant"
    kinds[is_number & (count == 0)] = "empty"
    constants = {j: mean[j : j + 1].copy() for j in np.flatnonzero(is_flat).tolist()}
    return replace(schema, kinds=kinds, levels=schema.levels | constants)


def _gaps(
    groups: np.ndarray, labels: list[np.ndarray], points: np.ndarray
) -> tuple[gap_test.Split, ...]:
    """Return the joins inside each cluster of each level, from the leaves to the root."""
    joins: list[gap_test.Split] = []
    above = np.zeros_like(groups[0])
    for group, own in zip(groups, labels, strict=True):
        attached = [k for join in joins if not join.apart for k in (*join.left, *join.right)]
        for is_inside in (above == k for k in np.unique(above)):
            rows, is_apart = np.isin(own, group[is_inside]), not is_inside[attached].any()
            joins[:0] = [
                join._replace(
                    left=tuple(np.flatnonzero(np.isin(group, join.left)).tolist()),
                    right=tuple(np.flatnonzero(np.isin(group, join.right)).tolist()),
                    apart=join.apart and is_apart,
                )
                for join in gap_test.gap_tree(points[rows], own[rows])
            ]
        above = group
    return tuple(joins)
