"""Run our method or a rival on a table, and describe the outcome in the same terms."""

import json
import math
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray

import gpuvarsel
from experiments.data import Dataset
from experiments.framework.config import Config, StepwiseConfig, check_list
from experiments.framework.experiment import Row
from experiments.framework.hardware import find_device
from experiments.metrics import accuracy
from experiments.rivals.evidence import Evidence
from experiments.rivals.sparse_kmeans import sparse_kmeans
from experiments.rivals.stepwise import greedy_backward, headlong_forward
from gpuvarsel import InputError

Estimator: TypeAlias = "gpuvarsel.VarSelMixture | gpuvarsel.AutoMixture"


class Outcome(NamedTuple):
    labels: NDArray[np.int64]
    support: NDArray[np.bool_]
    figures: Row
    """Columns of results.csv that this method adds."""


def _options(config: Config, seed: int, arguments: dict[str, Any]) -> dict[str, Any]:
    placement = {"device": config.device.name, "memory_budget": config.device.memory_budget}
    options = {**placement, "random_state": seed, **arguments}
    return {key: value for key, value in options.items() if value is not None}


def estimator(config: Config, seed: int, **overrides: Any) -> "gpuvarsel.VarSelMixture":
    """The estimator that ``method.micl`` and ``device`` describe."""
    options = _options(config, seed, asdict(config.method.micl) | overrides)
    if isinstance(options.get("prior"), dict):
        try:
            options["prior"] = gpuvarsel.Prior(**options["prior"])
        except TypeError as error:
            raise InputError(
                f"method.micl.prior is not understood ({error}). "
                "Give paper, adaptive, or arguments of gpuvarsel.Prior."
            ) from None
    return gpuvarsel.VarSelMixture(**options)


def auto_estimator(config: Config, seed: int, **overrides: Any) -> "gpuvarsel.AutoMixture":
    """The estimator that ``method.auto`` and ``device`` describe."""
    return gpuvarsel.AutoMixture(**_options(config, seed, asdict(config.method.auto) | overrides))


ESTIMATORS: dict[str, Callable[..., Estimator]] = {"micl": estimator, "auto": auto_estimator}
"""Our own methods, which take any table."""


