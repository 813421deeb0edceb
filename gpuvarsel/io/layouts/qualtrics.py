"""Qualtrics: a row of names, a row of questions, and a row of ``{"ImportId": ...}``.

Workbooks lack the third row, and SPSS files have the questions as variable labels.
The legacy export calls its own columns V1, V2, ... and names them in the second row.
"""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

from gpuvarsel.errors import counted
from gpuvarsel.io.common.cells import is_gap, is_number
from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import VARIABLE_LABELS, Notes, Raw, listing
from gpuvarsel.io.layouts.shared import cells_of, heading_of, key, padded, set_aside, text_columns
from gpuvarsel.io.layouts.tickboxes import as_tick_boxes
from gpuvarsel.io.text.dialect import Row
from gpuvarsel.io.text.header import Header

_TOOL = "Qualtrics"
_IMPORT_ID = re.compile(r"""\{\s*["']ImportId["']\s*:\s*["']([^"']*)""")
_IMPORT_LINE = re.compile(rb"""\n"?\{["']+ImportId["']""")
_MAX_HEADER_BYTES = 2**23
_TITLES = {
    "startdate": "startdate",
    "enddate": "enddate",
    "status": "responsetype",
    "ipaddress": "ipaddress",
    "progress": "progress",
    "durationinseconds": "durationinseconds",
    "finished": "finished",
    "recordeddate": "recordeddate",
    "responseid": "responseid",
    "recipientlastname": "recipientlastname",
    "recipientfirstname": "recipientfirstname",
    "recipientemail": "recipientemail",
    "externalreference": "externaldatareference",
    "locationlatitude": "locationlatitude",
    "locationlongitude": "locationlongitude",
    "distributionchannel": "distributionchannel",
    "userlanguage": "userlanguage",
}
"""The columns of every export, and what the second row calls them."""
_LEGACY = {"responseset", "name", "externaldatareference", "emailaddress", "locationaccuracy"}
_BOOKKEEPING = re.compile(
    r"Q_[A-Z][a-zA-Z]{2}.*|.*_DO(?:[_-].*)?|DO-.*"
    r"|.*_(?:First Click|Last Click|Page Submit|Click Count)"
    r"|.*_(?:FIRST_CLICK|LAST_CLICK|PAGE_SUBMIT|CLICK_COUNT|BROWSER|VERSION|OS|RESOLUTION)"
)
_SYSTEM = "_Operating System"
_META = ("_Browser", "_Version", _SYSTEM, "_Resolution")
_QUESTION = re.compile(r"Q\d+([._#]\d+)*")
_ANCHOR = re.compile(r"^\d+\W+[^\W\d]|[^\W\d]\W+\d+\)?$")
_MAX_SCALE_POINTS = 12
_MIN_ANSWERS = 8
_NOT_ANSWERS = {"Survey Preview", "Survey Test", "Spam", "1", "2", "8", "9", "12", "17"}


def last_header_offset(data: bytes) -> int:
    """Return where the row of import ids starts, or 0."""
    found = _IMPORT_LINE.search(data, 0, _MAX_HEADER_BYTES)
    return found.start() + 1 if found else 0


def header(rows: list[Row]) -> Header | None:
    """Find the rows of names, of questions and of import ids."""
    for place, (number, cells) in enumerate(rows[1:8], start=1):
        if _IMPORT_ID.match(next(filter(None, cells))):
            above = rows[max(place - 2, 0) : place]
            if len(above) == 2 and sum(map(bool, above[0][1])) < sum(map(bool, cells)) / 2:
                above = above[1:]
            questions = above[1][1] if len(above) == 2 else []
            return _header(above[0], questions, cells, number)
    for top, (number, questions) in pairwise(rows[:7]):
        is_legacy = (top[1][0], key(questions[0])) == ("V1", "responseid")
        if is_legacy or (top[1] != questions and _are_titles(top[1], questions)):
            after = rows[rows.index(top) + 2 :][:1]
            if not any(_IMPORT_ID.match(cell) for _, cells in after for cell in cells):
                return _header(top, questions, [], number)
    if len(rows) >= 2 + _MIN_ANSWERS and _are_questions(*(cells for _, cells in rows)):
        return _header(rows[0], rows[1][1], [], rows[1][0])
    return None


def _are_questions(names: list[str], second: list[str], *below: list[str]) -> bool:
    """Return whether the second row has distinct phrases, above answers from a short list."""
    asked = [j for j, name in enumerate(names[: len(second)]) if _QUESTION.fullmatch(name)]
    phrases = {second[j] for j in asked if " " in second[j]}
    if len(phrases) < max(3, len(asked)) or len(asked) <= len(names) / 2:
        return False
    if sum(len(phrase.split()) > 2 for phrase in phrases) <= len(phrases) / 2:
        return False
    answers = [{cells[j] for cells in below if j < len(cells)} for j in asked]
    n_closed = sum(len(column) <= len(below) / 2 for column in answers)
    return n_closed > len(asked) / 2 and not any(phrases & column for column in answers)


