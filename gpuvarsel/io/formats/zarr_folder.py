"""Read a Zarr folder: an AnnData, or one bare matrix."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from gpuvarsel.errors import InputError
from gpuvarsel.io.common import stored
from gpuvarsel.io.common.names import numbered_names
from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Notes, Raw
from gpuvarsel.io.common.stores import ZARR_METADATA, Place, open_zarr
from gpuvarsel.io.formats.file import InputFile
from gpuvarsel.io.formats.h5ad import read_anndata, read_matrix

OPTIONS = ("layer",)


def is_zarr(path: Path) -> bool:
    """Return whether a path is a Zarr folder."""
    return any((path / name).is_file() for name in ZARR_METADATA)


def recognises(file: InputFile) -> bool:
    """Return whether this is a Zarr folder."""
    return is_zarr(file.path)


def read(file: InputFile) -> Raw:
    """Read a Zarr folder."""
    path, options, notes = file.path, file.options, file.notes
    root = Place(path.absolute(), "", is_zarr=True)
    top = open_zarr(root.path)
    if not stored.is_group(top):
        return _read_array(top, root, options, notes)
    if "obs" not in top or "var" not in top:
        raise InputError(
            "This is a Zarr group, but not an AnnData. Name the folder of the matrix inside it."
        )
    return read_anndata(top, root, options, notes)


def _read_array(array: Any, place: Place, options: ReadOptions, notes: Notes) -> Raw:
    if options.layer is not None:
        raise InputError("This is one Zarr array, so it has no layers. Leave out --layer.")
    if not stored.is_numbers(array):
        raise InputError(
            f"The array has shape {array.shape} and holds {array.dtype} values. Save real numbers, "
            "as rows by variables."
        )
    n_rows, n_columns = array.shape[::-1] if options.transpose else array.shape
    rows = pd.DataFrame(index=pd.RangeIndex(n_rows))
    columns = pd.DataFrame(index=numbered_names(n_columns))
    raw = read_matrix(array, place, rows, columns, options, notes)
    return replace(raw, ids=None, annotations=None)
