"""Many tables, fitted as batches."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, TypeVar

import pandas as pd
from sklearn.base import clone

from gpuvarsel.errors import InputError, naming, warn
from gpuvarsel.estimators.auto import AutoMixture
from gpuvarsel.estimators.varsel import VarSelMixture
from gpuvarsel.pipeline import check_auto, checked_job, fit_jobs

Estimator = TypeVar("Estimator")


def fit_many(estimator: Estimator, tables: Iterable[Any]) -> list[Estimator]:
    """Fit one estimator to many tables, as a loop of ``fit`` would.

    A ``VarSelMixture`` with diagonal or pooled variances fits dense tables of one shape and kinds
    in batches, within its ``memory_budget``, which is several times faster if they are small. Other
    tables and estimators are fitted in groups, or one by one. Each table gets the starts that it
    would get alone, so it nearly always ends as its own ``fit`` would.

    Parameters
    ----------
    estimator : estimator
        With a fixed ``random_state`` every table gets that seed, and without one each gets its own.
    tables : iterable of tables
        All are checked before any is fitted. An error or a warning begins with the table's
        position, as in ``tables[7]:``.

    Returns
    -------
    list
        A fitted clone of the estimator for each table.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from gpuvarsel import VarSelMixture, fit_many
    >>> X = load_iris(as_frame=True).data
    >>> halves = [X.sample(frac=0.5, random_state=seed) for seed in range(3)]
    >>> [len(model.labels_) for model in fit_many(VarSelMixture(2, random_state=0), halves)]
    [75, 75, 75]
    """
    is_one = isinstance(tables, pd.DataFrame | Mapping | str) or getattr(tables, "ndim", 3) == 2
    if is_one or not isinstance(tables, Iterable):
        raise InputError(
            f"tables must be a list of tables; got a {type(tables).__name__}. For one, call fit."
        )
    if isinstance(estimator, type) or not hasattr(estimator, "get_params"):
        raise InputError(f"estimator must be one such as VarSelMixture(3); got {estimator!r}.")
    tables = list(tables)
    return fit_pairs([clone(estimator) for _ in tables], tables)


def fit_pairs(models: list[Any], tables: Sequence[Any]) -> list[Any]:
    """Fit each estimator to its own table. Those that differ only in their seeds share batches."""
    jobs = {}
    for place, (model, table) in enumerate(zip(models, tables, strict=True)):
        with _naming(place):
            if type(model).fit is VarSelMixture.fit:
                jobs[place] = checked_job(table, model.get_params())
            elif isinstance(model, AutoMixture):
                check_auto(table, model.get_params())
    results = dict(zip(jobs, fit_jobs(list(jobs.values())), strict=True))
    for place, (model, table) in enumerate(zip(models, tables, strict=True)):
        if place not in results:
            with _naming(place):
                model.fit(table)
            continue
        model._show(results[place])
        for message in model.warnings_:
            warn(f"tables[{place}]: {message}")
    return models


def _naming(place: int) -> AbstractContextManager[None]:
    return naming(f"tables[{place}]", f"This was raised for tables[{place}].")
