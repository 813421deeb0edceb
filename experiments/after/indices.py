"""How often the bootstrap test rejects a true number of clusters, and how long it takes."""

import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.after.study import AfterStudy, quietly
from experiments.auto.study import Size
from experiments.framework import markdown
from experiments.framework.config import check_at_least, check_list
from experiments.framework.experiment import Row, Unit
from experiments.speed import processes
from gpuvarsel import InputError, fit_indices

LEVEL = 0.05
#: The forms of a table, by StepMix's names for their models.
FORMS = ("binary", "continuous")


@dataclass
class IndexDesign(Size):
    """Clusters of equal chances, each ``shift`` above or below zero in every relevant column.

    A binary item is whether such a value is positive. With irrelevant columns, the fit chooses
    its variables and its number of clusters. Without, it is given both.
    """

    n_components: int
    shift: float
    form: str
    holes: float = 0.0
    method: str = "micl"


@dataclass
class IndexSettings:
    cases: list[str]
    designs: dict[str, IndexDesign]
    n_bootstrap: int
    timed: list[str]
    timed_bootstrap: int
    python: str | None
    peer_starts: int

    def __post_init__(self) -> None:
        for key in ("cases", "timed"):
            if getattr(self, key):
                check_list(f"experiment.{key}", getattr(self, key), self.designs)
        for key in ("n_bootstrap", "timed_bootstrap", "peer_starts"):
            check_at_least(f"experiment.{key}", getattr(self, key), 1)
        for design in self.designs.values():
            check_list("A design's form", [design.form], FORMS)
            check_list("A design's method", [design.method], AfterStudy.methods)
            check_at_least("A design's n_components", design.n_components, 1)
        if self.python and shutil.which(os.path.expanduser(self.python)) is None:
            raise InputError(
                f"experiment.python={self.python} is not a program. Give the Python of an "
                "environment that has StepMix, or null."
            )


def simulate(design: IndexDesign, random: np.random.Generator) -> np.ndarray:
    """Cluster k is high in every relevant column whose place leaves the remainder k."""
    truth = random.integers(design.n_components, size=(design.n_rows, 1))
    values = random.standard_normal((design.n_rows, design.n_variables))
    is_high = np.arange(design.n_relevant) % design.n_components == truth
    values[:, : design.n_relevant] += np.where(is_high, design.shift, -design.shift)
    values = (values > 0).astype(float) if design.form == "binary" else values
    return np.where(random.random(values.shape) < design.holes, np.nan, values)


class FitIndices(AfterStudy[IndexSettings]):
    Settings = IndexSettings
    subset_keys = ("cases", "timed")

    def units(self) -> Iterator[Unit]:
        for case, replicate in product(self.settings.cases, self.replicates):
            yield {"part": "level", "case": case, "replicate": replicate}
        for case, replicate in product(self.settings.timed, self.first_replicates(1)):
            yield {"part": "time", "case": case, "replicate": replicate}

    def run(self, unit: Unit, seed: int) -> list[Row]:
        design = self.settings.designs[unit["case"]]
        table = simulate(design, np.random.default_rng(self.seed("data", dict(unit))))
        true, given = design.n_components, dict[str, object]()
        if design.n_relevant == design.n_variables:
            given = {"n_components": true} | ({"support": "all"} if design.method == "micl" else {})
        with quietly():
            model = self.model(design.method, seed, **given).fit(table)
            if unit["part"] == "level":
                found = fit_indices(
                    model, table, [true, true + 1], n_bootstrap=self.settings.n_bootstrap
                )
                return [{"true": true, "p": found.p_value[true + 1], "fewer": found.p_value[true]}]
            before = time.process_time()
            found = fit_indices(model, table, true + 1, n_bootstrap=self.settings.timed_bootstrap)
        row = {"true": true, "p": found.p_value[true + 1], "seconds": time.process_time() - before}
        return [row | self._peer(design, table, seed)]

    def _peer(self, design: IndexDesign, table: np.ndarray, seed: int) -> Row:
        if not (python := self.settings.python):
            return {}
        job = {
            "measurement": design.form + "_nan" * bool(design.holes),
            "n_components": design.n_components,
            "n_init": self.settings.peer_starts,
            "n_bootstrap": self.settings.timed_bootstrap,
            "random_state": seed,
        }
        with tempfile.TemporaryDirectory() as folder:
            np.save(file := Path(folder) / "table.npy", table)
            peer = processes.script("stepmix_ratio", file, job, os.path.expanduser(python))
        return {"peer": peer["version"], "peer_seconds": peer["seconds"], "peer_p": peer["p_value"]}

    def table(self, results: pd.DataFrame) -> str:
        results = results.reindex(columns=results.columns.union(["peer_seconds", "peer_p"]))
        is_timed, parts = results["part"] == "time", ["# The bootstrap likelihood-ratio test"]
        levels = [
            [case, int(rows["true"].iloc[0]), len(rows), _rejected(rows.p), _rejected(rows.fewer)]
            for case, rows in results[~is_timed].groupby("case", sort=False)
        ]
        header = ["design", "clusters", "tables", "true number rejected, %", "one fewer, %"]
        parts += [markdown.table(header, levels)] * bool(levels)
        times = [
            [row.case]
            + [markdown.number(each, 2) for each in (row.seconds, row.peer_seconds)]
            + [markdown.number(row.seconds / row.peer_seconds, 3)]
            + [markdown.number(each, 2) for each in (row.p, row.peer_p)]
            for row in results[is_timed].itertuples()
        ]
        header = ["design", "CPU s", "StepMix's", "ratio", "p", "StepMix's p"]
        return "\n\n".join(parts + [markdown.table(header, times)] * bool(times))


def _rejected(p_values: pd.Series) -> str:
    return markdown.number(100 * (p_values.dropna() <= LEVEL).mean(), 1)
