"""Scored fits that a unit waits for, so that its replicates' ``VarSelMixture``s share a batch."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

from experiments.data import Dataset
from experiments.framework.config import Config
from experiments.framework.experiment import Row, Steps, Task
from experiments.methods import (
    ESTIMATORS,
    Estimator,
    Outcome,
    evaluate,
    evaluate_each,
    fit_estimator,
    outcome_of,
    run_method,
)
from gpuvarsel import FitWarning, VarSelMixture
from gpuvarsel.core.models.build import JOINT
from gpuvarsel.estimators.many import fit_pairs


@dataclass(frozen=True)
class _Fit(Task):
    model: Estimator
    dataset: Dataset

    @property
    def n_cells(self) -> int:
        return int(self.dataset.table.size)

    def alone(self) -> tuple[Outcome, Row]:
        return evaluate(self.dataset, partial(fit_estimator, self.model, self.dataset))

    @classmethod
    def together(cls, tasks: Sequence[Self]) -> list[tuple[Outcome, Row]]:
        if len(tasks) == 1:
            return [tasks[0].alone()]
        datasets = [task.dataset for task in tasks]

        def fit() -> list[Outcome]:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FitWarning)
                models = fit_pairs([task.model for task in tasks], [d.table for d in datasets])
            return list(map(outcome_of, models, datasets))

        return evaluate_each(datasets, fit)


def batched_fit(model: Estimator, dataset: Dataset) -> Steps[tuple[Outcome, Row]]:
    """Fit the estimator and score it. One that no batch would take is fitted at once."""
    task = _Fit(model, dataset)
    if not isinstance(model, VarSelMixture) or model.covariance in JOINT or dataset.is_lazy:
        return task.alone()
    scored: tuple[Outcome, Row] = yield task
    return scored


def batched_method(
    name: str, dataset: Dataset, n_clusters: Sequence[int], config: Config, seed: int
) -> Steps[tuple[Outcome, Row]]:
    """``run_method``, with our estimators fitted by ``batched_fit``."""
    if name not in ESTIMATORS:
        return run_method(name, dataset, n_clusters, config, seed)
    model = ESTIMATORS[name](config, seed, n_components=list(n_clusters))
    return (yield from batched_fit(model, dataset))
