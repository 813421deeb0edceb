"""PLINK's dosages as text: .raw with a row for each individual, and .traw with a column."""

from dataclasses import replace

from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Notes, Raw
from gpuvarsel.io.layouts.shared import key, set_aside

_PEDIGREE = {"fid", "iid", "sid", "pat", "mat", "sex", "phenotype"}
_PLACE = ["chr", "snp", "cm", "pos", "counted", "alt"]


def arrange(raw: Raw, options: ReadOptions, notes: Notes) -> Raw | None:
    """Drop the pedigree or the variants' places from beside the dosages."""
    # A few columns of the user's may have come in front, or behind.
    ends = {*range(len(raw.names))[:12], *range(len(raw.names))[-12:]}
    keys = {j: key(raw.names[j]) for j in sorted(ends)}
    if options.pivot:
        return None
    if list(keys.values())[: len(_PLACE)] == _PLACE:
        notes.add("Recognised PLINK's dosages, with variants in rows, and transposed them.")
        place = [j for j in (0, 2, 3, 4, 5) if raw.names[j] != options.id]
        return replace(raw.without(place), in_columns=True, id_name=raw.names[1])
    pedigree = {name: j for j, name in keys.items() if name in _PEDIGREE}
    if options.transpose or not _PEDIGREE - {"fid", "sid"} <= pedigree.keys():
        return None
    raw = replace(raw, id_name=raw.names[pedigree.pop("iid")], missing=frozenset({"-9"}))
    # --recode AD adds to each dosage a column that says whether it is 1.
    copies = [j for j, name in enumerate(raw.names) if name.endswith("_HET")]
    what = "what PLINK writes beside the dosages"
    return set_aside(raw, [*pedigree.values(), *copies], what, options, notes)
