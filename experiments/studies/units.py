"""Whether a change of units changes the clusters or the selected variables."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from experiments.data import Dataset
from experiments.framework import markdown
from experiments.framework.config import check_list
from experiments.framework.experiment import Row, Steps, Unit
from experiments.studies.study import DataStudy, group_sums
from gpuvarsel import InputError


def _each_its_own(table: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """Shift each column by up to 1,000 standard deviations, and scale it by 10⁻⁶ to 10⁶."""
    shift, power = random.uniform(-1, 1, (2, table.shape[1]))
    return (table + 1000 * shift * table.std()) * 10 ** (6 * power)


CHANGES: dict[str, Callable[[pd.DataFrame, np.random.Generator], pd.DataFrame]] = {
    "× 0.001": lambda table, _: table * 0.001,
    "× 1000": lambda table, _: table * 1000.0,
    "each its own": _each_its_own,
}


@dataclass
class UnitsSettings:
    priors: list[str]

    def __post_init__(self) -> None:
        check_list("experiment.priors", self.priors, ("adaptive", "paper"))


class Units(DataStudy[UnitsSettings]):
    """A unit of work fits a table as it is, and then with the same seed after each change."""

    Settings = UnitsSettings

    def check_data(self, dataset: Dataset) -> None:
        if others := list(dataset.table.select_dtypes(exclude="number")):
            raise InputError(
                f"Column {others[0]!r} of {dataset.name} is not numeric, so it has no units to "
                "change. Leave it out with data.exclude."
            )

    def units(self) -> Iterator[Unit]:
        for data, prior, replicate in product(self.datasets, self.settings.priors, self.replicates):
            yield {"data": data, "prior": prior, "replicate": replicate}

    def run(self, unit: Unit, seed: int) -> Steps[list[Row]]:
        dataset, random = self.datasets[unit["data"]], np.random.default_rng(seed)
        original, _ = yield from self.fit(dataset, seed, prior=unit["prior"])
        rows = []
        for name, change in CHANGES.items():
            changed = replace(dataset, table=change(dataset.table, random))
            model, row = yield from self.fit(changed, seed, prior=unit["prior"])
            row["same_labels"] = np.array_equal(model.labels_, original.labels_)
            row["same_support"] = np.array_equal(model.support_, original.support_)
            rows.append({"change": name, **row})
        return rows

    def table(self, results: pd.DataFrame) -> str:
        lines = [
            [data, prior, group_sums(rows["same_labels"]), group_sums(rows["same_support"])]
            for (data, prior), rows in results.groupby(["data", "prior"], sort=False)
        ]
        header = ["data", "prior", "same labels", "same variables"]
        return "# Fits after a change of units\n\n" + markdown.table(header, lines)
