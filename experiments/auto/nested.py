"""Whether one level finds the families, and another the types inside them."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import pandas as pd
from sklearn.metrics import adjusted_rand_score

from experiments.auto.study import AutoStudy
from experiments.auto.tables import FORMS, nested
from experiments.framework import markdown
from experiments.framework.config import check_at_least, check_list
from experiments.framework.experiment import Row, Unit


@dataclass
class NestedDesign:
    n_rows: int
    types: list[int]


@dataclass
class NestedSettings:
    cases: list[str]
    forms: list[str]
    designs: dict[str, NestedDesign]
    n_variables: int

    def __post_init__(self) -> None:
        check_list("experiment.cases", self.cases, self.designs)
        check_list("experiment.forms", self.forms, FORMS)
        most = max(len(self.designs[case].types) for case in self.cases)
        check_at_least("experiment.n_variables", self.n_variables, 28 * most)


class Nested(AutoStudy[NestedSettings]):
    Settings = NestedSettings
    subset_keys = ("cases", "forms")

    def units(self) -> Iterator[Unit]:
        settings = self.settings
        for case, form, replicate in product(settings.cases, settings.forms, self.replicates):
            yield {"case": case, "form": form, "replicate": replicate}

    def run(self, unit: Unit, seed: int) -> list[Row]:
        design, data_seed = self.settings.designs[unit["case"]], self.seed("data", dict(unit))
        sizes = design.n_rows, design.types, self.settings.n_variables
        families, types = nested(data_seed, *sizes, unit["form"])
        model, row = self.fit_auto(types, seed)
        for name, dataset in {"families": families, "types": types}.items():
            row[name] = max(adjusted_rand_score(dataset.truth, v.labels_) for v in model.levels_)
        return [{**row, "data_seed": data_seed}]

    def table(self, results: pd.DataFrame) -> str:
        lines = [
            [
                *names,
                *(markdown.mean_and_error(rows[name]) for name in ("families", "types", "ari")),
                *(markdown.number(rows[name].min()) for name in ("families", "types")),
            ]
            for names, rows in results.groupby(["case", "form"], sort=False)
        ]
        header = ["design", "form", "best level, families", "best level, types", "labels_, types"]
        header += ["least, families", "least, types"]
        return "# Families and their types: ARI\n\n" + markdown.table(header, lines)
