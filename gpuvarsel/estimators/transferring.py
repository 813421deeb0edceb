"""Carrying a fitted estimator's clusters to a new cohort."""

from typing import Any

from gpuvarsel.cohorts import driver
from gpuvarsel.core.runtime.machine import Machine
from gpuvarsel.errors import InputError
from gpuvarsel.estimators.auto import AutoMixture
from gpuvarsel.estimators.base import MixtureEstimator
from gpuvarsel.estimators.loading import estimator_of
from gpuvarsel.pipeline import raise_warnings
from gpuvarsel.results.panel import Panel
from gpuvarsel.results.prediction import Predictor


def transfer(model: MixtureEstimator | Panel, X: Any, *, batch: Any = None) -> AutoMixture:
    """Label a new cohort with a model's clusters, and test which of them it replicates.

    Each column's shift and scale are estimated together with the labels and the clusters' shares,
    so the cohort may come from another platform, and hold the clusters in other proportions.

    Parameters
    ----------
    model : fitted estimator or panel
        It may have been loaded from a file. The discovery cohort itself is not needed.
    X : DataFrame, array, sparse matrix or AnnData
        The new cohort, of ten rows or more. Columns are matched by name, and may be missing or
        extra. A DataFrame may also hold the covariates that the model was adjusted for.
    batch : array-like, optional
        A label for each row. Each batch then has its own shifts and scales.

    Returns
    -------
    AutoMixture
        Fitted to the cohort's shared columns, with the model's clusters, numbers and levels.
        ``labels_``, ``means_`` and ``markers_`` are the cohort's. ``outliers_`` marks the rows that
        belong to no cluster, which keep their nearest label. ``replication_`` has a line for each
        cluster: ``n_rows``, the ``agreement`` of the two cohorts' profiles, the ``p_value`` of its
        being no mode of its own, and whether it ``replicates``.

    Examples
    --------
    >>> import numpy as np
    >>> from gpuvarsel import VarSelMixture, transfer
    >>> random, groups = np.random.default_rng(0), np.arange(100) < 30
    >>> discovery, cohort = random.normal(size=(2, 100, 8)) + 4 * groups[:, None]
    >>> model = VarSelMixture(2, random_state=0).fit(discovery)
    >>> found = transfer(model, 50 + 10 * cohort)
    >>> found.replication_[["n_rows", "replicates"]].to_numpy().tolist()
    [[70, True], [30, True]]
    """
    if isinstance(model, Panel):
        result = driver.transfer(model, X, batch, machine := Machine())
    elif isinstance(model, MixtureEstimator):
        predictor = Predictor.of(model)
        result = driver.transfer(predictor.result, X, batch, machine := predictor.machine)
    else:
        raise InputError(
            f"model must be a fitted estimator or a panel; got a {type(model).__name__}. Open a "
            "saved one with gpuvarsel.load."
        )
    raise_warnings(result)
    return estimator_of(result, **vars(machine))
