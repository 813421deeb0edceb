"""The search on tables of random shapes. MICL is a maximum, so the planted partition bounds it."""

import pickle
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from itertools import product
from pathlib import Path

import pandas as pd
import torch

from experiments.framework import markdown
from experiments.framework.config import check_at_least, check_list
from experiments.framework.experiment import Row, Unit
from experiments.methods import estimator
from experiments.speed import processes
from experiments.studies.shape_tables import Planted, draw_shape, plant
from experiments.studies.study import Study, group_sums
from gpuvarsel import FitWarning
from gpuvarsel.core.models.build import COVARIANCES
from gpuvarsel.core.models.model import Model
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.data.extras import Extras
from gpuvarsel.fitting.request import Request

#: Planted clusters are plain if they gain this many nats a row over one cluster, and else faint.
PLAIN_GAIN = 3.0
#: A fit is short if it ends this many nats below the planted partition, or below the other fit.
SHORT = 1.0

_DESCRIBED = ["n_rows", "n_columns", "n_relevant", "n_clusters", "form", "covariance", "prior"]


@dataclass
class ShapeSettings:
    covariances: list[str]
    most_cells: int
    other_folder: str | None
    other_python: str | None

    def __post_init__(self) -> None:
        check_list("experiment.covariances", self.covariances, COVARIANCES)
        check_at_least("experiment.most_cells", self.most_cells, 50_000)


class Shapes(Study[ShapeSettings]):
    Settings = ShapeSettings
    subset_keys = ("covariances",)

    def prepare(self) -> dict[str, str]:
        if (folder := self.settings.other_folder) is not None:
            processes.check_checkout("experiment.other_folder", folder)
        return super().prepare()

    def units(self) -> Iterator[Unit]:
        for replicate, covariance in product(self.replicates, self.settings.covariances):
            yield {"covariance": covariance, "replicate": replicate}

    def run(self, unit: Unit, seed: int) -> list[Row]:
        shape = draw_shape(seed, unit["covariance"], self.settings.most_cells)
        planted = plant(shape, seed)
        model, start = estimator(self.config, seed, **planted.arguments), time.process_time()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)
            model.fit(planted.table, sample_weight=planted.sample_weight)
        row: Row = {"micl": model.micl_, "cpu_seconds": time.process_time() - start}
        row["planted_micl"], row["planted_gain"] = planted_criterion(planted)
        return [asdict(shape) | row | self._other(planted, seed)]

    def _other(self, planted: Planted, seed: int) -> Row:
        """The other version's fit. It has no figures if it refuses these arguments."""
        folder, python = self.settings.other_folder, self.settings.other_python
        if folder is None and python is None:
            return {}
        with tempfile.TemporaryDirectory() as scratch:
            file = Path(scratch) / "table.pickle"
            file.write_bytes(
                pickle.dumps((planted.table, planted.arguments, planted.sample_weight))
            )
            checkout = None if folder is None else Path(folder).expanduser().resolve()
            job = {"seed": seed, "device": self.config.device.name}
            fit = processes.script("one_fit", file, job, python or sys.executable, checkout)
        return {f"other_{name}": value for name, value in fit.items()}

    def table(self, results: pd.DataFrame) -> str:
        results = results.assign(
            shortfall=results["planted_micl"] - results["micl"],
            is_plain=results["planted_gain"] >= PLAIN_GAIN * results["n_rows"],
        )
        has_other = "other_micl" in results
        header = ["covariance", "short, of plain tables", "of faint ones"]
        header += ["the other short", "ours higher", "the other higher"] * has_other
        groups = [*results.groupby("covariance", sort=False), ("all", results)]
        lines = [[name, *_tallies(rows, has_other)] for name, rows in groups]
        blocks = ["# Fits that end below the planted partition", markdown.table(header, lines)]
        if len(short := results[results["shortfall"] > SHORT].round({"shortfall": 1})):
            columns = ["replicate", *_DESCRIBED, "is_given", "weights", "is_plain", "shortfall"]
            blocks += ["## Ours that are short", markdown.table(columns, short[columns].to_numpy())]
        return "\n\n".join(blocks)


def planted_criterion(planted: Planted) -> tuple[float, float]:
    """The planted partition's criterion after a model step, and its gain over one cluster."""
    request = Request.of(planted.table, planted.arguments, Extras(planted.sample_weight))

    def criterion(model: Model) -> tuple[float, float]:
        labels, support = (
            torch.as_tensor(each[None], device=model.table.device)
            for each in (
                planted.labels[request.sample.rows],
                planted.support[request.schema.layout.columns],
            )
        )
        weights = one_hot(labels, int(planted.labels.max()) + 1, torch.float64)
        gain = float(model.assess(weights, support.double(), "best")[0])
        return model.null_score + gain, gain

    return request.solve(criterion)


def _tallies(rows: pd.DataFrame, has_other: bool) -> list[str]:
    is_short = rows["shortfall"] > SHORT
    cells = [group_sums(is_short[rows["is_plain"]]), group_sums(is_short[~rows["is_plain"]])]
    if not has_other:
        return cells
    both = rows.dropna(subset="other_micl")
    lead = both["micl"] - both["other_micl"]
    is_other_short = both["planted_micl"] - both["other_micl"] > SHORT
    return [*cells, group_sums(is_other_short), group_sums(lead > SHORT), group_sums(lead < -SHORT)]
