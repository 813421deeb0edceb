"""Probes in rows, with a column that tells genes from controls, as NanoString and arrays write."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from gpuvarsel.io.common import known_names
from gpuvarsel.io.common.names import unique_names
from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Notes, Raw
from gpuvarsel.io.layouts.shared import cells_of, key, padded, text_columns
from gpuvarsel.io.text.dialect import Row
from gpuvarsel.io.text.header import Header
from gpuvarsel.io.tidying.orientation import name_columns

_CLASS = re.compile(r"(code|probe)?(class|type|category)(name)?|control(type)?|status")
_MAX_COLUMNS, _MOST_OWN = 5_000, 10
_SAMPLE_NAMES = ("filename", "sampleid", "id")


def header(rows: list[Row]) -> Header | None:
    """Find the samples' names, which the RCC Collector writes far above the probes' header."""
    for place, (end, cells) in enumerate(rows[:60]):
        own = {j: cell for j, cell in enumerate(cells[:_MAX_COLUMNS]) if cell}
        if len(own) > _MOST_OWN:
            continue
        corner = next((j for j, cell in own.items() if key(cell) == "codeclass"), None)
        if corner is None:
            continue
        above = {key(row[corner]): row for _, row in rows[:place] if corner < len(row)}
        for row in (above[name] for name in _SAMPLE_NAMES if name in above):
            samples = [cell for j, cell in enumerate(row) if cell and j not in own]
            if len(set(samples)) == len(samples) > 0:
                names = [
                    own.get(j, cell)
                    for j, cell in enumerate(padded(row, max(len(row), len(cells))))
                ]
                return Header(names, end + 1, end)
    return None


def with_controls(raw: Raw, options: ReadOptions, notes: Notes) -> Raw:
    """Mark the controls. A table of NanoString's is also named by its genes, and transposed."""
    if options.pivot or options.id is False or raw.frame.empty or len(raw.names) > _MAX_COLUMNS:
        return raw
    for j, name in enumerate(raw.names):
        if not _CLASS.fullmatch(key(name)):
            continue
        classes = pd.Series(cells_of(raw, j))
        is_gene = classes.str.fullmatch(known_names.GENE_CLASS).to_numpy(bool)
        # A model of version 0.3.0 may know the probes as Endogenous, Endogenous.1 and so on.
        if any(map(options.claims, classes[is_gene].unique())):
            return replace(raw, id_name=name)
        is_control = _are_controls(classes, key(name), is_gene.any())
        if is_gene.any() and (is_control.any() or key(name) == "codeclass"):
            raw = _as_nanostring(raw, j, options, notes)
        if options.transpose or raw.in_columns:
            return replace(raw, controls=_names(raw, is_control, options))
    return raw


def _are_controls(classes: pd.Series, heading: str, has_genes: bool) -> np.ndarray:
    """Return which probes are controls, by their classes.

    Without genes named as such, "positive" may be an ion's polarity.
    """
    if heading == "controltype":
        return ~classes.str.lower().isin(["0", "", "false"]).to_numpy()
    found = classes.str.fullmatch(known_names.CONTROL_CLASS).to_numpy(bool)
    beside = classes.str.fullmatch(known_names.CONTROL_CLASS_BESIDE_GENES).to_numpy(bool)
    return found | (beside & has_genes)


def _as_nanostring(raw: Raw, classes: int, options: ReadOptions, notes: Notes) -> Raw:
    words = [j for j in text_columns(raw, range(len(raw.names))) if j != classes]
    named = [j for j in words if key(raw.names[j]) in ("name", "probename", "genename", "gene")]
    notes.add("Recognised NanoString counts, with probes in rows, and transposed them.")
    id_name = raw.names[(named or words)[0]] if words else None
    spare = [j for j in (classes, *words) if raw.names[j] not in (id_name, options.id)]
    return replace(raw.without(spare), id_name=id_name, in_columns=True)


def _names(raw: Raw, is_control: np.ndarray, options: ReadOptions) -> frozenset[str]:
    """Return what the controls will be called once they are columns."""
    if raw.ids is not None:
        names = raw.ids.astype(str).tolist()
    elif found := name_columns(raw, options):
        names = cells_of(raw, found[0])
    else:
        names = [""] * len(raw.frame)
    return frozenset(np.array(unique_names(names, Notes()), object)[is_control])
