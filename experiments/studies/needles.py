"""Whether a few relevant variables are found among thousands, with g chosen."""

from collections.abc import Iterator
from dataclasses import asdict, astuple, dataclass
from itertools import product

import pandas as pd

from experiments.framework import markdown
from experiments.framework.config import check_list
from experiments.framework.experiment import Row, Steps, Unit
from experiments.paper.scenarios import Design
from experiments.simulate import scattered
from experiments.studies.study import Study, group_sums

_SHAPE = ["n_rows", "n_relevant", "n_variables", "separation"]


@dataclass
class NeedleSettings:
    designs: list[Design]

    def __post_init__(self) -> None:
        check_list("experiment.designs", [astuple(design) for design in self.designs])


class Needles(Study[NeedleSettings]):
    Settings = NeedleSettings

    def units(self) -> Iterator[Unit]:
        for design, replicate in product(self.settings.designs, self.replicates):
            yield {**asdict(design), "replicate": replicate}

    def run(self, unit: Unit, seed: int) -> Steps[list[Row]]:
        data_seed = self.seed("data", dict(unit))
        dataset = Design(*(unit[key] for key in _SHAPE)).simulate(data_seed)
        dataset = scattered(dataset, self.seed("places", data_seed))
        model, row = yield from self.fit(dataset, seed)
        wrong = int((model.support_ != dataset.relevant).sum())
        return [{**row, "wrong_variables": wrong, "data_seed": data_seed}]

    def table(self, results: pd.DataFrame) -> str:
        lines = [
            [
                *design,
                group_sums(rows["wrong_variables"] <= 1),
                group_sums(rows["wrong_variables"] == 0),
                group_sums(rows["n_components"] == 3),
                markdown.mean_and_error(rows["ari"]),
            ]
            for design, rows in results.groupby(_SHAPE, sort=False)
        ]
        header = ["rows", "relevant", "variables", "ε", "within one", "exact", "g = 3", "ARI"]
        return "# Few relevant variables among many\n\n" + markdown.table(header, lines)