def _are_titles(names: list[str], questions: list[str]) -> bool:
    pairs = [(key(name), key(title)) for name, title in zip(names[:20], questions, strict=False)]
    n_titles = sum(_TITLES.get(name) == title for name, title in pairs)
    return n_titles > 2 or ("responseid", "responseid") in pairs


def _header(top: Row, questions: list[str], ids: list[str], end: int) -> Header:
    names = top[1]
    if names[0] == "V1" and key("".join(questions[:1])) == "responseid":
        pairs = zip(names, padded(questions, len(names)), strict=True)
        names = [question if re.fullmatch(r"V\d+", name) else name for name, question in pairs]
    # A comma in a number is a list of choices, which must not pass for a decimal comma.
    return Header(names, end + 1, top[0], {_TOOL: [questions, ids]}, decimal=".")


def arrange(raw: Raw, options: ReadOptions, notes: Notes) -> Raw | None:
    """Set aside Qualtrics' own columns and typed text, and read its tick boxes."""
    if lines := heading_of(raw, _TOOL):
        notes.add("Recognised a Qualtrics export, and skipped the header's rows below the names.")
        if not any(lines[1]) and not _are_titles(raw.names, lines[0]):
            notes.caution(
                "Took the row below the names for Qualtrics' wording of the questions. If it "
                "holds answers, rename the columns."
            )
    elif (lines := heading_of(raw, VARIABLE_LABELS)) and _are_titles(raw.names, lines[0]):
        notes.add("Recognised a Qualtrics export.")
        lines.append([""] * len(raw.names))
    else:
        return None
    questions, imports = lines
    ids = [found[1] if (found := _IMPORT_ID.match(cell)) else "" for cell in imports]
    keys = [key(name) for name in raw.names]
    id_name = raw.names[keys.index("responseid")] if "responseid" in keys else None
    own = {*_TITLES, *(_LEGACY if "responseset" in keys else ())} - {"responseid"}
    # A workbook has no import ids to mark the question that records the browser.
    stems = [name.removesuffix(_SYSTEM) for name in raw.names if name.endswith(_SYSTEM)]
    meta = {stem + ending for stem in stems for ending in _META}
    records = [
        j
        for j, name in enumerate(raw.names)
        if (keys[j] in own and not ids[j].startswith("QID"))
        or name in meta
        or any(map(_BOOKKEEPING.fullmatch, (name, ids[j])))
    ]
    _warn_of_previews(raw, [j for j in records if keys[j] == "status"], notes)

    typed = [j for j, name in enumerate(raw.names) if "_TEXT" in name + ids[j]]
    choices: dict[str, list[int]] = defaultdict(list)
    for j, name in enumerate(raw.names):
        if (stem := re.fullmatch(r"(.+)_\d+", name)) or "choiceId" in imports[j]:
            choices[stem[1] if stem else ids[j]] += [] if j in records or j in typed else [j]
    declared = {j for j, cell in enumerate(imports) if "choiceId" in cell}
    raw = as_tick_boxes(raw, choices.values(), questions, options, notes, declared=declared)
    closed = set(range(len(raw.names))) - {*records, *typed}
    raw = _with_choices_as_text(raw, sorted(closed), options, notes)
    aside = [*records, *text_columns(raw, typed)]
    what = "Qualtrics' own columns and typed text"
    return set_aside(replace(raw, id_name=id_name), aside, what, options, notes)


def _with_choices_as_text(
    raw: Raw, positions: list[int], options: ReadOptions, notes: Notes
) -> Raw:
    """Mark as text each scale with words at its ends alone, such as ``1 - Never``, ``2``, ``3``."""
    dtypes, scales = raw.frame.dtypes.tolist(), []
    for j in positions:
        if dtypes[j].kind != "O" or options.kind_of(raw.names[j]) is not None:
            continue
        answers = {cell for cell in cells_of(raw, j) if not is_gap(cell)} - options.na_values
        words = {cell for cell in answers if not is_number(cell)}
        is_numbered = all(map(str.isdecimal, answers - words)) and all(map(_ANCHOR.search, words))
        if words and words != answers and is_numbered and len(answers) <= _MAX_SCALE_POINTS:
            scales.append(raw.names[j])
    if scales:
        notes.add(f"Read {listing(scales)} as categories, since some choices have words.")
    return replace(raw, texts=raw.texts.union(scales))


def _warn_of_previews(raw: Raw, status: list[int], notes: Notes) -> None:
    for position in status:
        cells = cells_of(raw, position)
        rows = [
            str(n) for n, cell in zip(raw.frame.index, cells, strict=True) if cell in _NOT_ANSWERS
        ]
        if rows:
            remedy = (
                f"pass --skip-lines {','.join(rows)}" if len(rows) <= 20 else "filter the export"
            )
            notes.caution(
                f"By its 'Status', the export has {counted(len(rows), 'row')} of previews, tests "
                f"or spam. To leave them out, {remedy}."
            )
