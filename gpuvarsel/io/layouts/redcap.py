"""REDCap: the record's id first, and a row for each event and repeat of that record.

An export with labels for headers has ``Event Name`` for ``redcap_event_name``, and so on.
"""

from dataclasses import replace

from gpuvarsel.errors import InputError
from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Notes, Raw, listing, quote
from gpuvarsel.io.layouts.shared import cells_of, key, set_aside
from gpuvarsel.io.tidying.margins import drop_summary_rows
from gpuvarsel.io.tidying.pivot import pivot_flag

_OCCASIONS = ("eventname", "repeatinstrument", "repeatinstance")
_OWN = (*_OCCASIONS, "dataaccessgroup", "surveyidentifier")
_STATES = {"", "0", "1", "2", "Incomplete", "Unverified", "Complete"}
_FIRST_COLUMNS = 8


def arrange(raw: Raw, options: ReadOptions, notes: Notes) -> Raw | None:
    """Set aside REDCap's own columns. A long table is refused unless it is to be pivoted."""
    keys = [key(name) for name in raw.names[:_FIRST_COLUMNS]]
    own = [j for j, name in enumerate(keys) if j and name.removeprefix("redcap") in _OWN]
    is_marked = any(keys[j].startswith("redcap") for j in own)
    # The first field has any name, and the last column is the last form's status.
    ends_in_status = raw.names[-1].lower().endswith(("_complete", "complete?"))
    if options.transpose or not (own or keys[0] == "recordid" or ends_in_status):
        return None
    names = [name.lower() for name in raw.names]
    if any(names[j].startswith("redcap ") for j in own):
        names = [name.replace(" ", "_") for name in names]
    body = drop_summary_rows(raw, Notes())
    states = [
        j
        for j, name in enumerate(names)
        if (name.endswith("_complete") or name == "complete?") and {*cells_of(body, j)} <= _STATES
    ]
    if not is_marked and not (own and (states or len(own) > 1 or keys[0] == "recordid")):
        if kept := [raw.names[j] for j in states if not options.claims(raw.names[j])]:
            notes.caution(
                f"{listing(kept)} may be REDCap's status of a form, and no answer. If so, leave "
                "it out with --exclude."
            )
        return None

    record = raw.names[1 if not raw.names[0] and own[0] > 1 else 0]
    occasions = [j for j in own if keys[j].removeprefix("redcap") in _OCCASIONS]
    occasions = [j for j in occasions if any(cells_of(raw, j))]
    if occasions and not options.pivot and options.id is not False:
        _refuse_long(raw, record, [raw.names[j] for j in occasions])
    notes.add("Recognised a REDCap export.")
    forms = {names[j].removesuffix("_complete") + "_timestamp" for j in states}
    stamps = [j for j, name in enumerate(names) if name in (*forms, "survey timestamp")]
    named = {part for column in options.pivot for part in column.split("+")}
    aside = [j for j in (*own, *states, *stamps) if raw.names[j] not in named]
    return set_aside(replace(raw, id_name=record), aside, "REDCap's own columns", options, notes)


def _refuse_long(raw: Raw, record: str, occasions: list[str]) -> None:
    if raw.column(record).is_unique:
        return
    is_by_field = {"field_name", "value"} <= set(raw.names)
    names = "+".join(["field_name", *occasions] if is_by_field else occasions)
    flag = pivot_flag(record, names, *(["value"] if is_by_field else []))
    raise InputError(
        f"This is a long table from REDCap: each {quote(record)} has a row for each event or "
        f"repeat. To cluster those rows, pass --no-id and exclude {quote(record)}. To cluster the "
        f"records, pass {flag}"
    )
