import numpy as np
import pandas as pd
import pytest

from gpuvarsel import InputError
from gpuvarsel.io import read_source


@pytest.fixture
def table():
    """Twelve samples by three measurements."""
    values = np.random.default_rng(0).normal(10, 3, size=(12, 3)).round(2)
    ids = pd.Index([f"S{row:02}" for row in range(1, 13)], name="sample")
    return pd.DataFrame(values, index=ids, columns=["mass", "Höhe", "wing span"])


@pytest.fixture
def csv_text(table):
    return table.to_csv(lineterminator="\n")


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Save text or bytes as a file, and read it."""
    path = tmp_path_factory.mktemp("files") / "table.csv"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_source(path, **options)

    return read


@pytest.fixture(scope="session")
def refusal(read):
    """The message with which some content is refused."""

    def refusal(content, **options):
        with pytest.raises(InputError) as caught:
            read(content, **options)
        return str(caught.value)

    return refusal
