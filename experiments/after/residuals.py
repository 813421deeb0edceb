"""Whether ``residuals`` holds its level, and puts a planted pair first."""

import numpy as np
import pandas as pd

from experiments.after.classes import CLASSES
from experiments.after.study import CaseStudy, percent, planted_of, quietly
from experiments.framework.experiment import Row, Unit
from gpuvarsel import residuals

#: In the planted pair, the second variable copies the first in this share of the rows.
COPIED = 0.35


class Residuals(CaseStudy):
    """Each table is fitted as it is, and again with its first two variables made dependent."""

    designs = CLASSES

    def run(self, unit: Unit, seed: int) -> list[Row]:
        design, random = CLASSES[unit["case"]], self.random(unit)
        truth, weights = design.draw_classes(random)
        values = design.draw_values(random, truth)
        planted = values.copy()
        planted[:, 1] = np.where(random.random(len(truth)) < COPIED, values[:, 0], values[:, 1])
        found = []
        for table in design.table(random, values), design.table(random, planted):
            model = self.model(unit["method"], seed, **design.options(unit["method"]))
            with quietly():
                model.fit(table, sample_weight=weights)
                found.append(residuals(model, table, sample_weight=weights))
            if planted_of(model.labels_, truth) is None or found[-1].empty:
                return [{"found": False}]
        null, real = found
        return [
            {
                "found": True,
                "rejected_5": (null["p_value"] < 0.05).mean(),
                "rejected_1": (null["p_value"] < 0.01).mean(),
                "false_alarm": bool(null.attrs["notes"]),
                "first": real.iloc[0, :2].tolist() == table.columns[:2].tolist(),
                "named": bool(real.attrs["notes"]),
            }
        ]

    def table(self, results: pd.DataFrame) -> str:
        header = {
            "rejected_5": "independent pairs rejected at 5%",
            "rejected_1": "at 1%",
            "false_alarm": "false warnings",
            "first": "planted pair first",
            "named": "warned of",
        }
        return "# Dependence within clusters, in %\n\n" + self.by_design(
            results, list(header.values()), lambda rows: [percent(rows[name]) for name in header]
        )
