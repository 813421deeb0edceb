"""Whether the intervals of ``profiles`` cover, where classes overlap."""

import numpy as np
import pandas as pd
import scipy

from experiments.after.classes import CLASSES
from experiments.after.study import CaseStudy, percent, planted_of, quietly
from experiments.framework.experiment import Row, Unit
from gpuvarsel import profiles


class Profiles(CaseStudy):
    designs = CLASSES

    def run(self, unit: Unit, seed: int) -> list[Row]:
        design, random = CLASSES[unit["case"]], self.random(unit)
        truth, weights = design.draw_classes(random)
        table = design.table(random, design.draw_values(random, truth))
        model = self.model(unit["method"], seed, **design.options(unit["method"]))
        with quietly():
            model.fit(table, sample_weight=weights)
            if (planted := planted_of(model.labels_, truth)) is None:
                return [{"found": False}]
            found = profiles(model, table, sample_weight=weights)
        true = design.means[planted[found["cluster"]], table.columns.get_indexer(found["variable"])]
        if design.form in ("items", "ratings"):
            n_trials = 3 if design.form == "ratings" else 1
            true = scipy.stats.binom.pmf(found["category"].astype(int), n_trials, true)
        shares, proportions = found.attrs["shares"], np.array(design.proportions)[planted]
        is_covered = (found["low"] <= true) & (true <= found["high"])
        is_extreme = (np.abs(true - 0.5) > 0.47) & (design.form == "items")
        return [
            {
                "found": True,
                "wrong_labels": np.mean(planted[model.labels_] != truth),
                "covered": is_covered.mean(),
                "covered_extreme": is_covered[is_extreme].mean(),
                "covered_proportions": np.mean(
                    (shares["low"] <= proportions) & (proportions <= shares["high"])
                ),
            }
        ]

    def table(self, results: pd.DataFrame) -> str:
        header = ["wrong labels", "means and shares", "shares within 0.02 of 0 or 1", "proportions"]
        columns = ["wrong_labels", "covered", "covered_extreme", "covered_proportions"]
        return "# Coverage of the profiles' 95% intervals, in %\n\n" + self.by_design(
            results, header, lambda rows: [percent(rows[name]) for name in columns]
        )
