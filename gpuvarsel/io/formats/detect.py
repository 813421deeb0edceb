"""Choose a reader by a file's content, since extensions are often wrong."""

import os
import re
from pathlib import Path
from typing import IO

from gpuvarsel.errors import InputError
from gpuvarsel.io.common.extras import require_h5py, why_unreadable
from gpuvarsel.io.common.files import (
    BED_SIGNATURE,
    HDF5_SIGNATURE,
    ZIP_SIGNATURE,
    is_on_disk,
    open_content,
    peek,
)
from gpuvarsel.io.common.options import Options
from gpuvarsel.io.common.raw import Notes, Raw
from gpuvarsel.io.formats import tenx
from gpuvarsel.io.formats.arff import is_arff, read_arff
from gpuvarsel.io.formats.delimited import read_delimited
from gpuvarsel.io.formats.excel import OLE_SIGNATURE, read_workbook
from gpuvarsel.io.formats.expression import is_gct, is_series_matrix, read_gct, read_series_matrix
from gpuvarsel.io.formats.fcs import is_fcs, read_fcs
from gpuvarsel.io.formats.h5ad import read_h5ad
from gpuvarsel.io.formats.npy import read_npy
from gpuvarsel.io.formats.parquet import read_parquet
from gpuvarsel.io.formats.plink import read_bed
from gpuvarsel.io.formats.rdata import is_r_data, read_r_data
from gpuvarsel.io.formats.statistical import read_statistical, statistical_format
from gpuvarsel.io.formats.vcf import is_vcf, read_vcf
from gpuvarsel.io.formats.zarr_folder import is_zarr, read_zarr
from gpuvarsel.io.text.decoding import to_utf8
from gpuvarsel.io.text.skipping import without_skipped

_SAVE_AS = "Save the table as CSV, Excel or Parquet."
_FOREIGN_BINARY = {
    rb"\x80[\x02-\x05]": f"This is a pickle, which can run code and is never loaded. {_SAVE_AS}",
    rb"(?s).{36}ENCRYPTEDSAV": "This SPSS file has a password. Save it without one.",
    rb"\*\*COMPRESSED\*\*": "This is a SAS CPORT file. Save it as .sas7bdat, or as XPORT.",
    rb"MATLAB \d\.\d MAT": f"This is a MATLAB file. {_SAVE_AS}",
    rb"ARROW1": f"This is a Feather file. {_SAVE_AS}",
    rb"BCF[\x02\x04]": "This is a BCF file. Convert it with: bcftools view -o calls.vcf FILE",
    rb"\x6c\x1b[\x00\x02-\x04\x10\x11\x20\x21]": (
        "This is a PLINK .pgen file, or a .bed from before version 1. Convert it with --make-bed."
    ),
    rb"%PDF-": f"This is a PDF document. {_SAVE_AS}",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": (
        "This is a zstd, 7z or RAR archive. Unpack it, and name the file inside."
    ),
}
_FOREIGN_TEXT = {
    rb"(?i)\s*<(\?xml|!doctype|html|table)": f"This is a web page or XML, not a table. {_SAVE_AS}",
    rb'\s*(\{\s*"|\[\s*[\[{])': f"This is JSON. {_SAVE_AS}",
    rb"%%MatrixMarket": (
        "This is a Matrix Market file. It is read as part of a 10x folder: as matrix.mtx or "
        "matrix.mtx.gz, beside features.tsv and barcodes.tsv."
    ),
    rb"version https://git-lfs": "This is a Git LFS pointer. Fetch the file with: git lfs pull",
    rb"\^(DATABASE|SERIES|DATASET) =": "This is a GEO SOFT file. Download the series matrix.",
}
_HAS_NO = {
    "sheet": "This is not a workbook or an R file, so it has no sheets. Leave out --sheet.",
    "layer": "This is not an .h5ad, 10x or FCS file, so it has no layers. Leave out --layer.",
    "header_line": "This format says where its names are. Leave out --header-line.",
    "skip_lines": "This format has no lines. Leave out --skip-lines.",
}


