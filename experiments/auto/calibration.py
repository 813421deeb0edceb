"""Whether the fitted rows are in their cluster as often as their probabilities say."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from itertools import product

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from experiments.auto.study import MODES, AutoStudy, Size
from experiments.auto.tables import overlapping
from experiments.framework import markdown
from experiments.framework.config import check_at_least, check_list
from experiments.framework.experiment import Row, Unit
from experiments.studies.study import group_sums
from gpuvarsel import InputError

#: The edges of the bins of probability.
EDGES = (0.0, 0.55, 0.65, 0.75, 0.85, 0.95, 0.99, 1.0)
_ABOUT_FOUR_FIFTHS = EDGES.index(0.75)


@dataclass
class Overlap(Size):
    distance: float
    correlation: float

    def __post_init__(self) -> None:
        super().__post_init__()
        check_at_least("A design's distance", self.distance, 0)
        if not 0 <= self.correlation < 1:
            raise InputError("Give a design a correlation of at least 0, and less than 1.")


@dataclass
class CalibrationSettings:
    cases: list[str]
    clusters: list[str]
    designs: dict[str, Overlap]

    def __post_init__(self) -> None:
        check_list("experiment.cases", self.cases, self.designs)
        check_list("experiment.clusters", self.clusters, MODES)


class Calibration(AutoStudy[CalibrationSettings]):
    Settings = CalibrationSettings
    subset_keys = ("cases", "clusters")

    def units(self) -> Iterator[Unit]:
        settings = self.settings
        for case, mode, replicate in product(settings.cases, settings.clusters, self.replicates):
            yield {"case": case, "clusters": mode, "replicate": replicate}

    def run(self, unit: Unit, seed: int) -> list[Row]:
        """A row for each bin of probability."""
        data_seed = self.seed("data", unit["case"], unit["replicate"])
        dataset = overlapping(data_seed, **asdict(self.settings.designs[unit["case"]]))
        count = 2 if unit["clusters"] == "known" else None
        model, row = self.fit_auto(dataset, seed, n_components=count)
        assert dataset.truth is not None
        bins = binned(np.asarray(model.predict_proba(dataset.table)), dataset.truth)
        return [{**each, **row, "data_seed": data_seed} for each in bins]

    def table(self, results: pd.DataFrame) -> str:
        summary, lines = [], []
        for names, rows in results.groupby(["case", "clusters"], sort=False):
            bins, fits = _reliability(rows), rows[rows["bin"] == 0]
            cells = {
                k: [int(each["rows"]), *(markdown.number(each[c], 3) for c in ("given", "right"))]
                for k, each in bins.iterrows()
            }
            found = [group_sums(fits["n_components"] == 2), markdown.mean_and_error(fits["ari"])]
            summary.append([*names, *found, bins["rows"].sum(), *cells[_ABOUT_FOUR_FIFTHS]])
            lines += [[*names, f"{EDGES[k]} to {EDGES[k + 1]}", *cells[k]] for k in cells]
        figures = ["rows", "mean probability", "share right"]
        parts = [
            "# Probabilities of the fitted rows",
            "Two overlapping clusters. A row is right if its likeliest cluster is its true one, "
            "once the clusters are matched one to one. The rows of all runs are pooled, whatever "
            "g they chose.",
            "## Rows given 0.75 to 0.85",
            markdown.table(["design", "g", "g = 2", "ARI", "all rows", *figures], summary),
            "## All rows",
            markdown.table(["design", "g", "probability", *figures], lines),
        ]
        return "\n\n".join(parts)

    def plots(self, results: pd.DataFrame) -> dict[str, Figure]:
        figure = Figure(figsize=(5.5, 4.5), layout="constrained")
        axes = figure.subplots()
        axes.plot([0.5, 1], [0.5, 1], color="0.7", linewidth=1)
        for (case, mode), rows in results.groupby(["case", "clusters"], sort=False):
            bins = _reliability(rows).dropna()
            axes.plot(bins["given"], bins["right"], "o-", ms=4, label=f"{case}, g {mode}")
        axes.set(xlabel="probability given", ylabel="share of rows that are right")
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False)
        return {"calibration": figure}


def binned(probabilities: NDArray[np.float64], truth: NDArray[np.int64]) -> list[Row]:
    """For each bin: its rows, how many are right, and the sum of their highest probabilities."""
    labels, highest = probabilities.argmax(axis=1), probabilities.max(axis=1)
    shared = np.zeros((probabilities.shape[1], truth.max() + 1))
    np.add.at(shared, (labels, truth), 1)
    matched = np.zeros(shared.shape, bool)
    matched[linear_sum_assignment(shared, maximize=True)] = True
    right, bins = matched[labels, truth], np.digitize(highest, EDGES[1:-1])
    return [
        {
            "bin": k,
            "rows": int((bins == k).sum()),
            "rows_right": int(right[bins == k].sum()),
            "probability_sum": float(highest[bins == k].sum()),
        }
        for k in range(len(EDGES) - 1)
    ]


def _reliability(results: pd.DataFrame) -> pd.DataFrame:
    sums = results.groupby("bin")[["rows", "rows_right", "probability_sum"]].sum()
    return sums.assign(
        given=sums["probability_sum"] / sums["rows"], right=sums["rows_right"] / sums["rows"]
    )
