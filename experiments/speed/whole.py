"""``gpuvarsel auto FILE --out DIR`` from start to finish, beside a scanpy script on that file."""

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from experiments.framework.experiment import Row, Unit
from experiments.speed import layout, processes
from experiments.speed.cells import SIMULATED, simulated_cells
from experiments.speed.part import LeftOut, ScanpyPart
from experiments.speed.settings import WholeSettings


class Whole(ScanpyPart[WholeSettings]):
    name = "whole"

    def units(self) -> Iterator[Unit]:
        for file in self.settings.files:
            size = {} if file.cells is None else {"n_rows": file.cells}
            size |= {"n_batches": file.batches} if file.batches > 1 else {}
            yield {"case": file.table or SIMULATED, "format": file.format, **size}

    def run(self, unit: Unit, seed: int) -> Row:
        processes.compile_package()
        with tempfile.TemporaryDirectory() as name:
            file, answer = Path(name) / f"counts.{unit['format']}", Path(name) / "answer.json"
            row, costs = self._save(unit, file), []
            ours: list[str | Path] = [sys.executable, "-m", "gpuvarsel", "auto", file]
            ours += ["--batch", "batch"] * ("n_batches" in unit)
            ours += ["--device", self.config.device.name, "--out"]
            # The first round fills the caches of numba, of matplotlib and of the disk.
            for turn in range(1 + self.settings.rounds):
                cost = processes.cost([*ours, Path(name) / f"out-{turn}"], processes.THIS_CHECKOUT)
                if self.python:
                    job = "scanpy_report", file, {"seed": seed}, self.python
                    peer = processes.cost(processes.script_command(*job))
                    cost |= {f"peer_{key}": value for key, value in peer.items()}
                costs.append(cost)
            if self.python:
                row["peer"] = json.loads(answer.read_text(encoding="utf-8"))["version"]
        return row | pd.DataFrame(costs[1:], dtype=float).median().to_dict()

    def _save(self, unit: Unit, file: Path) -> Row:
        n_batches = unit.get("n_batches", 1)
        if unit["case"] == SIMULATED:
            counts = simulated_cells(
                self.config.seed, unit["n_rows"], self.settings.genes, n_batches
            )[0]
            names = [f"gene{j}" for j in range(counts.shape[1])]
        else:
            table = self.bench_table(unit["case"]).table
            counts, names = sparse.csr_array(table.to_numpy(np.float32)), list(table)
        ids = [f"cell{i}" for i in range(counts.shape[0])]
        if unit["format"] == "csv":
            _write_csv(file, counts, ids, names)
        else:
            _write_h5ad(file, counts, ids, names, n_batches)
        return {"n_rows": len(ids), "n_columns": len(names)}

    @classmethod
    def section(cls, rows: pd.DataFrame) -> Iterator[str]:
        yield from cls.heading("`gpuvarsel auto FILE --out DIR`, beside a script for scanpy", rows)
        peaks = rows.reindex(columns=["peak_bytes", "peer_peak_bytes"]).astype(float) / 2**20
        yield layout.table(
            {
                **layout.named(rows),
                "file": rows["format"],
                **(
                    {"batches": (rows["n_batches"].astype(float), 0)} if "n_batches" in rows else {}
                ),
                **layout.times(rows, "scanpy"),
                "our peak, MiB": (peaks["peak_bytes"], 0),
                "scanpy's peak, MiB": (peaks["peer_peak_bytes"], 0),
                "our peak over scanpy's": (peaks["peak_bytes"] / peaks["peer_peak_bytes"], 2),
            }
        )


def _write_csv(file: Path, counts: sparse.csr_array, ids: list[str], names: list[str]) -> None:
    with file.open("w", encoding="utf-8", newline="") as stream:
        stream.write(",".join(["", *names]) + "\n")
        for name, first, last in zip(ids, counts.indptr, counts.indptr[1:], strict=False):
            cells = np.full(len(names), "0", object)
            cells[counts.indices[first:last]] = [
                f"{x:.9g}" for x in counts.data[first:last].tolist()
            ]
            stream.write(",".join([name, *cells.tolist()]) + "\n")


def _write_h5ad(
    file: Path, counts: sparse.csr_array, ids: list[str], names: list[str], n_batches: int = 1
) -> None:
    try:
        import anndata
    except ImportError:
        raise LeftOut("An .h5ad file needs anndata: pip install 'gpuvarsel[anndata]'.") from None
    obs, var = (pd.DataFrame(index=pd.Index(each, dtype=object)) for each in (ids, names))
    if n_batches > 1:
        obs["batch"] = pd.Categorical(np.arange(len(ids)) % n_batches)
    anndata.AnnData(sparse.csr_matrix(counts), obs, var).write_h5ad(file)
