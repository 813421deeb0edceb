"""Read the genotypes of a VCF file as dosages.

htslib parses the calls. It prints a warning for whatever a header leaves undeclared, and passes
over some damaged lines, so it gets a copy with checked lines and a header that is made for them.
"""

import re
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpuvarsel.errors import InputError, counted
from gpuvarsel.io.common.extras import require
from gpuvarsel.io.common.raw import Notes, Raw, quote
from gpuvarsel.io.formats import genotypes
from gpuvarsel.io.formats.file import InputFile
from gpuvarsel.io.text.dialect import BLANKS, iter_lines, split_rows

OPTIONS = ("skip_lines",)
_FIXED = ("CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT")
_DECLARATION = re.compile(rb'(?im)^[ "]*##fileformat=VCF')
_HEADER = re.compile(
    rb'(?im)^[ "]*#?CHROM"? *?([\t,;| ])[ "]*POS' + "".join(rf"\W+{n}" for n in _FIXED[2:]).encode()
)
_LOOKED_AT = 2**16
_FORMAT = re.compile(r"[A-Za-z_][\w.]*(:[A-Za-z_][\w.]*)*", re.ASCII)
_NUMBERS = {"DP": "1", "DS": "."}
_NO_ALLELE = (".", "<NON_REF>", "<*>")
_UNCALLED, _NO_SUCH_COPY = -1, -2


class _Site(NamedTuple):
    """One line of a VCF file, without its calls."""

    line: int
    names: dict[int, str]
    """The variables, by the number that the calls give their allele."""
    n_alleles: int
    fields: list[str]
    has_failed: bool


def recognises(file: InputFile) -> bool:
    """Return whether this is a VCF file, unless the user has placed its header."""
    return file.options.header_line is None and any(
        mark.search(file.text, 0, _LOOKED_AT) for mark in (_DECLARATION, _HEADER)
    )


def read(file: InputFile) -> Raw:
    """Read a VCF file."""
    data, options, notes = file.text, file.options, file.notes
    header = _HEADER.search(data)
    rows = iter(()) if header is None else _rows(data, header)
    individuals = next(rows, (0, [""]))[1][-1].split("\t")
    if header is None or not any(individuals):
        raise InputError(
            "This VCF file has no #CHROM line that names individuals after FORMAT, so it holds no "
            "genotypes. Export it with its samples, or download it again if it was cut short."
        )
    if sys.platform == "win32":
        raise InputError(
            "The reader of VCF files is not built for Windows. Convert the file with plink --vcf "
            "FILE --make-bed, and name the .bed file."
        )
    cyvcf2 = require("cyvcf2", extra="genotypes")
    # One pass finds the fields that the copy's header must declare, and the next writes it.
    sites = [_site(number, cells, len(individuals)) for number, cells in rows]
    names = [name for site in sites for name in site.names.values()]
    if not names:
        raise InputError("This VCF file holds no variants. Download it again if it was cut short.")
    genotypes.check_shape(len(individuals), len(names))
    dosages = np.empty((len(names), len(individuals)), genotypes.DOSAGE)
    with TemporaryDirectory() as folder:
        copy = Path(folder, "calls.vcf")
        _write_copy(copy, data, header, sites, len(individuals))
        with closing(cyvcf2.VCF(str(copy))) as calls:
            counts = _fill(dosages, calls, sites)
    _tell(sites, counts, notes)
    people = pd.DataFrame(index=individuals)
    raw = genotypes.from_dosages(dosages.T, people, names, options, notes)
    return genotypes.with_chosen_individuals(raw, options, notes)


def _rows(data: bytes, header: re.Match[bytes]) -> Iterator[tuple[int, list[str]]]:
    """Yield each line from the header on, as its nine fixed cells and then all its calls as one."""
    sep, first = header[1].decode(), data.count(b"\n", 0, header.start()) + 1
    for number, line in enumerate(iter_lines(data, header.start()), first):
        if sep != "\t" or '"' in line or " " in line:
            line = "\t".join(next(split_rows([line], BLANKS if sep == " " else sep, number))[1])
        if (line := line.rstrip()) and (number == first or not line.startswith("#")):
            cells = line.split("\t", len(_FIXED))
            if number > first and len(cells) > len(_FIXED):
                # From version 4.4, a call may start with a mark of phase, which htslib may refuse.
                cells[-1] = cells[-1].lstrip("|/").replace("\t|", "\t").replace("\t/", "\t")
            yield number, cells if len(cells) > len(_FIXED) else [*cells, ""]


def _site(number: int, cells: list[str], n_individuals: int) -> _Site:
    n_cells = len(cells) + cells[-1].count("\t") - (not cells[-1])
    if n_cells != len(_FIXED) + n_individuals:
        raise InputError(
            f"Line {number} has {counted(n_cells, 'cell')} where the VCF header has "
            f"{len(_FIXED) + n_individuals:,}. Download the file again if it was cut short. "
            f"--skip-lines {number} leaves the line out."
        )
    chromosome, position, id, reference, alternatives, _, verdict, _, form, _ = cells
    fields = form.split(":")
    if not _FORMAT.fullmatch(form) or not (fields[0] == "GT" or "DS" in fields):
        raise InputError(
            f"Line {number} has the FORMAT {quote(form)}, with neither genotypes (GT) nor dosages "
            "(DS). Call the genotypes first, as bcftools call does."
        )
    alleles = alternatives.split(",")
    names = {
        code: genotypes.variant_name(id, chromosome, position, allele, reference)
        for code, allele in enumerate(alleles, start=1)
        if allele not in _NO_ALLELE
    }
    return _Site(number, names, len(alleles), fields, verdict.upper() not in ("PASS", ".", ""))


