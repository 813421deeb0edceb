"""Sample annotations stay beside the table, but for those that the user names."""

from collections.abc import Iterable
from dataclasses import replace

import pandas as pd

from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.patterns import expanded
from gpuvarsel.io.common.raw import Notes, Raw, listing

_MISSING = ("", "na", "n/a", "nan", "null")


def with_id_annotation(raw: Raw, options: ReadOptions) -> Raw:
    """Add as a column the annotation that is to label the rows."""
    if raw.annotations is None or options.id not in raw.annotations or options.id in raw.names:
        return raw
    ids, others = raw.annotations[[options.id]], raw.annotations.drop(columns=options.id)
    return replace(_with_columns(raw, ids), annotations=others)


def with_annotations(raw: Raw, options: ReadOptions, notes: Notes) -> Raw:
    """Add as columns the sample annotations that the user asked for by name. The others stay."""
    if raw.annotations is None:
        return raw
    taken, facts = set(raw.names), raw.annotations
    offered = [name for name in facts.columns if name not in taken]
    if unused := [name for name in offered if not options.claims(name)]:
        notes.add(
            f"Left out the sample annotations {listing(unused)}. --truth, --adjust or --weights "
            "can name one."
        )
    raw = _with_columns(raw, facts[[name for name in offered if options.claims(name)]])
    return replace(raw, annotations=_blanked(facts[unused], options) if unused else None)


def with_sheet(
    raw: Raw, facts: pd.DataFrame, in_matrix: Iterable[str], options: ReadOptions, notes: Notes
) -> Raw:
    """Add the sheet's columns to the annotations. Those to ``keep`` move into the table."""
    own = pd.DataFrame() if raw.annotations is None else raw.annotations.reset_index(drop=True)
    taken = {*raw.names, *in_matrix, *own.columns}
    if hidden := [name for name in facts if name in taken]:
        notes.caution(
            f"The table has its own {listing(hidden)}, so the sample sheet's is not used. To use "
            "it, rename it."
        )
    facts = facts.drop(columns=hidden)
    wanted = expanded(options.keep, facts)
    others = pd.concat([own, facts.drop(columns=wanted)], axis=1)
    return replace(_with_columns(raw, facts[wanted]), annotations=others)


def _with_columns(raw: Raw, added: pd.DataFrame) -> Raw:
    if added.columns.empty:
        return raw
    added = added.set_axis(raw.frame.index)
    if raw.is_final:
        # concat would slice each of the sparse columns.
        frame = raw.frame.copy(deep=False)
        for name, column in added.items():
            frame.insert(frame.shape[1], name, column)
    else:
        frame = pd.concat([raw.frame, added], axis=1)
    return replace(raw, frame=frame, names=[*raw.names, *added.columns], is_final=False)


def _blanked(annotations: pd.DataFrame, options: ReadOptions) -> pd.DataFrame:
    """Blank the usual spellings of a missing value in annotations, and the user's codes."""
    codes = {*_MISSING, *(str(code).lower() for code in options.na_values)}

    def blanked(column: pd.Series) -> pd.Series:
        if column.dtype.kind in "biuf" and not options.na_values:
            return column
        found = [value for value in column.unique() if str(value).strip().lower() in codes]
        return column.mask(column.isin(found)) if found else column

    return pd.DataFrame({name: blanked(column) for name, column in annotations.items()})
