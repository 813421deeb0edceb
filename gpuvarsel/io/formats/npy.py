"""Read NumPy's .npy."""

import math
from typing import IO

import numpy as np
import pandas as pd
from numpy.lib import format as npy_format

from gpuvarsel.errors import InputError
from gpuvarsel.io.common import limits
from gpuvarsel.io.common.names import numbered_names
from gpuvarsel.io.common.raw import Raw
from gpuvarsel.io.formats.file import InputFile

OPTIONS = ()


def recognises(file: InputFile) -> bool:
    """Return whether this is a .npy file."""
    return file.start.startswith(b"\x93NUMPY")


def read(file: InputFile) -> Raw:
    """Read a matrix, a vector as one column, or a structured array with its field names."""
    _check_header(file.content)
    file.content.seek(0)
    array = np.load(file.content, allow_pickle=False)
    array = array.astype(array.dtype.newbyteorder("="), copy=False)
    fields = array.dtype.names
    if fields:
        frame = pd.DataFrame({field: _readable(array[field]) for field in fields})
    else:
        frame = pd.DataFrame(_readable(array))
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    # Every column is named, so that one with no values is not taken for a spreadsheet's margin.
    names = list(fields or numbered_names(frame.shape[1]))
    return Raw(frame, names, has_header=bool(fields))


def _check_header(content: IO[bytes]) -> None:
    if npy_format.read_magic(content) == (1, 0):
        shape, _, dtype = npy_format.read_array_header_1_0(content)
    else:
        shape, _, dtype = npy_format.read_array_header_2_0(content)
    if dtype.hasobject:
        raise InputError(
            "The array holds Python objects, which are stored as a pickle and never loaded. "
            "Save array.astype(float), or save a table of mixed types as CSV or Parquet."
        )
    if len(shape) not in ((1,) if dtype.names else (1, 2)):
        raise InputError(f"The array has shape {shape}. Reshape it to rows by variables.")
    limits.check_size(math.prod(shape) * dtype.itemsize)
    limits.check_width(math.prod(shape[1:]))


def _readable(array: np.ndarray) -> np.ndarray:
    if array.dtype.kind in "cV":
        raise InputError(f"The array holds {array.dtype} values. Save real numbers or text.")
    if array.dtype == np.float16:
        return array.astype(np.float32)
    return array.astype(str) if array.dtype.kind == "S" else array
