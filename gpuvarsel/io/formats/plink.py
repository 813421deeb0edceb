"""Read PLINK's .bed, with the .fam that names its individuals and the .bim of its variants."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO

import numpy as np
import pandas as pd

from gpuvarsel.errors import InputError
from gpuvarsel.io.common.extras import require
from gpuvarsel.io.common.files import open_content
from gpuvarsel.io.common.options import Options
from gpuvarsel.io.common.raw import Notes, Raw, counted
from gpuvarsel.io.formats import genotypes
from gpuvarsel.io.text.decoding import to_utf8
from gpuvarsel.io.text.dialect import iter_lines

BED_SIGNATURE = b"\x6c\x1b\x01"

_CALLS_A_BYTE = 4
_N_FIELDS = 6
_PACKED = ("", ".gz", ".bz2", ".xz", ".zip")
_UNKNOWN = {"FID": ["0"], "SEX": ["0"], "PHENOTYPE": ["-9", "NA"]}


def read_bed(content: IO[bytes], path: Path, options: Options, notes: Notes) -> Raw:
    bed_reader = require("bed_reader", extra="genotypes")
    people, variants = (_beside(path, suffix, options, notes) for suffix in (".fam", ".bim"))
    genotypes.check_shape(len(people), len(variants))
    data = content.read()
    _check_fit(data, len(people), len(variants))
    with TemporaryDirectory() as folder:
        # The library takes only a path, and this file may have been compressed.
        copy = Path(folder, "calls.bed")
        copy.write_bytes(data)
        with bed_reader.open_bed(copy, len(people), len(variants), count_A1=True) as bed:
            dosages = bed.read(dtype=genotypes.DOSAGE)
    names = [
        genotypes.variant_name(id, chromosome, position, allele)
        for chromosome, id, _, position, allele, _ in variants
    ]
    notes.add(
        "Read the genotypes as dosages, with a row for each individual: how many copies it has "
        "of the A1 allele that ends the variable's name."
    )
    return genotypes.from_dosages(dosages, _annotations(people), names, options, notes)


def _beside(path: Path, suffix: str, options: Options, notes: Notes) -> list[list[str]]:
    """The rows of the .fam or the .bim."""
    plain = (path.with_suffix("") if path.suffix in _PACKED else path).with_suffix(suffix)
    candidates = (plain.with_name(plain.name + packed) for packed in _PACKED)
    found = next((candidate for candidate in candidates if candidate.is_file()), None)
    if found is None:
        raise InputError(f"This is a PLINK .bed file, which needs {plain.name} beside it.")
    with open_content(found) as content:
        rows = [
            line.split() for line in iter_lines(to_utf8(content.read(), options.encoding, notes))
        ]
    for number, cells in enumerate(rows, start=1):
        if cells and len(cells) != _N_FIELDS:
            raise InputError(
                f"Line {number} of {found.name} has {counted(len(cells), 'cell')}, and should have "
                f"{_N_FIELDS}. Correct it, or copy the file again if it was cut short."
            )
    if not any(rows):
        raise InputError(f"{found.name} is empty. Copy or download it again.")
    return [cells for cells in rows if cells]


def _check_fit(data: bytes, n_people: int, n_variants: int) -> None:
    """The .bed counts nothing itself, and would be read out of step with another .fam or .bim."""
    width = -(-n_people // _CALLS_A_BYTE)
    calls = np.frombuffer(data, np.uint8, offset=len(BED_SIGNATURE))
    fits = len(calls) == width * n_variants
    if fits and (n_last := n_people % _CALLS_A_BYTE):
        # Bits that vary after the last individual are the calls of somebody whom the .fam lacks.
        fits = not np.ptp(calls[width - 1 :: width] >> 2 * n_last)
    if not fits:
        raise InputError(
            f"The .bed file does not fit the {counted(n_people, 'individual')} of its .fam and the "
            f"{counted(n_variants, 'variant')} of its .bim. One of the three is cut short, or is "
            "from another data set. Copy or download them again."
        )


def _annotations(people: list[list[str]]) -> pd.DataFrame:
    fam = pd.DataFrame(people, columns=["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE"])
    # An IID need only be unique within its family.
    ids = fam["IID"] if fam["IID"].is_unique else fam["FID"] + "_" + fam["IID"]
    facts = {name: fam[name].mask(fam[name].isin(codes)) for name, codes in _UNKNOWN.items()}
    if fam["PHENOTYPE"].isin(["0", "1", "2", *_UNKNOWN["PHENOTYPE"]]).all():
        # Among cases and controls, 0 is unknown too.
        facts["PHENOTYPE"] = facts["PHENOTYPE"].mask(fam["PHENOTYPE"] == "0")
    facts["PHENOTYPE"] = _numbers_if_all(facts["PHENOTYPE"])
    return pd.DataFrame(facts).set_axis(pd.Index(ids, name="IID"))


def _numbers_if_all(column: pd.Series) -> pd.Series:
    numbers = pd.to_numeric(column, errors="coerce")
    return numbers if numbers.count() == column.count() else column
