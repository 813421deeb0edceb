"""Whether a table without clusters gives one cluster, or at least one separate group."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import pandas as pd

from experiments.auto.study import AutoStudy, numbers
from experiments.auto.tables import CLOUDS, INDEPENDENT, cloud
from experiments.framework import markdown
from experiments.framework.config import check_list
from experiments.framework.experiment import Row, Unit
from experiments.studies.study import group_sums
from gpuvarsel import InputError


@dataclass
class CloudSettings:
    shapes: list[str]
    sizes: list[str]

    def __post_init__(self) -> None:
        check_list("experiment.shapes", self.shapes, CLOUDS)
        check_list("experiment.sizes", self.sizes)
        if any(len(numbers("experiment.sizes", size)) != 2 for size in self.sizes):
            raise InputError("Give each of experiment.sizes as rows and variables, as in 40x5.")


class OneCloud(AutoStudy[CloudSettings]):
    Settings = CloudSettings
    subset_keys = ("shapes", "sizes")

    def units(self) -> Iterator[Unit]:
        sizes = self.settings.sizes
        for replicate, shape in product(self.replicates, self.settings.shapes):
            yield {"shape": shape, "size": sizes[replicate % len(sizes)], "replicate": replicate}

    def run(self, unit: Unit, seed: int) -> list[Row]:
        data_seed = self.seed("data", dict(unit))
        n_rows, n_variables = numbers("experiment.sizes", unit["size"])
        model, row = self.fit_auto(cloud(data_seed, n_rows, n_variables, unit["shape"]), seed)
        row["most_separate"] = max(level.n_separate_ for level in model.levels_)
        return [{**row, "data_seed": data_seed}]

    def table(self, results: pd.DataFrame) -> str:
        parts = ["# Tables without clusters"]
        if len(independent := results[results["shape"].isin(list(INDEPENDENT))]):
            parts += ["## Independent columns: runs with one cluster"]
            parts += [_ones(independent, "n_components")]
        # Rows of a version without levels have only the one.
        results = results.assign(most=results.filter(["n_separate", "most_separate"]).max(axis=1))
        parts += [
            "## Any one cloud: runs with one separate group at every level",
            _ones(results, "most"),
        ]
        parts += ["## Any one cloud: runs with one cluster", _ones(results, "n_components")]
        return "\n\n".join(parts)


def _ones(results: pd.DataFrame, column: str) -> str:
    sizes, lines = list(results["size"].unique()), []
    for shape, rows in [*results.groupby("shape", sort=False), ("all", results)]:
        ones = rows[column] == 1
        by_size = [group_sums(ones[rows["size"] == size]) for size in sizes]
        lines.append([shape, group_sums(ones), f"{ones.mean():.1%}", *by_size])
    header = ["shape", "all sizes", "share", *(size.replace("x", " × ") for size in sizes)]
    return markdown.table(header, lines)
