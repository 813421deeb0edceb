"""Refuse the files of population genetics, which pass for tables of numbers and are not.

Their numbers name alleles, an individual may take two rows or two columns for a locus, and some
do not say which columns are loci. Each refusal gives the way to a table of allele counts.
"""

import re
from itertools import groupby, pairwise
from pathlib import PurePath

from gpuvarsel.errors import InputError
from gpuvarsel.io.common.cells import is_word
from gpuvarsel.io.common.raw import Notes
from gpuvarsel.io.text.dialect import Row

_INTEGER = re.compile(r"-?\d{1,9}", re.ASCII)
_STRUCTURE_SUFFIXES = {".str", ".stru", ".structure", ".strct_in"}
_MIN_ROWS = 6
_MIN_LOCI = 3
_PAIRED_SHARE = 0.9
_AS_IT_IS = "If it is a plain table, pass --no-header or --header-line."


def _in_r(reader: str, suffix: str) -> str:
    return (
        f'Convert it to allele counts in R: write.csv(adegenet::tab({reader}("FILE{suffix}")), '
        '"alleles.csv").'
    )


def refuse_genotypes(head: list[Row], name: str, notes: Notes) -> None:
    """Judge a file, or a sheet, by its first rows and its name."""
    rows = [(number, cells) for number, cells in head if any(cells)]
    for start in range(min(len(rows), 6)):
        _refuse_genalex(rows[start:])
    lines = [_fields(cells) for _, cells in rows if not cells[0].startswith("#")]
    if len(lines) < _MIN_ROWS:
        return
    suffixes = {suffix.lower() for suffix in PurePath(name).suffixes[-2:]}
    if any(_is_fstat(lines[start:]) for start in range(_MIN_ROWS - 2)):
        raise InputError(
            "This is an FSTAT file, where a number such as 0102 stands for two alleles. "
            + _in_r("adegenet::read.fstat", ".dat")
        )
    if _is_genepop(lines) or (".gen" in suffixes and len(lines[1]) == len(lines[2]) == 1):
        raise InputError(
            "This is a Genepop file, where a number such as 0102 stands for two alleles. "
            + _in_r("adegenet::read.genepop", ".gen")
        )
    if ".ped" in suffixes and _is_ped(lines):
        raise InputError(
            "This is a PLINK .ped file, with two columns for each variant. Convert it with "
            f"plink --file NAME --make-bed, and name the .bed file. {_AS_IT_IS}"
        )
    _refuse_structure(lines, bool(suffixes & _STRUCTURE_SUFFIXES), notes)


def _fields(cells: list[str]) -> list[str]:
    """Split a short row again at blanks, since it may have been split by another separator."""
    filled = [cell for cell in cells if cell]
    fields = filled if len(filled) > _MIN_LOCI + 1 else " ".join(filled).split()
    return [field.replace("−", "-").removesuffix(".0") for field in fields]


def _are_integers(cells: list[str]) -> bool:
    return all(map(_INTEGER.fullmatch, cells))


def _refuse_genalex(rows: list[Row]) -> None:
    """Refuse a GenAlEx file.

    The first row counts loci, individuals and populations, and then gives each one's size.
    """
    number, cells = rows[0]
    if len(cells) < 4 or not all(cell.isdecimal() for cell in cells[:4]):
        return
    n_loci, n_individuals, n_populations = map(int, cells[:3])
    sizes = cells[3 : 3 + n_populations]
    if not sizes or not _are_integers(sizes) or sum(map(int, sizes)) != n_individuals:
        return
    below = (row for row in rows[1:3] if row[0] > number + 1 and len(row[1]) > 2)
    header = next((row for row in below if is_word(row[1][1])), None)
    if header is None:
        return
    line, names = header
    convert = _in_r("poppr::read.genalex", ".csv")
    if n_loci > 1 and names[3:4] == [""]:
        raise InputError(
            "This is a GenAlEx file with two or more columns for each locus, whose numbers name "
            f"alleles. {convert} --header-line {line} reads the columns as they are."
        )
    raise InputError(
        f"This is a GenAlEx file, with its header on line {line}. If its numbers name alleles, "
        f"with 0 for a missing one, pass --header-line {line} --kind categorical --na 0 --truth "
        f"{names[1]!r}. If they are bands that are present or absent, pass --na=-1 instead of "
        "--na 0."
    )


def _is_fstat(lines: list[list[str]]) -> bool:
    """Return whether the lines start as an FSTAT file does.

    Populations, loci, the highest allele and its digits; then a line to name each locus.
    """
    first = lines[0]
    if len(first) != 4 or not _are_integers(first) or first[3] not in ("1", "2", "3"):
        return False
    loci = lines[1 : 1 + int(first[1])]
    return bool(loci) and all(len(line) == 1 for line in loci)


def _is_genepop(lines: list[list[str]]) -> bool:
    """Return whether the word Pop stands alone above a population, as in a Genepop file."""
    return any(
        [word.lower() for word in above] == ["pop"]
        and len(below) > 1
        and re.fullmatch(r"\d{4}|\d{6}", below[-1]) is not None
        for above, below in pairwise(lines[1:])
    )


def _is_ped(lines: list[list[str]]) -> bool:
    """Return whether the lines start with six columns of pedigree, with the sex fifth."""
    return all(len(line) > 6 and _are_integers(line[4:5]) for line in lines[:_MIN_ROWS])


def _refuse_structure(lines: list[list[str]], has_suffix: bool, notes: Notes) -> None:
    """Refuse a STRUCTURE file, or warn of what may be one.

    A label and whole numbers on each line, below at most some shorter lines about the loci.
    """
    width = len(lines[len(lines) // 2])
    start = next(place for place, line in enumerate(lines) if len(line) == width)
    body = [line for line in lines[start:] if len(line) == width]
    is_headed = any(len(line) > width for line in lines[:start])
    if width <= _MIN_LOCI + 1 or len(body) < _MIN_ROWS or is_headed:
        return
    if not all(_are_integers(line[2:]) for line in body):
        return
    runs = [len(list(run)) for _, run in groupby(line[0] for line in body)]
    has_two_rows = 2 * runs.count(2) >= _PAIRED_SHARE * len(body)
    convert = _in_r("adegenet::read.structure", ".str")
    if has_suffix or _lacks_whole_loci(body, has_two_rows):
        raise InputError(
            "This is a STRUCTURE file: its numbers name alleles, with "
            f"{'two rows for each individual' if has_two_rows else 'a column for each copy'}, and "
            f"-9 for a missing one. {convert} {_AS_IT_IS}"
        )
    if has_two_rows:
        notes.caution(
            "Each id takes two rows, as in a STRUCTURE file, and each row is clustered by itself. "
            f"If the numbers name alleles, that is wrong. {convert}"
        )


def _lacks_whole_loci(body: list[list[str]], has_two_rows: bool) -> bool:
    """Return whether -9 is the only negative number, and marks both copies of a locus alike."""
    if {cell for line in body for cell in line[2:] if cell[0] == "-"} != {"-9"}:
        return False
    if has_two_rows:
        return True
    # The loci come last, so their pairs of columns are counted from the end.
    gaps = [[cell == "-9" for cell in line[: len(line) % 2 + 1 : -1]] for line in body]
    return sum(map(sum, gaps)) >= 2 * _MIN_LOCI and all(row[::2] == row[1::2] for row in gaps)
