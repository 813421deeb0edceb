"""``AutoMixture`` on expression tables, beside the analyst's pipeline. Both choose g."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from experiments.data import Dataset
from experiments.data.bench import Bench
from experiments.framework.experiment import Row, Unit
from experiments.methods import auto_estimator, fit_estimator
from experiments.rivals import analyst
from experiments.speed import layout, meters
from experiments.speed.part import Part
from experiments.speed.settings import AnalystSettings
from gpuvarsel import InputError


class BesideAnalyst(Part[AnalystSettings]):
    _warm = False

    def units(self) -> Iterator[Unit]:
        return ({"case": name} for name in self.settings.tables or self._expression_tables())

    def _expression_tables(self) -> list[str]:
        try:
            index = Bench.beside(self.config.data.folder).index()
        except InputError:
            # This one's unit gives the same error as a note.
            return ["the expression tables"]
        return list(index.index[index["kind"] == "expression"])

    def run(self, unit: Unit, seed: int) -> Row:
        dataset = self.bench_table(unit["case"])
        assert dataset.truth is not None
        methods = {"": self._ours, "peer_": _theirs}
        if not self._warm:
            for method in methods.values():
                method(replace(dataset, table=dataset.table.iloc[:30, :100], truth=None), seed)
            self._warm = True
        rounds = [
            [meters.clocked(method, dataset, seed + turn) for method in methods.values()]
            for turn in range(self.settings.rounds)
        ]
        row: Row = dict(zip(("n_rows", "n_columns"), dataset.table.shape, strict=True))
        for prefix, fits in zip(methods, zip(*rounds, strict=True), strict=True):
            row |= meters.Time.median(time for _, time in fits).columns(prefix)
            scores = [analyst.best_ari([labels], dataset.truth) for labels, _ in fits]
            row[f"{prefix}ari"] = float(np.mean(scores))
        return row

    def _ours(self, dataset: Dataset, seed: int) -> np.ndarray:
        return fit_estimator(auto_estimator(self.config, seed), dataset).labels

    @staticmethod
    def section(rows: pd.DataFrame) -> Iterator[str]:
        yield "## Beside the analyst"
        scores = {"our ARI": (rows["ari"], 2), "the analyst's ARI": (rows["peer_ari"], 2)}
        yield layout.table({**layout.named(rows), **layout.times(rows, "the analyst"), **scores})
        wide = rows[rows["n_columns"] > rows["n_rows"]]
        groups = {"all the tables": rows}
        if 0 < len(wide) < len(rows):
            groups[f"the {len(wide)} with more columns than rows"] = wide
        for name, group in groups.items():
            yield (
                f"Over {name}, the geometric mean of our time over the analyst's is "
                f"{layout.mean_ratio(group)}, and the mean ARI is {group['ari'].mean():.3f} "
                f"beside the analyst's {group['peer_ari'].mean():.3f}."
            )


def _theirs(dataset: Dataset, seed: int) -> np.ndarray:
    return analyst.cluster(analyst.prepare(dataset.table, "expression", seed), None, seed)
