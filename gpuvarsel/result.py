"""A fit on the host, over the user's columns: what an estimator shows and a file keeps."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment

from gpuvarsel.core.fit import Candidate, Fit
from gpuvarsel.core.mixture import Mixture
from gpuvarsel.encoding import Schema


@dataclass(frozen=True)
class Result:
    """See ``VarSelMixture`` for the fields that are also its attributes.

    Attributes:
        scores: micl, icl, bic, aic, log_likelihood, entropy, n_parameters and occurrence.
        models: The columns of ``models_``.
        follows: For each redundant column, the selected ones that it follows.
    """

    schema: Schema
    mixture: Mixture
    labels: np.ndarray
    partition: np.ndarray
    support: np.ndarray
    power: np.ndarray
    scores: dict[str, float]
    models: dict[str, list]
    follows: dict[int, list[int]]
    device: str
    seed: int
    warnings: list[str]


def gather(
    fit: Fit, candidates: list[Candidate], schema: Schema, criterion: str, seed: int
) -> Result:
    """Bring a fit to the host. Its warnings are still to be added."""
    columns = schema.layout.columns

    def over_columns(values: torch.Tensor) -> np.ndarray:
        host = values.cpu().numpy()
        result = np.zeros(len(schema.names), host.dtype)
        result[columns] = host
        return result

    labels, n_clusters = fit.labels.cpu().numpy(), fit.optimum.n_clusters
    names = ("micl", "icl", "bic", "aic", "log_likelihood", "entropy", "n_parameters")
    return Result(
        schema=schema,
        mixture=fit.mixture.to("cpu"),
        labels=labels,
        partition=_numbered_like(fit.optimum.labels.cpu().numpy(), labels, n_clusters),
        support=over_columns(fit.optimum.support) & (schema.kinds != "constant"),
        power=over_columns(fit.power),
        scores={name: getattr(fit, name) for name in names}
        | {"occurrence": fit.optimum.occurrence},
        models={
            "n_components": [each.n_clusters for each in candidates],
            criterion: [each.score for each in candidates],
            "n_selected": torch.stack([each.support for each in candidates]).sum(1).tolist(),
            "occurrence": [each.occurrence for each in candidates],
            "chosen": [each.n_clusters == n_clusters for each in candidates],
        },
        follows=fit.mixture.follows(len(labels)),
        device=str(fit.labels.device),
        seed=seed,
        warnings=[],
    )


def overlap(first: np.ndarray, second: np.ndarray, n_clusters: int) -> np.ndarray:
    """How many rows each cluster of one partition shares with each of another."""
    counts = np.bincount(first * n_clusters + second, minlength=n_clusters**2)
    return counts.reshape(n_clusters, n_clusters)


def _numbered_like(partition: np.ndarray, labels: np.ndarray, n_clusters: int) -> np.ndarray:
    _, number = linear_sum_assignment(overlap(partition, labels, n_clusters), maximize=True)
    return number[partition]
