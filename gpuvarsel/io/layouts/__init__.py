"""What laboratory and survey tools write around their data: one recogniser for each tool.

A recogniser has ``arrange``, which returns None for a table that is not its tool's. Otherwise it
returns the table less what the tool adds, and says so in a note. A tool whose header takes several
lines also has ``header``, which looks at the first rows before they are parsed.
"""

from dataclasses import replace

from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Notes, Raw
from gpuvarsel.io.layouts import (
    cbioportal,
    featurecounts,
    features,
    htseq,
    long,
    maxquant,
    measures,
    olink,
    plink,
    populations,
    probes,
    qualtrics,
    redcap,
    surveymonkey,
    tickboxes,
)
from gpuvarsel.io.text.dialect import Row
from gpuvarsel.io.text.header import Header

_HEADERS = cbioportal.header, qualtrics.header, surveymonkey.header, olink.header, probes.header
_TOOLS = cbioportal, qualtrics, surveymonkey, olink, redcap, maxquant, featurecounts, htseq, plink
_SHAPES = measures, features, long, tickboxes


def refuse_lookalikes(head: list[Row], name: str, options: ReadOptions, notes: Notes) -> None:
    """Refuse what only looks like a table, unless the user has said where its header is."""
    if options.header is None and options.header_line is None:
        populations.refuse_genotypes(head, name, notes)


def known_header(head: list[Row], sep: str | None, options: ReadOptions) -> Header | None:
    """Return a known tool's header, unless the user has placed the header somewhere else."""
    rows = [row for row in head if any(row[1])]
    if options.header is False:
        return None
    for header in _HEADERS:
        if found := header(rows):
            if options.header_line not in (None, found.names_line):
                return None
            start = next((number for number, _ in head if number >= found.start), found.start)
            decimal = None if sep in (None, ";") else found.decimal
            return replace(found, start=start, decimal=decimal)
    return None


def arrange(raw: Raw, options: ReadOptions, notes: Notes) -> Raw:
    """Return the table as the first layout that recognises it arranges it, or else as it is."""
    raw = probes.with_controls(raw, options, notes)
    for recogniser in (*_TOOLS, *_SHAPES):
        if (arranged := recogniser.arrange(raw, options, notes)) is not None:
            return arranged
    return raw
