"""What the default prior's caution costs: both priors on the tables of the paper's scenarios."""

from collections.abc import Iterator
from itertools import product

import pandas as pd

from experiments.framework import markdown
from experiments.framework.experiment import Row, Steps, Unit
from experiments.paper.scenarios import ScenarioSettings
from experiments.studies.study import Study

PRIORS = ("adaptive", "paper")


class Power(Study[ScenarioSettings]):
    Settings = ScenarioSettings

    def units(self) -> Iterator[Unit]:
        for scenario, prior, replicate in product(self.settings.scenarios, PRIORS, self.replicates):
            yield {"scenario": scenario, "prior": prior, "replicate": replicate}

    def run(self, unit: Unit, seed: int) -> Steps[list[Row]]:
        data_seed = self.seed("data", unit["scenario"], unit["replicate"])
        dataset = self.settings.designs[str(unit["scenario"])].simulate(data_seed)
        _, row = yield from self.fit(dataset, seed, n_components=3, prior=unit["prior"])
        return [{**row, "data_seed": data_seed}]

    def table(self, results: pd.DataFrame) -> str:
        lines = []
        for scenario, rows in results.groupby("scenario"):
            paired = rows.pivot(index="data_seed", columns="prior", values=["ari", "nrv"])
            ari, nrv = ([paired[measure, prior] for prior in PRIORS] for measure in ("ari", "nrv"))
            cells = [markdown.mean_and_error(each, 3) for each in (*ari, ari[0] - ari[1])]
            lines.append([scenario, *cells, *(markdown.mean_and_error(each) for each in nrv)])
        header = ["scenario", "ARI, adaptive", "ARI, paper", "difference"]
        header += [f"NRV, {prior}" for prior in PRIORS]
        return "# The two priors on the same tables\n\n" + markdown.table(header, lines)
