"""Import the optional readers."""

import re
from contextlib import suppress
from importlib import import_module
from types import ModuleType

from gpuvarsel.errors import InputError
from gpuvarsel.io.common.raw import quote


def require(module: str, *, extra: str) -> ModuleType:
    """Import a module, or say which extra installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"Reading this format needs {module.partition('.')[0]}. "
            f"Install it with: pip install 'gpuvarsel[{extra}]'"
        ) from error


def require_h5py(extra: str) -> ModuleType:
    """Import h5py, with the further compression filters of hdf5plugin if that is installed."""
    with suppress(ImportError):
        import_module("hdf5plugin")
    return require("h5py", extra=extra)


def why_unreadable(error: Exception) -> str:
    """Explain a library's failure to read a file: a missing filter, or else damage."""
    if isinstance(error, OSError) and re.search(
        r"read data \(.*(plugin|not registered|can't open directory)", str(error)
    ):
        return (
            "The file is compressed with a filter that HDF5 lacks, such as Zstandard or Blosc. "
            "Install the filters with: pip install hdf5plugin"
        )
    return (
        f"The file seems damaged or incomplete ({type(error).__name__}: {quote(error, 200)}). "
        "Export or download it again."
    )
