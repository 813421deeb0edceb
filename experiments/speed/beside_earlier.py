"""A default ``VarSelMixture``, and ``fit --check``, beside another checkout of this package."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.data import Dataset
from experiments.data.load import load_named
from experiments.framework.experiment import Row, Unit
from experiments.speed import layout, meters, processes
from experiments.speed.part import LeftOut, Part
from experiments.speed.settings import EarlierSettings
from gpuvarsel import InputError

_QUICK_CHECK = ("--clusters", "3", "--permutations", "19", "--resamples", "2")


class BesideEarlier(Part[EarlierSettings]):
    @property
    def _checkouts(self) -> dict[str, Path]:
        """Each checkout's folder, by the prefix of its columns."""
        folder = self.settings.folder
        other = {"peer_": Path(folder).expanduser().resolve()} if folder else {}
        return {"": processes.THIS_CHECKOUT, **other}

    def check(self) -> None:
        if self.settings.folder:
            processes.check_checkout("experiment.earlier.folder", self.settings.folder)

    def units(self) -> Iterator[Unit]:
        yield from ({"case": name, "task": "fit"} for name in self.settings.tables)
        yield from ({"case": name, "task": "check"} for name in self.settings.check)

    def run(self, unit: Unit, seed: int) -> Row:
        with tempfile.TemporaryDirectory() as folder:
            if unit["task"] == "fit":
                dataset = self.bench_table(unit["case"])
                row = self._fits(dataset, Path(folder))
            else:
                dataset = self._named(unit["case"])
                row = self._checks(dataset, Path(folder))
        return row | dict(zip(("n_rows", "n_columns"), dataset.table.shape, strict=True))

    def _named(self, name: str) -> Dataset:
        try:
            return load_named(name, self.config.data)
        except InputError as error:
            raise LeftOut(error) from None

    def _fits(self, dataset: Dataset, folder: Path) -> Row:
        file, first = folder / "table.pickle", self.config.seed
        dataset.table.to_pickle(file)
        seeds = list(range(first, first + self.settings.seeds))
        job = {"seeds": seeds, "device": self.config.device.name}
        row: Row = {}
        for prefix, checkout in self._checkouts.items():
            fits = processes.script("default_fits", file, job, sys.executable, checkout)
            row |= meters.Time.median(meters.Time(*fit["time"]) for fit in fits).columns(prefix)
            micl = [fit["micl"] for fit in fits]
            row[f"{prefix}worst_micl"] = min(micl)
            row[f"{prefix}median_micl"] = float(np.median(micl))
            row[f"{prefix}micl_spread"] = max(micl) - min(micl)
        return row

    def _checks(self, dataset: Dataset, folder: Path) -> Row:
        command = processes.fit_command(dataset, folder, self.config.device.name)
        command += ["--check", *(_QUICK_CHECK if self.config.preset == "quick" else ())]
        row: Row = {}
        for prefix, checkout in self._checkouts.items():
            row |= processes.run(command, checkout).columns(prefix)
        return row

    @staticmethod
    def section(rows: pd.DataFrame) -> Iterator[str]:
        yield "## Beside another checkout"
        if rows["peer_seconds"].isna().all():
            yield "The other checkout was left out: `experiment.earlier.folder` names none."
        if len(fits := rows[rows["task"] == "fit"]):
            yield from _fit_tables(fits)
        if len(checks := rows[rows["task"] == "check"]):
            yield "`gpuvarsel fit --check`, from start to finish:"
            yield _time_table(checks)


def _time_table(rows: pd.DataFrame) -> str:
    return layout.table({**layout.named(rows), **layout.times(rows, "the other", faster=True)})


def _fit_tables(rows: pd.DataFrame) -> Iterator[str]:
    rows = rows.reindex(columns=rows.columns.union(["peer_median_micl", "peer_micl_spread"]))
    yield "A default `VarSelMixture`, with the median time over the seeds:"
    yield _time_table(rows)
    if rows["peer_seconds"].notna().any():
        yield f"Times faster, in geometric mean: {layout.mean_ratio(rows, faster=True)}."
    yield layout.table(
        {
            "table": rows["case"],
            "our spread of MICL": (rows["micl_spread"], 1),
            "the other's spread": (rows["peer_micl_spread"], 1),
            "our worst MICL": (rows["worst_micl"], 1),
            "the other's median": (rows["peer_median_micl"], 1),
            "our worst less that median": (rows["worst_micl"] - rows["peer_median_micl"], 1),
        }
    )
