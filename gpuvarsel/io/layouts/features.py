"""Numbers that describe the genes, proteins or peaks in a table's rows, and are no samples.

These come from featureCounts, RSEM, GISTIC, DESeq2, edgeR, limma, DIA-NN, XCMS and the like, in a
table whose samples share no part of their names.
"""

import re
from itertools import groupby, takewhile

import pandas as pd

from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Notes, Raw, listing
from gpuvarsel.io.layouts import magnitudes, vocabulary
from gpuvarsel.io.layouts.shared import cells_of, key, text_columns
from gpuvarsel.io.layouts.statistics import is_statistic_name, statistics_by_value
from gpuvarsel.io.tidying.orientation import TRANSPOSE_HINT, are_features, name_columns

_CHROMOSOMES = {"chr", "chrom", "chromosome", "chromosomename", "seqname", "seqnames"}
# Without a chromosome beside them, these may be the times at which samples were taken.
_PLACES = {"start", "end", "stop", "pos", "position", "width", "strand", "mapinfo"}
_FACTS = {
    *("length", "genelength", "effectivelength", "transcriptlength", "locusid", "gccontent"),
    *("startposition", "endposition", "chromstart", "chromend"),
    *("basemean", "log2foldchange", "lfcse", "logfc", "logcpm", "aveexpr"),
    *("pvalue", "padj", "adjpval", "qvalue", "fdr"),
    *("peptides", "uniquepeptides", "razoruniquepeptides", "molweightkda", "sequencecoverage"),
    *("nsequences", "nproteotypicsequences", "proteinlength", "proteinprobability"),
}
_STATISTICS = {"basemean": {"stat"}, "aveexpr": {"t", "b"}, "logcpm": {"f", "lr"}}
_BY_CLASS = re.compile(r"(mean|sd)\d")
_MAX_COLUMNS = 50_000
_LEADING = 40
_LABELS_START = 3
_MIN_SAMPLES = 4
_ALIKE_SHARE = 0.75


def arrange(raw: Raw, options: ReadOptions, notes: Notes) -> Raw | None:
    """Drop the columns that are no samples, or hint that the table should be transposed."""
    if len(raw.names) > _MAX_COLUMNS or options.pivot:
        return None
    if not (options.transpose or raw.in_columns):
        if _are_in_rows(raw):
            notes.caution(TRANSPOSE_HINT)
        return None
    if options.columns:
        return None
    # Some column names the variables, unless the format keeps their names elsewhere.
    labels = name_columns(raw, options) if raw.ids is None else []
    places = [j for j, name in enumerate(raw.names) if j not in labels and name != options.id]
    found = _named_as_facts(raw, places)
    if _are_in_rows(raw):
        found = sorted({*found, *_beside_samples(raw, [j for j in places if j not in found])})
    worded = sorted({*found, *(j for j in places if is_statistic_name(raw.names[j]))})
    # A table of fold changes alone has those for its samples.
    found = worded if len(worded) <= len(places) - 2 else found
    # Among measurements that are transposed to be clustered, a length is one like any other.
    first = labels[0] if labels else 0
    ids = pd.Index(cells_of(raw, first), name=raw.names[first]) if raw.ids is None else raw.ids
    if {key(raw.names[j]) for j in found} == {"length"} and not are_features(ids):
        return None
    if found or are_features(ids):
        others = sorted(set(places) - set(found))
        found = sorted([*found, *statistics_by_value(raw, others, found)])
    found = [j for j in found if not options.includes(raw.names[j])]
    if not found or len(found) > len(places) - 2:
        return None
    notes.caution(
        f"Left out {listing([raw.names[j] for j in found], 12)}: statistics or other facts about "
        "the variables, and no samples. To keep one, give it to --include; to choose the samples "
        "yourself, pass --columns."
    )
    return raw.without(found)


def _named_as_facts(raw: Raw, places: list[int]) -> list[int]:
    keys = [key(name) for name in raw.names]
    facts = _FACTS.union(*(short for name, short in _STATISTICS.items() if name in keys))
    if _CHROMOSOMES.intersection(keys):
        facts |= _CHROMOSOMES | _PLACES
    return [j for j in places if keys[j] in facts or vocabulary.is_detection(raw.names[j])]


def _are_in_rows(raw: Raw) -> bool:
    """Return whether the leading columns describe peaks or proteins, and samples follow them."""
    leading = raw.names[:_LEADING]
    if vocabulary.names_individuals(leading[0]):
        return False
    labels = text_columns(raw, (j for j, n in enumerate(leading) if vocabulary.names_features(n)))
    is_peaks = vocabulary.locate_peaks(leading)
    if not labels and not is_peaks:
        return False
    some = range(min(len(raw.names), 5 * _LEADING))
    words = text_columns(raw, some)
    samples = [j for j in some if j not in words and not _is_fact(raw.names[j])]
    n_measured = sum(
        vocabulary.is_telltale(name) or vocabulary.without_run_extension(name) != name
        for name in (raw.names[j] for j in samples)
    )
    if len(samples) < _MIN_SAMPLES or not (is_peaks or min(labels) < _LABELS_START):
        return False
    if is_peaks or n_measured >= _MIN_SAMPLES:
        return True
    # A patient's row may name a gene and its protein too, but its numbers are of many sorts.
    return len(labels) > 1 and magnitudes.are_on_scale(raw, samples, samples).mean() > _ALIKE_SHARE


def _is_fact(name: str) -> bool:
    return vocabulary.is_fact(name) or _BY_CLASS.fullmatch(name) is not None


def _beside_samples(raw: Raw, places: list[int]) -> list[int]:
    """Return the columns named as facts, or neither among the samples nor on their scale."""
    words = set(text_columns(raw, places))
    facts = {j for j in places if j not in words and _is_fact(raw.names[j])} | _class_counts(raw)
    numbers = [j for j in places if j not in words and j not in facts]
    runs = [[j for _, j in run] for _, run in groupby(enumerate(numbers), lambda at: at[1] - at[0])]
    samples = max(runs, key=len, default=[])
    apart = sorted(set(numbers) - set(samples))
    on_scale = magnitudes.are_on_scale(raw, apart, samples)
    return [*facts, *(j for j, is_on in zip(apart, on_scale, strict=True) if not is_on)]


def _class_counts(raw: Raw) -> set[int]:
    """Return the columns in which XCMS gives each class's share of ``npeaks``."""
    keys = [key(name) for name in raw.names]
    if "npeaks" not in keys:
        return set()
    place = keys.index("npeaks")
    n_peaks = pd.to_numeric(raw.frame.iloc[:, place], errors="coerce")

    def is_share(position: int) -> bool:
        column = pd.to_numeric(raw.frame.iloc[:, position], errors="coerce")
        return bool(((column % 1 == 0) & (column <= n_peaks)).all())

    return set(takewhile(is_share, range(place + 1, len(keys))))
