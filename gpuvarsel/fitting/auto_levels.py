"""A tree's levels as the user sees them: variables and markers that part siblings."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from gpuvarsel.auto.levels import Levels, gaps_among
from gpuvarsel.auto.tree import Tree
from gpuvarsel.encoding import Schema
from gpuvarsel.fitting.contrasts import Describer, contrast
from gpuvarsel.fitting.marker_tests import apart, marker_tests
from gpuvarsel.preparation.table import PreparedTable
from gpuvarsel.results.auto import Division, Level
from gpuvarsel.results.tables import marker_table
from gpuvarsel.wording.choices import rule_name

#: The variables that are named for a split.
N_LEADING = 5


def gather_levels(
    facts: Callable[[int, np.ndarray], dict[str, Any]],
    levels: Levels,
    labels: list[np.ndarray],
    table: PreparedTable,
    seen: np.ndarray,
    schema: Schema,
    describe: Describer,
) -> tuple[list[Level], list[Division]]:
    """``table`` has the ``seen`` rows, and ``labels`` has each level's for all rows.

    ``facts`` are those of ``facts_of``, for a level and the finest clusters of one above it.
    """
    found, divisions = list[Level](), []
    above = np.zeros_like(levels.groups[0])
    for place, group in enumerate(levels.groups):
        support, markers = np.zeros(len(schema.names), bool), []
        for cluster in np.unique(above).tolist():
            parts = np.unique(group[above == cluster])
            inside = np.flatnonzero(np.isin(labels[place][seen], parts))
            if len(parts) < 2 or not len(inside):
                continue
            own = np.searchsorted(parts, labels[place][seen[inside]])
            between = contrast(table.take(inside), own, len(parts))
            mixture = describe(seen[inside], own, len(parts), between.support)
            presence = describe.presence(seen[inside], own, len(parts))
            is_apart = apart(gaps_among(levels.gaps, group), group.max() + 1)[parts]
            tests = marker_tests(
                table.take(inside), describe.cells, seen[inside], own, is_apart, between.support
            )
            rows = marker_table(schema, mixture, between.effects, between.support, presence, tests)
            markers.append(rows.assign(cluster=parts[rows["cluster"]]))
            support |= between.support
            ranked = np.argsort(-between.power, kind="stable")
            leading = [schema.names[j] for j in ranked[between.support[ranked]][:N_LEADING]]
            if place:
                own_facts = facts(place, above == cluster)
                divisions.append(
                    Division(
                        place - 1,
                        cluster,
                        tuple(parts.tolist()),
                        variables=tuple(leading),
                        **own_facts,
                    )
                )
        n_separate = 1 + sum(join.apart for join in gaps_among(levels.gaps, group))
        # A transferred model's cohort may have no row in any cluster that this level divides.
        markers = markers or [found[-1].markers_[:0]]
        joined = pd.concat(markers).sort_values("cluster", kind="stable").reset_index(drop=True)
        found.append(Level(labels[place], support, joined, int(group.max()) + 1, n_separate))
        above = group
    return found, divisions


def facts_of(tree: Tree, levels: Levels, place: int, is_inside: np.ndarray) -> dict[str, Any]:
    """Whether one cluster's parts are apart, and the rule that first divided it."""
    inside = [join for join in levels.gaps if is_inside[[*join.left, *join.right]].all()]
    is_apart = all(join.apart for join in gaps_among(tuple(inside), levels.groups[place]))
    is_merged = is_inside[: tree.root.membership.shape[1]].sum() > 1
    first = np.flatnonzero(is_inside)[0]
    made = [
        s.parts
        for s, end in zip(tree.splits, tree.ends, strict=True)
        if s.cluster == first and is_inside[end - 1]
    ]
    return {"apart": is_apart, "rule": rule_name((tree.root if is_merged else made[0]).choice.rule)}
