"""What ``AutoMixture`` loses against ``VarSelMixture`` on tables that suit the latter's model."""

from collections.abc import Iterator
from dataclasses import asdict, astuple, dataclass
from itertools import product

import pandas as pd

from experiments.auto.study import MODES, AutoStudy
from experiments.framework import markdown
from experiments.framework.config import check_list
from experiments.framework.experiment import Row, Steps, Unit
from experiments.paper.scenarios import Design, paper_designs
from experiments.simulate import scattered
from experiments.studies.study import group_sums

_METHODS = ("auto", "micl")


@dataclass
class AutoScenarioSettings:
    scenarios: list[int]
    needles: list[int]
    needle_designs: dict[str, Design]
    clusters: list[str]

    def __post_init__(self) -> None:
        check_list("experiment.clusters", self.clusters, MODES)
        if self.scenarios:
            check_list("experiment.scenarios", list(map(str, self.scenarios)), paper_designs())
        if self.needles:
            check_list("experiment.needles", list(map(str, self.needles)), self.needle_designs)


class AutoScenarios(AutoStudy[AutoScenarioSettings]):
    Settings = AutoScenarioSettings
    methods = _METHODS
    subset_keys = ("scenarios", "needles", "clusters")

    def units(self) -> Iterator[Unit]:
        settings = self.settings
        cases = list(product(["scenario"], settings.scenarios, settings.clusters))
        if "chosen" in settings.clusters:
            cases += product(["needles"], settings.needles, ["chosen"])
        for (family, number, clusters), method, replicate in product(
            cases, self.config.methods, self.replicates
        ):
            case = {"family": family, "number": number, "clusters": clusters}
            yield {**case, "method": method, "replicate": replicate}

    def run(self, unit: Unit, seed: int) -> Steps[list[Row]]:
        # The seeds are those of the studies `scenarios` and `needles`, and so are the tables.
        if unit["family"] == "scenario":
            design = paper_designs()[str(unit["number"])]
            data_seed = self.seed("data", unit["number"], unit["replicate"])
            dataset = design.simulate(data_seed)
        else:
            design = self.settings.needle_designs[str(unit["number"])]
            data_seed = self.seed("data", {**asdict(design), "replicate": unit["replicate"]})
            dataset = scattered(design.simulate(data_seed), self.seed("places", data_seed))
        known = {"n_components": 3} if unit["clusters"] == "known" else {}
        if unit["method"] == "auto":
            _, row = self.fit_auto(dataset, seed, **known)
        else:
            _, row = yield from self.fit(dataset, seed, **known)
        size = "{0:,} × {2:,}, {1} relevant".format(*astuple(design))
        return [{"size": size, **row, "data_seed": data_seed}]

    def table(self, results: pd.DataFrame) -> str:
        lines = []
        cases = results.groupby(["family", "number", "size", "clusters"], sort=False)
        for (family, number, size, clusters), rows in cases:
            ari = rows.pivot(index="data_seed", columns="method", values="ari")
            auto, micl = (column for _, column in ari.reindex(columns=_METHODS).items())
            cells = [markdown.mean_and_error(each, 3) for each in (auto, micl, micl - auto)]
            runs = [rows[rows["method"] == method] for method in _METHODS]
            cells += [group_sums(each["n_components"] == 3) for each in runs]
            cells += [markdown.number(each["nrv"].mean(), 1) for each in runs]
            lines.append([f"{family} {number}", size, clusters, *cells])
        header = ["design", "size", "g", "ARI, `auto`", "ARI, `micl`", "loss"]
        header += [f"{name}, `{method}`" for name in ("g = 3", "NRV") for method in _METHODS]
        parts = [
            "# AutoMixture beside VarSelMixture",
            "Mean ± standard error. The loss is the ARI of `micl` (VarSelMixture) less that of "
            "`auto` on the same table.",
            markdown.table(header, lines),
        ]
        return "\n\n".join(parts)
