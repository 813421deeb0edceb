"""Whether ``inclusion_probability`` is calibrated, and beats the plain selection."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from experiments.after.study import CaseStudy, planted_of, quietly
from experiments.framework import markdown
from experiments.framework.experiment import Row, Unit
from experiments.simulate import named

N_VARIABLES, N_STRONG = 200, 8
EDGES = (0.0, 0.1, 0.3, 0.5, 0.7, 0.9, 1.0)


class Design(NamedTuple):
    """Strong variables, which fix the clusters, beside faint ones and noise.

    Attributes:
        faint: The distribution of the faint shifts, whose ``size`` is in standard deviations.
    """

    n_rows: int = 200
    n_clusters: int = 2
    n_faint: int = 40
    faint: str = "uniform"
    size: float = 0.6
    strong: float = 2.5
    form: str = "measurements"


DESIGNS = {
    "uniform": Design(),
    "normal": Design(faint="normal", size=0.45),
    "fixed": Design(faint="fixed", size=0.35),
    "few": Design(n_faint=10),
    "many": Design(n_faint=100),
    "few_rows": Design(n_rows=60, size=1.0),
    "four_clusters": Design(n_rows=300, n_clusters=4, size=0.7, strong=4.0),
    "overlapping": Design(n_rows=300, n_faint=20, size=0.5, strong=1.0),
    "items": Design(n_rows=300, strong=3.0, form="items"),
    "missing": Design(n_rows=250, form="missing"),
    "survey": Design(n_rows=300, form="survey"),
    "heavy_tails": Design(form="heavy_tails"),
}


def drawn(random: np.random.Generator, design: Design) -> tuple[np.ndarray, np.ndarray]:
    """Return the values and the clusters. Each variable raises or lowers one cluster."""
    truth, count = random.integers(design.n_clusters, size=design.n_rows), design.n_faint
    sizes = {
        "uniform": random.uniform(0.25, 1, count),
        "normal": random.standard_normal(count),
        "fixed": np.ones(count),
    }
    shifts = np.zeros(N_VARIABLES)
    shifts[:N_STRONG], shifts[N_STRONG:][:count] = design.strong, design.size * sizes[design.faint]
    shifts *= random.choice([-1, 1], N_VARIABLES)
    means = shifts * ((np.arange(N_VARIABLES) % design.n_clusters == truth[:, None]) - 0.5)
    is_heavy = design.form == "heavy_tails"
    values = means + (
        random.standard_t(6, means.shape) * 0.82 if is_heavy else random.normal(0 * means)
    )
    if design.form == "missing":
        values[random.random(values.shape) < 0.2] = np.nan
    return (values > 0).astype(int) if design.form == "items" else values, truth


class Inclusion(CaseStudy):
    designs = DESIGNS

    def run(self, unit: Unit, seed: int) -> list[Row]:
        design, random = DESIGNS[unit["case"]], self.random(unit)
        values, truth = drawn(random, design)
        weights = random.lognormal(0, 0.6, len(truth)) if design.form == "survey" else None
        model = self.model(unit["method"], seed, n_components=design.n_clusters, weighting="survey")
        with quietly():
            model.fit(named(values), sample_weight=weights)
        chances = model.variables_["inclusion_probability"].to_numpy()
        if planted_of(model.labels_, truth) is None or np.isnan(chances).any():
            return [{"found": False}]
        is_real = 1.0 * (np.arange(N_VARIABLES) < N_STRONG + design.n_faint)
        columns = {
            "found": True,
            "bin": np.digitize(chances, EDGES[1:-1]),
            "n_variables": 1,
            "expected": chances,
            "real": is_real,
            "brier": (chances - is_real) ** 2,
            "brier_of_selection": (model.support_ - is_real) ** 2,
        }
        return (
            pd.DataFrame(columns).groupby(["found", "bin"]).sum().reset_index().to_dict("records")
        )

    def table(self, results: pd.DataFrame) -> str:
        def cells(rows: pd.DataFrame) -> list[str]:
            sums = rows.groupby("bin")[["n_variables", "expected", "real"]].sum()
            means = sums.div(sums["n_variables"], axis=0).reindex(range(len(EDGES) - 1))
            pairs = zip(means["expected"], means["real"], strict=True)
            ratio = rows["brier"].sum() / max(rows["brier_of_selection"].sum(), 1e-9)
            each = [f"{markdown.number(said)}: {markdown.number(real)}" for said, real in pairs]
            return [*each, markdown.number(ratio)]

        header = [*(f"{low} to {high}" for low, high in pairwise(EDGES)), "Brier, over selection's"]
        return (
            "# Inclusion probabilities\n\nFor each range: the mean probability, and the share of "
            "those variables that do differ.\n\n" + self.by_design(results, header, cells)
        )
