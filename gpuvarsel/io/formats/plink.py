"""Read PLINK's .bed, with the .fam that names its individuals and the .bim of its variants."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO

import numpy as np
import pandas as pd

from gpuvarsel.errors import InputError, counted
from gpuvarsel.io.common.chunked import Chunked, Reading, even_cuts
from gpuvarsel.io.common.extras import require
from gpuvarsel.io.common.files import BED_SIGNATURE, is_on_disk, open_content, size_of
from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Notes, Raw
from gpuvarsel.io.formats import genotypes
from gpuvarsel.io.formats.file import InputFile
from gpuvarsel.io.formats.matrices import from_chunks
from gpuvarsel.io.text.decoding import to_utf8
from gpuvarsel.io.text.dialect import iter_lines
from gpuvarsel.io.tidying.lazy import stays_on_disk

OPTIONS = ()
_CALLS_A_BYTE = 4
#: The four calls of each byte, from its lowest bits up, and their dosages.
_CALLS = (np.arange(256)[:, None] >> np.arange(0, 8, 2)) & 3
_DOSAGES = np.array([2, np.nan, 1, 0], genotypes.DOSAGE)[_CALLS]
#: So many variants of a file that stays on disk are held against its .fam.
_CHECKED_VARIANTS = 1000
_N_FIELDS = 6
_PACKED = ("", ".gz", ".bz2", ".xz", ".zip")
_UNKNOWN = ["-9", "NA"]


def recognises(file: InputFile) -> bool:
    """Return whether this is a PLINK .bed file."""
    return file.start.startswith(BED_SIGNATURE)


def read(file: InputFile) -> Raw:
    """Read a PLINK .bed file."""
    content, path, options, notes = file.content, file.path, file.options, file.notes
    people = _annotations(list(_beside(path, ".fam", options, notes)))
    names = [
        genotypes.variant_name(id, chromosome, position, allele, other)
        for chromosome, id, _, position, allele, other in _beside(path, ".bim", options, notes)
    ]
    shape = len(people), len(names)
    n_bytes = np.dtype(genotypes.DOSAGE).itemsize * len(people) * len(names)
    notes.add(
        "Read the genotypes as dosages, with a row for each individual: how many copies it has "
        "of the A1 allele that ends the variable's name."
    )
    if is_on_disk(content) and stays_on_disk(n_bytes, people, names, options):
        _check_fit(content, *shape, n_checked=_CHECKED_VARIANTS)
        read = partial(_read_variants, path.absolute(), *shape)
        reading = Reading(str(path.absolute()), read, 1, np.dtype(genotypes.DOSAGE))
        matrix = Chunked(reading, shape, even_cuts(len(names), len(people)), n_bytes)
        return from_chunks(matrix, genotypes.with_ids(people, notes), names, options)
    genotypes.check_shape(*shape)
    _check_fit(content, *shape, n_checked=len(names))
    return genotypes.from_dosages(_read_all(content, *shape), people, names, options, notes)


def _read_all(content: IO[bytes], n_people: int, n_variants: int) -> np.ndarray:
    bed_reader = require("bed_reader", extra="genotypes")
    with TemporaryDirectory() as folder:
        # The library takes only a path, and this file may have been compressed.
        copy = Path(folder, "calls.bed")
        content.seek(0)
        copy.write_bytes(content.read())
        with bed_reader.open_bed(copy, n_people, n_variants, count_A1=True) as bed:
            return bed.read(dtype=genotypes.DOSAGE)


def _read_variants(path: Path, n_people: int, n_variants: int, start: int, stop: int) -> np.ndarray:
    """Read a run of variants. bed-reader would number all the file's variants for each chunk."""
    width = _width(n_people)
    with path.open("rb") as file:
        if size_of(file) != len(BED_SIGNATURE) + width * n_variants:
            raise _misfit_error(n_people, n_variants)
        file.seek(len(BED_SIGNATURE) + width * start)
        calls = np.frombuffer(file.read(width * (stop - start)), np.uint8)
    return _DOSAGES.take(calls, axis=0).reshape(stop - start, -1)[:, :n_people].T


