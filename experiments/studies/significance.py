"""Whether ``significance`` holds its level on noise, and confirms the clusters of real data."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import pandas as pd

from experiments.framework import markdown
from experiments.framework.config import check_at_least, check_list
from experiments.framework.experiment import Row, Steps, Unit
from experiments.simulate import NOISES, noise
from experiments.studies.study import DataStudy, group_sums
from gpuvarsel import InputError, significance

LEVEL = 0.05


@dataclass
class SignificanceSettings:
    noises: list[str]
    n_rows: int
    n_variables: int
    noise_starts: int
    noise_permutations: int
    data_permutations: int

    def __post_init__(self) -> None:
        check_list("experiment.noises", self.noises, NOISES)
        for key in ("n_rows", "n_variables"):
            check_at_least(f"experiment.{key}", getattr(self, key), 2)
        for key in ("noise_starts", "noise_permutations", "data_permutations"):
            check_at_least(f"experiment.{key}", getattr(self, key), 1)


class Significance(DataStudy[SignificanceSettings]):
    """One cluster is set against two on noise, and against the known number on real data."""

    Settings = SignificanceSettings

    def check_methods(self) -> None:
        super().check_methods()
        if self.config.method.micl.covariance == "full":
            raise InputError("significance has no null for full covariances. Use diag.")

    def units(self) -> Iterator[Unit]:
        for name, replicate in product(self.settings.noises, self.replicates):
            yield {"source": "noise", "data": name, "replicate": replicate}
        for name, replicate in product(self.datasets, self.first_replicates(1)):
            yield {"source": "real", "data": name, "replicate": replicate}

    def run(self, unit: Unit, seed: int) -> Steps[list[Row]]:
        settings = self.settings
        if unit["source"] == "noise":
            data_seed = self.seed("data", dict(unit))
            dataset = noise(data_seed, settings.n_rows, settings.n_variables, unit["data"])
            model, row = yield from self.fit(
                dataset, seed, n_components=[1, 2], n_init=settings.noise_starts
            )
            n_permutations = settings.noise_permutations
        else:
            dataset = self.datasets[unit["data"]]
            model, row = yield from self.fit(dataset, seed, n_components=[1, dataset.n_groups])
            n_permutations = settings.data_permutations
        test = significance(model, dataset.table, n_permutations)
        figures = {"p_value": test.p_value, "gain": test.gain, "null_gain": test.null_gains.max()}
        return [{**row, **figures}]

    def table(self, results: pd.DataFrame) -> str:
        is_noise = results["source"] == "noise"
        level = [
            [name, group_sums(rows["n_components"] > 1), group_sums(rows["p_value"] <= LEVEL)]
            for name, rows in results[is_noise].groupby("data", sort=False)
        ]
        real = [
            [
                row.data,
                markdown.number(row.gain, 1),
                markdown.number(row.null_gain, 1),
                markdown.number(row.p_value),
            ]
            for row in results[~is_noise].itertuples()
        ]
        parts = [
            "# The test against shuffled columns",
            markdown.table(["noise", "the fit finds clusters", f"p ≤ {LEVEL}"], level),
            markdown.table(["data", "gain", "largest gain when shuffled", "p"], real),
        ]
        return "\n\n".join(parts)
