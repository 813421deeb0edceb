"""What these studies share: either estimator, and the match of its clusters to planted ones."""

import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from experiments.auto.study import AutoStudy
from experiments.auto.tables import FORMS
from experiments.framework.config import check_list
from experiments.framework.experiment import SettingsT, Unit
from experiments.framework.markdown import ABSENT, number, table
from experiments.methods import ESTIMATORS, Estimator
from gpuvarsel import FitWarning


class AfterStudy(AutoStudy[SettingsT]):
    methods: Collection[str] = ("micl", "auto")

    def model(self, method: str, seed: int, **options: Any) -> Estimator:
        return ESTIMATORS[method](self.config, seed, **options)


@dataclass
class CaseSettings:
    cases: list[str]


class CaseStudy(AfterStudy[CaseSettings]):
    """A study whose units are each of its named ``designs``, by each method, in each replicate."""

    Settings = CaseSettings
    subset_keys = ("cases",)
    designs: Collection[str]

    def units(self) -> Iterator[Unit]:
        check_list("experiment.cases", self.settings.cases, self.designs)
        for case, method, i in product(self.settings.cases, self.config.methods, self.replicates):
            yield {"case": case, "method": method, "replicate": i}

    def random(self, unit: Unit) -> np.random.Generator:
        """Return the source of a unit's data, which the methods share."""
        return np.random.default_rng(self.seed("data", unit["case"], unit["replicate"]))

    def by_design(
        self, results: pd.DataFrame, header: list[str], cells: Callable[[pd.DataFrame], list[str]]
    ) -> str:
        """Return a table with these cells for the fits that found the planted clusters."""
        lines = []
        for names, rows in results.groupby(["case", "method"], sort=False):
            found = rows[rows["found"].astype(bool)]
            count = f"{found['replicate'].nunique()} of {rows['replicate'].nunique()}"
            lines.append([*names, count, *(cells(found) if len(found) else [ABSENT] * len(header))])
        return table(["design", "method", "fits", *header], lines)


def percent(values: pd.Series) -> str:
    """Return the share of true values."""
    return number(100 * values.astype(float).mean(), 1)


def check_cases(cases: list[str], designs: Mapping[str, Any]) -> None:
    """Each case must name a design, and that design a known form."""
    check_list("experiment.cases", cases, designs)
    for case in cases:
        check_list("A design's form", [designs[case].form], FORMS)


@contextmanager
def quietly() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        yield


def planted_of(labels: np.ndarray, truth: np.ndarray) -> np.ndarray | None:
    """For each cluster, the planted one that it stands for. None if their numbers differ."""
    count = truth.max() + 1
    if not np.array_equal(np.unique(labels), np.arange(count)):
        return None
    return linear_sum_assignment(np.eye(count)[labels].T @ np.eye(count)[truth], maximize=True)[1]