def load(path: Path, options: Options, notes: Notes) -> Raw:
    """Read a file, and explain any failure."""
    try:
        return read_raw(path, options, notes)
    except InputError:
        raise
    except MemoryError as error:
        raise InputError("The table does not fit in memory. Save fewer rows or columns.") from error
    except Exception as error:
        # The readers of the many formats share no type of exception for a damaged file.
        raise InputError(why_unreadable(error)) from error


def read_raw(path: Path, options: Options, notes: Notes) -> Raw:
    if is_zarr(path):
        _allow(options, "layer")
        return read_zarr(path, options, notes)
    if matrix := tenx.find_matrix(path):
        _allow(options, "layer")
        return tenx.read_folder(matrix, options, notes)
    with open_content(path) as content:
        return _read_content(content, path, options, notes)


def can_stay_on_disk(name: str) -> bool:
    """Whether ``lazy_above`` may apply. Nothing is taken from a pipe."""
    if is_zarr(path := Path(name).expanduser()):
        return True
    if not path.is_file() or path.suffix == ".h5" or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        return file.read(len(HDF5_SIGNATURE)).startswith((HDF5_SIGNATURE, BED_SIGNATURE))


def _read_content(content: IO[bytes], path: Path, options: Options, notes: Notes) -> Raw:
    start = peek(content)
    if start.startswith((ZIP_SIGNATURE, OLE_SIGNATURE)):
        _allow(options, "sheet", "header_line", "skip_lines")
        return read_workbook(content, options, notes)
    if start.startswith(b"PAR1\x15"):
        _allow(options)
        return read_parquet(content)
    if start.startswith(b"\x93NUMPY"):
        _allow(options)
        return read_npy(content)
    if start.startswith(HDF5_SIGNATURE):
        _allow(options, "layer")
        with require_h5py("10x" if path.suffix == ".h5" else "anndata").File(content, "r") as file:
            if tenx.is_h5(file):
                return tenx.read_h5(file, options, notes)
            return read_h5ad(file, path if is_on_disk(content) else None, options, notes)
    if is_r_data(start):
        _allow(options, "sheet")
        return read_r_data(content, options, notes)
    if extension := statistical_format(start):
        _allow(options)
        return read_statistical(content, extension, path, options, notes)
    if start.startswith(BED_SIGNATURE):
        _allow(options)
        return read_bed(content, path, options, notes)
    if is_fcs(start):
        _allow(options, "layer")
        return read_fcs(content, options, notes)
    _refuse(start, _FOREIGN_BINARY)
    return _read_text(text_of(content, options, notes), path.name, options, notes)


def text_of(content: IO[bytes], options: Options, notes: Notes) -> bytes:
    return without_skipped(to_utf8(content.read(), options.encoding, notes), options, notes)


def _read_text(data: bytes, name: str, options: Options, notes: Notes) -> Raw:
    _refuse(data[:512], _FOREIGN_TEXT)
    formats = (is_gct, read_gct), (is_series_matrix, read_series_matrix), (is_arff, read_arff)
    for is_format, read in formats:
        if is_format(data):
            _allow(options, "skip_lines")
            return read(data, options, notes)
    _allow(options, "header_line", "skip_lines")
    if options.header_line is None and is_vcf(data):
        return read_vcf(data, options, notes)
    return read_delimited(data, name, options, notes)


def _allow(options: Options, *allowed: str) -> None:
    """Refuse the options that only other formats have a use for."""
    for name, message in _HAS_NO.items():
        if name not in allowed and getattr(options, name) not in (None, frozenset()):
            raise InputError(message)


def _refuse(start: bytes, messages: dict[bytes, str]) -> None:
    for signature, message in messages.items():
        if re.match(signature, start):
            raise InputError(message)
