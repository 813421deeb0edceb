"""Whether the tests of ``relate`` hold their level under survey weights."""

import numpy as np
import pandas as pd

from experiments.after.study import CaseStudy, percent, quietly
from experiments.framework.experiment import Row, Unit
from experiments.simulate import named
from gpuvarsel import relate

#: What a row's weight depends on, beside chance.
DESIGNS = ("none", "chance", "cluster", "outcome", "both", "both_unequal")
N_ROWS, N_CLUSTERS, DRAWS, LEVEL = 450, 3, 20, 0.05


class WeightedTests(CaseStudy):
    """No outcome differs between the clusters in the population.

    Half of the population is in a stratum with higher outcomes. A design may sample that stratum,
    or the first cluster, a quarter as often.
    """

    designs = DESIGNS

    def run(self, unit: Unit, seed: int) -> list[Row]:
        case, random = unit["case"], self.random(unit)
        cells = np.ones((N_CLUSTERS, 2))
        cells[0] *= 4 if case == "cluster" or "both" in case else 1
        cells[:, 1] *= 4 if case in ("outcome", "both") else 1
        cells[1, 1] *= 4 if case == "both_unequal" else 1
        drawn = random.choice(cells.size, N_ROWS, p=(1 / cells / (1 / cells).sum()).ravel())
        truth, stratum = np.divmod(drawn, 2)
        weights = cells[truth, stratum] * random.lognormal(0, 0.5 * (case != "none"), N_ROWS)
        table = named(random.normal(6.0 * (np.arange(6) % N_CLUSTERS == truth[:, None])))
        model = self.model(unit["method"], seed, n_components=N_CLUSTERS, weighting="survey")
        with quietly():
            model.fit(table, sample_weight=weights)
        rejected = []
        for _ in range(DRAWS):
            latent = random.normal(1.5 * stratum, size=(3, N_ROWS))
            outcomes = {
                "number": latent[0],
                "two_categories": latent[1] > 1.2,
                "four_categories": np.digitize(latent[2], [-0.3, 0.7, 1.7]),
            }
            times, ends = random.exponential(1 / (1 + 2 * stratum)), random.uniform(0, 2, N_ROWS)
            survival = pd.Series(np.minimum(times, ends), name="survival"), times < ends
            with quietly():
                found = relate(model, table, outcomes, survival=survival, sample_weight=weights)
            rejected.append(found.groupby("outcome")["p_value"].first() < LEVEL)
        return [{"found": True} | pd.DataFrame(rejected).mean().to_dict()]

    def table(self, results: pd.DataFrame) -> str:
        header = ["number", "two_categories", "four_categories", "survival"]
        return "# True nulls rejected at the 5% level, in %\n\n" + self.by_design(
            results, header, lambda rows: [percent(rows[name]) for name in header]
        )
