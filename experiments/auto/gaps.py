"""How far apart the paper's three clusters must lie to be called separate."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import pandas as pd
from matplotlib.figure import Figure

from experiments.auto.study import AutoStudy, Size
from experiments.framework import markdown
from experiments.framework.config import check_at_least, check_list
from experiments.framework.experiment import Row, Unit
from experiments.paper.scenarios import Design
from experiments.studies.study import group_sums


@dataclass
class GapSettings:
    separations: list[float]
    size: Size

    def __post_init__(self) -> None:
        check_list("experiment.separations", self.separations)
        check_at_least("The least of experiment.separations", min(self.separations), 0)


class Gaps(AutoStudy[GapSettings]):
    Settings = GapSettings
    subset_keys = ("separations",)

    def units(self) -> Iterator[Unit]:
        for separation, replicate in product(self.settings.separations, self.replicates):
            yield {"separation": separation, "replicate": replicate}

    def run(self, unit: Unit, seed: int) -> list[Row]:
        data_seed, size = self.seed("data", dict(unit)), self.settings.size
        design = Design(size.n_rows, size.n_relevant, size.n_variables, unit["separation"])
        _, row = self.fit_auto(design.simulate(data_seed), seed)
        return [{**row, "data_seed": data_seed}]

    def table(self, results: pd.DataFrame) -> str:
        lines = [
            [
                separation,
                group_sums(rows["n_separate"] == 3),
                group_sums(rows["n_separate"] > 3),
                group_sums(rows["n_components"] == 3),
                markdown.mean_and_error(rows["ari"]),
            ]
            for separation, rows in results.groupby("separation")
        ]
        size = self.settings.size
        parts = [
            "# The power of the verdict on gaps",
            f"{size.n_rows} rows, and clusters centred on ε, −ε and 0 in {size.n_relevant} of "
            f"{size.n_variables} variables. g is chosen.",
            markdown.table(["ε", "3 separate groups", "more than 3", "g = 3", "ARI"], lines),
        ]
        return "\n\n".join(parts)

    def plots(self, results: pd.DataFrame) -> dict[str, Figure]:
        figure = Figure(figsize=(5.5, 3.6), layout="constrained")
        axes = figure.subplots()
        for column, label in {"n_separate": "3 separate groups", "n_components": "g = 3"}.items():
            percent = (100.0 * (results[column] == 3)).groupby(results["separation"])
            mean = percent.mean()
            axes.errorbar(mean.index, mean, 2 * percent.sem(), fmt="o-", ms=4, label=label)
        axes.set(xlabel="separation ε", ylabel="runs (%) ± 2 standard errors", ylim=(-4, 104))
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False)
        return {"gaps": figure}
