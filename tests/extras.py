"""A pytest plugin: a test or a file that needs an extra which is not installed skips, and says so.

Only the modules in ``EXTRAS`` count. Any other failed import is still an error.
"""

import sys
from contextlib import contextmanager
from importlib.util import find_spec

import pytest

#: The optional modules of each extra in pyproject.toml.
EXTRAS = {
    "excel": ("openpyxl", "python_calamine"),
    "parquet": ("pyarrow",),
    "anndata": ("anndata", "h5py"),
    "10x": ("isal",),
    "stats": ("pyreadstat",),
    "r": ("rdata",),
    "genotypes": ("bed_reader", "cyvcf2"),
    "fcs": ("flowio",),
    "dask": ("dask", "distributed", "zarr"),
    "experiments": ("hydra", "hydra_plugins", "omegaconf", "pooch", "submitit", "yaml"),
    "dev": ("hypothesis", "playwright", "xarray", "hdf5plugin"),
}
# Found before any test runs, so that a test which hides an installed module can still fail.
ABSENT = {name: extra for extra, names in EXTRAS.items() for name in names if not find_spec(name)}


def missing_extra(error):
    """Return a sentence if the error, or one that led to it, is the lack of an optional module."""
    while error is not None:
        if isinstance(error, ModuleNotFoundError) and error.name in ABSENT:
            return f"needs {error.name}, from the extra '{ABSENT[error.name]}'"
        error = error.__cause__ or error.__context__
    return None


@contextmanager
def _skipping():
    try:
        yield
    except Exception as error:
        if reason := missing_extra(error):
            raise pytest.skip.Exception(reason, allow_module_level=True) from None
        raise


class _Module(pytest.Module):
    def collect(self):
        try:
            with _skipping():
                return super().collect()
        except pytest.skip.Exception:
            # pytest keeps the half-made module, from which another file could then import nothing.
            for name, module in list(sys.modules.items()):
                if name.startswith("tests.") and getattr(module, "__file__", "") == str(self.path):
                    del sys.modules[name]
            raise


def pytest_pycollect_makemodule(module_path, parent):
    return _Module.from_parent(parent, path=module_path)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup():
    with _skipping():
        return (yield)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    with _skipping():
        return (yield)
