"""Whether a panel does on new rows what its curve claims, and how few variables it needs."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from experiments.after.study import AfterStudy, check_cases, quietly
from experiments.auto.study import Size
from experiments.auto.tables import FORMS
from experiments.data.bench import Bench
from experiments.framework import markdown
from experiments.framework.config import check_at_least, check_list
from experiments.framework.experiment import Row, Unit
from experiments.simulate import named
from experiments.studies.study import group_sums
from gpuvarsel import panel

TOLERANCE = 0.03


@dataclass
class PanelDesign(Size):
    """Four clusters, with N(0, ``shift``²) means in the relevant columns."""

    shift: float
    form: str
    method: str
    is_survey: bool = False


@dataclass
class PanelSettings:
    cases: list[str]
    designs: dict[str, PanelDesign]
    new_rows: int
    tables: list[str]

    def __post_init__(self) -> None:
        check_cases(self.cases, self.designs)
        check_at_least("experiment.new_rows", self.new_rows, 1)
        for case in self.cases:
            check_list("A design's method", [self.designs[case].method], AfterStudy.methods)


class Panels(AfterStudy[PanelSettings]):
    Settings = PanelSettings
    subset_keys = ("cases", "tables")

    def units(self) -> Iterator[Unit]:
        for case, replicate in product(self.settings.cases, self.replicates):
            yield {"source": "simulated", "case": case, "replicate": replicate}
        for name, replicate in product(self.settings.tables, self.first_replicates(1)):
            yield {"source": "bench", "case": name, "replicate": replicate}

    def run(self, unit: Unit, seed: int) -> list[Row]:
        if unit["source"] == "bench":
            table = Bench.beside(self.config.data.folder).load(unit["case"]).table
            with quietly():
                found = panel(model := self.model("auto", seed).fit(table), table)
            figures = {"size": len(found.variables), "claim": found.agreement}
            return [{"n_components": model.n_components_, **figures}]
        design = self.settings.designs[unit["case"]]
        random, count = np.random.default_rng(self.seed("data", dict(unit))), design.n_rows
        truth = random.integers(4, size=count + self.settings.new_rows)
        values = random.standard_normal((len(truth), design.n_variables))
        values[:, : design.n_relevant] += random.normal(0, design.shift, (4, design.n_relevant))[
            truth
        ]
        table = named(FORMS[design.form](random, values))
        weights = random.lognormal(0, 0.3, len(truth)) * (1 + (truth == 0)) ** design.is_survey
        own, later = (weights[:count], weights[count:]) if design.is_survey else (None, None)
        model, new = self.model(design.method, seed, n_components=4), table[count:]
        with quietly():
            found = panel(
                model.fit(table[:count], sample_weight=own), table[:count], sample_weight=own
            )
            hits = found.predict(new[found.variables]) == model.predict(new)
        agreement = np.average(hits, weights=later)
        return [{"size": len(found.variables), "claim": found.agreement, "new": agreement}]

    def table(self, results: pd.DataFrame) -> str:
        is_real, lines = results["source"] == "bench", []
        for case, rows in results[~is_real].groupby("case", sort=False):
            gaps = rows["new"] - rows["claim"]
            means = [markdown.number(rows[name].mean(), 3) for name in ("claim", "new")]
            within = group_sums(gaps.abs() <= TOLERANCE), markdown.number(gaps.abs().max(), 3)
            lines.append([case, markdown.span(rows["size"], 0), *means, *within])
        header = ["design", "variables", "claim", "on new rows", f"within {TOLERANCE}", "worst gap"]
        real = [
            [row.case, int(row.n_components), row.size, markdown.number(row.claim, 3)]
            for row in results[is_real].itertuples()
        ]
        parts = ["# Panels", markdown.table(header, lines)]
        parts += [markdown.table(["table", "clusters", "variables", "claim"], real)] * bool(real)
        return "\n\n".join(parts)
