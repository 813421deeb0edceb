"""The methods compared on simulated data with three clusters, their number known."""

from collections.abc import Iterator
from dataclasses import astuple, dataclass

import pandas as pd
from matplotlib.figure import Figure
from omegaconf import OmegaConf

from experiments.batched import batched_method
from experiments.data import Dataset, refuse_own_data
from experiments.framework import markdown
from experiments.framework.config import CONFIGS, check_at_least, check_choice, check_list, typed
from experiments.framework.experiment import Experiment, Row, Steps, Unit
from experiments.methods import METHODS, check_methods
from experiments.paper import published
from experiments.paper.agreement import LEVEL, beside, means_differ
from experiments.paper.plots import methods_by_case
from experiments.simulate import shifted_clusters
from gpuvarsel import InputError


@dataclass
class Design:
    n_rows: int
    n_relevant: int
    n_variables: int
    separation: float

    def __post_init__(self) -> None:
        check_at_least("A design's n_rows", self.n_rows, 6)
        check_at_least("A design's n_relevant", self.n_relevant, 0)
        check_at_least("A design's n_variables", self.n_variables, max(1, self.n_relevant))
        check_at_least("A design's separation", self.separation, 0)

    def simulate(self, seed: int) -> Dataset:
        """Three clusters, centred on ε, -ε and 0 in every relevant variable."""
        return shifted_clusters(
            seed,
            n_rows=self.n_rows,
            n_relevant=self.n_relevant,
            n_variables=self.n_variables,
            centres=(self.separation, -self.separation, 0),
        )


def paper_designs() -> dict[str, Design]:
    """The designs of ``configs/experiment/scenarios.yaml``, by number."""
    designs = OmegaConf.load(CONFIGS / "experiment" / "scenarios.yaml").experiment.designs
    return {name: typed(Design, design) for name, design in designs.items()}


@dataclass
class ScenarioSettings:
    scenarios: list[int]
    designs: dict[str, Design]
    max_variables: dict[str, int]

    def __post_init__(self) -> None:
        if not all(name.isdecimal() for name in self.designs):
            raise InputError("The keys of experiment.designs must be whole numbers. Renumber them.")
        check_list("experiment.scenarios", self.scenarios, [int(name) for name in self.designs])
        for method in self.max_variables:
            check_choice("A key of experiment.max_variables", method, METHODS)


class Scenarios(Experiment[ScenarioSettings]):
    Settings = ScenarioSettings

    def prepare(self) -> dict[str, str]:
        refuse_own_data(self.config.data)
        check_methods(self.config)
        return {}

    def units(self) -> Iterator[Unit]:
        for scenario in self.settings.scenarios:
            n_variables = self._design(scenario).n_variables
            for method in self.config.methods:
                if n_variables <= self.settings.max_variables.get(method, n_variables):
                    for replicate in self.replicates:
                        yield {"scenario": scenario, "method": method, "replicate": replicate}

    def run(self, unit: Unit, seed: int) -> Steps[list[Row]]:
        data_seed = self.seed("data", unit["scenario"], unit["replicate"])
        dataset = self._design(unit["scenario"]).simulate(data_seed)
        _, row = yield from batched_method(unit["method"], dataset, [3], self.config, seed)
        return [{**row, "data_seed": data_seed}]

    def table(self, results: pd.DataFrame) -> str:
        parts = [
            "# Methods on simulated data",
            "Mean ± standard error over replicates, with the paper's figure in brackets. "
            f"Bold marks a difference at the {LEVEL:.0%} level; times are not tested.",
            markdown.table(
                ["scenario", "method", "NRV", "RRR", "RIR", "ARI", "seconds"],
                self._method_rows(results),
            ),
        ]
        ours = results[results["method"] == "micl"]
        if ours["occurrence"].notna().any():
            parts += [
                "## Starts that reached the best optimum",
                markdown.table(["scenario", "mean", "min", "max"], self._occurrence_rows(ours)),
            ]
        return "\n\n".join(parts)

    def plots(self, results: pd.DataFrame) -> dict[str, Figure]:
        paper = {
            (scenario, method): self._published(scenario, method)
            for scenario, method in zip(results["scenario"], results["method"], strict=True)
        }
        measures = {
            "ari": "adjusted Rand index",
            "rrr": "relevant variables kept (RRR)",
            "rir": "irrelevant variables dropped (RIR)",
        }
        return {"scenarios": methods_by_case(results, "scenario", measures, paper)}

    def _design(self, scenario: int) -> Design:
        return self.settings.designs[str(scenario)]

    def _published(self, scenario: int, method: str) -> dict[str, float]:
        figures = published.SCENARIOS.get(astuple(self._design(scenario)), {}).get(method, ())
        return dict(zip(published.SCENARIO_MEASURES, figures, strict=False))

    def _method_rows(self, results: pd.DataFrame) -> Iterator[list[object]]:
        for scenario, of_scenario in results.groupby("scenario"):
            for method, rows in of_scenario.groupby("method", sort=False):
                paper = self._published(scenario, method)
                cells: list[object] = [scenario, f"`{method}`"]
                for measure in published.SCENARIO_MEASURES:
                    ours = markdown.mean_and_error(rows[measure])
                    if measure in paper:
                        differs = measure != "seconds" and means_differ(
                            rows[measure], paper[measure], published.SCENARIO_REPLICATES
                        )
                        ours = beside(ours, markdown.number(paper[measure]), differs)
                    cells.append(ours)
                yield cells

    def _occurrence_rows(self, ours: pd.DataFrame) -> Iterator[list[object]]:
        for scenario, counts in ours.groupby("scenario")["occurrence"]:
            cells = [markdown.mean_and_error(counts, 1)]
            cells += [markdown.number(count, 0) for count in (counts.min(), counts.max())]
            if paper := published.OCCURRENCES.get(astuple(self._design(scenario))):
                cells = [beside(cell, str(count)) for cell, count in zip(cells, paper, strict=True)]
            yield [scenario, *cells]
