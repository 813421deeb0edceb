import os
from contextlib import nullcontext, suppress
from pathlib import Path

import pandas as pd
import pytest
import torch

from tests import tables

pytest_plugins = ["tests.extras"]

with suppress(ModuleNotFoundError):
    from hypothesis import settings

    settings.register_profile(
        "seeded", derandomize=True, deadline=None, database=None, max_examples=25
    )
    settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public data sets."""
    folder = os.environ.get("GPUVARSEL_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set GPUVARSEL_DATA to the folder of public data sets")
    return Path(folder).resolve()


@pytest.fixture
def gpu():
    """``with gpu():`` makes the device "cuda" work: the real one, or else the stand-in."""
    if torch.cuda.is_available():
        return nullcontext
    from tests.stand_in import pretend_cuda

    return pretend_cuda


@pytest.fixture
def stand_in():
    """``pretend_cuda``, for tests that count operations or make them fail."""
    if torch.cuda.is_available():
        pytest.skip("the stand-in is for machines without a GPU")
    from tests.stand_in import pretend_cuda

    return pretend_cuda


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "gpu" in getattr(item, "fixturenames", ()):
            item.add_marker("cuda")


@pytest.fixture(scope="session")
def public(data_dir):
    """Reads a public data set as its variables and its known groups."""
    read = {}

    def get(name):
        if name not in read:
            table = pd.read_csv(data_dir / f"{name}.csv").copy()
            read[name] = table.drop(columns="class"), table["class"]
        return read[name]

    return get


@pytest.fixture(scope="session")
def mixed_fit():
    """A model of a mixed table with missing values, and that table. Tests must change neither."""
    table, _ = tables.mixed(missing=0.1)
    return tables.fit(table, (1, 2, 3), kinds=tables.KINDS), table


@pytest.fixture(scope="session")
def full_fit():
    """A model with full covariances, and its table. Tests must change neither."""
    table, _ = tables.correlated()
    return tables.fit(table, covariance="full", n_init=24), table
