"""How well known groups are recovered when their number is given, beside the usual methods."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import pandas as pd

from experiments.batched import batched_method
from experiments.data import Dataset
from experiments.framework import markdown
from experiments.framework.config import check_at_least, check_list
from experiments.framework.experiment import Row, Steps, Unit
from experiments.methods import ESTIMATORS, METHODS, check_for_rivals, check_methods, evaluate
from experiments.studies.baselines import BASELINES, run_baseline
from experiments.studies.study import DataStudy


@dataclass
class RealDataSettings:
    baseline_starts: int

    def __post_init__(self) -> None:
        check_at_least("experiment.baseline_starts", self.baseline_starts, 1)


class RealData(DataStudy[RealDataSettings]):
    Settings = RealDataSettings

    def check_methods(self) -> None:
        check_list("methods", self.config.methods, [*METHODS, *BASELINES])
        check_methods(replace(self.config, methods=["micl"]))

    def check_data(self, dataset: Dataset) -> None:
        super().check_data(dataset)
        if set(self.config.methods) - set(ESTIMATORS):
            check_for_rivals(dataset)

    def units(self) -> Iterator[Unit]:
        for data, method, replicate in product(self.datasets, self.config.methods, self.replicates):
            yield {"data": data, "method": method, "replicate": replicate}

    def run(self, unit: Unit, seed: int) -> Steps[list[Row]]:
        dataset, method = self.datasets[unit["data"]], unit["method"]
        count, starts = dataset.n_groups or 1, self.settings.baseline_starts
        if method in BASELINES:
            _, row = evaluate(dataset, partial(run_baseline, method, dataset, count, starts, seed))
        else:
            _, row = yield from batched_method(method, dataset, [count], self.config, seed)
        n_rows, n_variables = dataset.table.shape
        return [{"n_rows": n_rows, "n_variables": n_variables, **row}]

    def table(self, results: pd.DataFrame) -> str:
        methods = list(results["method"].unique())
        ari = results.pivot_table("ari", ["data", "n_rows", "n_variables"], "method", sort=False)
        lines = [
            [data, f"{n} × {d:,}", *_best_in_bold(scores)]
            for (data, n, d), scores in ari[methods].iterrows()
        ]
        by_seed = results.groupby(["method", "seed", "replicate"])["ari"].mean()
        lines.append(["mean", "", *(markdown.mean_and_error(by_seed[m], 3) for m in methods)])
        parts = [
            "# Known groups, their number given",
            "Adjusted Rand index, averaged over seeds, with the best of each row in bold. "
            "The last row's standard errors are over seeds.",
            markdown.table(["data", "size", *(f"`{method}`" for method in methods)], lines),
        ]
        return "\n\n".join(parts)


def _best_in_bold(scores: pd.Series) -> list[str]:
    best = markdown.number(scores.max())
    return [f"**{cell}**" if cell == best else cell for cell in map(markdown.number, scores)]
