"""Choose a format by a file's content, since extensions are often wrong.

A format is a module with ``recognises(file)``, ``read(file)``, and the ``OPTIONS`` that it takes
among those that only some formats have. To add one, write its module and list it in ``FORMATS``.
"""

import os
from pathlib import Path
from typing import Any

from gpuvarsel.errors import InputError
from gpuvarsel.io.common.extras import why_unreadable
from gpuvarsel.io.common.files import BED_SIGNATURE, HDF5_SIGNATURE
from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Notes, Raw
from gpuvarsel.io.formats import (
    arff,
    delimited,
    excel,
    expression,
    fcs,
    h5ad,
    npy,
    parquet,
    plink,
    rdata,
    statistical,
    tenx,
    vcf,
    zarr_folder,
)
from gpuvarsel.io.formats.file import InputFile

#: The first that recognises a file reads it. Folders come first, then binary files, then text.
FORMATS: list[Any] = [
    *(zarr_folder, tenx),
    *(excel, parquet, npy, h5ad, rdata, statistical, plink, fcs),
    *(expression, arff, vcf, delimited),
]
_HAS_NO = {
    "sheet": "This is not a workbook or an R file, so it has no sheets. Leave out --sheet.",
    "layer": "This is not an .h5ad, 10x or FCS file, so it has no layers. Leave out --layer.",
    "header_line": "This format says where its names are. Leave out --header-line.",
    "skip_lines": "This format has no lines. Leave out --skip-lines.",
}


def format_of(file: InputFile) -> Any:
    """Return a file's format, and refuse the options that only other formats take."""
    found = next(each for each in FORMATS if each.recognises(file))
    for name, message in _HAS_NO.items():
        if name not in found.OPTIONS and getattr(file.options, name) not in (None, frozenset()):
            raise InputError(message)
    return found


def load(path: Path, options: ReadOptions, notes: Notes) -> Raw:
    """Read a file, and explain any failure."""
    try:
        with InputFile(path, options, notes) as file:
            return format_of(file).read(file)
    except InputError:
        raise
    except MemoryError as error:
        raise InputError("The table does not fit in memory. Save fewer rows or columns.") from error
    except Exception as error:
        # The readers of the many formats share no type of exception for a damaged file.
        raise InputError(why_unreadable(error)) from error


def can_stay_on_disk(name: str) -> bool:
    """Return whether ``lazy_above`` may apply. Nothing is taken from a pipe."""
    if zarr_folder.is_zarr(path := Path(name).expanduser()):
        return True
    if not path.is_file() or path.suffix == ".h5" or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        return file.read(len(HDF5_SIGNATURE)).startswith((HDF5_SIGNATURE, BED_SIGNATURE))
