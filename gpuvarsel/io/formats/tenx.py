"""Read Cell Ranger's counts, from its folder or its .h5 file. Both have a column for each cell."""

import codecs
import gzip
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import scipy.io
from scipy import sparse

from gpuvarsel.errors import InputError, counted
from gpuvarsel.io.common import limits
from gpuvarsel.io.common.files import HDF5_SIGNATURE, open_content, open_file, peek
from gpuvarsel.io.common.names import unique_names
from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Notes, Raw, listing, quote
from gpuvarsel.io.formats.file import InputFile
from gpuvarsel.io.formats.matrices import from_matrix
from gpuvarsel.io.text.decoding import to_utf8

OPTIONS = ("layer",)
_MATRIX = re.compile(r"(.*?)(matrix)?\.mtx(\.gz)?")
_GENES = "Gene Expression"
_ENTRY_BYTES = 12
_BUFFER_BYTES = 2**20
_MAX_HEADER_LINES = 1000


def recognises(file: InputFile) -> bool:
    """Return whether this is 10x data. Any other folder is refused."""
    if _find_matrix(file.path):
        return True
    return file.start.startswith(HDF5_SIGNATURE) and bool(_matrix_groups(file.hdf5))


def read(file: InputFile) -> Raw:
    """Read the counts of one type of feature, with a row for each barcode."""
    if matrix := _find_matrix(file.path):
        return _read_folder(matrix, file.options, file.notes)
    return _read_h5(file.hdf5, file.options, file.notes)


def _find_matrix(path: Path) -> Path | None:
    """Return the matrix of a 10x folder, given the folder, one above it, or the matrix itself."""
    if not path.is_dir():
        is_named = _MATRIX.fullmatch(path.name) and path.is_file()
        return path if is_named and _beside(path, "barcodes.tsv") else None
    for pattern in ("*.mtx*", "*/*.mtx*"):
        found = [p for p in sorted(path.glob(pattern)) if _MATRIX.fullmatch(p.name)]
        # A file that was unpacked beside its archive is the same matrix.
        found = [p for p in found if p.name[0] != "." and p.with_suffix("") not in found]
        if len(found) > 1:
            names = listing([p.relative_to(path).as_posix() for p in found])
            raise InputError(f"This folder holds several matrices: {names}. Name one of them.")
        if found:
            return found[0]
    raise InputError(
        "This is a folder, without the matrix.mtx of 10x data. Name the file that holds the table."
    )


def _beside(matrix: Path, *names: str) -> Path | None:
    """Return a file with the matrix's prefix, as GEO gives each sample's files one."""
    prefix = _MATRIX.sub(r"\1", matrix.name)
    paths = (
        matrix.with_name(f"{prefix}{joint}{name}{packing}")
        for name in names
        for joint in ("", "_", ".")
        for packing in ("", ".gz")
    )
    return next((path for path in paths if path.is_file()), None)


def _read_folder(path: Path, options: ReadOptions, notes: Notes) -> Raw:
    with _open_matrix(path) as stream:
        shape = _checked_shape(stream)
    features = _lines(path, shape[0], options, "features.tsv", "genes.tsv", "peaks.bed")
    barcodes = _lines(path, shape[1], options, "barcodes.tsv")
    with _open_matrix(path) as stream:
        is_plain = path.suffix == ".mtx" and isinstance(getattr(stream, "raw", None), io.FileIO)
        matrix = scipy.io.mmread(path if is_plain else stream)
    if matrix.dtype.kind == "i" and _fit_int32(matrix.data):
        matrix.data = matrix.data.astype(np.int32)
    ids = [line.partition("\t")[0].strip() for line in barcodes]
    return _cells_in_rows(matrix, *_names_and_types(features), ids, options, notes)


def _fit_int32(counts: np.ndarray) -> bool:
    # One pass settles it for counts, which are never negative.
    if 0 <= np.bitwise_or.reduce(counts) < 2**31:
        return True
    return max(-int(counts.min()), int(counts.max())) < 2**31


def _names_and_types(lines: list[str]) -> tuple[list[str], list[str]]:
    sep = "\t"
    if not any(sep in line for line in lines):
        # A spreadsheet may have saved the file with its own separator.
        sep = next((mark for mark in ";," if all(mark in line for line in lines)), sep)
    cells = [line.split(sep) for line in lines]
    if any(_GENES in row[:2] for row in cells[:1]):
        raise InputError(
            "The features' columns are out of order. Put the id first, then the name and the type."
        )
    if all(len(row) == 3 and row[1].isdigit() and row[2].isdigit() for row in cells):
        cells = [["{}:{}-{}".format(*row)] for row in cells]
    names = [(len(row) > 1 and row[1].strip()) or row[0].strip() for row in cells]
    types = [row[2] if len(row) > 2 else _GENES for row in cells]
    # A type in another letter case, or with stray spaces, is the same type.
    spellings = {_GENES.lower(): _GENES, "": _GENES}
    tidy = {given: " ".join(given.split()) for given in dict.fromkeys(types)}
    tidy = {given: spellings.setdefault(name.lower(), name) for given, name in tidy.items()}
    return names, [tidy[given] for given in types]


