"""Batches of fits: many tables beside a loop, and one table under many seeds."""

import statistics
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
from sklearn.base import clone

from experiments.framework.config import check_list
from experiments.framework.experiment import Row, Unit
from experiments.methods import estimator
from experiments.paper.scenarios import paper_designs
from experiments.speed import layout, meters
from experiments.speed.counting import count
from experiments.speed.part import Part
from experiments.speed.settings import BatchSettings
from gpuvarsel import FitWarning, VarSelMixture, fit_many
from gpuvarsel.estimators.many import fit_pairs

#: The size of the batch that is timed beside VarSelLCM.
N_SEEDS = 16
#: Two fits whose MICLs differ by less than this many nats ended at the same optimum.
SAME_MICL = 1e-4


class Batch(Part[BatchSettings]):
    """``fit_many`` on different tables of a scenario, with g known. Its peer is a loop of fits."""

    def check(self) -> None:
        scenarios = [int(name) for name in paper_designs()]
        check_list("experiment.batch.scenarios", self.settings.scenarios, scenarios)

    def units(self) -> Iterator[Unit]:
        return ({"case": f"scenario {number}"} for number in self.settings.scenarios)

    def run(self, unit: Unit, seed: int) -> Row:
        design = paper_designs()[unit["case"].removeprefix("scenario ")]
        tables = [design.simulate(seed + i).table.to_numpy() for i in range(self.settings.tables)]
        model = estimator(self.config, seed, n_components=3)
        ways: dict[str, Callable[..., list[VarSelMixture]]] = {"": fit_many, "peer_": _loop}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)
            # Counting also warms both up.
            batch = count(partial(fit_many, model, tables))
            one = [count(partial(_loop, model, [table])) for table in tables[:5]]
            rounds = [
                [meters.clocked(way, model, tables) for way in ways.values()]
                for _ in range(self.settings.rounds)
            ]
        row: Row = {"n_tables": len(tables), "n_rows": design.n_rows}
        row["n_columns"] = design.n_variables
        for prefix, turns in zip(ways, zip(*rounds, strict=True), strict=True):
            row |= meters.Time.median(time for _, time in turns).columns(prefix)
        batched, looped = (np.array([fit.micl_ for fit in fits]) for fits, _ in rounds[0])
        return row | {
            "n_lower": int((batched < looped - SAME_MICL).sum()),
            "n_higher": int((batched > looped + SAME_MICL).sum()),
            "operations": batch.operations,
            "synchronisations": batch.synchronisations,
            "one_operations": statistics.mean(each.operations for each in one),
            "one_synchronisations": statistics.mean(each.synchronisations for each in one),
        }

    @staticmethod
    def section(rows: pd.DataFrame) -> Iterator[str]:
        yield "## `fit_many` beside a loop"
        named = {**layout.named(rows), "tables": (rows["n_tables"], 0)}
        ends = {"lower MICL": (rows["n_lower"], 0), "higher MICL": (rows["n_higher"], 0)}
        yield layout.table({**named, **layout.times(rows, "the loop"), **ends})
        counts: layout.Columns = {"table": rows["case"]}
        for title, key in (("operations", "operations"), ("waits", "synchronisations")):
            counts[f"{title} of the batch"] = rows[key], 0
            counts[f"{title} over one fit's"] = rows[key] / rows[f"one_{key}"], 1
        yield layout.table(counts)


def _loop(model: VarSelMixture, tables: Sequence[np.ndarray]) -> list[VarSelMixture]:
    return [clone(model).fit(table) for table in tables]


def of_seeds(model: VarSelMixture, table: pd.DataFrame, seeds: Sequence[int], rounds: int) -> Row:
    """One table under each seed, as a batch: the median time for a table, and the lowest MICL."""

    def fit() -> float:
        models = [clone(model).set_params(random_state=seed) for seed in seeds]
        return min(float(each.micl_) for each in fit_pairs(models, [table] * len(seeds)))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        lowest, seconds = zip(*(meters.timed(fit) for _ in range(rounds)), strict=True)
    return {"batch_seconds": statistics.median(seconds) / len(seeds), "batch_micl": min(lowest)}


def beside_varsellcm(rows: pd.DataFrame) -> Iterator[str]:
    """The blocks of Markdown for those rows of the part ``varsellcm`` that have a batch."""
    rows = rows.dropna(subset="batch_seconds")
    if rows.empty:
        return
    ratios = rows["peer_seconds"] / rows["batch_seconds"]
    yield f"### In batches of {N_SEEDS} seeds"
    yield layout.table(
        {
            "table": rows["case"],
            "ours for a table, s": (rows["batch_seconds"], 4),
            "times faster": (ratios, 0),
            "our lowest MICL": (rows["batch_micl"], 2),
            "peer's": (rows["peer_micl"], 2),
        }
    )
    if len(continuous := ratios[rows["case"] != "heart"].dropna()):
        yield (
            f"Geometric mean over the continuous tables ({len(continuous)}), in batches: "
            f"{layout.geometric_mean(continuous):.0f} times."
        )
