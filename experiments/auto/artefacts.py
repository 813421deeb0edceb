"""Whether an artefact makes clusters, or hides the true ones."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from experiments.auto.artefact_tables import ARTEFACTS
from experiments.auto.study import AutoStudy
from experiments.data import Dataset
from experiments.framework import markdown
from experiments.framework.config import check_list
from experiments.framework.experiment import Row, Unit


@dataclass
class ArtefactSettings:
    cases: list[str]

    def __post_init__(self) -> None:
        check_list("experiment.cases", self.cases or list(ARTEFACTS), ARTEFACTS)


class Artefacts(AutoStudy[ArtefactSettings]):
    Settings = ArtefactSettings
    subset_keys = ("cases",)

    def units(self) -> Iterator[Unit]:
        for case, replicate in product(self.settings.cases or ARTEFACTS, self.replicates):
            yield {"case": case, "replicate": replicate}

    def run(self, unit: Unit, seed: int) -> list[Row]:
        data_seed = self.seed("data", dict(unit))
        table, truth = ARTEFACTS[unit["case"]](np.random.default_rng(data_seed))
        dataset = Dataset(unit["case"], table, truth)
        model, row = self.fit_auto(dataset, seed)
        most_apart = max(level.n_separate_ for level in model.levels_)
        facts = {"n_groups": dataset.n_groups, "most_apart": most_apart, "data_seed": data_seed}
        return [row | facts]

    def table(self, results: pd.DataFrame) -> str:
        lines = [
            [
                str(case),
                str(len(rows)),
                markdown.mean_and_error(rows["ari"]) if rows["n_groups"].max() > 1 else "–",
                str((rows["n_components"] == rows["n_groups"]).sum()),
                str((rows["most_apart"] > rows["n_groups"]).sum()),
            ]
            for case, rows in results.groupby("case", sort=False)
        ]
        header = ["table", "runs", "ARI", "the true number", "more called apart than there are"]
        return "# Artefacts\n\n" + markdown.table(header, lines)
