"""A raw table to a prepared one: the rules in their order, with their reasons."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
from torch import Tensor

from gpuvarsel.core.explore.modes import LEAST_GROUP, gapped
from gpuvarsel.core.explore.scores import Depths
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.encoding import Schema
from gpuvarsel.preparation import assays, covariates, repeats
from gpuvarsel.preparation import notes as say
from gpuvarsel.preparation.assays import Assays
from gpuvarsel.preparation.blocks import (
    MANY_COLUMNS,
    SEEN_CELLS,
    SEEN_ROWS,
    dense_subsample,
    shares_a_floor,
    shares_a_unit,
    subsample_indices,
)
from gpuvarsel.preparation.counting import looks_like_counts
from gpuvarsel.preparation.covariates import Covariate
from gpuvarsel.preparation.steps import STEPS, Step
from gpuvarsel.preparation.steps.base import Measurements
from gpuvarsel.preparation.steps.depth import depth_step, second_scaling, steady_columns
from gpuvarsel.preparation.steps.logarithm import Logarithm
from gpuvarsel.preparation.table import Assay, PreparedTable
from gpuvarsel.preparation.ties import ROUNDED_SHARE, tied

#: A categorical column depends on the covariates below this p-value.
ALPHA = 0.001


@dataclass(frozen=True)
class Unprepared:
    """The user's table on its device.

    Attributes:
        numbers: The columns that may be read as numbers: not text, and not declared categorical.
        prepare: The argument, with "counts" for columns that are all declared as counts.
        design: The rows' covariates as numbers, and ``covariates`` their names.
        batch: The rows' batches, if they have any. Their terms are the last of the design.
        assays: The blocks, if the user has named them.
    """

    cells: Cells
    schema: Schema
    numbers: np.ndarray
    prepare: str
    design: Tensor | None
    covariates: list[str]
    assays: Assays | None = None
    batch: Covariate | None = None

    @property
    def table(self) -> PreparedTable:
        """The cells as they are, with the schema's kinds."""
        layout = self.schema.layout
        levels = {j: self.schema.levels[j] for j in layout.categorical.tolist()}
        words = np.setdiff1d(layout.categorical, [*self.numbers, *self.schema.ordered]).tolist()
        unordered = tuple(j for j in words if len(levels[j]) > 2)
        return PreparedTable(self.cells, np.sort(layout.columns), levels, unordered)

    @cached_property
    def start(self) -> "Prepared":
        """The table without ids and repeated columns, which no choice of rows changes."""
        found = Prepared(self.table, (), [], self.numbers[:0])
        if self.prepare == "none":
            return found._replace(notes=[say.NOT_PREPARED] * bool(len(self.numbers)))
        return _each_once(found, self.schema.names)


class Prepared(NamedTuple):
    """All the rows, after steps that were decided on some.

    Attributes:
        counted: The columns that were taken as counts.
        explained: The share of the continuous columns' variance that the covariates took.
    """

    table: PreparedTable
    steps: tuple[Step, ...]
    notes: list[str]
    counted: np.ndarray
    explained: float = 0.0

    def then(self, more: "Prepared", assay: str | None = None) -> "Prepared":
        """Return this preparation followed by one more.

        The table keeps the depths of the first counts, which are the widest.
        """
        first = self.table if self.table.depth else more.table
        return Prepared(
            replace(more.table, depth=first.depth, rescaling=first.rescaling),
            self.steps + more.steps,
            self.notes + [say.in_block(assay, note) for note in more.notes],
            np.union1d(self.counted, more.counted).astype(int),
        )


