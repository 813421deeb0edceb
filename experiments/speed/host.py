"""What ``AutoMixture.fit`` leaves to the host, from each form that a table may come in."""

import statistics
import warnings
from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache, partial
from importlib import import_module
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import clone

from experiments.data import Dataset
from experiments.framework.config import check_list
from experiments.framework.experiment import Row, Unit
from experiments.methods import auto_estimator
from experiments.speed import layout, meters, shares
from experiments.speed.part import LeftOut, Part
from experiments.speed.settings import HostSettings
from gpuvarsel import FitWarning

FORMS: dict[str, Callable[[pd.DataFrame], Any]] = {
    "sparse": lambda table: sparse.csr_array(table.to_numpy()),
    "array": lambda table: np.ascontiguousarray(table),
    "frame": lambda table: table,
}


class Host(Part[HostSettings]):
    """It times the CPU whatever the device, and counts operations on the stand-in GPU."""

    def check(self) -> None:
        check_list("experiment.host.forms", self.settings.forms, FORMS)

    def units(self) -> Iterator[Unit]:
        for name, form in product(self.settings.tables, self.settings.forms):
            yield {"case": name, "form": form}

    @cached_property
    def _load(self) -> Callable[[str], Dataset]:
        return lru_cache(1)(self.bench_table)

    def run(self, unit: Unit, seed: int) -> Row:
        table = self._load(unit["case"]).table
        if unit["form"] != "frame" and not all(map(pd.api.types.is_numeric_dtype, table.dtypes)):
            raise LeftOut(f"the form {unit['form']} needs columns of numbers.")
        # All forms get one seed, so that they differ in nothing else.
        model = auto_estimator(self.config, self.config.seed, device="cpu")
        fit = partial(model.fit, FORMS[unit["form"]](table))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)
            with import_module("tests.stand_in").pretend_cuda() as log:
                clone(model).set_params(device="cuda").fit(*fit.args)
            # This also warms up.
            with shares.Elementwise() as elementwise:
                fit()
            rounds = [
                (meters.clocked(fit)[1], shares.outside_torch(fit))
                for _ in range(self.settings.rounds)
            ]
        return {
            **dict(zip(("n_rows", "n_columns"), table.shape, strict=True)),
            **meters.Time.median(time for time, _ in rounds).columns(),
            "outside_share": statistics.median(share for _, share in rounds),
            "operations": log.ops.total(),
            "synchronisations": log.waits.total(),
            "float64_share": elementwise.float64_share,
        }

    @staticmethod
    def section(rows: pd.DataFrame) -> Iterator[str]:
        yield "## What `AutoMixture.fit` leaves to the host"
        yield layout.table(
            {
                **layout.named(rows),
                "form": rows["form"],
                "seconds": (rows["seconds"], 2),
                "outside torch, %": (100 * rows["outside_share"], 1),
                "operations": (rows["operations"], 0),
                "waits": (rows["synchronisations"], 0),
                "elementwise work in float64, %": (100 * rows["float64_share"], 0),
            }
        )
