"""How far to trust a fit: a test against shuffled columns, and refits on subsamples."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy import sparse

from gpuvarsel import options
from gpuvarsel.core.fit import fit, gain_over_one_cluster
from gpuvarsel.core.model import Model
from gpuvarsel.encoding import Matrix
from gpuvarsel.errors import InputError
from gpuvarsel.estimator import VarSelMixture
from gpuvarsel.problem import Problem, progress_bar
from gpuvarsel.result import Result, overlap

#: The share of the rows in each subsample.
SUBSAMPLE = 0.8


@dataclass(frozen=True)
class Significance:
    """The result of ``significance``.

    Attributes:
        p_value: The share of tables, the real one among them, that gain at least as much as it.
        gain: The best criterion with two or more clusters, less that with one.
        null_gains: The same for each shuffled table.
    """

    p_value: float
    gain: float
    null_gains: np.ndarray


@dataclass(frozen=True)
class Stability:
    """The result of ``stability``.

    Attributes:
        selection_frequency: For each variable, the share of refits that selected it.
        cluster_stability: For each cluster, its mean Jaccard overlap with the nearest cluster of
            a refit. 1 means that it always comes back whole.
    """

    selection_frequency: pd.Series
    cluster_stability: pd.Series
    n_resamples: int


def significance(
    model: VarSelMixture, X: Any, n_permutations: int = 99, *, random_state: Any = None
) -> Significance:
    """Test whether the clusters gain more than they do when each column is shuffled on its own.

    The null hypothesis is that the columns are independent, whatever their distributions. A small
    p-value shows dependence between columns, which correlation without clusters also produces.
    Clusters that lie in one column alone survive shuffling, and are not confirmed.

    The settings of the fit are used, and its seed unless a ``random_state`` is given.
    """
    n_permutations = options.whole_number("n_permutations", n_permutations)
    if _result_of(model).settings["covariance"] == "full":
        raise InputError(
            "significance does not apply to full covariances: shuffling columns removes their "
            "correlation too, so it is no null for a model that allows correlation. Use "
            "stability, and compare the MICL with that of one cluster in models_."
        )
    problem, seeds = _problem(model, X), _seeds(model, random_state, n_permutations + 1)

    def gain(seed: np.random.SeedSequence, shuffle: bool) -> float:
        matrix = _shuffled(problem.matrix, seed.spawn(1)[0]) if shuffle else problem.matrix
        return problem.solve(
            lambda core: gain_over_one_cluster(core, problem.plan, np.random.default_rng(seed)),
            matrix,
        )

    # The real table is searched afresh, just as the shuffled ones are, to keep the test exact.
    gains = np.empty(n_permutations + 1)
    with progress_bar(model.verbose, len(gains), "Shuffling") as bar:
        for i, seed in enumerate(seeds):
            gains[i] = gain(seed, shuffle=i > 0)
            bar.update()
    # Ties are common, as when nothing is found, and rounding must not break them.
    p_value = float((gains >= gains[0] - 1e-6 * (1 + abs(gains[0]))).mean())
    return Significance(p_value, float(gains[0]), gains[1:])


def _shuffled(matrix: Matrix, seed: np.random.SeedSequence) -> Matrix:
    random = np.random.default_rng(seed)
    if not sparse.issparse(matrix):
        return random.permuted(matrix, axis=0)
    by_column = matrix.tocsc(copy=True)
    rows = [random.choice(matrix.shape[0], n, replace=False) for n in np.diff(by_column.indptr)]
    parts = by_column.data, np.concatenate(rows), by_column.indptr
    return sparse.csc_array(parts, shape=matrix.shape).tocsr()


def stability(
    model: VarSelMixture, X: Any, n_resamples: int = 50, *, random_state: Any = None
) -> Stability:
    """Refit on random subsamples of 80% of the rows, with the model's number of clusters.

    The settings of the fit are used, and its seed unless a ``random_state`` is given.
    """
    n_resamples = options.whole_number("n_resamples", n_resamples)
    problem, seeds = _problem(model, X), _seeds(model, random_state, n_resamples)
    labels, n_clusters = model.predict(X), model.n_components_
    plan = replace(problem.plan, cluster_counts=(n_clusters,))
    columns, size = problem.schema.layout.columns, round(SUBSAMPLE * len(labels))
    if problem.covariance == "full" and size <= len(columns):
        raise InputError(
            f"A subsample has {size} rows, and full covariances need more than the {len(columns)} "
            "columns. Keep fewer columns."
        )
    supports = np.zeros((n_resamples, model.n_features_in_))
    overlaps = np.empty((n_resamples, n_clusters))

    def refit_all(core: Model) -> None:
        for i, seed in enumerate(seeds):
            random = np.random.default_rng(seed)
            rows = np.sort(random.choice(len(labels), size, replace=False))
            sample = core.take_rows(torch.as_tensor(rows, device=core.table.device))
            best, _ = fit(sample, plan, random)
            supports[i, columns] = best.optimum.support.cpu().numpy()
            overlaps[i] = _jaccard(overlap(labels[rows], best.labels.cpu().numpy(), n_clusters))
            bar.update()

    with progress_bar(model.verbose, n_resamples, "Resampling") as bar:
        problem.solve(refit_all)
    names = pd.Index(model._fitted.schema.names, name="variable")
    clusters = pd.DataFrame(overlaps).mean().fillna(0.0).rename_axis("cluster")
    return Stability(
        pd.Series(supports.mean(0), names, name="selection_frequency"),
        clusters.rename("stability"),
        n_resamples,
    )


def _jaccard(shared: np.ndarray) -> np.ndarray:
    """Each cluster's best overlap with one of another partition; NaN if it has no rows."""
    size = shared.sum(1)
    union = size[:, None] + shared.sum(0) - shared
    return np.where(size > 0, (shared / union.clip(min=1)).max(1), np.nan)


def _result_of(model: VarSelMixture) -> Result:
    if not isinstance(model, VarSelMixture):
        raise InputError(
            f"model must be a fitted VarSelMixture; got a {type(model).__name__}. From a pipeline, "
            "give that step and the table that it received."
        )
    return model._fitted


def _problem(model: VarSelMixture, X: Any) -> Problem:
    result = _result_of(model)
    return Problem.of(result.schema.aligned(X), model.get_params() | result.settings)


def _seeds(model: VarSelMixture, random_state: Any, count: int) -> list[np.random.SeedSequence]:
    seed = model.seed_ if random_state is None else options.resolve_seed(random_state)
    return np.random.SeedSequence(seed).spawn(count)
