"""Whether ``membership_odds`` is unbiased, covers, and holds its level, where classes overlap."""

import numpy as np
import pandas as pd

from experiments.after.classes import CLASSES, Classes
from experiments.after.study import CaseStudy, percent, planted_of, quietly
from experiments.framework import markdown
from experiments.framework.experiment import Row, Unit
from gpuvarsel import membership_odds

#: The log odds of the last class against the first. The follower only correlates with the age.
EFFECTS = {"age": 0.8, "sex": -0.6, "follower": 0.0}
LEVEL = 0.05


def drawn(
    random: np.random.Generator, design: Classes
) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray, np.ndarray | None]:
    """Return the table, its predictors, the classes and any weights.

    The effects grow evenly from the first class to the last. A survey's weights depend on the sex.
    """
    age, sex = random.standard_normal(design.n_rows), random.random(design.n_rows) < 0.5
    predictors = pd.DataFrame({"age": age, "sex": sex, "follower": random.normal(0.7 * age, 0.7)})
    effect = EFFECTS["age"] * age + EFFECTS["sex"] * (sex - 0.5)
    log_odds = np.log(design.proportions) + np.outer(effect, np.linspace(0, 1, len(design.means)))
    truth = (log_odds + random.gumbel(size=log_odds.shape)).argmax(1)
    weights = (1 + 2 * sex) * random.lognormal(0, 0.4, len(sex)) if design.is_survey else None
    return design.table(random, design.draw_values(random, truth)), predictors, truth, weights


class Odds(CaseStudy):
    designs = CLASSES

    def run(self, unit: Unit, seed: int) -> list[Row]:
        design = CLASSES[unit["case"]]
        table, predictors, truth, weights = drawn(self.random(unit), design)
        model = self.model(unit["method"], seed, **design.options(unit["method"]))
        with quietly():
            model.fit(table, sample_weight=weights)
            if (planted := planted_of(model.labels_, truth)) is None:
                return [{"found": False}]
            found = membership_odds(
                model, table, predictors, reference=planted.argmin(), sample_weight=weights
            )
        true = found["predictor"].map(EFFECTS) * planted[found["cluster"]] / planted.max()
        columns = {
            "found": True,
            "predictor": found["predictor"],
            "class": planted[found["cluster"]],
            "error": np.log(found["odds_ratio"]) - true,
            "covered": (found["low"] <= np.exp(true)) & (np.exp(true) <= found["high"]),
            "rejected": found["p_value"] < LEVEL,
        }
        return pd.DataFrame(columns).to_dict("records")

    def table(self, results: pd.DataFrame) -> str:
        def cells(rows: pd.DataFrame) -> list[str]:
            bias = rows.groupby(["predictor", "class"])["error"].mean().abs().max()
            follower = rows[rows["predictor"] == "follower"]
            return [
                markdown.number(bias, 3),
                percent(rows["covered"]),
                percent(follower["rejected"]),
            ]

        header = ["worst bias of a log odds", "covered, %", "follower rejected, %"]
        return "# Predictors of membership\n\n" + self.by_design(results, header, cells)
