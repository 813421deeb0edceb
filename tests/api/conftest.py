import pandas as pd
import pytest

from tests.api import tables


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
    """A model of a mixed table with holes, and that table. Tests must change neither."""
    table, _ = tables.mixed(holes=0.1)
    return tables.fit(table, (1, 2, 3), kinds=tables.KINDS), table


@pytest.fixture(scope="session")
def full_fit():
    """A model with full covariances, and its table. Tests must change neither."""
    table, _ = tables.correlated()
    return tables.fit(table, covariance="full", n_init=24), table
