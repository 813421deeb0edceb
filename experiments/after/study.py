"""What these studies share: either estimator, and the match of its clusters to planted ones."""

import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from experiments.auto.study import AutoStudy
from experiments.auto.tables import FORMS
from experiments.framework.config import check_list
from experiments.framework.experiment import SettingsT
from experiments.methods import ESTIMATORS, Estimator
from gpuvarsel import FitWarning


class AfterStudy(AutoStudy[SettingsT]):
    methods: Collection[str] = ("micl", "auto")

    def model(self, method: str, seed: int, **options: Any) -> Estimator:
        return ESTIMATORS[method](self.config, seed, **options)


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