def prepare(
    raw: Unprepared, kept: np.ndarray, first_copy: np.ndarray, steady: np.ndarray | None
) -> Prepared:
    """Decide on the ``kept`` rows. ``steady`` names the columns that measure a row's depth."""
    found = raw.start
    numbers = np.setdiff1d(np.intersect1d(raw.numbers, found.table.columns), found.table.unordered)
    named = _assays(found.table.take(kept), numbers, raw)
    n_blocks = sum(len(columns) > 1 for columns in named.values())
    alone = [raw.schema.names[own[0]] for own in list(named.values())[1:] if len(own) == 1]
    notes = [say.blocks(named)] if n_blocks > 1 else [say.odd_columns(alone)] * bool(alone)
    found = found._replace(notes=found.notes + notes)
    for name, columns in named.items():
        if raw.prepare != "none" and len(own := np.intersect1d(numbers, columns).astype(int)):
            more = _of_assay(found.table, kept, own, raw, steady)
            is_said = n_blocks > 1 or len(columns) > 1 or not alone
            more = more._replace(notes=more.notes * is_said)
            found = found.then(more, name if n_blocks > 1 else None)
    n_batches = 0 if raw.batch is None else len(raw.batch.centre)
    found = found._replace(table=replace(found.table, design=raw.design, n_batches=n_batches))
    if raw.covariates:
        found = _adjusted(found, kept, raw)
    table, parts = found.table, []
    for columns in named.values():
        is_counts = bool(np.isin(columns, found.counted).any())
        measured = np.intersect1d(table.continuous, columns)
        blocks = (
            dense_subsample(each.take(kept).cells, measured, SEEN_ROWS)
            for each in (table, raw.table)
        )
        parts.append(Assay(columns, is_counts or any(map(shares_a_unit, blocks)), is_counts))
    table = replace(table, one_unit=parts[0].one_unit, assays=tuple(parts) * (len(parts) > 1))
    return found._replace(table=replace(table, is_copy=_copies(table, first_copy)))


def _each_once(found: Prepared, names: list[str]) -> Prepared:
    table = found.table
    if ids := repeats.ids(table):
        table = table.on(np.setdiff1d(table.columns, ids))
        found = found.then(Prepared(table, (), [say.ids([names[j] for j in ids])], found.counted))
    if runs := repeats.dummies(table):
        table, step = repeats.as_factors(table, runs)
        note = say.dummies([[names[j] for j in run] for run in runs])
        found = found.then(Prepared(table, (step,), [note], found.counted))
    if copies := repeats.copies(table):
        note = say.copies([(names[j], names[kept]) for j, kept in sorted(copies.items())])
        table = table.on(np.setdiff1d(table.columns, list(copies)))
        found = found.then(Prepared(table, (), [note], found.counted))
    return found


def _assays(table: PreparedTable, numbers: np.ndarray, raw: Unprepared) -> Assays:
    """Return the blocks that have columns, the widest first. A named preparation is for all."""
    found = {assays.REST: table.columns} if raw.assays is None else raw.assays
    if raw.assays is None and raw.prepare == "auto":
        found = assays.inferred(table, numbers, raw.schema.names)
    found = {name: np.intersect1d(columns, table.columns) for name, columns in found.items()}
    ranked = sorted(found.items(), key=lambda item: -len(item[1]))
    return {name: columns for name, columns in ranked if len(columns)}


def _of_assay(
    table: PreparedTable,
    kept: np.ndarray,
    numbers: np.ndarray,
    raw: Unprepared,
    steady: np.ndarray | None,
) -> Prepared:
    block = dense_subsample(table.take(kept).cells, numbers)
    is_asked = raw.prepare == "counts" and len(numbers) > 1
    if is_asked or (raw.prepare == "auto" and looks_like_counts(block)):
        return _counts(table.as_numbers(numbers), kept, numbers, block, is_asked, steady)
    # Among an instrument's many intensities, a few take few values only by lying at its floor.
    is_intensities = np.isin(numbers, table.continuous).sum() >= max(MANY_COLUMNS, len(numbers) / 2)
    table = table.as_numbers(numbers) if is_intensities and shares_a_floor(block) else table
    return _measurements(table, kept, np.intersect1d(table.continuous, numbers), raw)


