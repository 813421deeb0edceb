"""Counts from HTSeq or STAR: a row for each gene, and rows for the reads that match no gene."""

from dataclasses import replace

import pandas as pd

from gpuvarsel.errors import InputError
from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Notes, Raw, listing
from gpuvarsel.io.layouts.shared import caution_if_grouped, text_columns

_OLD = ("no_feature", "ambiguous", "too_low_aQual", "not_aligned", "alignment_not_unique")
_STAR = ("N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous")
_TOTALS = frozenset({*_STAR, *(prefix + name for name in _OLD for prefix in ("__", "X__", ""))})


def _are_totals(found: list[str]) -> bool:
    """Return whether these names are the totals of unassigned reads.

    Early versions wrote no underscores in front, and ``ambiguous`` alone may be anything.
    """
    return len(set(found)) == len(found) and (len(found) > 2 or bool(set(found) - set(_OLD)))


def arrange(raw: Raw, options: ReadOptions, notes: Notes) -> Raw | None:
    """Drop the totals of unassigned reads, and mark genes in rows for transposing."""
    if options.pivot:
        return None
    columns = [j for j, name in enumerate(raw.names) if name in _TOTALS]
    if _are_totals(found := [raw.names[j] for j in columns]):
        notes.add(f"Left out {listing(found)}: HTSeq's or STAR's totals of unassigned reads.")
        return raw.without(columns)

    ends = sorted({0, min(1, len(raw.names) - 1), len(raw.names) - 1})
    labels = {j: raw.frame.iloc[:, j] for j in ends}
    for position, genes in (labels if raw.ids is None else {-1: pd.Series(raw.ids)}).items():
        if genes.dtype.kind == "O":
            is_total = genes.isin(_TOTALS).to_numpy()
            if _are_totals(found := genes[is_total].tolist()):
                return _genes(raw.rows(~is_total), position, found, options, notes)
    return None


def _genes(raw: Raw, position: int, totals: list[str], options: ReadOptions, notes: Notes) -> Raw:
    is_star = totals[0] in _STAR
    is_by_strand = "unstranded" in raw.names or (not raw.has_header and len(raw.names) == 4)
    if is_star and is_by_strand and not options.columns:
        raise InputError(
            "These are STAR's counts of one sample, with a column for each strandedness. Join one "
            "of those columns from each sample's file into one table."
        )
    tool = "STAR" if is_star else "HTSeq"
    notes.add(
        f"Recognised counts from {tool}, with genes in rows, and transposed them. Left out the "
        f"totals {listing(totals)}."
    )
    caution_if_grouped(raw, tool, options, notes)
    others = [j for j, name in enumerate(raw.names) if j > position and name != options.id]
    id_name = raw.names[position] if position >= 0 else None
    return replace(raw.without(text_columns(raw, others)), in_columns=True, id_name=id_name or None)
