"""A labelled cohort as a result, which describes the cohort's own rows."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpuvarsel.auto.levels import Levels, gaps_among
from gpuvarsel.auto.mixture import as_it_is, described
from gpuvarsel.cohorts.discovery import Discovery
from gpuvarsel.core.explore import separation
from gpuvarsel.core.runtime.transfer import fetch
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.columns import summarise
from gpuvarsel.encoding import Schema
from gpuvarsel.fitting.auto_levels import gather_levels
from gpuvarsel.fitting.contrasts import Describer, contrast
from gpuvarsel.fitting.gather import result_of
from gpuvarsel.fitting.marker_tests import apart, marker_tests
from gpuvarsel.kinds import numeric_kinds
from gpuvarsel.preparation.table import PreparedTable
from gpuvarsel.results.auto import Auto, View
from gpuvarsel.results.result import Result
from gpuvarsel.results.tables import markers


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
    splits = gaps_among(levels.gaps, groups[levels.own])
    support = discovery.support & ~np.isin(schema.kinds, ("constant", "empty"))
    describer = Describer(given, schema, discovery.preparation.steps)
    between, model = contrast(table, own[rows], count), table.model("pooled")
    optimum = as_it_is(table, model, table.sent(own[rows]), np.flatnonzero(support), count)
    fit = described(model, optimum)
    auto = Auto(
        classifier,
        discovery.covariance,
        optimum.score,
        is_outlier,
        between.effects,
        (View(own, support, between.power, splits, (), count),),
        presence=describer.presence(rows, own[rows], count),
        tests=marker_tests(table, given, rows, own[rows], apart(splits, count), support),
        names=discovery.names,
    )
    result = result_of(
        fit,
        rows,
        own[rows],
        schema=schema,
        mixture=describer(rows, own[rows], count, support),
        labels=own,
        support=support,
        power=between.power,
        models={
            "n_components": [count],
            "micl": [fit.micl],
            "n_selected": [int(support.sum())],
            "occurrence": [1],
            "chosen": [True],
        },
        follows={},
        settings={"n_components": count, "kinds": None, "random_state": seed},
        preparation=discovery.preparation,
        auto=auto,
    )
    if len(groups) == 1:
        return result

    def facts(place: int, is_inside: np.ndarray) -> dict[str, Any]:
        joins = tuple(join for join in levels.gaps if is_inside[[*join.left, *join.right]].all())
        joins, above = gaps_among(joins, groups[place]), groups[place - 1][is_inside][0]
        rules = (d.rule for d in discovery.divisions if (d.level, d.cluster) == (place - 1, above))
        return {"apart": bool(joins) and all(j.apart for j in joins), "rule": next(rules, "")}

    found, divisions = gather_levels(facts, levels, labels, table, rows, schema, describer)
    if levels.own == 0:
        found[0] = replace(found[0], support_=support, markers_=markers(result))
    return replace(result, auto=replace(auto, levels=tuple(found), divisions=tuple(divisions)))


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
) -> tuple[separation.Split, ...]:
    """Return the joins inside each cluster of each level, from the leaves to the root."""
    joins: list[separation.Split] = []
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
                for join in separation.tree(points[rows], own[rows])
            ]
        above = group
    return tuple(joins)
