"""Where an array of an HDF5 file or a Zarr folder is, so that any process can open it."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpuvarsel.io.common.extras import require, require_h5py

ZARR_METADATA = ("zarr.json", ".zgroup", ".zarray")


@dataclass(frozen=True)
class Place:
    """An array or a group, by the absolute path of its file or folder and its key in there.

    One that has no path, as in a Zarr store in memory or in the cloud, is ``held`` open.
    """

    path: Path = Path()
    key: str = ""
    is_zarr: bool = False
    held: Any = None

    def __str__(self) -> str:
        return str(self.path) if self.held is None else f"The backed matrix {self.held.name}"

    @property
    def folder(self) -> Path | None:
        """The folder of its chunk files, if it has any."""
        return self.path / self.key if self.is_zarr else None

    @contextmanager
    def opened(self) -> Iterator[Any]:
        """Yield the array or the group, open for reading."""
        if self.held is not None:
            yield self.held
            return
        self.path.stat()
        if self.is_zarr:
            yield open_zarr(self.path / self.key)
        else:
            with _open_hdf5(self.path) as file:
                yield file[self.key]


def open_zarr(folder: Path) -> Any:
    """Open a Zarr folder for reading."""
    return require("zarr", extra="dask").open(folder, mode="r")


def _open_hdf5(path: Path) -> Any:
    h5py = require_h5py("anndata")
    try:
        return h5py.File(path, "r")
    except OSError:
        # Another process has it open for writing. Within that one, the locking must match.
        return h5py.File(path, "r", locking=False)


def file_shape(array: Any) -> tuple[int, ...]:
    """Return how much of a Zarr array each of its files holds."""
    return tuple(getattr(array, "shards", None) or array.chunks)


def absent_spans(vector: Any, folder: Path, start: int, stop: int) -> list[tuple[int, int]]:
    """Return the entries of each absent chunk file that a stretch of a Zarr vector needs.

    Zarr reads them as the fill value, and writes no file for a chunk that holds nothing else.
    """
    (size,) = file_shape(vector)
    return [
        (number * size, min((number + 1) * size, vector.shape[0]))
        for number in range(start // size, -(-stop // size))
        if not any((folder / f"{prefix}{number}").exists() for prefix in ("", "c/", "c."))
    ]


def n_absent_files(array: Any, folder: Path) -> int:
    """Return how many chunk files a Zarr array lacks."""
    sizes = zip(array.shape, file_shape(array), strict=True)
    names = (name for _, _, names in os.walk(folder, followlinks=True) for name in names)
    n_found = sum(name[-1].isdigit() for name in names)
    return max(math.prod(-(-length // size) for length, size in sizes) - n_found, 0)
