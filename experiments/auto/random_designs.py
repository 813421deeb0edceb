"""Whether ``auto`` loses to a simple method, or invents a gap, on wide tables of random designs."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from experiments.auto.design_tables import DESIGNS, drawn
from experiments.auto.study import AutoStudy
from experiments.framework import markdown
from experiments.framework.config import check_at_least, check_list
from experiments.framework.experiment import Row, Unit
from experiments.rivals.recipe import recipe_labels
from gpuvarsel import VarSelMixture

#: A method has found the clusters from this ARI, and has missed them under the second.
FOUND, MISSED = 0.9, 0.6


@dataclass
class DesignSettings:
    cases: list[str]
    most_cells: int

    def __post_init__(self) -> None:
        check_list("experiment.cases", self.cases or list(DESIGNS), DESIGNS)
        check_at_least("experiment.most_cells", self.most_cells, 10_000)


class RandomDesigns(AutoStudy[DesignSettings]):
    Settings = DesignSettings
    subset_keys = ("cases",)

    def units(self) -> Iterator[Unit]:
        for case, replicate in product(self.settings.cases or DESIGNS, self.replicates):
            yield {"case": case, "replicate": replicate}

    def run(self, unit: Unit, seed: int) -> list[Row]:
        data_seed = self.seed("data", dict(unit))
        dataset = drawn(unit["case"], np.random.default_rng(data_seed), self.settings.most_cells)
        model, row = self.fit_auto(dataset, seed)
        rival = np.nan
        if dataset.n_groups != 1 and row["ari"] < MISSED:
            named = VarSelMixture(range(1, 5), n_init=12, random_state=seed).fit(dataset.table)
            rivals = recipe_labels(dataset.table.to_numpy(), seed), named.labels_
            rival = max(adjusted_rand_score(dataset.truth, labels) for labels in rivals)
        facts = {
            "form": dataset.name,
            "n_groups": dataset.n_groups,
            "most_apart": max(level.n_separate_ for level in model.levels_),
            "rival_ari": rival,
            "data_seed": data_seed,
        }
        return [row | facts]

    def table(self, results: pd.DataFrame) -> str:
        lines = [
            [
                str(case),
                str(len(rows)),
                markdown.mean_and_error(rows["ari"]) if rows["n_groups"].max() > 1 else "–",
                str((rows["rival_ari"] >= FOUND).sum()),
                str((rows["most_apart"] == rows["n_groups"]).sum()),
                str((rows["most_apart"] > rows["n_groups"]).sum()),
            ]
            for case, rows in results.groupby("case", sort=False)
        ]
        header = ["design", "runs", "ARI", "lost to a simple method", "all apart", "too many apart"]
        return "# Random designs\n\n" + markdown.table(header, lines)