def _beside(path: Path, suffix: str, options: ReadOptions, notes: Notes) -> Iterator[list[str]]:
    """Yield the rows of the .fam or the .bim."""
    plain = (path.with_suffix("") if path.suffix in _PACKED else path).with_suffix(suffix)
    candidates = (plain.with_name(plain.name + packed) for packed in _PACKED)
    found = next((candidate for candidate in candidates if candidate.is_file()), None)
    if found is None:
        raise InputError(f"This is a PLINK .bed file, which needs {plain.name} beside it.")
    with open_content(found) as content:
        text = to_utf8(content.read(), options.encoding, notes)
    n_fields = 0
    for number, line in enumerate(iter_lines(text), start=1):
        if not (cells := line.split()):
            continue
        # A .fam may go on with further phenotypes.
        n_fields = n_fields or max(_N_FIELDS, len(cells) if suffix == ".fam" else 0)
        if len(cells) != n_fields:
            raise InputError(
                f"Line {number} of {found.name} has {counted(len(cells), 'cell')}, and should have "
                f"{n_fields}. Correct it, or copy the file again if it was cut short."
            )
        yield cells
    if not n_fields:
        raise InputError(f"{found.name} is empty. Copy or download it again.")


def _width(n_people: int) -> int:
    """Return the bytes of one variant."""
    return -(-n_people // _CALLS_A_BYTE)


def _check_fit(content: IO[bytes], n_people: int, n_variants: int, n_checked: int) -> None:
    """Refuse a .bed that does not fit its .fam and its .bim.

    The .bed counts nothing itself, and would be read out of step with another .fam or .bim.
    """
    width = _width(n_people)
    fits = size_of(content) == len(BED_SIGNATURE) + width * n_variants
    if fits and (n_last := n_people % _CALLS_A_BYTE):
        content.seek(len(BED_SIGNATURE))
        calls = np.frombuffer(content.read(width * min(n_checked, n_variants)), np.uint8)
        # Bits that vary after the last individual are the calls of somebody whom the .fam lacks.
        fits = not np.ptp(calls[width - 1 :: width] >> 2 * n_last)
    if not fits:
        raise _misfit_error(n_people, n_variants)


def _misfit_error(n_people: int, n_variants: int) -> InputError:
    return InputError(
        f"The .bed file does not fit the {counted(n_people, 'individual')} of its .fam and the "
        f"{counted(n_variants, 'variant')} of its .bim. One of the three is cut short, or is "
        "from another data set. Copy or download them again."
    )


def _annotations(people: list[list[str]]) -> pd.DataFrame:
    phenotypes = ["PHENOTYPE", *(f"PHENOTYPE{n + 2}" for n in range(len(people[0]) - _N_FIELDS))]
    fam = pd.DataFrame(people, columns=["FID", "IID", "PAT", "MAT", "SEX", *phenotypes])
    # An IID need only be unique within its family.
    ids = fam["IID"] if fam["IID"].is_unique else fam["FID"] + "_" + fam["IID"]
    facts = {name: fam[name].mask(fam[name] == "0") for name in ("FID", "SEX")}
    for name in phenotypes:
        # Among cases and controls, 0 is unknown too.
        is_status = bool(fam[name].isin(["0", "1", "2", *_UNKNOWN]).all())
        facts[name] = _numbers_if_all(fam[name].mask(fam[name].isin(_UNKNOWN + ["0"] * is_status)))
    return pd.DataFrame(facts).set_axis(pd.Index(ids, name="IID"))


def _numbers_if_all(column: pd.Series) -> pd.Series:
    numbers = pd.to_numeric(column, errors="coerce")
    return numbers if numbers.count() == column.count() else column
