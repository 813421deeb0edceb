"""A dense table of thin counts becomes sparse before it is copied."""

import numpy as np
import pandas as pd
import pytest

from gpuvarsel.fitting.storage import compress_counts


def counts():
    random = np.random.default_rng(0)
    return random.poisson(0.05 * random.lognormal(0, 0.6, (400, 1)), (400, 2600))


@pytest.mark.parametrize(
    "form", [np.asarray, np.asfortranarray, np.float32, lambda X: X[::-1], pd.DataFrame]
)
def test_every_layout_keeps_its_cells(form):
    X = form(counts())
    np.testing.assert_array_equal(compress_counts(X).toarray(), X)


def test_names_and_holes_are_kept():
    frame = pd.DataFrame(counts(), dtype=float).add_prefix("gene")
    frame.iloc[7, 9] = np.nan
    found = compress_counts(frame)
    assert found.names == list(frame)
    np.testing.assert_array_equal(found.toarray(), frame)


def test_other_tables_stay_as_they_are():
    for X in counts() / 3, counts() + 1, counts()[:100], pd.DataFrame(counts()).assign(sex="f"):
        assert compress_counts(X) is X
