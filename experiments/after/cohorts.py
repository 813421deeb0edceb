"""How well ``transfer`` labels new cohorts, finds new types, and judges replication."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from experiments.after.cohort_tables import DOMINANT, KINDS, NEW_TYPE, CohortDesign, Population
from experiments.after.study import AfterStudy, planted_of, quietly
from experiments.data.bench import Bench
from experiments.framework import markdown
from experiments.framework.config import check_list
from experiments.framework.experiment import Row, Unit
from gpuvarsel import InputError, panel, transfer

#: The figures of a simulated design, and their headings.
FIGURES = {
    "same": "right: as it is",
    "skewed": "80% in one",
    "platform": "platform",
    "both": "both",
    "both_predict": "both, by `predict`",
    "new_found": "new type marked",
    "others_marked": "others marked",
    "replicated": "replicated: present",
    "absent": "absent",
    "replaced": "replaced",
    "cloud": "cloud",
    "aligned_cloud": "aligned cloud",
    "false_warning": "warned: as it is",
    "warning": "platform",
}


@dataclass
class CohortSettings:
    """``pairs`` are breast cancer cohorts of the bench, as in "vdx-nki"."""

    cases: list[str]
    designs: dict[str, CohortDesign]
    pairs: list[str]

    def __post_init__(self) -> None:
        check_list("experiment.cases", self.cases, self.designs)
        for design in (self.designs[case] for case in self.cases):
            check_list("A design's kind", [design.kind], KINDS)
            check_list("A design's method", [design.method], [*AfterStudy.methods, "panel"])


class Cohorts(AfterStudy[CohortSettings]):
    Settings = CohortSettings
    subset_keys = ("cases", "pairs")

    def units(self) -> Iterator[Unit]:
        for case, replicate in product(self.settings.cases, self.replicates):
            yield {"source": "simulated", "case": case, "replicate": replicate}
        for pair, replicate in product(self.settings.pairs, self.first_replicates(1)):
            yield {"source": "bench", "case": pair, "replicate": replicate}

    def run(self, unit: Unit, seed: int) -> list[Row]:
        with quietly():
            if unit["source"] == "bench":
                return [self._real(unit["case"], seed)]
            design = self.settings.designs[unit["case"]]
            population = Population(design, np.random.default_rng(self.seed("data", dict(unit))))
            table, truth = population.draw(np.ones(design.n_clusters))
            method = design.method.replace("panel", "auto")
            model = self.model(method, seed, n_components=design.n_clusters).fit(table)
            if (planted := planted_of(model.labels_, truth)) is None:
                return [{"is_fitted": False}]
            source = panel(model, table, accuracy=1.0) if design.method == "panel" else model
            return [{"is_fitted": True} | measured(source, population, planted)]

    def _real(self, pair: str, seed: int) -> Row:
        folder = Bench.beside(self.config.data.folder).folder / "cohorts"
        first, second = pair.split("-")
        discovery, cohort = (
            pd.read_csv(folder / f"{n}.csv.gz", index_col=0) for n in (first, second)
        )
        status = pd.read_csv(folder / f"{second}_samples.csv", index_col=0)["er"][cohort.index]
        model = self.model("auto", seed, n_components=3).fit(discovery)
        found, is_known = transfer(model, cohort), status.notna().to_numpy()
        plain = model.predict(cohort.reindex(columns=discovery.columns))
        return {
            "ari": adjusted_rand_score(status[is_known], found.labels_[is_known]),
            "ari_predict": adjusted_rand_score(status[is_known], plain[is_known]),
            "others_marked": found.outliers_.mean(),
            "n_replicated": found.replication_["replicates"].sum(),
        }

    def table(self, results: pd.DataFrame) -> str:
        is_real, parts = results["source"] == "bench", ["# New cohorts"]
        lines = [
            [case, int(rows["is_fitted"].sum())]
            + [markdown.number(x, 2) for x in rows.reindex(columns=list(FIGURES)).mean()]
            for case, rows in results[~is_real].groupby("case", sort=False)
        ]
        parts += [markdown.table(["design", "fits", *FIGURES.values()], lines)] * bool(lines)
        real = [
            [
                row.case,
                *(markdown.number(x, 2) for x in (row.ari, row.ari_predict, row.others_marked)),
                int(row.n_replicated),
            ]
            for row in results[is_real].itertuples()
        ]
        header = [
            "cohorts",
            "ARI with ER status",
            "by `predict`",
            "outliers",
            "clusters replicated",
        ]
        return "\n\n".join(parts + [markdown.table(header, real)] * bool(real))


def measured(model: Any, population: Population, planted: np.ndarray) -> Row:
    """Return the ``FIGURES`` of one model, whose clusters stand for these planted ones."""
    count, random = len(planted), population.random
    even, is_chosen = np.ones(count), np.arange(count) == random.integers(count)
    skewed = np.where(is_chosen, DOMINANT, (1 - DOMINANT) / (count - 1))
    lacking, chosen = even * ~is_chosen, np.flatnonzero(is_chosen[planted])[0]
    columns = population.draw(even).table.columns
    row: dict[str, float] = {}

    def carried(shares: np.ndarray, platform: bool) -> tuple[Any, pd.DataFrame, np.ndarray]:
        """A panel may lose too many of its few columns to a platform, which is then drawn again."""
        for _ in range(20):
            table, truth = population.draw(shares, platform)
            try:
                return transfer(model, table), table, truth
            except InputError as error:
                refusal = error
        raise refusal

    def predicted(table: pd.DataFrame) -> tuple[np.ndarray, bool]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            labels = model.predict(table.reindex(columns=columns))
        return planted[labels], any("transfer" in str(each.message) for each in caught)

    cases = product((False, True), (even, skewed))
    for name, (platform, shares) in zip(("same", "skewed", "platform", "both"), cases, strict=True):
        found, table, truth = carried(shares, platform)
        row[name] = np.mean(planted[found.labels_] == truth)
        if name == "skewed":
            row["false_warning"] = predicted(table)[1]
    labels, row["warning"] = predicted(table)
    row["both_predict"] = np.mean(labels == truth)
    row["replicated"] = found.replication_["replicates"].mean()

    found, _, truth = carried(np.append(even / count * (1 - NEW_TYPE), NEW_TYPE), True)
    row["new_found"] = found.outliers_[truth == count].mean()
    row["others_marked"] = found.outliers_[truth < count].mean()
    for name, shares in ("absent", lacking), ("replaced", np.append(lacking, 1)):
        row[name] = carried(shares, True)[0].replication_["replicates"][chosen]
    for name, is_aligned in ("cloud", False), ("aligned_cloud", True):
        row[name] = transfer(model, population.cloud(is_aligned)).replication_["replicates"].any()
    return {name: float(value) for name, value in row.items()}
