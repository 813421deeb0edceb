import pytest

from gpuvarsel.data import settings


@pytest.fixture
def small_limits(monkeypatch):
    """Tables of a few hundred thousand cells then stream as those of billions do."""
    limits = {"SUBSAMPLE_CELLS": 120_000, "FEWEST_ROWS": 300, "WIDEST_ROW": 1000}
    for name, value in (limits | {"CHUNK_CELLS": 40_000, "BAND_CELLS": 200_000}).items():
        monkeypatch.setattr(settings, name, value)
