"""``AutoMixture`` on the bench's tables, beside the analyst's pipeline. Both choose g."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from experiments.data import Dataset
from experiments.data.bench import KINDS, Bench
from experiments.framework.experiment import Row, Unit
from experiments.methods import auto_estimator, fit_estimator
from experiments.rivals import analyst
from experiments.speed import layout, meters
from experiments.speed.part import Part
from experiments.speed.settings import AnalystSettings
from gpuvarsel import InputError


class BesideAnalyst(Part[AnalystSettings]):
    @cached_property
    def _warm(self) -> set[str]:
        """The kinds of table on which both methods have run."""
        return set()

    def units(self) -> Iterator[Unit]:
        return ({"case": name} for name in self.settings.tables or self._tables_of_the_kinds())

    def _tables_of_the_kinds(self) -> list[str]:
        try:
            index = Bench.beside(self.config.data.folder).index()
        except InputError:
            # This one's unit gives the same error as a note.
            return [f"the {' and '.join(self.settings.kinds)} tables"]
        return list(index.index[index["kind"].isin(self.settings.kinds)])

    def _kind(self, name: str) -> str:
        """What the analyst is told. A kind that it has no recipe for is taken for expression."""
        kind = Bench.beside(self.config.data.folder).with_more().loc[name, "kind"]
        return str(kind) if kind in KINDS else "expression"

    def run(self, unit: Unit, seed: int) -> Row:
        dataset, kind = self.bench_table(unit["case"]), self._kind(unit["case"])
        assert dataset.truth is not None
        methods: dict[str, Callable[[Dataset, int], np.ndarray]] = {
            "": self._ours,
            "peer_": partial(_theirs, kind),
        }
        if kind not in self._warm:
            for method in methods.values():
                method(replace(dataset, table=dataset.table.iloc[:30, :100], truth=None), seed)
            self._warm.add(kind)
        rounds = [
            [meters.clocked(method, dataset, seed + turn) for method in methods.values()]
            for turn in range(self.settings.rounds)
        ]
        row: Row = dict(zip(("n_rows", "n_columns"), dataset.table.shape, strict=True))
        for prefix, fits in zip(methods, zip(*rounds, strict=True), strict=True):
            row |= meters.Time.median(time for _, time in fits).columns(prefix)
            scores = [analyst.best_ari([labels], dataset.truth) for labels, _ in fits]
            row[f"{prefix}ari"] = float(np.mean(scores))
        return row | {"kind": kind}

    def _ours(self, dataset: Dataset, seed: int) -> np.ndarray:
        return fit_estimator(auto_estimator(self.config, seed), dataset).labels

    @staticmethod
    def section(rows: pd.DataFrame) -> Iterator[str]:
        yield "## Beside the analyst"
        scores = {"our ARI": (rows["ari"], 2), "the analyst's ARI": (rows["peer_ari"], 2)}
        yield layout.table({**layout.named(rows), **layout.times(rows, "the analyst"), **scores})
        for name, group in _groups(rows):
            yield (
                f"Over {name}, the geometric mean of our time over the analyst's is "
                f"{layout.mean_ratio(group)}, and the mean ARI is {group['ari'].mean():.3f} "
                f"beside the analyst's {group['peer_ari'].mean():.3f}."
            )


def _groups(rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """The tables of each kind, and the wide expression tables. A row without a kind is of those."""
    kinds = rows["kind"].fillna("expression") if "kind" in rows else ["expression"] * len(rows)
    for kind, group in rows.assign(kind=kinds).groupby("kind", sort=False):
        yield f"the {kind} tables ({len(group)})", group
        wide = group[group["n_columns"] > group["n_rows"]]
        if kind == "expression" and 0 < len(wide) < len(group):
            yield f"the {len(wide)} of them with more columns than rows", wide


def _theirs(kind: str, dataset: Dataset, seed: int) -> np.ndarray:
    return analyst.cluster(analyst.prepare(dataset.table, kind, seed), None, seed)
