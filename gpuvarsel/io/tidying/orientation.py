"""Turn a table that has its variables in rows, or hint that it needs turning."""

import re
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pandas as pd

from gpuvarsel.errors import InputError
from gpuvarsel.io.common import limits
from gpuvarsel.io.common.cells import is_gap, is_number
from gpuvarsel.io.common.names import is_feature_name, is_index_name, is_label_name
from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Notes, Raw, listing
from gpuvarsel.io.tidying.ids import as_ids, as_labels
from gpuvarsel.io.tidying.selection import chosen

TRANSPOSE_HINT = (
    "The rows look like genes or other features, and the columns like samples. Rows are what gets "
    "clustered: to cluster the samples, pass --transpose."
)

_SAMPLE = 200
_FEATURE_ID = re.compile(
    r"ENS[A-Z]*[GTP]\d{6}|\S+_at$|cg\d{8}|ILMN_\d|[NX][MR]_\d|hsa-(miR|let)"
    r"|(sp|tr)\|\w+\||M\d{2,}T\d+(_\d+)?$"
)
_SAMPLE_ID = re.compile(
    r"(GSM|[SED]RR)\d|TCGA[-.]|GTEX[-.]|(?i:sample|patient)[ _.-]?\d|[ACGT]{12}"
)
_COMMON_GENES = frozenset({"ACTB", "GAPDH", "TP53", "MYC", "EGFR", "A1BG", "A2M", "B2M", "BRCA1"})


def transpose(raw: Raw, options: ReadOptions, notes: Notes) -> Raw:
    """Turn a table whose id column names the variables, and whose header names the samples."""
    if raw.ids is not None:
        names, corner = as_labels(raw.ids.to_series()), raw.ids.name
    elif found := name_columns(raw, options):
        names, corner = as_labels(raw.frame.iloc[:, found[0]]), raw.names[found[0]]
        raw = raw.without(found)
    else:
        names, corner = [""] * len(raw.frame), None
    if options.columns:
        raw = raw.without(np.flatnonzero(~chosen(raw.names, options, notes)).tolist())
    return swap_axes(_drop_descriptions(raw, notes), names, corner, notes)


def swap_axes(raw: Raw, names: list[str], corner: str | None, notes: Notes) -> Raw:
    """Make each column a row. ``corner`` headed the column that ``names`` came from."""
    limits.check_width(len(names))
    if not raw.names:
        raise InputError("There are no columns of values to transpose. Check --sep.")
    frame = pd.DataFrame(raw.frame.to_numpy().T).infer_objects()
    ids = as_ids(pd.Series(raw.names), None, notes) if raw.has_header else None
    # Annotations describe the rows, which are now the variables.
    raw = replace(raw, annotations=None)
    return replace(
        raw, frame=frame, names=names, ids=ids, oriented=True, transposed=True, corner=corner
    )


def name_columns(raw: Raw, options: ReadOptions) -> list[int]:
    """Return the column that names the variables, and then any unnamed column of row numbers."""
    if options.id is False:
        return []
    first = raw.names[0]
    unnamed = [0] if raw.has_header and (not first or is_index_name(first)) else []
    if options.id in raw.names:
        return [raw.names.index(str(options.id)), *unnamed]
    if raw.id_name in raw.names:
        return [raw.names.index(str(raw.id_name)), *unnamed]
    if is_label_name(first) or is_text(raw.frame.iloc[:, 0]):
        return [0 if is_label_name(first) else _past_classes(raw, options)]
    labelled = [position for position, name in enumerate(raw.names) if is_label_name(name)]
    if not labelled and unnamed and len(raw.names) > 1 and is_text(raw.frame.iloc[:, 1]):
        labelled = [1]
    return labelled[:1] + unnamed


def _past_classes(raw: Raw, options: ReadOptions) -> int:
    """Return the first column that tells the variables apart, past a column of their classes."""
    first = raw.frame.iloc[:, 0]
    # A model of version 0.3.0 may know the variables by their classes.
    if 2 * first.nunique() > len(first) or options.claims(str(first.iloc[0])):
        return 0
    words = takewhile(lambda j: is_text(raw.frame.iloc[:, j]), range(1, len(raw.names)))
    return next((j for j in words if 2 * raw.frame.iloc[:, j].nunique() > len(first)), 0)


def is_text(column: pd.Series) -> bool:
    """Return whether a column starts with mostly words."""
    sample = [label for label in as_labels(column.iloc[:_SAMPLE]) if not is_gap(label)]
    return sum(map(is_number, sample)) < len(sample) / 2


def _drop_descriptions(raw: Raw, notes: Notes) -> Raw:
    """Leave out columns that describe the variables, such as symbols beside probe ids."""
    text = [
        position
        for position, dtype in enumerate(raw.frame.dtypes)
        if dtype.kind == "O" and is_text(raw.frame.iloc[:, position])
    ]
    if len(text) > len(raw.names) / 2:
        text = []
    dropped = {*text, *(i for i, name in enumerate(raw.names) if is_feature_name(name))}
    if dropped:
        names = [raw.names[position] or f"V{position + 1}" for position in sorted(dropped)]
        notes.caution(f"Left out {listing(names)}: descriptions of the variables, not samples.")
    return raw.without(dropped)


def hint_at_transpose(raw: Raw, notes: Notes) -> None:
    """Warn if the rows look like genes, or the columns like samples."""
    n_numeric = sum(dtype.kind in "iuf" for dtype in raw.frame.dtypes.iloc[:_SAMPLE])
    n_numeric += 0 if raw.matrix is None else len(raw.names)
    if raw.oriented or n_numeric < max(2, 0.6 * min(len(raw.names), _SAMPLE)):
        return
    if TRANSPOSE_HINT in notes.cautions:
        return
    if _mostly_match(_SAMPLE_ID, raw.names) or (raw.ids is not None and are_features(raw.ids)):
        notes.caution(TRANSPOSE_HINT)


def are_features(ids: pd.Index) -> bool:
    """Return whether these ids look like those of genes, probes or peaks."""
    if is_feature_name(str(ids.name)) or _mostly_match(_FEATURE_ID, list(map(str, ids[:_SAMPLE]))):
        return True
    labels = [str(label) for label in ids[:100_000]]
    if len(_COMMON_GENES.intersection(map(str.upper, labels))) >= 2:
        return True
    return _mostly_match(re.compile(r"(?i)(gene|probe)[ _.-]?\d"), labels)


def _mostly_match(pattern: re.Pattern[str], labels: list[str]) -> bool:
    sample = labels[:_SAMPLE]
    return sum(pattern.match(label) is not None for label in sample) > len(sample) / 2
