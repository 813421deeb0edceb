"""How many markers with a small q-value are false, and whether slices of one cloud get none."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from experiments.after.study import AfterStudy, check_cases, quietly
from experiments.auto.study import Size
from experiments.auto.tables import FORMS, cloud
from experiments.framework import markdown
from experiments.framework.experiment import Row, Unit
from experiments.simulate import named
from experiments.studies.study import group_sums

LEVEL = 0.05
SHARES = (0.5, 0.35, 0.15)


@dataclass
class MarkerDesign(Size):
    """Three clusters, with N(0, ``shift``²) means in the relevant columns. No shift is a cloud."""

    shift: float
    form: str
    is_survey: bool = False


@dataclass
class MarkerSettings:
    cases: list[str]
    designs: dict[str, MarkerDesign]

    def __post_init__(self) -> None:
        check_cases(self.cases, self.designs)


class Markers(AfterStudy[MarkerSettings]):
    """A marker is false if its column was drawn alike in all clusters."""

    Settings = MarkerSettings
    subset_keys = ("cases",)
    methods = ("auto",)

    def units(self) -> Iterator[Unit]:
        for case, replicate in product(self.settings.cases, self.replicates):
            yield {"case": case, "replicate": replicate}

    def run(self, unit: Unit, seed: int) -> list[Row]:
        design, data_seed = self.settings.designs[unit["case"]], self.seed("data", dict(unit))
        random, shape = np.random.default_rng(data_seed), (design.n_rows, design.n_variables)
        values = (
            random.standard_normal(shape)
            if design.shift
            else cloud(data_seed, *shape, "factors").table.to_numpy(copy=True)
        )
        means = random.normal(0, design.shift, (len(SHARES), design.n_relevant))
        values[:, : design.n_relevant] += means[random.choice(len(SHARES), len(values), p=SHARES)]
        table = named(FORMS[design.form](random, values))
        weights = random.lognormal(0, 0.5, len(table)) if design.is_survey else None
        with quietly():
            model = self.model("auto", seed, n_components=None if design.shift else len(SHARES))
            model.fit(table, sample_weight=weights)
        markers = pd.concat([model.markers_, *(level.markers_ for level in model.levels_)])
        markers = markers.drop_duplicates(["variable", "effect_size"])
        cited = markers["variable"][markers["q_value"] < LEVEL]
        is_real = cited.isin(table.columns[: design.n_relevant if design.shift else 0])
        counts = {"markers": len(markers), "cited": len(cited), "false": int((~is_real).sum())}
        return [{**counts, "tested": markers["q_value"].notna().any()}]

    def table(self, results: pd.DataFrame) -> str:
        lines = [
            [
                case,
                group_sums(rows["tested"]),
                *(f"{rows[name].sum():,}" for name in ("markers", "cited", "false")),
                markdown.number(100 * (rows["false"] / rows["cited"].clip(lower=1)).max(), 1),
            ]
            for case, rows in results.groupby("case", sort=False)
        ]
        header = ["design", "tables with q-values", "markers", f"q < {LEVEL}", "false"]
        return "# Markers of all levels\n\n" + markdown.table([*header, "worst table, %"], lines)
