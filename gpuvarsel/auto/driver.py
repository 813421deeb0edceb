"""The stages in order: prepare, set outliers aside, cluster, split again, and look for views."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuvarsel.auto import settings, views
from gpuvarsel.auto.batch_effects import without_batch_effects
from gpuvarsel.auto.mixture import Clustering, Rows
from gpuvarsel.auto.propose import Options
from gpuvarsel.auto.tree import Tree, grown
from gpuvarsel.preparation import outliers
from gpuvarsel.preparation.batches import fixed_terms, note_on, require_columns_left
from gpuvarsel.preparation.prepare import Prepared, Unprepared, prepare, steadier_columns


class Outcome(NamedTuple):
    """What was found. The first of the ``views`` is the root of the ``tree``."""

    prepared: Prepared
    tree: Tree
    views: list[Clustering]


def run(raw: Unprepared, first_copy: np.ndarray, options: Options, n_views: int) -> Outcome:
    """Prepare a raw table, cluster it, and return its tree of clusters and its views.

    The table is first clustered as if no number were given, so that both cases take one path.
    """
    everyone = Rows(raw.table, np.arange(raw.cells.shape[0]), first_copy)
    is_one = options.counts == (1,)
    prepared, rows, found = _settled(
        raw, everyone, options if is_one else options._replace(counts=None), n_views
    )
    if (tree := grown(views.own_rows(rows, found), found[0], options)) is None:
        found = views.first(rows, options, n_views)
        tree = grown(views.own_rows(rows, found), found[0], options, is_final=True)
    assert tree is not None
    return Outcome(prepared, tree, views.further(rows, found, options, n_views)[:n_views])


def _settled(
    raw: Unprepared, everyone: Rows, options: Options, n_views: int
) -> tuple[Prepared, Rows, list[Clustering]]:
    """Return the preparation, the kept rows and the first clusterings, without outliers.

    Clusters can show that the preparation was wrong. It is then redone, twice at most.
    """
    prepared, rows = prepared_for(raw, everyone, None)
    if len(wild := outliers.wild_rows(prepared.table)):
        prepared, rows = prepared_for(raw, without(everyone, wild), None)
    prepared, rows = across_batches(raw, prepared, rows, options)
    found, steady = views.first(rows, options, n_views), None
    for _ in range(2):
        lone, is_biased = _in_tiny_clusters(rows, found[0]), False
        if steady is None and len(found) == 1 and _may_show_bias(found[0]):
            pick = found[0].choice.pick
            steady = steadier_columns(prepared, pick.space.whole, pick.on_device)
            is_biased = steady is not None
        if not (len(lone) or is_biased):
            break
        prepared, rows = prepared_for(raw, without(rows._replace(table=raw.table), lone), steady)
        prepared, rows = across_batches(raw, prepared, rows, options)
        found = views.first(rows, options, n_views)
    return prepared, rows, found


def prepared_for(raw: Unprepared, rows: Rows, steady: np.ndarray | None) -> tuple[Prepared, Rows]:
    """Prepare the table on a subsample of the kept rows, and keep the columns that vary.

    If the preparation leaves nothing that varies, the one cluster is of the raw cells.
    """
    prepared = prepare(raw, sample := rows.sample, rows.first_copy, steady)
    varying = prepared.table.take(sample).varying().columns
    return prepared, rows._replace(table=prepared.table.on(varying) if len(varying) else raw.table)


def across_batches(
    raw: Unprepared, prepared: Prepared, rows: Rows, options: Options
) -> tuple[Prepared, Rows]:
    """Return the preparation and the rows with any batch effects subtracted."""
    if raw.batch is None or rows.table.design is None:
        return prepared, rows
    table, step, left_out = without_batch_effects(rows.table, rows.kept, options.seed)
    require_columns_left(len(table.columns), raw.batch)
    notes = [*prepared.notes, note_on(raw.batch, step, [raw.schema.names[j] for j in left_out])]
    whole = table.on(np.setdiff1d(prepared.table.columns, left_out))
    prepared = prepared._replace(table=whole, steps=(*prepared.steps, step), notes=notes)
    if not len(step.loadings) + len(left_out):
        table = replace(table, design=fixed_terms(table.design, raw.batch), n_batches=0)
    return prepared, rows._replace(table=table)


def without(rows: Rows, gone: np.ndarray) -> Rows:
    is_gone = np.isin(rows.first_copy[rows.kept], rows.first_copy[gone])
    return rows._replace(kept=rows.kept[~is_gone])


def _may_show_bias(found: Clustering) -> bool:
    return found.n_clusters > 1 and (found.choice.holds or found.choice.pick.space.shape != "wide")


def _in_tiny_clusters(rows: Rows, found: Clustering) -> np.ndarray:
    """Return the rows of clusters with at most two members, which are treated as outliers.

    The result is empty if the clusters are small anyway, or if too many rows would then be
    outliers.
    """
    labels = found.labels[rows.kept]
    lone = rows.kept[np.bincount(labels)[labels] <= settings.TINY_CLUSTER]
    least = max(
        settings.SMALL_CLUSTER * found.n_clusters,
        (1 - outliers.MOST_SHARE) * rows.table.n_rows + len(lone),
    )
    return lone if len(labels) >= least else lone[:0]
