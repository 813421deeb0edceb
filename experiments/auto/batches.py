"""``batch=`` on real and simulated tables with batches, and the cost of a label that is noise."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from experiments.auto.batch_tables import DESIGNS, Batched
from experiments.auto.study import AutoStudy
from experiments.data import Dataset
from experiments.data.bench import Bench
from experiments.framework import markdown
from experiments.framework.config import check_list
from experiments.framework.experiment import Row, Unit
from experiments.methods import auto_estimator, evaluate, fit_estimator

#: The rows that are kept of a real table, and the rivals' columns in the bench's list of them.
_ROWS = ("all", "unbalanced")
_RIVALS = ["none", "linear", "harmony", "harmony_leiden", "harmony_leiden_best"]
#: In an unbalanced table, every other pair of a group and a batch keeps this share of its rows.
_KEPT = 0.2
#: A label of pure noise has this many levels.
_NOISE_LEVELS = 3
#: For each fit: whether it is given the number of clusters, and which batch label.
_FITS = {
    "g chosen": (False, "batch"),
    "g known": (True, "batch"),
    "no label": (False, None),
    "noise label": (False, "noise"),
}


@dataclass
class BatchSettings:
    designs: list[str]
    rows: list[str]
    tables: list[str]

    def __post_init__(self) -> None:
        check_list(
            "experiment.designs and experiment.rows", self.designs + self.rows, [*DESIGNS, *_ROWS]
        )


class Batches(AutoStudy[BatchSettings]):
    Settings = BatchSettings
    subset_keys = ("designs", "rows", "tables")

    @cached_property
    def bench(self) -> Bench:
        return Bench.beside(self.config.data.folder)

    @cached_property
    def index(self) -> pd.DataFrame:
        index = self.bench.with_batches()
        if self.settings.tables:
            check_list("experiment.tables", self.settings.tables, list(index.index.unique(0)))
        return index.loc[self.settings.tables or index.index.unique(0)]

    def units(self) -> Iterator[Unit]:
        for design in self.settings.designs:
            for replicate in self.replicates:
                yield {"case": design, "data": "simulated", "replicate": replicate}
        for name, rows in self.index.index if self.settings.rows else ():
            for replicate in self.first_replicates(1) if rows in self.settings.rows else ():
                yield {"case": rows, "data": name, "replicate": replicate}

    def run(self, unit: Unit, seed: int) -> list[Row]:
        random, is_real = (
            np.random.default_rng(self.seed("data", *unit.values())),
            unit["case"] in _ROWS,
        )
        dataset, batch = self._real(unit, random) if is_real else DESIGNS[unit["case"]](random)
        labels = {
            "batch": batch,
            "noise": random.integers(_NOISE_LEVELS, size=len(batch)),
            None: None,
        }
        rivals = self.index.loc[(unit["data"], unit["case"]), _RIVALS].to_dict() if is_real else {}
        found = []
        for fit, (is_known, label) in _FITS.items():
            if is_real or not is_known:
                model = auto_estimator(
                    self.config, seed, n_components=dataset.n_groups if is_known else None
                )
                row = evaluate(
                    dataset, partial(fit_estimator, model, dataset, batch=labels[label])
                )[1]
                found.append({"fit": fit, **row, **dict.fromkeys(_RIVALS), **rivals})
        return found

    def _real(self, unit: Unit, random: np.random.Generator) -> Batched:
        name, whole = unit["data"], self.bench.load(unit["data"])
        batch = self.bench.other_labels(name)[self.index.loc[(name, unit["case"]), "batch"]]
        is_odd = (self.bench.sorted_groups(name) + pd.factorize(batch, sort=True)[0]) % 2 == 1
        kept = ~is_odd | (random.random(len(batch)) < _KEPT) | (unit["case"] == "all")
        truth = pd.factorize(np.asarray(whole.truth)[kept])[0]
        return Batched(Dataset(name, whole.table[kept], truth), batch[kept].to_numpy())

    def table(self, results: pd.DataFrame) -> str:
        lines = []
        for case, runs in results.groupby("case", sort=False):
            by_fit = {fit: runs[runs["fit"] == fit] for fit in _FITS}
            seconds = (
                by_fit["g chosen"]["cpu_seconds"].sum() / by_fit["no label"]["cpu_seconds"].sum()
            )
            means = [each["ari"].mean() for each in by_fit.values()]
            rivals = by_fit["g chosen"][_RIVALS].astype(float).mean()
            lines.append(
                [case, len(by_fit["g chosen"]), *map(markdown.number, [*means, seconds, *rivals])]
            )
        header = ["tables", "runs", *_FITS, "time over no label", *_RIVALS]
        return "\n\n".join(["# Batches: mean ARI", markdown.table(header, lines)])
