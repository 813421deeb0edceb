"""Which columns can define clusters: those that depend on others, and those with a gap."""

from functools import partial
from typing import NamedTuple

import numpy as np

from gpuvarsel.auto import settings
from gpuvarsel.core.explore.dependence import Links, are_independent, find_links, follow
from gpuvarsel.core.explore.modes import LEAST_GROUP, gapped
from gpuvarsel.core.explore.scores import FEW_COLUMNS, Scores, scores_of
from gpuvarsel.core.table.columns import summarise
from gpuvarsel.preparation.blocks import spaced
from gpuvarsel.preparation.table import PreparedTable


class Screen(NamedTuple):
    """What the columns show before any model is fitted.

    Attributes:
        found: Whether anything speaks against one cluster of independent columns.
        columns: The working columns. The others are independent of all.
        loadings: Of the ``tested`` columns, on the significant components of their ranks.
    """

    found: bool
    columns: np.ndarray
    tested: np.ndarray
    loadings: np.ndarray


def screen(table: PreparedTable) -> Screen:
    """A sample of very many columns mostly settles it. If not, all are tested."""
    everything = table.columns
    if len(everything) > settings.EXPLORED_COLUMNS:
        table = table.on(np.concatenate([_well_counted(part).columns for part in table.parts]))
        sample = _some_columns(table)
        links = find_links(scores(sample), len(sample.columns), partial(_is_spread, table))
        if _is_spread(table, links):
            return Screen(True, everything, sample.columns, links.loadings)
    links = find_links(ranked := scores(table), len(table.columns))
    if not links.found and _is_one_assay(table):
        tested, loadings = _among_the_most_variable(table)
        if loadings.shape[1] or table.depth:
            return Screen(loadings.shape[1] > 0, everything, tested, loadings)
    linked = np.union1d(table.columns[links.linked], with_gaps(table))
    is_untestable = table.n_rows <= settings.FEW_ROWS and not table.is_categorical.any()
    found = table.n_rows >= 2 * LEAST_GROUP if is_untestable else links.found or len(linked) > 0
    is_all = not is_untestable and _are_all(table, ranked, links, linked)
    return Screen(found, linked if is_all else everything, table.columns, links.loadings)


def holds(table: PreparedTable, labels: np.ndarray) -> bool:
    """Whether, within every cluster, the columns are independent and none has a gap."""
    if _is_one_assay(table) and _among_the_most_variable(table, labels)[1].shape[1]:
        return False
    table, clusters = _some_columns(table), np.unique(labels)
    if len(table.columns) > 1 and not are_independent(scores(table, labels)):
        return False
    parts = (table.take(np.flatnonzero(labels == k)) for k in clusters)
    return not any(len(with_gaps(part, len(clusters))) for part in parts)


def tested_rows(table: PreparedTable) -> np.ndarray:
    rows = np.arange(table.n_rows) if table.is_copy is None else np.flatnonzero(~table.is_copy)
    is_narrow = len(table.columns) <= FEW_COLUMNS
    return rows if is_narrow else rows[spaced(len(rows), settings.TESTED_ROWS)]


def scores(table: PreparedTable, labels: np.ndarray | None = None) -> Scores:
    """For the tests of dependence, within these clusters."""
    some = table.take(rows := tested_rows(table))
    within = None if labels is None else labels[rows]
    return scores_of(some.block(), table.is_categorical, within, some.depth, some.design)


def with_gaps(table: PreparedTable, n_blocks: int = 1) -> np.ndarray:
    """The columns with a gap. Scaled counts lie on a blurred lattice, whose gaps say nothing."""
    columns, rows = np.setdiff1d(table.continuous, table.lattice), tested_rows(table)
    if table.depth is not None or not len(columns) * len(rows):
        return columns[:0]
    return columns[gapped(table.on(columns).take(rows).block(), n_blocks)]


def _are_all(table: PreparedTable, ranked: Scores, links: Links, linked: np.ndarray) -> bool:
    """Whether the linked columns hold all of the structure, so that the rest can wait."""
    is_rest = ~np.isin(table.columns, linked)
    if links.linked.sum() < 2 * links.found or not len(linked) or _hides_markers(table, links):
        return False
    rest = ranked.of(is_rest)
    if is_rest.sum() > 1 and not are_independent(rest, pairs=False):
        return False
    others = table.on(table.columns[is_rest])
    if _is_one_assay(others) and _among_the_most_variable(others)[1].shape[1]:
        return False
    is_many = is_rest.sum() > settings.NARROW_COLUMNS
    return not (is_many and links.found and follow(rest, ranked.of(links.linked)))


def _among_the_most_variable(
    table: PreparedTable, labels: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Those columns and their loadings. Many columns of noise can drown what they show."""
    few = table.most_variable(FEW_COLUMNS)
    return few.columns, find_links(scores(few, labels), len(few.columns), lambda _: True).loadings


def _is_one_assay(table: PreparedTable) -> bool:
    return table.one_unit and len(table.continuous) > FEW_COLUMNS


def _hides_markers(table: PreparedTable, links: Links) -> bool:
    """Among many counts, a rare cluster's markers are too thin to be singled out by the tests."""
    is_large = links.linked.sum() > settings.NARROW_COLUMNS or table.n_rows > settings.TESTED_ROWS
    return table.depth is not None and _is_one_assay(table) and links.found and is_large


def _is_spread(table: PreparedTable, links: Links) -> bool:
    return _hides_markers(table, links) or links.linked.mean() > settings.SPREAD_SHARE


def _some_columns(table: PreparedTable) -> PreparedTable:
    each = settings.EXPLORED_COLUMNS // 2 // len(parts := table.parts)
    return table.on(np.concatenate([p.columns[spaced(len(p.columns), each)] for p in parts]))


def _well_counted(table: PreparedTable) -> PreparedTable:
    """Of very many counts, the quarter with the most. The others only tell which rows are deep."""
    if table.depth is None:
        return table
    totals = summarise(table.cells).mean.cpu().numpy()[table.columns]
    most = max(len(totals) // 4, settings.EXPLORED_COLUMNS)
    return table.on(table.columns[np.argsort(-totals, kind="stable")[:most]])
