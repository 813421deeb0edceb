"""Which columns can define clusters: those that depend on others, and those with a gap.

Each test takes a list of subtables of one table, and runs them as a batch.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import NamedTuple, TypeVar

import numpy as np

from gpuvarsel.auto import settings
from gpuvarsel.auto.shortlist import needs_shortlist, shortlisted
from gpuvarsel.auto.subtables import Subtable, in_batches, padded_cells, padded_rows
from gpuvarsel.core.explore.dependence import Links, are_independent, find_links, follow
from gpuvarsel.core.explore.modes import LEAST_GROUP, gapped
from gpuvarsel.core.explore.padding import padded
from gpuvarsel.core.explore.scores import FEW_COLUMNS, Depths, Scores, scores_of
from gpuvarsel.preparation.blocks import subsample_indices

R = TypeVar("R")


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


def screen(tables: Sequence[Subtable], are_clusters: bool = False) -> list[Screen]:
    """Test each table. Of very many columns, a sample is tested first, and mostly settles it."""
    found = {t: Screen(False, t.columns, t.columns, np.zeros((0, 0))) for t in tables}
    for table in tables if are_clusters else ():
        if table.table.depth is None and not _is_testable(table):
            found[table] = found[table]._replace(found=len(table.columns) > 0)
    tables = [t for t in tables if len(t.columns) and not found[t].found]
    large = [t for t in tables if len(t.columns) > settings.EXPLORED_COLUMNS]
    tested = {t: _well_counted(t) if t in large else t for t in tables}
    samples = {_some_columns(tested[t]): t for t in large}

    def sampled(batch: list[Subtable]) -> list[Links]:
        return find_links(scores(batch), lambda t, links: _is_spread(samples[batch[t]], links))

    for (sample, table), links in zip(samples.items(), _each(sampled, [*samples]), strict=True):
        if _is_spread(table, links):
            found[table] = Screen(True, table.columns, sample.columns, links.loadings)
            del tested[table]
        elif needs_shortlist(table, are_clusters):
            tested[table] = shortlisted(table)
    screens = _each(partial(_screened, are_clusters=are_clusters), [*tested.values()])
    for (table, some), seen in zip(tested.items(), screens, strict=True):
        is_singled_out = len(seen.columns) < len(some.columns)
        found[table] = seen if is_singled_out else seen._replace(columns=table.columns)
    return list(found.values())


def _screened(tables: list[Subtable], are_clusters: bool) -> list[Screen]:
    """Test all the columns of one batch.

    Among a cluster's very many columns, significant components spare the tests of pairs and gaps.
    """

    def is_enough(place: int, links: Links) -> bool:
        is_many = are_clusters and len(tables[place].columns) > settings.EXPLORED_COLUMNS
        return (is_many and links.loadings.size > 0) or _hides_markers(tables[place], links)

    links = find_links(ranked := scores(tables), is_enough)
    found = dict[Subtable, Screen]()
    quiet = [t for t, own in zip(tables, links, strict=True) if not own.found and _is_one_assay(t)]
    for table, seen in zip(quiet, _among_the_most_variable(quiet), strict=True):
        if seen.found or table.table.depth:
            found[table] = seen

    linked = [own.linked for own in links]
    asked = [t for t, own in enumerate(links) if not is_enough(t, own)]
    for t, columns in zip(asked, with_gaps([tables[t] for t in asked]), strict=True):
        linked[t] = linked[t] | np.isin(tables[t].columns, columns)
    is_open = np.array([t not in found and _is_testable(t) for t in tables])
    are_all = _are_all(tables, ranked, links, linked, is_open)
    for table, own, is_linked, is_all in zip(tables, links, linked, are_all, strict=True):
        is_found = own.found or bool(is_linked.any())
        is_found = is_found if _is_testable(table) else len(table.rows) >= 2 * LEAST_GROUP
        columns = table.columns[is_linked] if is_all else table.columns
        found.setdefault(table, Screen(is_found, columns, table.columns, own.loadings))
    return [found[table] for table in tables]


def holds(table: Subtable, labels: np.ndarray) -> bool:
    """Return whether, within every cluster, the columns are independent and none has a gap."""
    if _is_one_assay(table) and _among_the_most_variable([table], labels)[0].found:
        return False
    table, clusters = _some_columns(table), np.unique(labels)
    if not are_independent(scores([table], labels))[0]:
        return False
    parts = [replace(table, rows=table.rows[labels == k]) for k in clusters]
    return not any(map(len, with_gaps(parts, len(clusters))))


def n_components(table: Subtable, labels: np.ndarray) -> int:
    """Return how many significant components some of the columns have within these clusters."""
    some = table.most_variable(FEW_COLUMNS) if _is_one_assay(table) else _some_columns(table)
    return find_links(scores([some], labels), lambda *_: True)[0].loadings.shape[1]


def scores(tables: list[Subtable], labels: np.ndarray | None = None) -> Scores:
    """Return the scores for the tests of dependence; of one table, within these clusters."""
    whole, rows = tables[0].table, [each.tested.rows for each in tables]
    within = padded([np.zeros_like(each) for each in rows])
    return scores_of(
        padded_cells(whole.cells, rows, [each.columns for each in tables]),
        padded([each.table.is_categorical.astype(np.int64) for each in tables]),
        within if labels is None else labels[None, np.searchsorted(tables[0].rows, rows[0])],
        depths(tables, rows),
        None if whole.design is None else padded_rows(whole.design, rows),
    )


def depths(tables: Sequence[Subtable], rows: list[np.ndarray]) -> Depths | None:
    """Return the size factors of these rows of each table, if the cells were counts."""
    depth = tables[0].table.depth
    return depth and depth._replace(values=padded_rows(depth.values, rows))


def with_gaps(tables: Sequence[Subtable], n_blocks: int = 1) -> list[np.ndarray]:
    """Return the columns with a gap. Scaled counts have none: they lie on a blurred lattice."""
    found = {t: t.columns[:0] for t in tables}
    if not tables or (whole := tables[0].table).depth is not None:
        return list(found.values())
    is_smooth = ~whole.among(list(whole.lattice))
    smooth = {t.tested.on(t.table.continuous[is_smooth[t.table.continuous]]): t for t in tables}
    some = [t for t in smooth if min(t.shape)]

    def tested(batch: list[Subtable]) -> list[np.ndarray]:
        block = padded_cells(whole.cells, [t.rows for t in batch], [t.columns for t in batch])
        return [
            t.columns[own[: t.shape[1]]]
            for t, own in zip(batch, gapped(block, n_blocks), strict=True)
        ]

    columns = in_batches(tested, some, [t.shape for t in some], whole.cells.budget)
    return list((found | {smooth[t]: own for t, own in zip(some, columns, strict=True)}).values())


def _each(function: Callable[[list[Subtable]], Sequence[R]], tables: list[Subtable]) -> list[R]:
    """Return each table's result from a test of a batch."""
    shapes = [each.tested.shape for each in tables]
    return in_batches(function, tables, shapes, tables[0].table.cells.budget) if tables else []


