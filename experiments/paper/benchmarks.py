"""The methods compared on real data, with the number of clusters known and with it chosen."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import pandas as pd
from matplotlib.figure import Figure

from experiments.batched import batched_method
from experiments.data import Dataset, digests, load_all
from experiments.framework import markdown
from experiments.framework.config import check_at_least, check_list
from experiments.framework.experiment import Experiment, Row, Steps, Unit
from experiments.methods import ESTIMATORS, check_for_rivals, check_methods
from experiments.paper import published
from experiments.paper.agreement import beside
from experiments.paper.plots import methods_by_case
from gpuvarsel import InputError

# For each column of results.csv that a table shows: its heading, and its decimals.
_COLUMNS = {
    "n_components": ("g", 0),
    "nrv": ("NRV", 0),
    "ari": ("ARI", 2),
    "bic": ("BIC", 0),
    "seconds": ("seconds", 1),
    "occurrence": ("occurrence", 0),
    "micl": ("MICL", 1),
    "icl": ("ICL", 1),
}


@dataclass
class BenchmarkSettings:
    clusters: list[str]
    known_clusters: int | None
    max_clusters: int

    def __post_init__(self) -> None:
        check_list("experiment.clusters", self.clusters, ("known", "chosen"))
        check_at_least("experiment.known_clusters", self.known_clusters, 2)
        check_at_least("experiment.max_clusters", self.max_clusters, 2)


class Benchmarks(Experiment[BenchmarkSettings]):
    Settings = BenchmarkSettings

    @cached_property
    def datasets(self) -> dict[str, Dataset]:
        has_rivals = set(self.config.methods) - set(ESTIMATORS)
        return load_all(self.config.data, None if has_rivals else self.config.lazy_above)

    def prepare(self) -> dict[str, str]:
        check_methods(self.config)
        for dataset in self.datasets.values():
            if set(self.config.methods) - set(ESTIMATORS):
                check_for_rivals(dataset)
            most = max(max(self._counts(dataset, mode)) for mode in self.settings.clusters)
            if len(dataset.table) < 2 * most:
                raise InputError(
                    f"{dataset.name} has {len(dataset.table)} rows, too few for {most} clusters. "
                    "Check data.truth, experiment.known_clusters and experiment.max_clusters."
                )
        return digests(self.datasets)

    def units(self) -> Iterator[Unit]:
        for clusters, data, method, replicate in product(
            self.settings.clusters, self.datasets, self.config.methods, self.replicates
        ):
            # Sparse k-means has no way to choose the number of clusters.
            if (clusters, method) != ("chosen", "sparse_kmeans"):
                yield {"data": data, "clusters": clusters, "method": method, "replicate": replicate}

    def run(self, unit: Unit, seed: int) -> Steps[list[Row]]:
        dataset = self.datasets[unit["data"]]
        counts = self._counts(dataset, unit["clusters"])
        outcome, row = yield from batched_method(unit["method"], dataset, counts, self.config, seed)
        selected = [str(name) for name in dataset.table.columns[outcome.support]]
        return [{**row, "selected": json.dumps(selected)}]

    def table(self, results: pd.DataFrame) -> str:
        parts = [
            "# Methods on real data",
            "Means over replicates, which differ only in their seeds, ± the standard error where "
            "they disagree. The paper's figure, from one run, is in brackets.",
        ]
        for clusters, rows in results.groupby("clusters", sort=False):
            measures = published.BENCHMARK_MEASURES
            lines = [
                [data, f"`{method}`", *_cells(runs, measures, self._paper(clusters, data, method))]
                for data, of_data in rows.groupby("data", sort=False)
                for method, runs in of_data.groupby("method", sort=False)
            ]
            header = ["data", "method", *(_COLUMNS[measure][0] for measure in measures)]
            parts += [f"## Number of clusters {clusters}", markdown.table(header, lines)]
        ours = results[(results["method"] == "micl") & (results["clusters"] == "known")]
        if len(ours):
            parts += ["## The optimum, with the number of clusters known", self._optima(ours)]
        return "\n\n".join(parts)

    def plots(self, results: pd.DataFrame) -> dict[str, Figure]:
        figures = {}
        for clusters, rows in results.dropna(subset="ari").groupby("clusters"):
            paper = {
                (data, method): self._paper(clusters, data, method)
                for data, method in zip(rows["data"], rows["method"], strict=True)
            }
            title = {"ari": f"adjusted Rand index, number of clusters {clusters}"}
            figures[f"benchmarks-{clusters}"] = methods_by_case(rows, "data", title, paper)
        return figures

    def _counts(self, dataset: Dataset, clusters: str) -> list[int]:
        if clusters == "chosen":
            return list(range(1, self.settings.max_clusters + 1))
        known = self.settings.known_clusters or dataset.n_groups
        if known is None or known < 2:
            raise InputError(
                f"{dataset.name} does not come with two known groups or more. Give "
                "data.truth=COLUMN or experiment.known_clusters=G, or run "
                "'experiment.clusters=[chosen]'."
            )
        return [known]

    def _paper(self, clusters: str, data: str, method: str) -> dict[str, float | None]:
        if self.config.data.path is not None:
            return {}
        figures = published.BENCHMARKS.get((clusters, data, method), ())
        paper = dict(zip(published.BENCHMARK_MEASURES, figures, strict=False))
        if (clusters, method) == ("known", "micl"):
            optimum = published.OPTIMA.get(data, ())
            paper.update(zip(published.OPTIMUM_MEASURES, optimum, strict=False))
        return paper

    def _optima(self, ours: pd.DataFrame) -> str:
        measures = published.OPTIMUM_MEASURES
        lines = [
            [data, *_cells(runs, measures, self._paper("known", data, "micl"))]
            for data, runs in ours.groupby("data", sort=False)
        ]
        return markdown.table(["data", *(_COLUMNS[measure][0] for measure in measures)], lines)


def _cells(
    runs: pd.DataFrame, measures: tuple[str, ...], paper: Mapping[str, float | None]
) -> Iterator[str]:
    for measure, values in runs.reindex(columns=measures).astype(float).items():
        digits = _COLUMNS[measure][1]
        if values.round(digits).nunique() < 2 or measure == "seconds":
            ours = markdown.number(values.mean(), digits)
        else:
            ours = markdown.mean_and_error(values, max(digits, 1))
        theirs = paper.get(measure)
        yield beside(ours, None if theirs is None else markdown.number(theirs, digits))
