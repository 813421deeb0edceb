"""How well the report's map keeps the finest clusters together, beside scanpy's UMAP."""

import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.neighbors import NearestNeighbors

from experiments.framework.experiment import Row, Unit
from experiments.methods import auto_estimator
from experiments.rivals import analyst
from experiments.speed import layout, meters, processes
from experiments.speed.part import LeftOut, ScanpyPart
from experiments.speed.settings import MapsSettings
from gpuvarsel import FitWarning
from gpuvarsel.plot_data.maps import map_and_projection
from gpuvarsel.plot_data.rows import PlotRows

NEIGHBOURS = 15


class Maps(ScanpyPart[MapsSettings]):
    name = "maps"

    def units(self) -> Iterator[Unit]:
        for kind in ("counts", "expression"):
            yield from ({"case": name, "kind": kind} for name in getattr(self.settings, kind))

    def run(self, unit: Unit, seed: int) -> Row:
        table = self.bench_table(unit["case"]).table
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)
            model = auto_estimator(self.config, seed).fit(table)
        found, time = meters.clocked(map_and_projection, PlotRows.of(model, table))
        if found is None:
            raise LeftOut("Its report has no map.")
        chart, finest = found[0], model.levels_[-1]
        labels = finest.labels_[chart.places]
        row = time.columns() | {
            "n_rows": table.shape[0],
            "n_columns": table.shape[1],
            "clusters": finest.n_components_,
            "together": kept_together(chart.points, labels),
        }
        if not self.python:
            return row
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder) / "components.npy"
            np.save(file, analyst.prepare(table, unit["kind"], seed))
            peer = processes.script("umap_points", file, {"seed": seed}, self.python)
        points = np.array(peer["points"])[chart.places]
        return row | {"peer": peer["version"], "peer_together": kept_together(points, labels)}

    @classmethod
    def section(cls, rows: pd.DataFrame) -> Iterator[str]:
        yield from cls.heading("The report's map, beside the UMAP of scanpy", rows)
        yield f"The share of a row's {NEIGHBOURS} nearest on a map that are in its finest cluster."
        rows = rows.reindex(columns=rows.columns.union(["peer_together"]))
        yield layout.table(
            {
                **layout.named(rows),
                "finest clusters": (rows["clusters"], 0),
                "our map": (rows["together"], 2),
                "UMAP": (rows["peer_together"], 2),
                "our map, s": (rows["seconds"], 2),
            }
        )


def kept_together(points: np.ndarray, labels: np.ndarray) -> float:
    """The share of each point's nearest others that have its label, on average."""
    near = NearestNeighbors(n_neighbors=NEIGHBOURS).fit(points).kneighbors(return_distance=False)
    return float((labels[near] == labels[:, None]).mean())
