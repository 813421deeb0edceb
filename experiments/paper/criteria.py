"""BIC, ICL and MICL compared on two simulated clusters, Gaussian or uniform."""

import json
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments.data import Dataset, refuse_own_data
from experiments.framework import markdown
from experiments.framework.config import check_at_least, check_choice, check_list
from experiments.framework.experiment import Experiment, Row, Steps, Unit
from experiments.methods import estimator
from experiments.paper import published
from experiments.paper.agreement import LEVEL, beside, counts_differ
from experiments.paper.micl_search import MiclSearch
from experiments.paper.model_space import CRITERIA, Choice, choose_by_fits
from experiments.paper.plots import success_by_size
from experiments.simulate import SHAPES, shifted_clusters
from gpuvarsel import InputError
from gpuvarsel.fitting.request import Request

_MOST_VARIABLES = 8
_TARGETS = {"true_clusters": "True number of clusters chosen", "true_model": "True model chosen"}


@dataclass
class CriteriaSettings:
    shape: str
    separations: list[float]
    sizes: list[int]
    n_relevant: int
    n_variables: int
    max_clusters: int
    em_starts: int
    em_tolerance: float

    def __post_init__(self) -> None:
        check_choice("experiment.shape", self.shape, SHAPES)
        check_list("experiment.separations", self.separations)
        check_list("experiment.sizes", self.sizes)
        check_at_least("experiment.separations", min(self.separations), 0)
        check_at_least("experiment.max_clusters", self.max_clusters, 2)
        check_at_least("experiment.sizes", min(self.sizes), 2 * self.max_clusters)
        check_at_least("experiment.n_relevant", self.n_relevant, 1)
        check_at_least("experiment.n_variables", self.n_variables, self.n_relevant)
        check_at_least("experiment.em_starts", self.em_starts, 1)
        check_at_least("experiment.em_tolerance", self.em_tolerance, 0)
        if self.n_variables > _MOST_VARIABLES:
            raise InputError(
                f"experiment.n_variables={self.n_variables} gives 2^{self.n_variables} supports "
                f"to fit. Give {_MOST_VARIABLES} or fewer, or run experiment=scenarios."
            )


class Criteria(Experiment[CriteriaSettings]):
    """A unit is one simulated table, since BIC and ICL share its fits. It gives a row for each."""

    Settings = CriteriaSettings

    def prepare(self) -> dict[str, str]:
        refuse_own_data(self.config.data)
        check_list("methods", self.config.methods, CRITERIA)
        micl = self.config.method.micl
        defaults = (None, None, None, "micl", "mle")
        if (micl.n_components, micl.support, micl.kinds, micl.criterion, micl.estimate) != defaults:
            raise InputError(
                "This experiment scores every model by every criterion. Of method.micl, change "
                "only prior, covariance and n_init; use `methods` and experiment.max_clusters."
            )
        estimator(self.config, self.config.seed)
        return {}

    def units(self) -> Iterator[Unit]:
        for separation, n_rows, replicate in product(
            self.settings.separations, self.settings.sizes, self.replicates
        ):
            yield {"separation": separation, "n_rows": n_rows, "replicate": replicate}

    def run(self, unit: Unit, seed: int) -> Steps[list[Row]]:
        settings = self.settings
        data_seed = self.seed("data", settings.shape, dict(unit))
        dataset = shifted_clusters(
            data_seed,
            n_rows=unit["n_rows"],
            n_relevant=settings.n_relevant,
            n_variables=settings.n_variables,
            centres=(unit["separation"], -unit["separation"]),
            shape=settings.shape,
        )
        options = estimator(self.config, seed, n_components=range(1, settings.max_clusters + 1))
        problem = Request.of(dataset.table.to_numpy(), options.get_params())
        found: list[tuple[dict[str, Choice], float]] = []
        if "micl" in self.config.methods:
            found.append((yield MiclSearch(problem, seed)))
        if {"bic", "icl"}.intersection(self.config.methods):
            started, random = time.perf_counter(), np.random.default_rng(seed)
            em = problem.plan, settings.em_starts, settings.em_tolerance, random
            choices = problem.solve(lambda model: choose_by_fits(model, *em))
            found.append((choices, time.perf_counter() - started))
        rows = {}
        for choices, seconds in found:
            shared = {"seconds": seconds, "data_seed": data_seed}
            for name, choice in choices.items():
                rows[name] = {"method": name, **_describe(choice, dataset), **shared}
        return [rows[name] for name in self.config.methods]

    def table(self, results: pd.DataFrame) -> str:
        sizes = sorted(results["n_rows"].unique())
        results = results.sort_values(["separation", "method"], ascending=[False, True])
        parts = [
            f"# Criteria on {self.settings.shape} clusters",
            "Percentage of replicates ± standard error, with the paper's figure in brackets. "
            f"Bold marks a difference at the {LEVEL:.0%} level.",
        ]
        for position, (target, title) in enumerate(_TARGETS.items()):
            lines = []
            for (separation, method), rows in results.groupby(["separation", "method"], sort=False):
                paper = self._published(separation, method)
                cells = [
                    _cell(hits, paper[size][position] if size in paper else None)
                    for size, hits in rows.groupby("n_rows")[target]
                ]
                lines.append([separation, method.upper(), *cells])
            header = ["ε", "criterion", *(f"n = {size}" for size in sizes)]
            parts += [f"## {title}", markdown.table(header, lines)]
        return "\n\n".join(parts)

    def plots(self, results: pd.DataFrame) -> dict[str, Figure]:
        cases = product(results["separation"].unique(), results["method"].unique())
        paper = {case: self._published(*case) for case in cases}
        return {"criteria": success_by_size(results, paper)}

    def _published(self, separation: float, criterion: str) -> dict[int, tuple[int, int]]:
        if (self.settings.n_relevant, self.settings.n_variables) != (2, 4):
            return {}
        figures = published.CRITERIA[self.settings.shape].get((separation, criterion), ())
        return dict(zip(published.SIZES, figures, strict=False))


def _describe(choice: Choice, dataset: Dataset) -> Row:
    support = choice.support.cpu().numpy()
    return {
        "n_components": choice.n_clusters,
        "selected": json.dumps(list(dataset.table.columns[support])),
        "smallest_cluster": int(choice.labels.bincount(minlength=choice.n_clusters).min()),
        "score": choice.score,
        "true_clusters": choice.n_clusters == 2,
        "true_model": choice.n_clusters == 2 and bool(np.all(support == dataset.relevant)),
    }


def _cell(hits: pd.Series, paper: int | None) -> str:
    share = hits.mean()
    ours = f"{100 * share:.0f} ± {100 * math.sqrt(share * (1 - share) / len(hits)):.0f}"
    if paper is None:
        return ours
    differs = counts_differ(int(hits.sum()), len(hits), paper, published.CRITERIA_REPLICATES)
    return beside(ours, str(paper), differs)
