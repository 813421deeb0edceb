"""Whether independent groupings of the same rows come back as one view each."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from itertools import product

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_rand_score

from experiments.auto.study import AutoStudy, Size, numbers
from experiments.auto.tables import crossed
from experiments.framework import markdown
from experiments.framework.config import check_at_least, check_list
from experiments.framework.experiment import Row, Unit
from experiments.studies.study import group_sums

#: The ARI at which a view counts as having found a grouping.
FOUND = 0.9


@dataclass
class CrossedSettings:
    cases: list[str]
    groupings: list[str]
    n_views: list[int]
    designs: dict[str, Size]
    step: float

    def __post_init__(self) -> None:
        check_list("experiment.cases", self.cases, self.designs)
        check_list("experiment.groupings", self.groupings)
        check_list("experiment.n_views", self.n_views)
        check_at_least("The least of experiment.n_views", min(self.n_views), 1)
        most = max(len(numbers("experiment.groupings", each)) for each in self.groupings)
        for case in self.cases:
            size, key = self.designs[case], f"experiment.designs.{case}.n_variables"
            check_at_least(key, size.n_variables, most * size.n_relevant)


class Crossed(AutoStudy[CrossedSettings]):
    Settings = CrossedSettings
    subset_keys = ("cases", "groupings", "n_views")

    def units(self) -> Iterator[Unit]:
        settings = self.settings
        for labels in product(
            settings.cases, settings.groupings, settings.n_views, self.replicates
        ):
            yield dict(zip(("case", "groupings", "n_views", "replicate"), labels, strict=True))

    def run(self, unit: Unit, seed: int) -> list[Row]:
        """A row for each grouping."""
        data_seed = self.seed("data", unit["case"], unit["groupings"], unit["replicate"])
        size = asdict(self.settings.designs[unit["case"]])
        counts = numbers("experiment.groupings", unit["groupings"])
        datasets = crossed(data_seed, **size, n_clusters=counts, step=self.settings.step)
        model, row = self.fit_auto(datasets[0], seed, n_views=unit["n_views"])
        views = [view.labels_ for view in model.views_]
        scores = matched_aris([np.asarray(each.truth) for each in datasets], views)
        fit = {"views": len(views), "seconds": row["seconds"], "data_seed": data_seed}
        return [{"grouping": k, "ari": ari, **fit} for k, ari in enumerate(scores, 1)]

    def table(self, results: pd.DataFrame) -> str:
        lines = []
        results = results.astype({"groupings": str})
        for names, rows in results.groupby(["case", "groupings", "n_views"], sort=False):
            fits = rows.groupby("unit_seed")
            exact = fits["views"].first() == fits.size()
            each = ", ".join(map(markdown.number, rows.groupby("grouping")["ari"].mean()))
            cells = [markdown.span(rows["views"], 0), group_sums(exact), each]
            cells += [
                markdown.number(rows["ari"].min()),
                group_sums(exact & (fits["ari"].min() >= FOUND)),
            ]
            lines.append([*names, *cells])
        header = ["design", "clusters in each grouping", "views allowed", "views found"]
        header += ["as many views as groupings", "mean ARI of each", "least ARI", "recovered"]
        parts = [
            "# Crossed groupings, with g chosen",
            "Views are matched to groupings one to one, and a grouping without a view scores 0. "
            f"A table is recovered if each grouping has an ARI of {FOUND} or more, and no view is "
            "left over.",
            markdown.table(header, lines),
        ]
        return "\n\n".join(parts)


def matched_aris(
    truths: Sequence[NDArray[np.int64]], views: Sequence[NDArray[np.int64]]
) -> list[float]:
    """Each grouping's ARI with a view of its own, or 0 if there are too few views."""
    aris = np.array([[adjusted_rand_score(truth, view) for view in views] for truth in truths])
    groupings, matches = linear_sum_assignment(aris, maximize=True)
    scores = np.zeros(len(truths))
    scores[groupings] = aris[groupings, matches]
    return scores.tolist()