def steadier_columns(prepared: Prepared, table: PreparedTable, labels: Tensor) -> np.ndarray | None:
    """Return better columns to measure depth by, if these clusters show the first to be biased."""
    widest = table.parts[0].columns
    if not len(columns := np.intersect1d(prepared.counted, widest)):
        return None
    some = subsample_indices(table.n_rows, max(SEEN_CELLS // len(columns), SEEN_ROWS))
    is_steady = steady_columns(table.on(columns).take(some).block(), labels[table.sent(some)])
    return None if is_steady is None else columns[is_steady]


def _copies(table: PreparedTable, first_copy: np.ndarray) -> np.ndarray | None:
    """Return which rows repeat another's measurements, or None if chance could explain that.

    Rows of categories or counts may agree by chance. Rows of three measurements do not.
    """
    is_copy = first_copy != np.arange(len(first_copy))
    if not is_copy.any():
        return None
    block = dense_subsample(table.take(np.flatnonzero(~is_copy)).cells, table.continuous, 300)
    is_measured = len(block) >= 2 * LEAST_GROUP and (~tied(block, ROUNDED_SHARE)).sum() >= 3
    return is_copy if is_measured else None


def _counts(
    table: PreparedTable,
    kept: np.ndarray,
    columns: np.ndarray,
    block: Tensor,
    asked: bool,
    steady: np.ndarray | None,
) -> Prepared:
    steady = steady if steady is not None and np.isin(steady, columns).all() else None
    step = depth_step(table.cells, columns, block, steady)
    depth = step.measure(table.cells)[:, 0]
    steps = step, Logarithm(step.counted)
    closure = float((step.share / step.share.sum()).square().sum())
    in_groups = bool(
        gapped(depth[table.sent(kept[subsample_indices(len(kept), 2000)]), None].log1p())[0]
    )
    some = depth.cpu().numpy()[kept]
    note = say.counts(len(columns), int((step.share > 0).sum()), some[some > 0], asked)
    again = second_scaling(step, columns, block)
    # A few counts beside many other columns do not make a table of counts.
    is_main = len(columns) >= min(
        MANY_COLUMNS, (len(table.columns) - table.is_categorical.sum()) / 2
    )
    depths = Depths(depth, closure) if is_main else None
    return Prepared(
        replace(table.after(*steps), depth=depths, rescaling=again),
        steps,
        [note, *[say.DEPTHS_IN_GROUPS] * in_groups],
        columns,
    )


def _measurements(
    table: PreparedTable, kept: np.ndarray, columns: np.ndarray, raw: Unprepared
) -> Prepared:
    """Take, in turn, each step that proposes itself for these continuous columns."""
    if not len(columns):
        return Prepared(table, (), [say.NOTHING_NEEDED], columns)
    steps, notes, names, is_asked = list[Step](), [], raw.schema.names, raw.prepare == "log"
    given = block = dense_subsample(table.take(kept).cells, columns)
    for kind in STEPS:
        if found := kind.propose(Measurements(table.cells, names, columns, block, given, is_asked)):
            notes.append(found.note)
            if found.step is not None:
                steps.append(found.step)
                table = replace(table.after(found.step), lattice=(*table.lattice, *found.tied))
                block = dense_subsample(table.take(kept).cells, columns)
    return Prepared(table, tuple(steps), notes or [say.NOTHING_NEEDED], columns[:0])


def _adjusted(found: Prepared, kept: np.ndarray, raw: Unprepared) -> Prepared:
    """Subtract the covariates' effects.

    A categorical column that follows the covariates is adjusted as a number if it can be one.
    """
    assert raw.design is not None
    table, names = found.table, raw.schema.names
    inside, terms = table.take(kept), raw.design[table.sent(kept)]
    n_batches = table.n_batches
    categorical, own = table.columns[table.is_categorical], terms[:, : terms.shape[1] - n_batches]
    follows = (
        categorical[[_follows(inside, j, own) for j in categorical.tolist()]]
        if len(categorical)
        else categorical
    )
    is_ordered = ~np.isin(follows, table.unordered)
    table = table.as_numbers(follows[is_ordered]).on(
        np.setdiff1d(table.columns, follows[~is_ordered])
    )
    block = dense_subsample(inside.cells, table.continuous, 300)
    lattice = (*table.lattice, *table.continuous[tied(block, ROUNDED_SHARE)].tolist())
    step, shares = covariates.adjustment(inside.cells, table.continuous, terms, n_batches)
    explained = float(shares.mean()) if len(shares) else 0.0
    table = table.on(np.setdiff1d(table.columns, table.continuous[shares > covariates.WHOLLY]))
    notes = [say.adjusted(raw.covariates, explained, [names[j] for j in follows[~is_ordered]])]
    cells = step.apply(table.cells, raw.design)
    table = replace(table, cells=cells, lattice=lattice, rescaling=None)
    return Prepared(table, (*found.steps, step), found.notes + notes, found.counted, explained)


def _follows(table: PreparedTable, column: int, terms: Tensor) -> bool:
    """Test whether a column's levels depend on the covariates, by Pillai's trace."""
    cells = table.on(np.array([column])).block().cpu().numpy()[:, 0]
    seen = ~np.isnan(cells)
    sides = (cells[seen, None] == table.levels[column]).astype(float), terms.cpu().numpy()[seen]
    first, second = (scipy.linalg.orth(side - side.mean(0), 1e-8) for side in sides)
    freedom = first.shape[1] * second.shape[1]
    return bool(
        freedom
        and scipy.special.chdtrc(freedom, seen.sum() * np.square(first.T @ second).sum()) < ALPHA
    )
