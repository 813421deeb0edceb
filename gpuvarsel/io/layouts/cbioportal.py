"""cBioPortal's clinical files: display names, descriptions, types and priorities, then the header.

The first four lines start with ``#``. Early studies have a fifth, of PATIENT and SAMPLE.
"""

from dataclasses import replace

from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Notes, Raw
from gpuvarsel.io.layouts.shared import heading_of, set_aside
from gpuvarsel.io.text.dialect import Row
from gpuvarsel.io.text.header import Header

_TOOL = "cBioPortal"
_TYPES = {"STRING", "NUMBER", "BOOLEAN"}
_IDS = ("SAMPLE_ID", "PATIENT_ID")
_OTHER_IDS = (*_IDS, "OTHER_SAMPLE_ID", "OTHER_PATIENT_ID")
_GAPS = (
    *("Not Available", "Not Applicable", "Not Evaluated", "Not Reported"),
    *("Unknown", "Pending", "Discrepancy", "Completed"),
)
_CASES = str.title, str.capitalize, str.lower, str.upper


def header(rows: list[Row]) -> Header | None:
    """Find the line of names below the line of types."""
    for place, (_, cells) in enumerate(rows[:12]):
        types = [cell.lstrip("# ").upper() for cell in cells[:1000]]
        if sum(kind in _TYPES for kind in types) <= len(types) / 2:
            continue
        for number, names in rows[place + 1 : place + 4]:
            if not names[0].startswith("#") and any(name.upper() in _IDS for name in names):
                return Header(names, number + 1, number, {_TOOL: [types]})
    return None


def arrange(raw: Raw, options: ReadOptions, notes: Notes) -> Raw | None:
    """Choose the ids, and take cBioPortal's spellings as missing values."""
    if (lines := heading_of(raw, _TOOL)) is None:
        return None
    notes.add(
        "Recognised a cBioPortal clinical file. Skipped the # lines above the header, and read "
        "'[Not Available]' and the like as missing."
    )
    spelt = {name.upper(): name for name in raw.names}
    id_name = next(spelt[name] for name in _IDS if name in spelt)
    texts = (name for name, kind in zip(raw.names, lines[0], strict=True) if kind == "STRING")
    gaps = frozenset(f"[{case(gap)}]" for gap in _GAPS for case in _CASES)
    raw = replace(raw, id_name=id_name, missing=gaps, texts=frozenset(texts))
    others = [
        j for j, name in enumerate(raw.names) if name.upper() in _OTHER_IDS and name != id_name
    ]
    return set_aside(raw, others, "the other ids", options, notes)
