"""Every pass works on its chunk's device: a real GPU where there is one, and else the stand-in."""

import dask
import numpy as np
import pytest

from gpuvarsel import AutoMixture, VarSelMixture
from tests.streaming.tables import cells, dosages, gaussian, lazy, was_streamed

pytestmark = pytest.mark.usefixtures("small_limits")

TABLES = {
    "cells": lambda: lazy(cells(2500)[0], (900, -1)),
    "long": lambda: lazy(gaussian(14_000, 6, 3, shift=4)[0], (5000, -1)),
    "dosages": lambda: lazy(dosages(90, 3000, 40)[0], (-1, 1100)),
}


@pytest.mark.parametrize(
    ("table", "model"),
    [
        ("cells", AutoMixture()),
        ("cells", VarSelMixture(2, kinds="count", n_init=6)),
        ("long", VarSelMixture(3, covariance="full", n_init=6)),
        ("dosages", AutoMixture()),
        ("dosages", VarSelMixture((2, 3), n_init=6)),
    ],
)
def test_cuda_gives_what_the_cpu_gives(gpu, table, model):
    X = TABLES[table]()
    labels, micl = model.set_params(random_state=0, device="cpu").fit(X).labels_, model.micl_
    # The stand-in is known only to the thread that switches it on.
    with gpu(), dask.config.set(scheduler="synchronous"):
        model.set_params(device="cuda").fit(X)
        np.testing.assert_array_equal(model.predict(X), labels)
    assert model.device_.startswith("cuda") and was_streamed(model)
    np.testing.assert_array_equal(model.labels_, labels)
    assert model.micl_ == pytest.approx(micl, rel=1e-6)
