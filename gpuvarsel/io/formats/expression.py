"""Read GCT files and GEO series matrices, which have their genes in rows by definition."""

import re
from collections import Counter
from dataclasses import replace
from itertools import islice

import pandas as pd

from gpuvarsel.errors import InputError
from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Notes, Raw
from gpuvarsel.io.formats.delimited import read_body
from gpuvarsel.io.formats.file import InputFile
from gpuvarsel.io.text.dialect import detect_separator, first_lines, iter_lines, split_rows
from gpuvarsel.io.text.header import Header
from gpuvarsel.io.tidying.ids import as_labels
from gpuvarsel.io.tidying.margins import drop_empty_columns
from gpuvarsel.io.tidying.orientation import swap_axes
from gpuvarsel.io.tidying.selection import chosen

OPTIONS = ("skip_lines",)
_GCT = re.compile(rb'\s*"?#1\.[23]"?[\s,;]*\n[\s"]*\d+')
_SERIES_MATRIX = re.compile(rb'(?i)\s*"?!(series|sample)_')
_TABLE_BEGIN = b"!series_matrix_table_begin"
_TABLE_END = b"!series_matrix_table_end"


def recognises(file: InputFile) -> bool:
    """Return whether this is a GCT file or a GEO series matrix."""
    return bool(_GCT.match(file.text) or _SERIES_MATRIX.match(file.text))


def read(file: InputFile) -> Raw:
    """Read either format, with its samples turned into rows."""
    parse = _read_gct if _GCT.match(file.text) else _read_series_matrix
    return parse(file.text, file.options, file.notes)


def _read_gct(data: bytes, options: ReadOptions, notes: Notes) -> Raw:
    """Read version 1.2, or 1.3 with its annotations of genes and samples."""
    sep = _separator(data, options)
    rows = (row for row in split_rows(iter_lines(data), sep) if any(row[1]))
    top = list(islice(rows, 3))
    sizes = [cell for cell in top[1][1] if cell]
    if len(top) < 3 or len(sizes) not in (2, 4) or not all(map(str.isdecimal, sizes)):
        raise InputError(
            "A GCT file has its numbers of genes and samples on line 2, and its header on line 3. "
            "This one does not: export it again."
        )
    n_genes, n_samples, n_gene_facts, n_sample_facts = [*map(int, sizes), 1, 0][:4]
    names = top[2][1]
    facts = list(islice(rows, n_sample_facts))
    header = Header(names, start=[*top, *facts][-1][0] + 1)
    raw = drop_empty_columns(read_body(data, sep, header, replace(options, transpose=True), notes))

    first = 1 + n_gene_facts
    if (len(raw.frame), len(raw.names) - first) != (n_genes, n_samples):
        raise InputError(
            f"Line {top[1][0]} announces {n_genes:,} genes and {n_samples:,} samples, but the file "
            f"holds {len(raw.frame):,} and {len(raw.names) - first:,}. Download it again if it was "
            "cut short, or correct that line."
        )
    named = raw.names.index(str(options.id)) if options.id in raw.names[:first] else 0
    raw = raw.without(set(range(first)) - {named})
    annotations = {cells[0]: cells[first : first + n_samples] for _, cells in facts}
    return _samples_in_rows(raw, annotations, options, notes)


def _read_series_matrix(data: bytes, options: ReadOptions, notes: Notes) -> Raw:
    begin, end = data.find(_TABLE_BEGIN), data.rfind(_TABLE_END)
    if not 0 <= begin < end:
        raise InputError("The series matrix ends before its table does. Download it again.")
    data = data[: data.rfind(b"\n", 0, end) + 1]
    sep = _separator(data, options, data.find(b"\n", begin) + 1)
    begin_line = data.count(b"\n", 0, begin) + 1
    above = [_fact_cells(line, sep) for line in iter_lines(data[:begin])]
    lines = islice(iter_lines(data), begin_line, None)
    top = list(islice((row for row in split_rows(lines, sep, begin_line + 1) if any(row[1])), 2))
    if top and options.is_sample_sheet:
        ids = pd.Index(list(filter(None, top[0][1][1:])))
        facts = pd.DataFrame(_sample_facts(above, len(ids)), range(len(ids)), dtype=object)
        return Raw(facts[[]], [], ids=ids, annotations=facts, oriented=True)
    if len(top) < 2:
        raise InputError(
            "The series matrix holds no values, as is usual for sequencing studies. Download the "
            "table of counts from the series' supplementary files, and read that with "
            "--transpose. This file can then be its --samples."
        )
    header = Header(top[0][1], start=top[0][0] + 1)
    raw = drop_empty_columns(read_body(data, sep, header, replace(options, transpose=True), notes))
    return _samples_in_rows(raw, _sample_facts(above, len(raw.names) - 1), options, notes)


def _separator(data: bytes, options: ReadOptions, offset: int = 0) -> str:
    """Detect the separator, since a spreadsheet may have saved the file without its tabs."""
    return detect_separator(first_lines(data, offset), options.sep)


def _fact_cells(line: str, sep: str) -> list[str]:
    """Split one line above the table. GEO does not escape the quotation marks in a value."""
    if sep != "\t":
        return next(split_rows([line], sep))[1]
    cells = (cell.strip() for cell in line.split("\t"))
    return [cell[1:-1].strip() if cell[:1] == cell[-1:] == '"' else cell for cell in cells]


def _sample_facts(rows: list[list[str]], n_samples: int) -> dict[str, list[str]]:
    """Return the ``!Sample_`` lines, and characteristics such as ``tissue: liver``, by name.

    One that the first channel also has is ``tissue_ch2`` in the second, and one that a sample has
    twice is ``tissue.1`` the second time.
    """
    facts: dict[str, list[str]] = {}
    owners: dict[str, str] = {}
    seen: Counter[tuple[str, int]] = Counter()
    for cells in sorted(rows, key=lambda cells: "".join(cells[:1]).endswith("_ch2")):
        values = cells[1 : n_samples + 1]
        if len(values) < n_samples or not cells[0].startswith("!Sample_"):
            continue
        if not cells[0].startswith("!Sample_characteristics"):
            facts.setdefault(cells[0].removeprefix("!Sample_"), values)
            continue
        channel = cells[0].removeprefix("!Sample_characteristics")
        for sample, cell in enumerate(values):
            key, colon, value = map(str.strip, cell.partition(":"))
            if not colon:
                continue
            key += "" if owners.setdefault(key, channel) == channel else channel
            name = f"{key}.{seen[key, sample]}" if seen[key, sample] else key
            seen[key, sample] += 1
            facts.setdefault(name, [""] * n_samples)[sample] = value
    return facts


def _samples_in_rows(
    raw: Raw, facts: dict[str, list[str]], options: ReadOptions, notes: Notes
) -> Raw:
    notes.add("This format has genes in rows, so the table was transposed.")
    turned = swap_axes(raw.without([0]), as_labels(raw.frame.iloc[:, 0]), raw.names[0], notes)
    complete = {name: values for name, values in facts.items() if len(values) == len(turned.frame)}
    annotations = pd.DataFrame(complete, range(len(turned.frame)), dtype=object)
    turned = replace(turned, annotations=annotations)
    return turned.rows(chosen(raw.names[1:], options, notes)) if options.columns else turned