def fit_estimator(model: Estimator, dataset: Dataset, **extras: Any) -> Outcome:
    """Fit the estimator. Its warnings go into the results, and not to the terminal."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gpuvarsel.FitWarning)
        model.fit(dataset.table, **extras)
    return outcome_of(model, dataset)


def outcome_of(model: Estimator, dataset: Dataset) -> Outcome:
    """What a fitted estimator found."""
    names = ("n_components", "micl", "icl", "bic", "aic", "log_likelihood", "occurrence")
    figures = {name: getattr(model, f"{name}_") for name in names}
    if isinstance(model, gpuvarsel.AutoMixture):
        figures |= {"n_separate": model.n_separate_, "n_outliers": int(model.outliers_.sum())}
        for place, level in enumerate(levels := model.levels_, 1):
            figures[f"level_{place}_n_components"] = level.n_components_
            figures[f"level_{place}_n_separate"] = level.n_separate_
            figures[f"level_{place}_ari"] = accuracy(dataset, level.labels_, level.support_).get(
                "ari"
            )
        figures |= {"n_levels": len(levels), "level": model.level_ + 1}
        figures["choices"] = json.dumps(model.choices_)
    figures["warnings"] = json.dumps(model.warnings_)
    return Outcome(model.labels_, model.support_, figures)


def evaluate(dataset: Dataset, method: Callable[[], Outcome]) -> tuple[Outcome, Row]:
    """Time a method, and score it against what is known of the data set."""
    return evaluate_each([dataset], lambda: [method()])[0]


def evaluate_each(
    datasets: Sequence[Dataset], method: Callable[[], list[Outcome]]
) -> list[tuple[Outcome, Row]]:
    """``evaluate`` for a method that runs on several data sets, which share its time equally."""
    wall, cpu = time.perf_counter(), time.process_time()
    outcomes = method()
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    times = {"seconds": wall / len(datasets), "cpu_seconds": cpu / len(datasets)}
    evaluated = []
    for dataset, outcome in zip(datasets, outcomes, strict=True):
        scores = accuracy(dataset, outcome.labels, outcome.support)
        evaluated.append((outcome, {**scores, **times, "occurrence": None, **outcome.figures}))
    return evaluated


def run_method(
    name: str, dataset: Dataset, n_clusters: Sequence[int], config: Config, seed: int
) -> tuple[Outcome, Row]:
    """Run one of ``METHODS``, which chooses among ``n_clusters`` if there are several."""
    if name in ESTIMATORS:
        model = ESTIMATORS[name](config, seed, n_components=list(n_clusters))
        return evaluate(dataset, lambda: fit_estimator(model, dataset))
    x = torch.tensor(dataset.table.to_numpy(dtype=float), device=find_device(config.device.name))
    return evaluate(dataset, lambda: _RIVALS[name](x, n_clusters, config, seed))


def check_methods(config: Config) -> None:
    """Refuse options that an experiment which compares methods cannot honour."""
    check_list("methods", config.methods, METHODS)
    for name in ESTIMATORS:
        if getattr(config.method, name).n_components is not None:
            raise InputError(
                "This experiment sets the number of clusters for all methods alike. Leave out "
                f"method.{name}.n_components, and use the keys under `experiment`."
            )
    if "micl" in config.methods:
        estimator(config, config.seed)


def check_for_rivals(dataset: Dataset) -> None:
    """Refuse a table that only our methods can take."""
    for name, column in dataset.table.items():
        if not pd.api.types.is_numeric_dtype(column):
            fault = "is not numeric"
        elif not np.isfinite(column.to_numpy(dtype=float, na_value=np.nan)).all():
            fault = "has missing or infinite cells"
        elif column.nunique() < 2:
            fault = "is constant"
        else:
            continue
        raise InputError(
            f"Column {name!r} of {dataset.name} {fault}, which the rivals cannot handle. "
            "Leave it out with data.exclude, or run 'methods=[micl]'."
        )


def _sparse(x: torch.Tensor, n_clusters: Sequence[int], config: Config, seed: int) -> Outcome:
    (count,) = n_clusters
    labels, weights, bound = sparse_kmeans(x, count, config.method.sparse_kmeans, seed)
    figures = {"n_components": count, "l1_bound": bound}
    return Outcome(labels.cpu().numpy(), (weights > 0).cpu().numpy(), figures)


def _stepwise(
    search: Callable[[Evidence, StepwiseConfig], list[int]],
    x: torch.Tensor,
    n_clusters: Sequence[int],
    config: Config,
    seed: int,
) -> Outcome:
    # With one cluster no variable has any evidence, so the search chooses among the rest.
    evidence = Evidence(x, [g for g in n_clusters if g > 1], config.method.stepwise, seed)
    selected = search(evidence, config.method.stepwise)
    mixture = evidence.mixture(selected)
    n_rows, n_variables = x.shape
    # On our method's terms: ln L − (ν/2) ln n in the data's units, other variables independent.
    one_gaussian = -n_rows / 2 * math.log(2 * math.pi * math.e) - math.log(n_rows)
    jacobian = -n_rows * float(x.std(dim=0, correction=0).log().sum())
    bic = mixture.bic / 2 + (n_variables - len(selected)) * one_gaussian + jacobian
    support = np.isin(np.arange(n_variables), selected)
    figures = {"n_components": mixture.n_clusters, "bic": bic}
    return Outcome(mixture.labels.cpu().numpy(), support, figures)


_RIVALS: dict[str, Callable[[torch.Tensor, Sequence[int], Config, int], Outcome]] = {
    "sparse_kmeans": _sparse,
    "stepwise_forward": partial(_stepwise, headlong_forward),
    "stepwise_backward": partial(_stepwise, greedy_backward),
}
METHODS = (*ESTIMATORS, *_RIVALS)
