"""SurveyMonkey: each question above the first of its columns, and their labels in a second row."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

from gpuvarsel.io.common.cells import is_number
from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Notes, Raw
from gpuvarsel.io.layouts.shared import cells_of, heading_of, key, padded, set_aside, text_columns
from gpuvarsel.io.layouts.tickboxes import as_tick_boxes, is_label
from gpuvarsel.io.text.dialect import Row
from gpuvarsel.io.text.header import Header

_TOOL = "SurveyMonkey"
_OWN = {
    *("collectorid", "startdate", "enddate", "datecreated", "datemodified", "ipaddress"),
    *("emailaddress", "firstname", "lastname", "customdata", "customdata1", "custom1"),
    "collectortypesource",
}
_MAX_COLUMNS = 2_000
_OPEN = "Open-Ended Response"
_WHOLE_ANSWER = ("", "Response", _OPEN)


def header(rows: list[Row]) -> Header | None:
    """Find the row of questions and the row of labels, and join them into names."""
    for (top, questions), (end, labels) in pairwise(rows[:7]):
        below = (cells for number, cells in rows if number > end)
        if not (_is_header(questions, labels) or _is_trimmed_header(questions, labels, below)):
            continue
        width = max(len(questions), len(labels))
        questions, labels = padded(questions, width), padded(labels, width)
        return Header(_names(questions, labels), end + 1, top, {_TOOL: [questions, labels]})
    return None


def _names(questions: list[str], labels: list[str]) -> list[str]:
    names, question = [], ""
    for given, label in zip(questions, labels, strict=True):
        question = given or question
        names.append(
            given if label in _WHOLE_ANSWER and given else label and f"{question} - {label}"
        )
    return names


def _lost_labels(raw: Raw, options: ReadOptions) -> list[str]:
    """Return stand-ins for a deleted row of labels, or none if the header has no such questions.

    A tick box shows its label where it is ticked. Any other column is labelled by its place.
    """
    names = raw.names
    if options.transpose or not names or not names[0] or all(names) or len(names) > _MAX_COLUMNS:
        return []
    # A model of version 0.3.0 knows these columns as V3, V4 and so on.
    if any(not name and options.claims(f"V{j + 1}") for j, name in enumerate(names)):
        return []
    answers = [set(cells_of(raw, j)) - {""} for j in range(len(names))]
    width = 1 + max(j for j, name in enumerate(names) if name or answers[j] or options.booleans)
    labels, has_boxes = [""] * len(names), False
    for start, end in pairwise([*(j for j in range(width) if names[j]), width]):
        if end - start > 1 and (options.booleans or any(answers[start + 1 : end])):
            boxes = _box_labels(names[start], answers[start:end], options)
            labels[start:end] = [box or str(place) for place, box in enumerate(boxes, 1)]
            has_boxes |= sum(map(bool, boxes)) > 1
    is_survey = has_boxes or key(names[0]) == "respondentid" or 2 * names[:width].count("") >= width
    return labels if is_survey and any(labels) else []


def _box_labels(question: str, answers: list[set[str]], options: ReadOptions) -> list[str]:
    """Return the one word in each of a question's columns, if they are boxes.

    The last may be typed in.
    """
    words = [
        min(found) if len(found) == 1 and not is_number(min(found)) else "" for found in answers
    ]
    filled = list(filter(None, words))
    if any(len(found) > 1 for found in answers[:-1]) or len(set(filled)) < len(filled):
        return [""] * len(answers)
    # A box that nobody ticked has the label that a saved model knows.
    start = f"{question} - "
    known = {name.removeprefix(start) for name in options.booleans if name.startswith(start)}
    unseen = iter(sorted(label for label in known - set(words) if not label.isdigit()))
    return [word if found else next(unseen, "") for word, found in zip(words, answers, strict=True)]


def _is_header(questions: list[str], labels: list[str]) -> bool:
    """Return whether two rows are SurveyMonkey's header, with its own columns.

    A first respondent with no id must not pass for the row of labels.
    """
    first = key(questions[0])
    if labels[0] or first not in ("respondentid", *_OWN):
        return False
    if "Response" in labels or _OPEN in labels:
        return True
    pairs = list(zip(padded(questions, len(labels)), labels, strict=True))
    own = [label for question, label in pairs if key(question) in _OWN]
    has_spans = any(label and not question for question, label in pairs)
    is_worded = len(own) > 1 and not any(map(is_number, labels))
    return first == "respondentid" and not any(own) and (has_spans or is_worded)


def _is_trimmed_header(questions: list[str], labels: list[str], below: Iterable[list[str]]) -> bool:
    """Return whether two rows are that header without its own columns.

    Without the ids, the labels must tell. As a trial's outcome, "Response" would recur.
    """
    pairs = zip(padded(questions, len(labels)), labels, strict=True)
    # Under a title or a row of group names, the true header has no blank in the corner.
    has_spans = not labels[0] and all(questions[:2]) and any(b and not a for a, b in pairs)
    if labels.count("Response") < (1 if has_spans else 3) and _OPEN not in labels:
        return False
    return not any("Response" in cells or _OPEN in cells for cells in below)


def arrange(raw: Raw, options: ReadOptions, notes: Notes) -> Raw | None:
    """Set aside SurveyMonkey's own columns and typed text, and read its tick boxes."""
    if lines := heading_of(raw, _TOOL):
        questions, labels = lines
        notes.add("Recognised a SurveyMonkey export, and joined the two rows of its header.")
    elif labels := _lost_labels(raw, options):
        questions, raw = raw.names, replace(raw, names=_names(raw.names, labels))
        notes.add("Named each column without a name after the question to its left.")
    else:
        return None
    typed = [j for j, label in enumerate(labels) if label == _OPEN or "specify" in label.lower()]
    groups: list[list[int]] = [[]]
    for j, label in enumerate(labels):
        groups += [[]] if questions[j] else []
        groups[-1] += [] if label in _WHOLE_ANSWER or j in typed else [j]
    for group in groups:
        if _ends_in_typed_text(raw, group, labels):
            typed.append(group.pop())
    known = {j for j, name in enumerate(raw.names) if name in options.booleans}
    raw = as_tick_boxes(raw, groups, labels, options, notes, declared=known)
    own = [j for j, name in enumerate(questions) if key(name) in _OWN and not labels[j]]
    has_ids = 0 not in own and not labels[0] and key(raw.names[0]).endswith("id")
    raw = replace(raw, id_name=raw.names[0] if has_ids else None)
    what = "SurveyMonkey's own columns and typed text"
    return set_aside(raw, [*own, *text_columns(raw, typed)], what, options, notes)


def _ends_in_typed_text(raw: Raw, group: list[int], labels: list[str]) -> bool:
    """Return whether tick boxes are followed by a field for other answers."""
    if len(group) < 2:
        return False
    *boxes, last = ((set(cells_of(raw, j)) - {""}, labels[j]) for j in group)
    ticked = [is_label(*box) for box in boxes if box[0]]
    return bool(ticked) and all(ticked) and bool(last[0]) and not is_label(*last)