@contextmanager
def _open_matrix(path: Path) -> Iterator[IO[bytes]]:
    with open_file(path) as file:
        start = peek(file)
        if start.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            raise InputError(
                f"{path.name} was saved again with a byte-order mark. Use the original file, or "
                "save it as ASCII."
            )
        if not start.startswith(b"\x1f\x8b"):
            file.seek(max(file.seek(0, io.SEEK_END) - 1, 0))
            if file.read() != b"\n":
                raise InputError(f"{path.name} ends in mid-line. Copy or download it again.")
            file.seek(0)
            yield file
            return
        # ISA-L unpacks in a third of zlib's time.
        unpacker = import_module("isal.igzip") if find_spec("isal") else gzip
        with unpacker.open(file) as unpacked:
            yield io.BufferedReader(unpacked, _BUFFER_BYTES)


def _checked_shape(stream: IO[bytes]) -> tuple[int, int]:
    lines = (stream.readline(_BUFFER_BYTES) for _ in range(_MAX_HEADER_LINES))
    banner = next(lines).lower().split()
    sizes = next((line.split() for line in lines if line.strip() and line[:1] != b"%"), [])
    is_sparse = banner[:3] == [b"%%matrixmarket", b"matrix", b"coordinate"]
    if not is_sparse or b"complex" in banner or len(sizes) != 3:
        raise InputError("The matrix does not start as a sparse Matrix Market file of counts does.")
    n_features, n_cells, n_entries = map(int, sizes)
    limits.check_width(n_features)
    limits.check_size(_ENTRY_BYTES * n_entries)
    # mmread takes what it can of a number, and drops the rest: 2 of 2.5 if it expects integers.
    start = stream.read(_BUFFER_BYTES)
    if b"," in start or (b"integer" in banner and _has_fractions(start)):
        raise InputError(
            "The matrix has decimal commas, or its first line says 'integer' and it holds other "
            "numbers. Write decimal points, and 'real' in that line."
        )
    return n_features, n_cells


def _has_fractions(text: bytes) -> bool:
    return b"e" in text or b"E" in text or re.search(rb"\.0*[1-9]", text) is not None


def _lines(matrix: Path, expected: int, options: ReadOptions, *names: str) -> list[str]:
    path = _beside(matrix, *names)
    if path is None:
        raise InputError(f"There is no {names[0]} or {names[0]}.gz beside {matrix.name}.")
    with open_content(path) as content:
        text = to_utf8(content.read(), options.encoding, Notes()).decode()
    lines = text.replace('"', "").rstrip("\r\n").splitlines()
    if len(lines) > expected:
        lines = [line for line in lines if line.replace(",", "").replace(";", "").strip()]
    if len(lines) != expected:
        raise InputError(
            f"{path.name} has {counted(len(lines), 'line')}, but {matrix.name} announces "
            f"{expected:,}. The files must be whole, from one run, and without a header, and the "
            "matrix must have a row for each feature."
        )
    return lines


def _matrix_groups(file: Any) -> list[str]:
    """Return the groups of counts: ``matrix``, or before Cell Ranger 3 one for each genome."""
    parts = ("barcodes", "indptr", "shape")
    return [name for name in file if all(f"{name}/{part}" in file for part in parts)]


def _read_h5(file: Any, options: ReadOptions, notes: Notes) -> Raw:
    groups = _matrix_groups(file)
    if options.layer in groups:
        groups, options = [str(options.layer)], replace(options, layer=None)
    if len(groups) > 1:
        raise InputError(f"The file holds the genomes {listing(groups)}. Pick one with --layer.")
    group = file[groups[0]]
    shape = tuple(group["shape"][()].tolist())
    limits.check_width(shape[0])
    limits.check_size(_ENTRY_BYTES * group["data"].size + group["barcodes"].nbytes)

    def texts(name: str) -> list[str]:
        return group[name].asstr("utf-8")[()].tolist()

    names = texts("features/name" if "features" in group else "gene_names")
    types = texts("features/feature_type") if "features" in group else [_GENES] * len(names)
    arrays = tuple(group[name][()] for name in ("data", "indices", "indptr"))
    matrix = sparse.csc_array(arrays, shape)
    matrix.check_format(full_check=True)
    return _cells_in_rows(matrix, names, types, texts("barcodes"), options, notes)


def _cells_in_rows(
    matrix: Any,
    names: list[str],
    types: list[str],
    ids: list[str],
    options: ReadOptions,
    notes: Notes,
) -> Raw:
    notes.add("Recognised 10x counts, and made a row of each barcode.")
    counts = Counter(types)
    wanted = options.layer or (_GENES if _GENES in counts else next(iter(counts), _GENES))
    if wanted not in counts:
        raise InputError(f"--layer names {quote(wanted)}, but there are {listing(list(counts))}.")
    if others := [name for name in counts if name != wanted]:
        tell = notes.add if options.layer or wanted == _GENES else notes.caution
        tell(f"Read the features of {quote(wanted)}. --layer picks {listing(others)}.")
        kept = [row for row, name in enumerate(types) if name == wanted]
        matrix, names = matrix.tocsr()[kept], [names[row] for row in kept]
    # Every reference has a few genes that share a symbol, so that is no cause for a caution.
    renamed = Notes()
    names = unique_names(names, renamed)
    notes.all += renamed.all
    return from_matrix(matrix.T, pd.DataFrame(index=ids), pd.DataFrame(index=names), options)
