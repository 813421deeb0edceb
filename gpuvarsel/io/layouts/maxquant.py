"""MaxQuant's proteinGroups.txt, and its tables of peptides and sites.

A row is a protein. Each sample has a column for each kind of quantity, among many that describe
the protein. A 0 is a quantity that was not measured. Perseus saves such a table with rows of
annotations below the header, or with each column's type before its name.
"""

import re
from dataclasses import replace

import numpy as np

from gpuvarsel.errors import InputError, counted
from gpuvarsel.io.common.cells import is_number
from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Notes, Raw
from gpuvarsel.io.layouts.shared import ZEROS, blanked, cells_of, key

_PROTEINS = ("proteinids", "majorityproteinids")
_FLAGS = {"reverse", "decoy", "potentialcontaminant", "contaminant", "onlyidentifiedbysite"}
_STATISTICS = {"peptides", "uniquepeptides", "razoruniquepeptides", "molweightkda", "qvalue"}
_QUANTITIES = {
    name: re.compile(pattern.replace(" ", "[ ._]"), re.IGNORECASE)
    for name, pattern in {
        "LFQ intensity": r"LFQ intensity .+",
        "Reporter intensity corrected": r"Reporter intensity corrected \d+ .+",
        "Reporter intensity corrected, of one experiment": r"Reporter intensity corrected \d+",
        "Reporter intensity": r"Reporter intensity \d+ .+",
        "Reporter intensity, of one experiment": r"Reporter intensity \d+",
        "Ratio H/L normalized": r"Ratio H.L normalized (?!by protein).+",
        "Intensity": r"Intensity (?![LMH]$).+",
        "iBAQ": r"iBAQ (?!peptides$|[LMH]$).+",
    }.items()
}
"""The columns of the samples, the most processed first."""
_BY_MULTIPLICITY = re.compile(r".*___\d")
_CHANNEL = re.compile(r"(?i)^(Intensity|iBAQ)[ ._][LMH](?=[ ._])")
_PERSEUS_TYPE = re.compile(r"[CNTM]: ")
_MAX_COLUMNS = 50_000


def arrange(raw: Raw, options: ReadOptions, notes: Notes) -> Raw | None:
    """Keep one quantity of each sample, for the proteins that are not flagged."""
    if len(raw.names) > _MAX_COLUMNS or options.pivot:
        return None
    names = [name[3:] if _PERSEUS_TYPE.match(name) else name for name in raw.names]
    if not any(name[:4].lower() in ("prot", "majo", "gene") for name in names):
        return None
    keys = [key(name) for name in names]
    flags = [j for j, name in enumerate(keys) if name in _FLAGS]
    labels: tuple[str, ...]
    labels = (*_PROTEINS, "sequence", "id") if flags and "proteins" in keys else _PROTEINS
    kind, samples = _samples(raw.names)
    labels += ("genenames", "proteinnames") if flags and samples else ()
    label = next((keys.index(name) for name in labels if name in keys), None)
    if label is None or not (samples or flags):
        return None
    is_annotation = np.array([cell.startswith("#!{") for cell in cells_of(raw, 0)])
    if is_annotation.any():
        notes.add(f"Skipped {counted(int(is_annotation.sum()), 'row')} of Perseus' annotations.")
        raw = raw.rows(~is_annotation)
    elif not flags and not _STATISTICS.intersection(keys):
        notes.caution("These look like MaxQuant's intensities. If 0 means missing, pass --na 0.")
        return None
    if not samples and not options.columns:
        raise InputError(
            "This is a MaxQuant table without a column of intensities for each sample. Give the "
            "samples' columns with --columns, or name the experiments in MaxQuant."
        )

    is_kept = np.array([not cell.startswith(("REV__", "CON__")) for cell in cells_of(raw, label)])
    for position in flags:
        is_kept &= np.array(cells_of(raw, position)) != "+"
    n_flagged = int((~is_kept).sum())
    is_kept &= ~_are_remarks(raw, label, samples)
    raw = replace(raw.rows(is_kept), id_name=raw.names[label], in_columns=True)
    taken = (
        "the columns asked for" if options.columns else f"the {len(samples):,} columns of {kind}"
    )
    notes.add(
        f"Recognised a MaxQuant table, and took {taken} as the samples, with 0 as missing. Left "
        f"out the other columns, and {counted(n_flagged, 'row')} of reverse hits, "
        "contaminants or proteins identified only by site. --columns picks other samples."
    )
    if not options.columns:
        kept = {label, *samples, *(j for j, name in enumerate(raw.names) if name == options.id)}
        raw = raw.without(set(range(len(raw.names))) - kept)
    intensities = [
        j for j, name in enumerate(raw.names) if any(p.match(name) for p in _QUANTITIES.values())
    ]
    return blanked(raw, intensities, ZEROS)


def _are_remarks(raw: Raw, label: int, samples: list[int]) -> np.ndarray:
    """Return the rows with neither a protein nor a quantity, such as one of units."""
    is_remark = np.array([not cell for cell in cells_of(raw, label)], dtype=bool)
    cells = raw.frame.iloc[is_remark, samples or slice(None)].to_numpy(object)
    is_remark[is_remark.copy()] = [not any(is_number(str(cell)) for cell in row) for row in cells]
    return is_remark


def _samples(names: list[str]) -> tuple[str, list[int]]:
    """Return the most processed quantity that the table has, and its columns.

    A sample's column is its total, not its share in one multiplicity or SILAC channel.
    """
    present = set(names)
    whole = {
        j: name
        for j, name in enumerate(names)
        if not _BY_MULTIPLICITY.fullmatch(name)
        and not (_CHANNEL.match(name) and _CHANNEL.sub(r"\1", name) in present)
    }
    for kind, pattern in _QUANTITIES.items():
        if found := [j for j, name in whole.items() if pattern.fullmatch(name)]:
            return kind.partition(",")[0], found
    return "", []
