"""Whether the interval of an outcome's share covers, and stays short, near 0 and 1."""

import numpy as np
import pandas as pd

from experiments.after.classes import CLASSES
from experiments.after.study import CaseStudy, percent, planted_of, quietly
from experiments.framework.experiment import Row, Unit
from gpuvarsel.after import relating
from gpuvarsel.after.clustered import Clustered
from gpuvarsel.after.outcomes import AuxiliaryVariable
from gpuvarsel.data.extras import Extras
from gpuvarsel.results.prediction import Predictor

#: The first class has each of these shares in turn, and the others have the last. A share near 1
#: is that of the other category, and has the same interval mirrored.
SHARES, ELSEWHERE = (0.0, 0.005, 0.02, 0.05), 0.4
DRAWS = 10


class RareOutcomes(CaseStudy):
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
        # Only the command's outputs have the intervals, so this calls what the command does.
        clustered, rows = Clustered.of(Predictor.of(model), table, None, Extras(weights)), []
        for share in SHARES:
            draws = random.random((DRAWS, len(truth))) < np.where(truth == 0, share, ELSEWHERE)
            outcomes = [AuxiliaryVariable("rare", 1.0 * each, [0, 1]) for each in draws]
            found, place = relating.relate(clustered, outcomes).outcomes, (1, planted.argmin())
            low, high = np.array([(each.low[place], each.high[place]) for each in found]).T
            covered, widths = np.mean((low <= share) & (share <= high)), high - low
            facts = {"covered": covered, "width": widths.mean(), "widest": widths.max()}
            rows.append({"found": True, "share": share} | facts)
        return rows

    def table(self, results: pd.DataFrame) -> str:
        def cells(rows: pd.DataFrame) -> list[str]:
            covered = [percent(rows["covered"][rows["share"] == share]) for share in SHARES]
            return [*covered, percent(rows["width"]), f"{100 * rows['widest'].max():.1f}"]

        header = [*(f"covered at {share:.1%}" for share in SHARES), "mean width", "widest"]
        return "# An outcome's share near 0, in %\n\n" + self.by_design(results, header, cells)
