"""Two costs that could grow too fast: ``auto``'s with dosages, and fit indices' with clusters."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
import torch
from sklearn.base import clone

from experiments.framework.experiment import Row, Unit
from experiments.methods import auto_estimator
from experiments.rivals.analyst import best_ari
from experiments.rivals.recipe import recipe_labels
from experiments.speed import layout, meters
from experiments.speed.part import Part
from experiments.speed.settings import ScalingSettings
from gpuvarsel import AutoMixture, FitWarning, fit_indices

DOSAGES, INDICES = "dosages", "fit_indices"


class Scaling(Part[ScalingSettings]):
    def units(self) -> Iterator[Unit]:
        yield {"case": DOSAGES}
        yield from ({"case": INDICES, "clusters": count} for count in self.settings.clusters)

    def run(self, unit: Unit, seed: int) -> Row:
        model, settings = auto_estimator(self.config, seed), self.settings
        if unit["case"] == INDICES:
            return _indices(model, unit["clusters"], settings.index_rows)
        shape = settings.dosage_rows, settings.dosage_columns
        job = model, shape, torch.get_num_threads()
        row = meters.in_new_process(_fit, *job) if self.own_process else _fit(*job)
        table, truth = dosages(*shape)
        labels, time = meters.clocked(recipe_labels, table, seed)
        return row | time.columns("peer_") | {"peer_ari": best_ari([labels], truth)}

    @staticmethod
    def section(rows: pd.DataFrame) -> Iterator[str]:
        wide, indices = (rows[rows["case"] == case] for case in (DOSAGES, INDICES))
        yield "## Dosages in memory, beside the plain recipe"
        yield layout.table(
            {
                **layout.named(wide),
                **layout.times(wide, "the recipe"),
                "our ARI": (wide["ari"], 2),
                "the recipe's ARI": (wide["peer_ari"], 2),
                "our peak, MiB": (wide["peak_bytes"].astype(float) / 2**20, 0),
            }
        )
        if len(indices):
            yield "## Fit indices, up to one cluster more than the model has"
            times = indices["cpu_seconds"]
            yield layout.table(
                {
                    "clusters": (indices["clusters"], 0),
                    "processor seconds": (times, 2),
                    "over the first": (times / times.iloc[0], 1),
                }
            )


def dosages(n_rows: int, n_columns: int) -> tuple[np.ndarray, np.ndarray]:
    """Return three populations whose allele frequencies differ by 0.2 in 100 columns, as bytes."""
    random, table = np.random.default_rng(0), np.empty((n_rows, n_columns), np.int8)
    truth, frequency = random.integers(3, size=n_rows), random.uniform(0.25, 0.5, n_columns)
    frequencies = np.tile(frequency, (3, 1))
    frequencies[:, :100] += 0.2 * random.permuted(np.tile([[-1], [0], [1]], 100), axis=0)
    for row, population in zip(table, truth, strict=True):
        row[:] = (random.random((2, n_columns), np.float32) < frequencies[population]).sum(0)
    return table, truth


def _fit(model: AutoMixture, shape: tuple[int, int], threads: int) -> Row:
    torch.set_num_threads(threads)
    table, truth = dosages(*shape)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        clone(model).fit(table[:60, :200])
        _, time = meters.clocked(model.fit, table)
    sizes = dict(zip(("n_rows", "n_columns"), shape, strict=True))
    found = {"ari": best_ari([model.labels_], truth), "peak_bytes": meters.peak_bytes()}
    return time.columns() | sizes | found


def _indices(model: AutoMixture, count: int, n_rows: int) -> Row:
    """Time the numbers of clusters that the command's ``--indices`` asks for."""
    random = np.random.default_rng(0)
    table = random.normal(size=(n_rows, 30))
    table[:, :15] += random.normal(0, 3, (count, 15))[np.arange(n_rows) % count]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        model.set_params(n_components=count).fit(table)
        _, time = meters.clocked(fit_indices, model, table, range(1, max(count + 1, 6) + 1))
    return dict(time.columns())