def _write_copy(
    path: Path, data: bytes, header: re.Match[bytes], sites: list[_Site], n_individuals: int
) -> None:
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write("##fileformat=VCFv4.2\n##contig=<ID=1>\n")
        for field in sorted({field for site in sites for field in site.fields}):
            kind = f"{_NUMBERS[field]},Type=Float" if field in _NUMBERS else "1,Type=String"
            file.write(f'##FORMAT=<ID={field},Number={kind},Description="">\n')
        print("#" + "\t".join(_FIXED), *range(n_individuals), sep="\t", file=file)
        rows = _rows(data, header)
        next(rows)
        for number, cells in rows:
            print(1, number, ".", "N", cells[4] or ".", *"...", *cells[8:], sep="\t", file=file)
    if not data.endswith(b"\n"):
        _check_last_call(number, cells[-1])


def _check_last_call(number: int, calls: str) -> None:
    """Refuse a last call that may have been cut short.

    A file that lacks its last line end may have lost more, and 0/1 would pass as 0.
    """
    shapes = [re.sub(r"[^:/]", "", call.replace("|", "/")) for call in calls.split("\t")]
    if len(shapes) > 1 and shapes[-1] not in shapes[:-1]:
        raise InputError(f"The file is cut short in line {number}. Copy or download it again.")


def _fill(dosages: np.ndarray, calls: Any, sites: list[_Site]) -> Counter[str]:
    """Give each variable its row of dosages, and count what the user should hear of."""
    counts: Counter[str] = Counter()
    rows = iter(dosages)
    for site in sites:
        try:
            variant = next(calls)
        except Exception as error:  # cyvcf2 raises the base class.
            raise _call_error(site, "a call that cannot be read") from error
        decode = _counted if site.fields[0] == "GT" else _stated
        for values in decode(variant, site, counts):
            next(rows)[:] = values
    return counts


def _counted(variant: Any, site: _Site, counts: Counter[str]) -> Iterator[np.ndarray]:
    # The last column says whether a call is phased.
    alleles = variant.genotype.array()[:, :-1]
    if alleles.max() > site.n_alleles:
        raise _call_error(site, f"a call of allele {alleles.max()}, which ALT does not list")
    is_missing = (alleles == _UNCALLED).any(axis=1) | (alleles[:, 0] == _NO_SUCH_COPY)
    if "DP" in site.fields:
        # Some callers write 0/0 where they saw no read at all.
        is_unseen = (variant.format("DP")[:, 0] == 0) & (alleles <= 0).all(axis=1) & ~is_missing
        counts["unseen"] += int(is_unseen.sum())
        is_missing |= is_unseen
    is_short = alleles[~is_missing] == _NO_SUCH_COPY
    counts["mixed"] += bool((is_short != is_short[:1]).any())
    for code in site.names:
        yield np.where(is_missing, np.nan, (alleles == code).sum(axis=1))


def _stated(variant: Any, site: _Site, counts: Counter[str]) -> Iterator[np.ndarray]:
    dosages = variant.format("DS")
    if dosages is None or np.isnan(dosages).all():
        dosages = np.full((1, site.n_alleles), np.nan)
    if dosages.shape[1] < max(site.names, default=0):
        raise _call_error(site, "fewer dosages than alleles")
    counts["stated"] += 1
    for code in site.names:
        # htslib's missing value is a signalling NaN, about which NumPy would warn at every use.
        yield np.where(np.isnan(dosages[:, code - 1]), np.nan, dosages[:, code - 1])


def _call_error(site: _Site, fault: str) -> InputError:
    return InputError(
        f"Line {site.line} has {fault}. Correct it, or pass --skip-lines {site.line}."
    )


def _tell(sites: list[_Site], counts: Counter[str], notes: Notes) -> None:
    notes.add(
        "Read the genotypes as dosages, with a row for each individual: how many copies it has "
        "of the ALT allele that ends the variable's name."
    )
    if counts["stated"]:
        notes.add(f"Took the dosages of {counted(counts['stated'], 'site')} without GT from DS.")
    if n_split := sum(len(site.names) > 1 for site in sites):
        notes.add(f"Made a variable of each ALT allele at {counted(n_split, 'site')} with several.")
    if n_fixed := sum(not site.names for site in sites):
        notes.add(f"Left out {counted(n_fixed, 'site')} with no ALT allele.")
    if counts["unseen"]:
        notes.add(f"Took {counted(counts['unseen'], 'reference call')} at depth 0 as missing.")
    if n_failed := sum(site.has_failed for site in sites):
        notes.caution(
            f"Kept {counted(n_failed, 'site')} that failed a FILTER. To leave those out, run "
            "bcftools view -f PASS,. first."
        )
    if counts["mixed"]:
        notes.caution(
            f"The individuals differ in ploidy at {counted(counts['mixed'], 'site')}, as the sexes "
            "do on the X chromosome. That alone can make clusters, so consider removing them."
        )
