"""``AutoMixture`` on sparse raw counts, beside scanpy in an environment of its own."""

import tempfile
import warnings
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from scipy import sparse
from sklearn.base import clone

from experiments.framework.experiment import Row, Unit
from experiments.methods import auto_estimator
from experiments.rivals.analyst import best_ari
from experiments.speed import layout, meters, processes
from experiments.speed.cells import SIMULATED, simulated_cells
from experiments.speed.part import ScanpyPart
from experiments.speed.settings import ScanpySettings
from gpuvarsel import AutoMixture, FitWarning


class BesideScanpy(ScanpyPart[ScanpySettings]):
    name = "scanpy"

    def units(self) -> Iterator[Unit]:
        yield from ({"case": name} for name in self.settings.tables)
        yield from ({"case": SIMULATED, "n_rows": n_cells} for n_cells in self.settings.cells)

    def run(self, unit: Unit, seed: int) -> Row:
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder) / "counts.npz"
            truth = self._save(unit, file)
            job = auto_estimator(self.config, seed), file, truth, torch.get_num_threads()
            if self.own_process:
                row = meters.in_new_process(_fit, *job)
            else:
                row = _fit(*job) | {"peak_bytes": None}
            if not self.python:
                return row
            peer = processes.script("leiden_labels", file, {"seed": seed}, self.python)
        return row | {
            **meters.Time(*peer["time"]).columns("peer_"),
            "peer": peer["version"],
            "peer_ari": best_ari([np.array(peer["labels"])], truth),
            "peer_clusters": len(set(peer["labels"])),
        }

    def _save(self, unit: Unit, file: Path) -> np.ndarray:
        """Write the counts, keep none of them in memory, and return the known groups."""
        if unit["case"] == SIMULATED:
            counts, truth = simulated_cells(self.config.seed, unit["n_rows"], self.settings.genes)
        else:
            dataset = self.bench_table(unit["case"])
            assert dataset.truth is not None
            counts, truth = sparse.csr_array(dataset.table.to_numpy(np.float32)), dataset.truth
        sparse.save_npz(file, counts, compressed=False)
        return truth

    @classmethod
    def section(cls, rows: pd.DataFrame) -> Iterator[str]:
        yield from cls.heading("Beside scanpy", rows)
        rows = rows.reindex(columns=rows.columns.union(["peer_clusters"]))
        yield layout.table(
            {
                **layout.named(rows),
                **layout.times(rows, "scanpy"),
                "our ARI": (rows["ari"], 2),
                "scanpy's ARI": (rows["peer_ari"], 2),
                "our g": (rows["clusters"], 0),
                "scanpy's g": (rows["peer_clusters"], 0),
            }
        )
        peak = rows["peak_bytes"].astype(float)
        yield layout.table(
            {
                **layout.named(rows),
                "filled, %": (100 * rows["filled"], 1),
                "table, MiB": (rows["table_bytes"] / 2**20, 0),
                "our peak, MiB": (peak / 2**20, 0),
                "peak over (3 tables + 1 GiB)": (peak / (3 * rows["table_bytes"] + 2**30), 2),
            }
        )
        simulated = rows[rows["case"] == SIMULATED].sort_values("n_rows")
        for few, many in pairwise(simulated.itertuples()):
            yield (
                f"From {few.n_rows:,.0f} cells, {many.n_rows / few.n_rows:.3g} times the cells "
                f"take {many.seconds / few.seconds:.1f} times the time "
                f"({many.cpu_seconds / few.cpu_seconds:.1f} by CPU time)."
            )


def _fit(model: AutoMixture, file: Path, truth: np.ndarray, threads: int) -> Row:
    torch.set_num_threads(threads)
    counts = sparse.load_npz(file)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        clone(model).fit(simulated_cells(0, 60, 200)[0])
        _, time = meters.clocked(model.fit, counts)
    n_rows, n_columns = counts.shape
    return {
        **time.columns(),
        "n_rows": n_rows,
        "n_columns": n_columns,
        "filled": counts.nnz / (n_rows * n_columns),
        "table_bytes": counts.data.nbytes + counts.indices.nbytes + counts.indptr.nbytes,
        "peak_bytes": meters.peak_bytes(),
        "ari": best_ari([model.labels_], truth),
        "clusters": model.n_components_,
    }
