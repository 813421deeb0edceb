"""The whole command on files that stay on disk, beside itself in memory and scanpy on Dask."""

import json
import logging
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from experiments.framework.experiment import Row, Unit
from experiments.rivals.analyst import best_ari
from experiments.speed import processes, streamed_report
from experiments.speed.large_files import LargeFile
from experiments.speed.part import LeftOut, ScanpyPart
from experiments.speed.settings import TENTH, StreamedSettings
from gpuvarsel import InputError

log = logging.getLogger(__name__)


class Streamed(ScanpyPart[StreamedSettings]):
    name = "streamed"

    def units(self) -> Iterator[Unit]:
        yield from ({"case": case} for case in self.settings.cases)

    def file_of(self, case: str) -> LargeFile:
        kind, sizes = case.split("-")[0], self.settings
        divisor = 10 if case.endswith(TENTH) else 1
        if kind in ("cells", "scanpy"):
            return LargeFile("cells", sizes.cells // divisor, sizes.genes, self.config.seed)
        n_rows = sizes.dosage_rows if kind == "dosages" else sizes.gaussian_rows
        return LargeFile(kind, n_rows, sizes.columns // divisor, self.config.seed)

    def run(self, unit: Unit, seed: int) -> Row:
        case, file = unit["case"], self.file_of(unit["case"])
        if case.startswith("scanpy") and not self.python:
            raise LeftOut("`experiment.streamed.python` names no Python.")
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(self.settings.folder or scratch).expanduser().absolute()
            path, out = file.within(folder), folder / "results" / case
            shutil.rmtree(out, ignore_errors=True)
            out.mkdir(parents=True)
            if case.startswith("scanpy"):
                row = self._scanpy(file, path, out, seed)
            else:
                row = self._ours(case, file, path, out)
        log.info("%s: %s", case, json.dumps(row))
        return {"n_rows": file.n_rows, "n_columns": file.n_columns, **row}

    def _ours(self, case: str, file: LargeFile, path: Path, out: Path) -> Row:
        processes.compile_package()
        command: list[str | Path] = [sys.executable, "-m", "gpuvarsel"]
        command += ["fit" if "-fit" in case else "auto", path, "--device", self.config.device.name]

        def measure(memory: str, folder: Path) -> Row:
            words = [*command, "--memory", memory, "--out", folder]
            cost = processes.cost(words, processes.THIS_CHECKOUT)
            summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
            return cost | (summary.get("streamed") or {}) | accuracy(file, folder)

        row = measure(self.settings.memory, out / "streamed")
        if not case.endswith(TENTH):
            return row
        log.info("%s, before it is loaded: %s", case, json.dumps(row))
        loaded = measure(self.settings.loaded_memory, out / "loaded")
        labels = (_labels(out / name)["cluster"] for name in ("streamed", "loaded"))
        row["agreement"] = float(adjusted_rand_score(*labels))
        return row | {f"loaded_{key}": value for key, value in loaded.items()}

    def _scanpy(self, file: LargeFile, path: Path, out: Path, seed: int) -> Row:
        job, answer = {"seed": seed, "limit": self.settings.limit}, out / "answer.json"
        command = [
            *processes.script_command("scanpy_dask", path, job, str(self.python))[:-1],
            answer,
        ]
        row, status = processes.watched(command)
        state = json.loads(answer.read_text(encoding="utf-8")) if answer.is_file() else None
        is_late = row["seconds"] >= self.settings.limit
        if state is None or (state["unfinished"] == "import" and not is_late):
            raise InputError(
                f"experiment.streamed.python={self.python} cannot start scanpy on Dask. Give the "
                "Python of an environment that has scanpy, igraph, dask, annoy and sklearn-ann."
            )
        row |= {"peer": state["version"], "stages": json.dumps(state["seconds"])}
        if state["unfinished"]:
            cause = "the time limit" if is_late else f"status {status}"
            return row | {"stopped": f"in {state['unfinished']}, by {cause}"}
        return row | _scores([np.load(out / "labels.npy")], file.groups)

    @classmethod
    def section(cls, rows: pd.DataFrame) -> Iterator[str]:
        return streamed_report.blocks(rows)


def accuracy(file: LargeFile, folder: Path) -> Row:
    """Score the outputs of a command. A wide table's variables are known too."""
    row = _scores([column.to_numpy() for _, column in _labels(folder).items()], file.groups)
    if file.kind == "cells":
        return row
    variables = pd.read_csv(folder / "variables.csv", usecols=["variable", "selected"])
    names = variables.loc[variables["selected"], "variable"]
    found, planted = {int(name[1:].split("_")[0]) for name in names}, set(file.relevant.tolist())
    return row | {"missed_variables": len(planted - found), "wrong_variables": len(found - planted)}


def _labels(folder: Path) -> pd.DataFrame:
    """The clusters, and those of each level."""
    return pd.read_csv(
        folder / "labels.csv", usecols=lambda name: name == "cluster" or name.startswith("level_")
    )


def _scores(levels: list[np.ndarray], groups: np.ndarray) -> Row:
    """The ARI at the best level, and the F1 of the cluster that best matches the rarest group."""
    kinds, sizes = np.unique(groups, return_counts=True)
    is_rare, best = groups == kinds[sizes.argmin()], 0.0
    for level in levels:
        labels = pd.factorize(level)[0]
        hits = np.bincount(labels, is_rare)
        best = max(best, float((2 * hits / (np.bincount(labels) + sizes.min())).max()))
    counts = " ".join(map(str, sorted({len(np.unique(level)) for level in levels})))
    return {"ari": best_ari(levels, groups), "rarest_f1": best, "levels": counts}
