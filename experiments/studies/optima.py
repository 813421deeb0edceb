"""How often the search reaches the best known MICL on tables that have many local optima."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import pandas as pd

from experiments.framework import markdown
from experiments.framework.experiment import Row, Steps, Unit
from experiments.studies.study import DataStudy, group_sums


@dataclass
class OptimaSettings:
    targets: dict[str, float]


class Optima(DataStudy[OptimaSettings]):
    """A data set that has no target is held to the best value that any of its seeds reached."""

    Settings = OptimaSettings

    def units(self) -> Iterator[Unit]:
        for data, replicate in product(self.datasets, self.replicates):
            yield {"data": data, "replicate": replicate}

    def run(self, unit: Unit, seed: int) -> Steps[list[Row]]:
        dataset = self.datasets[unit["data"]]
        _, row = yield from self.fit(dataset, seed, n_components=dataset.n_groups)
        return [row]

    def table(self, results: pd.DataFrame) -> str:
        lines = []
        for (data, count), micl in results.groupby(["data", "n_components"], sort=False)["micl"]:
            # Targets are stated to one decimal.
            reached = micl.round(1)
            target = self.settings.targets.get(data, reached.max())
            figures = [markdown.number(value, 1) for value in (target, micl.min(), micl.max())]
            lines.append([data, count, figures[0], group_sums(reached >= target), *figures[1:]])
        header = ["data", "g", "target", "seeds that reach it", "lowest MICL", "highest MICL"]
        return "# Optima\n\n" + markdown.table(header, lines)
