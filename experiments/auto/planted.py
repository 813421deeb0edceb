"""Whether two planted clusters keep their labels and variables however they are recorded."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from itertools import product

import pandas as pd

from experiments.auto.study import AutoStudy, Size
from experiments.auto.tables import FORMS, planted
from experiments.framework import markdown
from experiments.framework.config import check_at_least, check_list
from experiments.framework.experiment import Row, Unit
from experiments.studies.study import group_sums


@dataclass
class PlantedSettings:
    forms: list[str]
    cases: list[str]
    designs: dict[str, Size]
    separation: float

    def __post_init__(self) -> None:
        check_list("experiment.forms", self.forms, FORMS)
        check_list("experiment.cases", self.cases, self.designs)
        check_at_least("experiment.separation", self.separation, 0)


class Planted(AutoStudy[PlantedSettings]):
    Settings = PlantedSettings
    subset_keys = ("forms", "cases")

    def units(self) -> Iterator[Unit]:
        settings = self.settings
        for case, form, replicate in product(settings.cases, settings.forms, self.replicates):
            yield {"case": case, "form": form, "replicate": replicate}

    def run(self, unit: Unit, seed: int) -> list[Row]:
        # Every form records the same underlying table.
        data_seed = self.seed("data", unit["case"], unit["replicate"])
        size = asdict(self.settings.designs[unit["case"]])
        dataset = planted(data_seed, **size, form=unit["form"], separation=self.settings.separation)
        model, row = self.fit_auto(dataset, seed)
        assert dataset.relevant is not None
        row["missed"] = int((dataset.relevant & ~model.support_).sum())
        row["extra"] = int((~dataset.relevant & model.support_).sum())
        return [{**size, **row, "data_seed": data_seed}]

    def table(self, results: pd.DataFrame) -> str:
        labels = ["case", "n_rows", "n_variables", "n_relevant", "form"]
        lines = [
            [
                *names,
                group_sums(rows["n_components"] == 2),
                markdown.mean_and_error(rows["ari"]),
                group_sums(rows["missed"] + rows["extra"] == 0),
                markdown.number(rows["missed"].mean()),
                markdown.number(rows["extra"].mean()),
            ]
            for names, rows in results.groupby(labels, sort=False)
        ]
        header = ["design", "rows", "variables", "relevant", "form", "g = 2", "ARI"]
        header += ["variables exact", "missed", "extra"]
        parts = [
            "# Two planted clusters, with g chosen",
            "Missed and extra are the mean numbers of relevant variables left out, and of others "
            "selected. The ARI leaves out a wild row.",
            markdown.table(header, lines),
        ]
        return "\n\n".join(parts)
