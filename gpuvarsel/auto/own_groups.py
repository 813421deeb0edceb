"""The user's own groups, taken as the clusters: their mixture, their variables and their gaps."""

from dataclasses import replace

import numpy as np

from gpuvarsel.auto import settings
from gpuvarsel.auto.driver import Outcome, across_batches, prepared_for, without
from gpuvarsel.auto.mixture import Rows, describe_groups, gaps_of
from gpuvarsel.auto.propose import Candidates, Options
from gpuvarsel.auto.rules import GIVEN, Choice
from gpuvarsel.auto.space import Explored, Space
from gpuvarsel.auto.tree import Tree
from gpuvarsel.core.explore.gap_test import Split, group_of
from gpuvarsel.preparation import outliers
from gpuvarsel.preparation.blocks import subsample_indices
from gpuvarsel.preparation.prepare import Unprepared

#: However small its share, a group has this many of its rows explored.
LEAST_EXPLORED = 20


def run(raw: Unprepared, first_copy: np.ndarray, options: Options, labels: np.ndarray) -> Outcome:
    """Prepare the table as ``driver.run`` does, and describe the groups in place of a search."""
    everyone = Rows(raw.table, np.arange(len(labels)), first_copy)
    prepared, rows = prepared_for(raw, everyone, None)
    wild = outliers.wild_rows(prepared.table)
    # Rows that the user has put together are no outliers.
    is_rest = np.bincount(labels[wild], minlength=labels.max() + 1) < np.bincount(labels) / 2
    tame = without(everyone, wild[is_rest[labels[wild]]])
    if len(tame.kept) < len(labels) and len(np.unique(labels[tame.kept])) > labels.max():
        prepared, rows = prepared_for(raw, tame, None)
    prepared, rows = across_batches(raw, prepared, rows, options)
    groups = describe_groups(rows, _choice(rows, labels, options), labels)
    groups = groups._replace(gaps=_looked_at_closely(groups.gaps, rows, labels, options))
    tree = Tree(rows, groups, groups.membership, labels, np.zeros(len(labels), bool))
    return Outcome(prepared, tree, [groups])


def _choice(rows: Rows, labels: np.ndarray, options: Options) -> Choice:
    """Return the groups as the only candidate, in a space that has rows of each."""
    kept, count = rows.kept, int(labels.max()) + 1
    members = [kept[labels[kept] == k] for k in range(count)]
    share = settings.EXPLORED_ROWS / len(kept)
    sizes = [max(int(share * len(each)), LEAST_EXPLORED) for each in members]
    explored = np.concatenate(
        [m[subsample_indices(len(m), n)] for m, n in zip(members, sizes, strict=True)]
    )
    space = Space.of_sample(sample := Explored.of(rows.table, np.sort(explored), len(explored)))
    # A covariance matrix takes only complete rows, which may be too few of some group.
    if (2 * np.bincount(labels[space.rows], minlength=count) < np.bincount(labels[explored])).any():
        space = replace(space, sample=sample).on(sample.screen.columns)
    candidates = Candidates.of(space, options)
    pick = candidates.measured(count, labels[space.rows], candidates.pooled)
    return Choice(pick, GIVEN, candidates)


def _looked_at_closely(
    gaps: tuple[Split, ...], rows: Rows, labels: np.ndarray, options: Options
) -> tuple[Split, ...]:
    """Test the groups that have no gap again, among their own rows and their own components.

    Subtypes may differ in nothing that shows beside the main types.
    """
    merged = group_of(gaps, np.arange(labels.max() + 1))
    if not merged.any():
        return gaps
    found = [join for join in gaps if join.apart]
    for members in (np.flatnonzero(merged == each) for each in np.unique(merged)):
        inside = [join for join in gaps if not join.apart and join.left[0] in members]
        some = rows._replace(kept=rows.kept[np.isin(labels[rows.kept], members)])
        if inside and len(some.table.take(some.kept).varying().columns):
            own = np.searchsorted(members, labels).clip(max=len(members) - 1)
            choice = _choice(some, own, options)
            closer = gaps_of(choice, choice.pick.labels, choice.pick.selected)
            inside = [
                _renumbered(j, members) for j in _looked_at_closely(closer, some, own, options)
            ]
        found = inside + found
    return tuple(sorted(found, key=lambda join: join.apart))


def _renumbered(join: Split, numbers: np.ndarray) -> Split:
    left, right = (tuple(numbers[list(side)].tolist()) for side in (join.left, join.right))
    return join._replace(left=left, right=right)
