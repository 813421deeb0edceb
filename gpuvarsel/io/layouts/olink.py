"""Olink's NPX files.

The long one has a row for each sample and assay. The wide one has rows for the panel, the assay
and its ids above the samples, and rows for the detection limits below them.
"""

import re
from dataclasses import replace

import numpy as np

from gpuvarsel.errors import InputError, counted
from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Notes, Raw
from gpuvarsel.io.layouts.shared import cells_of, heading_of, key, padded, set_aside
from gpuvarsel.io.text.dialect import Row
from gpuvarsel.io.text.header import Header
from gpuvarsel.io.tidying.pivot import pivot_flag

_TOOL = "Olink"
_VALUES = ("npx", "quantifiedvalue", "pcnormalizednpx")
_FOOTER = re.compile(
    r"(max|plate)?lod|missingdatafreq|normalization|[lu]loq|assaywarning|lowestquantifiablelevel"
)
_CONTROL_SAMPLE = re.compile(r"(?i)control[ _]sample|(neg(ative)?|plate)[ _](ctrl|control)|IPC\b")
_CONTROL_ASSAY = re.compile(r"(?i)(inc|det|ext|amp)[a-z]*[ _](ctrl|control)")
_MAX_LONG_COLUMNS = 100


def header(rows: list[Row]) -> Header | None:
    """Find the rows of assays and of their ids above a wide table."""
    places = {key(cells[0]): place for place, (_, cells) in enumerate(rows[:12])}
    if "assay" not in places or places.get("olinkid", 0) <= places["assay"]:
        return None
    (number, assays), ids = rows[places["assay"]], rows[places["olinkid"]][1]
    if not any(cell.startswith("OID") for cell in ids):
        return None
    end = rows[max(places["olinkid"], places.get("unit", 0))][0]
    return Header(["SampleID", *assays[1:]], end + 1, number, {_TOOL: [padded(ids, len(assays))]})


def arrange(raw: Raw, options: ReadOptions, notes: Notes) -> Raw | None:
    """Drop the controls and footers. A long table is refused unless it is to be pivoted."""
    if lines := heading_of(raw, _TOOL):
        return _wide(raw, lines[0], options, notes)
    if len(raw.names) > _MAX_LONG_COLUMNS:
        return None
    spelt = {key(name): name for name in raw.names}
    assays = [spelt[name] for name in ("assay", "olinkid") if name in spelt]
    value = next((spelt[name] for name in _VALUES if name in spelt), None)
    if "sampleid" not in spelt or not assays or value is None or options.id is False:
        return None
    sample = spelt["sampleid"]
    if raw.column(sample).is_unique:
        return None
    is_control = _matching(raw, sample, _CONTROL_SAMPLE) | _matching(raw, assays[0], _CONTROL_ASSAY)
    for name in {"sampletype", "assaytype"}.intersection(spelt):
        is_control |= _matching(raw, spelt[name], re.compile(r"(?i).*(control|ctrl)"))
    raw = raw.rows(~is_control)
    if not options.pivot:
        # Several panels may have an assay of the same name.
        is_shared = raw.column(assays[-1]).nunique() > raw.column(assays[0]).nunique()
        raise InputError(
            "This is a long table from Olink, with a row for each sample and assay. To cluster "
            f"the samples, pass {pivot_flag(sample, assays[-1 if is_shared else 0], value)}"
        )
    notes.add("Recognised a long table from Olink." + _about_controls(is_control))
    return raw


def _about_controls(is_control: np.ndarray) -> str:
    n_rows = int(is_control.sum())
    return f" Left out {counted(n_rows, 'row')} of controls." if n_rows else ""


def _matching(raw: Raw, name: str, pattern: re.Pattern[str]) -> np.ndarray:
    column = raw.column(name)
    return column.isin([cell for cell in column.unique() if pattern.match(str(cell))]).to_numpy(
        copy=True
    )


def _wide(raw: Raw, ids: list[str], options: ReadOptions, notes: Notes) -> Raw:
    is_footer = np.maximum.accumulate([bool(_FOOTER.fullmatch(key(c))) for c in cells_of(raw, 0)])
    is_control = _matching(raw, raw.names[0], _CONTROL_SAMPLE)
    notes.add(
        "Recognised a wide table from Olink, and left out the rows that describe the assays."
        + _about_controls(is_control)
    )
    # The empty rows around the samples may hold a remark in a column of the user's.
    is_gap = np.array([not cell for cell in cells_of(raw, 0)], dtype=bool)
    assays = raw.frame.iloc[is_gap, [j for j, name in enumerate(ids) if name.startswith("OID")]]
    is_gap[is_gap.copy()] = (assays.isna() | assays.eq("")).all(axis=1).to_numpy()
    raw = replace(raw.rows(~is_footer & ~is_control & ~is_gap), id_name=raw.names[0])
    raw = replace(raw, missing=frozenset({"No Data"}))
    others = [
        j
        for j in range(1, len(ids))
        if not ids[j].startswith("OID") or _CONTROL_ASSAY.match(raw.names[j])
    ]
    return set_aside(raw, others, "plates and quality controls", options, notes)
