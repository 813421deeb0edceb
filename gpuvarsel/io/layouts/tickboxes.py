"""Tick boxes: a column for each, which holds the box's label or is blank."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from itertools import groupby

import numpy as np
import pandas as pd

from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import VARIABLE_LABELS, Notes, Raw, listing
from gpuvarsel.io.layouts.shared import cells_of, heading_of, key
from gpuvarsel.io.tidying.ids import as_labels

_MAX_COLUMNS = 2_000
_SAMPLE = 200
# In fewer rows, a column often has one value by chance.
_MIN_ROWS = 8
_MARKS = {"x", "1", "yes", "y", "true", "on", "checked", "selected", "✓", "✔"}


def arrange(raw: Raw, options: ReadOptions, notes: Notes) -> Raw | None:
    """Read as tick boxes any neighbours that each hold the end of their own name or label."""
    if len(raw.names) > _MAX_COLUMNS or options.transpose or options.pivot:
        return None
    answers = _single_answers(raw)
    titles = (heading_of(raw, VARIABLE_LABELS) or [raw.names])[0]
    labels = [title or name for title, name in zip(titles, raw.names, strict=True)]
    groups, marked = [], []
    for is_candidate, run in groupby(range(len(raw.names)), lambda j: j in answers):
        group = list(run) if is_candidate else []
        labelled = [j for j in group if is_label(answers[j], labels[j])]
        # A box that nobody ticked shows only when a saved model asks for it.
        empty = [j for j in group if not answers[j] and raw.names[j] in options.booleans]
        is_box = any("" in cells_of(raw, j) or raw.names[j] in options.booleans for j in labelled)
        if is_box and len(labelled + empty) > 1:
            groups.append(labelled + empty)
        else:
            incomplete = [j for j in group if answers[j] and "" in cells_of(raw, j)]
            marks = (
                j
                for j in incomplete
                if len(incomplete) > 2 or {*map(str.lower, answers[j])} & _MARKS
            )
            marked += [raw.names[j] for j in marks]
    if len(marked) > 1 and len(raw.frame) >= _MIN_ROWS:
        notes.caution(
            f"{listing(marked)} hold one mark or a blank. Blanks are missing values, so these "
            "columns cannot tell rows apart. If they are tick boxes, write 'no' in the blanks."
        )
    return as_tick_boxes(raw, groups, labels, options, notes) if groups else None


def _single_answers(raw: Raw) -> dict[int, set[str]]:
    """Return the columns that hold at most one value beside their blanks, and that value."""
    head = raw.frame.iloc[:_SAMPLE].to_numpy(object)
    is_present = pd.notna(head)
    few = (j for j in range(head.shape[1]) if len({*head[is_present[:, j], j]} - {""}) <= 1)
    distinct = {j: as_labels(raw.frame.iloc[:, j].drop_duplicates()) for j in few}
    return {j: found for j, cells in distinct.items() if len(found := set(cells) - {""}) <= 1}


def is_label(answers: Collection[str], label: str) -> bool:
    """Return whether a column's one answer is its label, or the end of that."""
    if len(answers) != 1:
        return False
    (answer,) = answers
    is_ending = re.search(rf"(?i)(?<![^\W_]){re.escape(answer)}\W*$", label) is not None
    return is_ending or key(answer) == key(label) != ""


def as_tick_boxes(
    raw: Raw,
    groups: Iterable[Sequence[int]],
    labels: Sequence[str],
    options: ReadOptions,
    notes: Notes,
    declared: Collection[int] = (),
) -> Raw:
    """Make True and False of each group of columns, one question's, that turns out to be boxes."""
    boxes = {}
    for group in groups:
        cells = {j: _normalised(cells_of(raw, j)) for j in group}
        # A box that is labelled 0 holds a 0 when it is ticked.
        left = {j: {"-99"} if labels[j] == "0" else {"0", "-99"} for j in group}
        answers = {j: set(cells[j]) - {""} - left[j] - options.na_values for j in group}
        if not _are_boxes(cells, answers, labels, declared):
            continue
        # Where the export marks the boxes that were seen and left, a blank was never shown.
        has_zeros = any(left[j] & set(cells[j]) for j in group)
        for j in group:
            boxes[j] = np.isin(cells[j], list(answers[j]))
            if has_zeros and "" in cells[j]:
                boxes[j] = np.where(cells[j] == "", np.nan, boxes[j].astype(object))
    if boxes:
        names = listing([raw.names[j] for j in sorted(boxes)])
        notes.add(f"Read {names} as tick boxes, in which a blank is a box that was not ticked.")
    return raw.with_columns(boxes)


def _normalised(cells: list[str]) -> np.ndarray:
    return np.array([unicodedata.normalize("NFC", cell) for cell in cells], dtype=object)


def _are_boxes(
    cells: dict[int, np.ndarray],
    answers: dict[int, set[str]],
    labels: Sequence[str],
    declared: Collection[int],
) -> bool:
    """Return whether a question's columns are tick boxes.

    A box holds its label, or in a numeric export either 1 or its place in the question.
    """
    if not cells or any(len(found) > 1 for found in answers.values()):
        return False
    if all(j in declared for j in cells):
        return True
    ticked = {j: found for j, found in answers.items() if found}
    if not ticked or all(is_label(found, labels[j]) for j, found in ticked.items()):
        return bool(ticked)
    places = {j: {str(place)} for place, j in enumerate(cells, start=1)}
    is_coded = all(found == {"1"} for found in ticked.values()) or ticked.items() <= places.items()
    found = set().union(*cells.values())
    return len(cells) > 1 and is_coded and "" in found and "0" not in found