def _are_all(
    tables: list[Subtable],
    ranked: Scores,
    links: list[Links],
    linked: list[np.ndarray],
    is_open: np.ndarray,
) -> np.ndarray:
    """Return whether the linked columns hold all of the structure, so that the rest can wait."""
    each = zip(tables, links, linked, strict=True)
    is_all = is_open & [_are_worth_singling_out(*given) for given in each]
    is_rest = ~padded(linked, True)
    if is_all.any():
        is_all[is_all] = are_independent(ranked.take(is_all).on(is_rest[is_all]), pairs=False)
    others = [t.on(t.columns[~mask]) for t, mask in zip(tables, linked, strict=True)]
    is_asked = is_all & [_is_one_assay(each) for each in others]
    is_all[is_asked] = [
        not s.found for s in _among_the_most_variable([*compress(others, is_asked)])
    ]
    is_many = is_rest.sum(1) > settings.NARROW_COLUMNS
    if (is_asked := is_all & is_many & [own.found for own in links]).any():
        some, is_leader = ranked.take(is_asked), padded([own.linked for own in links], False)
        is_all[is_asked] = ~follow(some.on(is_rest[is_asked]), some.on(is_leader[is_asked]))
    return is_all


def _are_worth_singling_out(table: Subtable, links: Links, linked: np.ndarray) -> bool:
    """If most of many columns are linked, the rest add little noise, and may add faint signs."""
    is_most = len(linked) > FEW_COLUMNS and linked.mean() > 0.5
    is_enough = links.linked.sum() >= 2 * links.found and bool(linked.any())
    return is_enough and not is_most and not _hides_markers(table, links)


def _among_the_most_variable(
    tables: list[Subtable], labels: np.ndarray | None = None
) -> list[Screen]:
    """Test those columns' components alone. Many columns of noise can drown what they show."""
    few = [table.most_variable(FEW_COLUMNS) for table in tables]
    links = _each(lambda batch: find_links(scores(batch, labels), lambda *_: True), few)
    return [
        Screen(own.found, table.columns, some.columns, own.loadings)
        for table, some, own in zip(tables, few, links, strict=True)
    ]


def _is_testable(table: Subtable) -> bool:
    return len(table.rows) > settings.FEW_ROWS or bool(table.table.is_categorical.any())


def _is_one_assay(table: Subtable) -> bool:
    return table.table.one_unit and len(table.table.continuous) > FEW_COLUMNS


def _hides_markers(table: Subtable, links: Links) -> bool:
    """Among many counts, a rare cluster's markers are too thin to be singled out by the tests."""
    is_large = (
        links.linked.sum() > settings.NARROW_COLUMNS or len(table.rows) > settings.TESTED_ROWS
    )
    return table.table.depth is not None and _is_one_assay(table) and links.found and is_large


def _is_spread(table: Subtable, links: Links) -> bool:
    return _hides_markers(table, links) or links.linked.mean() > settings.SPREAD_SHARE


def _some_columns(table: Subtable) -> Subtable:
    each = settings.EXPLORED_COLUMNS // 2 // len(parts := table.parts)
    return table.on(
        np.concatenate([p.columns[subsample_indices(len(p.columns), each)] for p in parts])
    )


def _well_counted(table: Subtable) -> Subtable:
    """Of very many counts, keep the quarter with the most. The rest only tell the rows' depth."""

    def kept(part: Subtable) -> np.ndarray:
        if part.table.depth is None:
            return part.columns
        most = max(len(part.columns) // 4, settings.EXPLORED_COLUMNS)
        return part.columns[np.argsort(-part.moments.mean[part.columns], kind="stable")[:most]]

    return table.on(np.concatenate([kept(part) for part in table.parts]))
