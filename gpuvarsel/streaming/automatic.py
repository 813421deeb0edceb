"""``AutoMixture`` on a stream: choose on an excerpt, label all the rows, and add them up."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from torch import Tensor

from gpuvarsel.arguments import resolve_seed
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.data.extras import Extras
from gpuvarsel.encoding.kinds import declared_kinds
from gpuvarsel.errors import InputError
from gpuvarsel.fitting import auto_request
from gpuvarsel.fitting.storage import is_wide_counts
from gpuvarsel.io.common.levels import MAX_LEVELS
from gpuvarsel.judging.cautions import auto_cautions
from gpuvarsel.judging.guard import suspicions
from gpuvarsel.preparation import outliers
from gpuvarsel.preparation.blocks import spaced
from gpuvarsel.preparation.steps import Step
from gpuvarsel.results.classifier import Preparation
from gpuvarsel.results.narrowing import on_columns, on_rows
from gpuvarsel.results.result import Result
from gpuvarsel.streaming import settings as limits
from gpuvarsel.streaming.describing import Found, described
from gpuvarsel.streaming.excerpt import Excerpt, frame_of, wanted_of
from gpuvarsel.streaming.labelling import Corrector, Labeller
from gpuvarsel.streaming.preparing import Measured, OfColumns, OfRows, measures
from gpuvarsel.streaming.rare import Probe, usual_reach
from gpuvarsel.streaming.sketch import Sketch
from gpuvarsel.streaming.stream import Stream
from gpuvarsel.streaming.sums import Asked
from gpuvarsel.streaming.sweeps import column_sums
from gpuvarsel.streaming.tasks import ROWS, Piece
from gpuvarsel.streaming.widening import Widening

#: A column of levels may have this many codes for a missing value beside them.
_MOST_CODES = 3
#: The farthest rows are judged beside this many of the excerpt's.
_USUAL_ROWS = 4000


def fit_auto(stream: Stream, arguments: dict[str, Any], extras: Extras) -> Result:
    given, names = auto_request.DEFAULTS | arguments, stream.names
    settings = auto_request.checked(given, stream.shape[0], names)
    settings["random_state"] = resolve_seed(given["random_state"])
    declared = declared_kinds(given["kinds"], names)
    excerpt = _excerpt(stream, given, declared, extras)

    for is_last in False, True:
        sketch = Sketch.of(excerpt, given, declared, settings["random_state"])
        passes = _Passes(excerpt, sketch, Widening(excerpt, sketch, declared))
        found, group = passes.run(is_last)
        if not len(group):
            break
        excerpt = excerpt.with_rows(group, "drawing a rare group")
        del sketch, passes, found

    result, request = described(found, passes.whole, settings), sketch.request
    seen = on_rows(result, excerpt.rows[request.sample.rows])
    if stream.is_wide:
        seen = replace(on_columns(seen, excerpt.columns), settings=sketch.result.settings)
    doubts = (
        *suspicions(excerpt.table, request, seen),
        *auto_cautions(request, seen, sketch.explained, result),
    )
    return replace(result, warnings=(*stream.ledger.warnings, *doubts))


def _excerpt(
    stream: Stream, given: dict[str, Any], declared: np.ndarray, extras: Extras
) -> Excerpt:
    prepare, frame = given["prepare"], frame_of(stream, extras)
    is_counts = prepare == "auto" and given["kinds"] is None and is_wide_counts(stream.probe)
    n_values = 0 if is_counts or prepare == "counts" else MAX_LEVELS + _MOST_CODES
    excerpt = Excerpt.of(stream, declared, wanted_of(declared, n_values, not stream.is_thin), frame)
    is_negative = excerpt.survey.is_odd[0] & ~np.isin(declared, ("categorical", "ordinal"))
    if prepare in ("log", "counts") and is_negative.any():
        raise InputError(
            f"prepare={prepare!r} needs values from 0 up, but column "
            f"{stream.names[is_negative.argmax()]!r} has a negative one. If the table is already "
            "logged or centred, use prepare='none'; otherwise correct the column or leave it out."
        )
    return replace(excerpt, has_batch=extras.batch is not None)


@dataclass(frozen=True)
class _Passes:
    excerpt: Excerpt
    sketch: Sketch
    whole: Widening

    def run(self, is_last: bool) -> tuple[Found, np.ndarray]:
        """With the rows of any rare group that the excerpt must take in first."""
        excerpt, sketch = self.excerpt, self.sketch
        if len(excerpt.rows) == excerpt.stream.shape[0]:
            found, group = self._of_the_excerpt(), excerpt.rows[:0]
        else:
            found, group = self._labelled(is_last)
        if excerpt.stream.is_wide and not len(group):
            preparing, asked = self._of_columns(found), self._asked()
            weights = np.eye(sketch.levels.groups.shape[1])[:, found.labels] * ~found.is_outlier
            both = asked[0], asked[1] if asked[1:] else None
            sums = column_sums(excerpt.stream, "adding up the clusters", preparing, weights, *both)
            found = replace(found, sums=tuple(sums), asked=asked, preparing=preparing)
        return found, group

    @property
    def _narrow(self) -> Stream:
        return self.excerpt.stream.on(None, self.excerpt.columns)

    @property
    def _steps(self) -> tuple[Step, ...]:
        """For the columns that the classifier reads."""
        is_wide = self.excerpt.stream.is_wide
        return self.sketch.result.preparation.steps if is_wide else self.whole.steps

    def _of_rows(self, steps: tuple[Step, ...]) -> OfRows:
        small = self.sketch.result
        preparation = Preparation(steps, small.preparation.covariates)
        own = self.excerpt.columns
        codes = {v: np.flatnonzero(np.isin(own, j)).tolist() for v, j in self.whole.codes.items()}
        return OfRows(preparation, codes, self.excerpt.frame)

    def _described(self, steps: tuple[Step, ...]) -> tuple[Step, ...]:
        """Of the first split's own steps."""
        return tuple(s for s in steps[self.sketch.n_shared :] if not s.only_helps_fit)

    def _asked(self) -> tuple[Asked, ...]:
        whole, centre, sketch = self.whole, self.excerpt.survey.group_sums.centre, self.sketch
        given = Asked(
            centre,
            whole.schema.layout,
            with_signs=len(whole.schema.layout.categorical) < len(whole.schema.layout.columns),
        )
        if not (sketch.n_shared or self._described(whole.steps)) and self.excerpt.stream.is_wide:
            return (given,)
        centre = np.where(whole.changes.is_transformed, 0.0, centre)
        return given, Asked(centre, whole.table.layout, joint=sketch.joint)

    def _of_the_excerpt(self) -> Found:
        """Its rows are all the table's, and keep their held-out probabilities."""
        auto, levels = self.sketch.auto, self.sketch.levels
        back = np.argsort(self.sketch.request.sample.rows)
        last = auto.levels[-1].labels_ if auto.levels else self.sketch.result.labels
        views = [view.labels_[back] for view in auto.views[1:]]
        entropy, labels = self.sketch.result.scores["entropy"], np.argsort(levels.groups[-1])[last]
        return Found(auto.classifier, labels[back], auto.outliers[back], views, entropy)

    def _labelled(self, is_last: bool) -> tuple[Found, np.ndarray]:
        excerpt, sketch, steps, narrow = self.excerpt, self.sketch, self._steps, self._narrow
        shared, own_steps = self._of_rows(steps[: sketch.n_shared]), steps[sketch.n_shared :]
        old = sketch.auto.classifier
        old = replace(old, keys=old.keys[:0], held_out=old.held_out[:0].copy())
        depth = next(s for s in steps if s.measures_depth) if sketch.has_depth else None
        corrector = Corrector(old, own_steps, depth, sketch.misfit)
        sums, parts = narrow.total("correcting the clusters", ROWS, corrector, shared)
        classifier, (reach, labels, depths) = corrector.corrected(sums), np.hstack(parts)

        is_kept, usual = depths > 0, usual_reach(reach, labels, depths)
        wild, probe = self._farthest(shared, reach / usual * is_kept, labels, usual)
        is_kept[wild] = False
        is_kept[excerpt.rows[sketch.request.sample.rows[sketch.auto.outliers]]] = False
        usual[~is_kept] = np.nan
        # A row far beyond all of the excerpt is an outlier, unless it proves to be of a rare group.
        is_kept &= sketch.misfit is None or reach <= sketch.misfit.bound
        del parts, reach, labels, depths

        asked, probe = () if excerpt.stream.is_wide else self._asked(), None if is_last else probe
        given = own_steps, self._described(steps), sketch.views, sketch.misfit, probe, asked
        labeller = Labeller(classifier, sketch.levels.groups, *given)
        seen = narrow.total("labelling", ROWS, labeller, shared, is_kept, usual)
        labels, *views = np.hstack(seen.labels)
        preparing = self._of_rows(steps[: sketch.n_shared] + self._described(steps))
        found = Found(
            classifier, labels, ~is_kept, views, seen.entropy, seen.sums, asked, preparing
        )
        return found, probe.group(np.vstack(seen.tails), excerpt.rows) if probe else wild[:0]

    def _farthest(
        self, shared: OfRows, excess: np.ndarray, labels: np.ndarray, usual: np.ndarray
    ) -> tuple[np.ndarray, Probe | None]:
        """Those of the farthest rows that are alone, and the directions in which the others lie."""
        excerpt, sketch, misfit = self.excerpt, self.sketch, self.sketch.misfit
        if misfit is None:
            return excerpt.rows[:0], None
        farthest = np.argsort(-excess, kind="stable")[: outliers.N_FARTHEST].copy()
        drawn = spaced(len(excerpt.rows), _USUAL_ROWS)
        some = replace(excerpt, rows=excerpt.rows[drawn], matrix=excerpt.matrix[drawn])
        some = some.with_rows(farthest, "drawing the farthest rows")

        def work(_: Cells, cells: Cells) -> tuple[np.ndarray, Probe | None]:
            wild = np.intersect1d(
                some.rows[outliers.wild_rows(replace(sketch.table, cells=cells))], farthest
            )
            if len(far := farthest[~np.isin(farthest, wild)]) < 2:
                return wild, None
            own, places = send(
                cells.device, labels[some.rows].astype(int), np.searchsorted(some.rows, far)
            )
            points = misfit.of_rows(cells.take_rows(places), own[places], Tensor.float)
            directions, makers = outliers.far_directions(points)
            lines = directions.double().cpu().numpy()
            along = misfit.along(cells, own, lines) / usual[some.rows, None]
            along = np.sort(along[np.isin(some.rows, excerpt.rows[drawn])], 0)
            return wild, Probe(lines, along[-min(limits.TAIL_ROWS, len(along))], far[makers])

        piece = Piece(some.matrix, slice(0, len(some.rows)), excerpt.stream.machine)
        return shared[some.rows].run(piece, work)

    def _of_columns(self, found: Found) -> OfColumns:
        """The rows are measured on the excerpt's columns."""
        excerpt, steps, n_rows = self.excerpt, self._steps, len(found.labels)
        measure, plain = partial(measures, steps), self._of_rows(())
        if not steps:
            measured: tuple[list[np.ndarray], ...] = ()
        elif len(excerpt.rows) == n_rows:
            measured = measure(
                Piece(excerpt.matrix, slice(0, n_rows), excerpt.stream.machine), plain
            )
        else:
            measured = self._narrow.total("measuring the rows", ROWS, measure, plain)
        own = self.sketch.levels.groups[self.sketch.levels.own][found.labels]
        is_number, frozen = self.whole.schema.kinds != "categorical", []
        for place, (step, parts) in enumerate(zip(self.whole.steps, measured, strict=True)):
            if place < self.sketch.n_shared or not step.only_helps_fit:
                held = step.by_columns(np.vstack(parts), own, ~found.is_outlier, is_number)
                frozen += [Measured(*held)] if held else []
        width = len(self.whole.declared)
        codes = tuple((v, np.isin(np.arange(width), own)) for v, own in self.whole.codes.items())
        return OfColumns(width, tuple(frozen), codes)
