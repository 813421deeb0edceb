"""Run our method or a rival on a table, and describe the outcome in the same terms."""

import json
import math
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any, NamedTuple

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


class Outcome(NamedTuple):
    labels: NDArray[np.int64]
    support: NDArray[np.bool_]
    figures: Row
    """Columns of results.csv that this method adds."""


def estimator(config: Config, seed: int, **overrides: Any) -> "gpuvarsel.VarSelMixture":
    """The estimator that ``method.micl`` and ``device`` describe."""
    options = {
        **asdict(config.method.micl),
        "device": config.device.name,
        "memory_budget": config.device.memory_budget,
        "random_state": seed,
        **overrides,
    }
    if isinstance(options["prior"], dict):
        try:
            options["prior"] = gpuvarsel.Prior(**options["prior"])
        except TypeError as error:
            raise InputError(
                f"method.micl.prior is not understood ({error}). "
                "Give paper, adaptive, or arguments of gpuvarsel.Prior."
            ) from None
    return gpuvarsel.VarSelMixture(**{k: v for k, v in options.items() if v is not None})


def fit_estimator(model: "gpuvarsel.VarSelMixture", dataset: Dataset) -> Outcome:
    """Fit the estimator. Its warnings go into the results, and not to the terminal."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gpuvarsel.FitWarning)
        model.fit(dataset.table)
    names = ("n_components", "micl", "icl", "bic", "aic", "log_likelihood", "occurrence")
    figures = {name: getattr(model, f"{name}_") for name in names}
    figures["warnings"] = json.dumps(model.warnings_)
    return Outcome(model.labels_, model.support_, figures)


def evaluate(dataset: Dataset, method: Callable[[], Outcome]) -> tuple[Outcome, Row]:
    """Time a method, and score it against what is known of the data set."""
    wall, cpu = time.perf_counter(), time.process_time()
    outcome = method()
    times = {"seconds": time.perf_counter() - wall, "cpu_seconds": time.process_time() - cpu}
    scores = accuracy(dataset, outcome.labels, outcome.support)
    return outcome, {**scores, **times, "occurrence": None, **outcome.figures}


def run_method(
    name: str, dataset: Dataset, n_clusters: Sequence[int], config: Config, seed: int
) -> tuple[Outcome, Row]:
    """Run one of ``METHODS``, which chooses among ``n_clusters`` if there are several."""
    if name == "micl":
        model = estimator(config, seed, n_components=list(n_clusters))
        return evaluate(dataset, lambda: fit_estimator(model, dataset))
    x = torch.tensor(dataset.table.to_numpy(dtype=float), device=find_device(config.device.name))
    return evaluate(dataset, lambda: _RIVALS[name](x, n_clusters, config, seed))


def check_methods(config: Config) -> None:
    """Refuse options that an experiment which compares methods cannot honour."""
    check_list("methods", config.methods, METHODS)
    if config.method.micl.n_components is not None:
        raise InputError(
            "This experiment sets the number of clusters for all methods alike. Leave out "
            "method.micl.n_components, and use the keys under `experiment`."
        )
    if "micl" in config.methods:
        estimator(config, config.seed)


def check_for_rivals(dataset: Dataset) -> None:
    """Refuse a table that only our method can take."""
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
METHODS = ("micl", *_RIVALS)
