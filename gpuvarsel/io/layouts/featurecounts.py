"""featureCounts: a gene's id and place, any further attributes, then a column for each sample."""

from dataclasses import replace

from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Notes, Raw, listing
from gpuvarsel.io.layouts.shared import caution_if_grouped, key, text_columns

_PLACE = ["chr", "start", "end", "strand", "length"]


def arrange(raw: Raw, options: ReadOptions, notes: Notes) -> Raw | None:
    """Drop the columns that describe the genes, and mark the table for transposing."""
    names = [name.lower() for name in raw.names[: 2 + len(_PLACE)]]
    first = next((j for j in range(3) if names[j : j + len(_PLACE)] == _PLACE), None)
    if first is None and not (options.pivot or options.transpose):
        _caution_if_reordered(raw, notes)
    if first is None or options.pivot:
        return None
    label = raw.names[first - 1] if first else str(None if raw.ids is None else raw.ids.name)
    # Under another name than Geneid, these may be regions to cluster.
    if key(label) != "geneid" and not options.transpose:
        return None
    end = first + len(_PLACE)
    described = [*range(first, end), *text_columns(raw, range(end, len(raw.names)))]
    described = [j for j in described if raw.names[j] != options.id]
    if not first and raw.ids is None:
        described = described[: len(_PLACE)]
    notes.add(
        "Recognised counts from featureCounts, with genes in rows, and transposed them. Left out "
        f"{listing([raw.names[j] for j in described], 8)}, which describe the genes."
    )
    raw = raw.without(described)
    caution_if_grouped(raw, "featureCounts", options, notes)
    return replace(raw, in_columns=True, id_name=label or None)


def _caution_if_reordered(raw: Raw, notes: Notes) -> None:
    if "Geneid" in raw.names and {name.title() for name in _PLACE} <= set(raw.names):
        notes.caution(
            "These may be counts from featureCounts with the columns moved, and the genes were "
            "read as the rows. To cluster the samples, put Geneid, Chr, Start, End, Strand and "
            "Length first."
        )
