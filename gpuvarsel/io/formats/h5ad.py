"""Read one matrix of an AnnData file: X, a layer or raw. The others can be many times larger."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gpuvarsel.errors import InputError, counted
from gpuvarsel.io.common import limits, stored
from gpuvarsel.io.common.extras import require
from gpuvarsel.io.common.files import HDF5_SIGNATURE, is_on_disk
from gpuvarsel.io.common.layers import RAW, choose_layer
from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Notes, Raw, listing
from gpuvarsel.io.common.stores import Place, n_absent_files
from gpuvarsel.io.formats.file import InputFile
from gpuvarsel.io.formats.matrices import from_chunks, from_matrix, variable_names
from gpuvarsel.io.tidying.lazy import stays_on_disk

OPTIONS = ("layer",)


def recognises(file: InputFile) -> bool:
    """Return whether this is an HDF5 file."""
    return file.start.startswith(HDF5_SIGNATURE)


def read(file: InputFile) -> Raw:
    """Read an .h5ad file. One that had to be unpacked cannot stay on disk."""
    if "obs" not in file.hdf5 or "var" not in file.hdf5:
        raise InputError("This is an HDF5 file, but neither AnnData nor 10x. Convert it to .h5ad.")
    root = Place(file.path.absolute()) if is_on_disk(file.content) else None
    return read_anndata(file.hdf5, root, file.options, file.notes)


def read_anndata(file: Any, root: Place | None, options: ReadOptions, notes: Notes) -> Raw:
    """Read one matrix of an AnnData, from the top group of an HDF5 file or a Zarr folder."""
    layers = sorted(file.get("layers", ()))
    # Before anndata 0.7, raw was not a group.
    raw = next((prefix for prefix in ("raw/", "raw.") if f"{prefix}X" in file), None)
    has_x = "X" in file and file["X"].attrs.get("encoding-type") != "null"
    layer = choose_layer(options.layer, layers, has_x=has_x, has_raw=raw is not None)
    if options.layer is None and (others := layers + ["raw"] * (raw is not None)):
        notes.add(f"Read the matrix X. --layer picks another: {listing(others)}.")
    key, names = (f"{raw}X", f"{raw}var") if layer == RAW else (layer, "var")
    if options.lazy_above is None:
        limits.check_size(stored.n_bytes_of(file[key]))
    obs, var = _facts(file, "obs"), _facts(file, names)
    rows, columns = (var, obs) if options.transpose else (obs, var)
    return read_matrix(file[key], root and replace(root, key=key), rows, columns, options, notes)


def read_matrix(
    element: Any,
    place: Place | None,
    rows: pd.DataFrame,
    columns: pd.DataFrame,
    options: ReadOptions,
    notes: Notes,
) -> Raw:
    """Load a matrix, or leave it at its place. ``rows`` and ``columns`` are those after a turn."""
    n_bytes, names = stored.n_bytes_of(element), variable_names(columns)
    if place and place.folder:
        _check_files(element, place.folder, notes)
    if place and stored.is_numbers(element) and stays_on_disk(n_bytes, rows, names, options):
        chunks = stored.cut(element, place)
        return from_chunks(chunks.T if options.transpose else chunks, rows, names, options)
    limits.check_size(n_bytes)
    matrix = _element(element) if stored.is_group(element) else element[...]
    return from_matrix(matrix.T if options.transpose else matrix, rows, columns, options)


def _check_files(element: Any, folder: Path, notes: Notes) -> None:
    if stored.is_group(element):
        stored.check_files(element, folder)
    elif n_absent := n_absent_files(element, folder):
        notes.caution(
            f"The matrix lacks {counted(n_absent, 'chunk file')}, whose cells were read as "
            f"{element.fill_value}. Zarr saves none where all cells have that value. If they "
            "should not, copy the folder again."
        )


def _element(element: Any) -> Any:
    read_elem = require("anndata.io", extra="anndata").read_elem
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", require("anndata", extra="anndata").OldFormatWarning)
        return read_elem(element)


def _facts(file: Any, name: str) -> pd.DataFrame:
    """Return ``obs`` or ``var`` as a DataFrame.

    Before anndata 0.7 these were records, with the index first and the categories in uns.
    """
    fields = getattr(getattr(file[name], "dtype", None), "names", None)
    if fields is None:
        return pd.DataFrame(_element(file[name]))
    records = file[name][()]
    columns: dict[str, Any] = {}
    for field in (field for field in fields if records[field].ndim == 1):
        values = columns[field] = _decoded(records[field])
        levels = file.get(f"uns/{field}_categories")
        if levels is not None and values.dtype.kind == "i":
            categories = _decoded(np.atleast_1d(levels[()]))
            if values.max(initial=-1) < len(categories):
                columns[field] = pd.Categorical.from_codes(values, categories)
    facts = pd.DataFrame(columns).set_index(fields[0])
    return facts.rename_axis(None) if fields[0] in ("index", "obs_names", "smp_names") else facts


def _decoded(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind not in "SO":
        return values
    return np.array([v.decode() if isinstance(v, bytes) else v for v in values.tolist()], object)
