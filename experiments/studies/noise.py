"""Whether independent Gaussian columns are reported as one cluster and no variables."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from experiments.framework import markdown
from experiments.framework.config import check_at_least, check_list
from experiments.framework.experiment import Row, Steps, Unit
from experiments.simulate import noise
from experiments.studies.study import Study, group_sums


@dataclass
class Size:
    n_rows: int
    n_variables: int
    most_replicates: int | None = None

    def __post_init__(self) -> None:
        check_at_least("A size's n_rows", self.n_rows, 2)
        check_at_least("A size's n_variables", self.n_variables, 1)
        check_at_least("A size's most_replicates", self.most_replicates, 1)


@dataclass
class NoiseSettings:
    sizes: list[Size]

    def __post_init__(self) -> None:
        check_list("experiment.sizes", [(size.n_rows, size.n_variables) for size in self.sizes])


class Noise(Study[NoiseSettings]):
    Settings = NoiseSettings

    def units(self) -> Iterator[Unit]:
        for size in self.settings.sizes:
            for replicate in self.first_replicates(size.most_replicates):
                yield {
                    "n_rows": size.n_rows,
                    "n_variables": size.n_variables,
                    "replicate": replicate,
                }

    def run(self, unit: Unit, seed: int) -> Steps[list[Row]]:
        data_seed = self.seed("data", dict(unit))
        _, row = yield from self.fit(noise(data_seed, unit["n_rows"], unit["n_variables"]), seed)
        nothing_found = row["n_components"] == 1 and row["nrv"] == 0
        return [{**row, "nothing_found": nothing_found, "data_seed": data_seed}]

    def table(self, results: pd.DataFrame) -> str:
        sizes = results.groupby(["n_rows", "n_variables"], sort=False)
        groups = {f"{n:,} × {d:,}": rows for (n, d), rows in sizes} | {"all": results}
        lines = [
            [size, group_sums(rows["nothing_found"]), rows["nrv"].max()]
            for size, rows in groups.items()
        ]
        header = ["rows × variables", "one cluster, no variables", "most variables selected"]
        return "# Independent Gaussian noise\n\n" + markdown.table(header, lines)
