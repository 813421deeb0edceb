"""Whether clusters are found behind stronger continuous factors, and none in the factors alone."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import pandas as pd

from experiments.auto.study import AutoStudy
from experiments.auto.tables import gradients
from experiments.framework import markdown
from experiments.framework.config import check_at_least, check_list
from experiments.framework.experiment import Row, Unit
from experiments.studies.study import group_sums

#: For what a table holds behind its factors: a title, and the true number of clusters.
_CONTENTS = {"clusters": ("Three clusters", 3), "nothing": ("The factors alone", 1)}


@dataclass
class GradientSettings:
    rows: list[int]
    factors: list[int]
    contents: list[str]
    n_variables: int

    def __post_init__(self) -> None:
        check_list("experiment.rows", self.rows)
        check_list("experiment.factors", self.factors)
        check_list("experiment.contents", self.contents, _CONTENTS)
        check_at_least("The least of experiment.rows", min(self.rows), 6)
        check_at_least("The least of experiment.factors", min(self.factors), 0)
        check_at_least("experiment.n_variables", self.n_variables, 2)


class Gradients(AutoStudy[GradientSettings]):
    Settings = GradientSettings
    subset_keys = ("rows", "factors", "contents")

    def units(self) -> Iterator[Unit]:
        settings = self.settings
        for labels in product(settings.contents, settings.rows, settings.factors, self.replicates):
            yield dict(zip(("contents", "n_rows", "n_factors", "replicate"), labels, strict=True))

    def run(self, unit: Unit, seed: int) -> list[Row]:
        sizes, clusters = (unit["n_rows"], unit["n_factors"]), unit["contents"] == "clusters"
        data_seed = self.seed("data", *sizes, unit["replicate"])
        dataset = gradients(data_seed, *sizes, clusters, self.settings.n_variables)
        return [{**self.fit_auto(dataset, seed)[1], "data_seed": data_seed}]

    def table(self, results: pd.DataFrame) -> str:
        parts = [f"# Continuous factors in {self.settings.n_variables:,} columns, with g chosen"]
        for contents, runs in results.groupby("contents"):
            title, count = _CONTENTS[contents]
            lines = [
                [
                    *sizes,
                    group_sums(rows["n_components"] == count),
                    group_sums(rows["n_separate"] == count),
                    markdown.mean_and_error(rows["ari"]),
                ]
                for sizes, rows in [*runs.groupby(["n_rows", "n_factors"]), (("all", "all"), runs)]
            ]
            header = ["rows", "factors", f"g = {count}", f"separate groups = {count}", "ARI"]
            parts += [f"## {title}", markdown.table(header, lines)]
        return "\n\n".join(parts)
