"""The check of local independence that an estimator's fit of latent classes makes by itself."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpuvarsel.after.clustered import Clustered
from gpuvarsel.after.dependence import QUICK_VARIABLES, residuals
from gpuvarsel.core.runtime.machine import Machine
from gpuvarsel.data.extras import Extras
from gpuvarsel.results.prediction import Predictor
from gpuvarsel.results.result import Result

#: A table of more cells than this is checked only on request.
MOST_CELLS = 1 << 20


def with_warning(result: Result, X: Any, extras: Extras, machine: Machine) -> Result:
    """Return the result, with a warning if a pair of its few items depends on each other."""
    is_small = len(result.labels) * len(result.support) <= MOST_CELLS
    has_items = np.any(result.schema.kinds[result.support] == "categorical")
    is_few = 2 < result.support.sum() <= QUICK_VARIABLES
    if not (is_small and has_items and is_few and result.has_clusters):
        return result
    # A fit that had to leave the GPU has said so already.
    model = Predictor(result, replace(machine, device="cpu") if result.device == "cpu" else machine)
    found = residuals(model, Clustered.of(model, X, None, extras), is_quick=True)
    return replace(result, warnings=(*result.warnings, *found.attrs["notes"]))
