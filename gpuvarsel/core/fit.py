"""Whole fits: choose each table's model by a criterion, then fit its parameters.

There is one path. A single table is a batch of one.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch

from gpuvarsel.core.describe import Fit, describe
from gpuvarsel.core.models.model import Model
from gpuvarsel.core.models.objective import best_cluster
from gpuvarsel.core.refit.driver import Refit, refit, runs_of_partitions, select_by_penalty
from gpuvarsel.core.runtime.generators import Generators
from gpuvarsel.core.runtime.transfer import fetch
from gpuvarsel.core.search import Optimum, Population, improve, search_each

Tick = Callable[[], object]


@dataclass(frozen=True)
class Plan:
    """What to fit. ``cluster_counts`` ascend, and ``mode`` asks for the posterior's mode."""

    cluster_counts: tuple[int, ...]
    criterion: str
    mode: bool
    n_starts: int


class BestOfCount(NamedTuple):
    """The best model with one number of clusters."""

    n_clusters: int
    score: float
    n_selected: int
    occurrence: int


class Chosen(NamedTuple):
    """A table's fit, and the candidates that it was chosen from."""

    fit: Fit
    candidates: list[BestOfCount]


def fit_each(
    model: Model, plan: Plan, generators: Generators, tick: Tick = lambda: None
) -> list[Chosen]:
    """Choose and fit the model of each table of a batch, by the plan's criterion.

    The fits' labels, supports and powers are on the host. ``tick`` hears of each candidate.
    """
    choose = _by_penalty if plan.criterion in ("bic", "aic") and model.fixed is None else _by_search
    fits, found, scores = choose(model, plan, generators, tick)
    supports = torch.stack([each.support for row in found for each in row])
    own = [(f.labels, f.power, f.optimum.labels, f.optimum.support) for f in fits]
    sizes, *arrays = fetch(supports.sum(1), *map(torch.stack, zip(*own, strict=True)))
    chosen, tensors = [], [torch.from_numpy(each.copy()) for each in arrays]
    for t, (fit, labels, power, partition, support) in enumerate(zip(fits, *tensors, strict=True)):
        optimum = fit.optimum._replace(labels=partition, support=support, rivals=partition[None])
        books = plan.cluster_counts, scores[t].tolist(), sizes.reshape(scores.shape)[t].tolist()
        candidates = map(BestOfCount, *books, [each.occurrence for each in found[t]])
        fit = fit._replace(labels=labels, power=power, optimum=optimum)
        chosen.append(Chosen(fit, list(candidates)))
    return chosen


def gains_over_one_cluster(model: Model, plan: Plan, generators: Generators) -> list[float]:
    """The best criterion with the plan's numbers of clusters above one, less that with one."""
    counts = tuple(count for count in plan.cluster_counts if count > 1)
    if not counts:
        return [0.0] * model.table.n_tables
    if plan.criterion == "micl":
        found = search_each(model, counts, plan.n_starts, generators)
        return [max(optimum.score for optimum in optima) for optima in found]
    chosen = fit_each(model, replace(plan, cluster_counts=(1, *counts)), generators)
    return [max(each.score for each in others) - null.score for _, (null, *others) in chosen]


#: Each table's fit; and its best model and the score of that, for each number of clusters.
_Outcome = tuple[list[Fit], Sequence[Sequence[Optimum | Refit]], np.ndarray]


def _by_search(model: Model, plan: Plan, generators: Generators, tick: Tick) -> _Outcome:
    found = search_each(model, plan.cluster_counts, plan.n_starts, generators, tick)
    gains = np.array([[optimum.score for optimum in optima] for optima in found])
    scores, fits = np.array(model.null_scores)[:, None] + gains, {}
    # Any other criterion needs every number's fit.
    is_fitted = np.arange(scores.shape[1]) == scores.argmax(1)[:, None]
    for place, tables in _by_place(is_fitted | (plan.criterion != "micl")):
        optima = [found[table][place] for table in tables]
        fitted = fit_optima(model.take_tables(tables), optima, plan.mode, generators.take(tables))
        for table, fit in zip(tables, fitted, strict=True):
            fits[table, place], found[table][place] = fit, fit.optimum
            scores[table, place] = getattr(fit, plan.criterion)
    best = is_fitted.argmax(1) if plan.criterion == "micl" else scores.argmax(1)
    return [fits[key] for key in enumerate(best)], found, scores


def _by_place(is_chosen: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each place among the numbers of clusters that some tables choose, and those tables."""
    for place in np.flatnonzero(is_chosen.any(0)).tolist():
        yield place, np.flatnonzero(is_chosen[:, place])


def fit_optima(
    model: Model, optima: list[Optimum], mode: bool, generators: Generators
) -> list[Fit]:
    count, support = optima[0].n_clusters, torch.stack([optimum.support for optimum in optima])
    runs = refit(model, [optimum.rivals for optimum in optima], support, count, mode, generators)
    fits = describe(model, optima, runs, mode)
    # Where EM's labels beat the search's, the search goes on from them.
    beaten = [
        table
        for table, fit in enumerate(fits)
        if fit.optimum.settled and not fit.icl <= fit.micl + 1e-6 + 1e-12 * abs(fit.micl)
    ]
    if not beaten:
        return fits
    labels = torch.stack([fits[table].labels for table in beaten])
    support = torch.stack([optima[table].support for table in beaten]).double()
    ends = improve(model, Population.of(labels, support, np.array(beaten)), count)
    if better := {
        t: end for t, end in zip(beaten, ends, strict=True) if end.score > optima[t].score
    }:
        tables = np.array(list(better))
        again = fit_optima(
            model.take_tables(tables), [*better.values()], mode, generators.take(tables)
        )
        for table, fit in zip(tables, again, strict=True):
            fits[table] = fit
    return fits


def _by_penalty(model: Model, plan: Plan, generators: Generators, tick: Tick) -> _Outcome:
    table, likelihood = model.table, model.likelihood(False)
    penalty = 1.0 if plan.criterion == "aic" else math.log(table.total_mass) / 2
    whole = torch.zeros(table.n_tables, table.n_rows, dtype=torch.int64, device=table.device)
    nothing = whole.new_zeros(len(whole), table.n_variables, dtype=torch.bool)
    by_count = []
    for count in plan.cluster_counts:
        if count == 1:
            runs = [
                run._replace(occurrence=plan.n_starts)
                for run in runs_of_partitions(whole, nothing, 1)
            ]
        else:
            runs = select_by_penalty(model, count, penalty, plan.n_starts, generators)
        by_count.append(runs)
        tick()

    found, fits = list(zip(*by_count, strict=True)), dict[int, Fit]()
    null = np.array(likelihood.null_log_likelihoods) - penalty * likelihood.n_parameters(
        1, nothing[0]
    )
    values = np.array([[run.value for run in runs] for runs in found])
    scores = null[:, None] + values - penalty * (np.array(plan.cluster_counts) - 1)
    collapsed = np.array([[run.collapsed for run in runs] for runs in found])
    best = np.where(collapsed & ~collapsed.all(1, keepdims=True), -np.inf, scores).argmax(1)
    for place, tables in _by_place(np.arange(scores.shape[1]) == best[:, None]):
        runs = [found[each][place] for each in tables]
        fitted = _fit_runs(model.take_tables(tables), runs, plan.mode, generators.take(tables))
        fits |= dict(zip(tables, fitted, strict=True))
    return [fits[each] for each in range(len(found))], found, scores


def _fit_runs(model: Model, runs: list[Refit], mode: bool, generators: Generators) -> list[Fit]:
    """Return the fits of EM runs chosen by BIC or AIC, with MICL on each run's support."""
    weights, support = torch.cat([r.weights for r in runs]), torch.stack([r.support for r in runs])
    fixed, labels, count = model.fix(support), best_cluster(weights), weights.shape[1]
    ends = improve(fixed, Population.of(labels, support.double(), generators.tables), count)
    optima = [end._replace(occurrence=run.occurrence) for end, run in zip(ends, runs, strict=True)]
    if mode:
        runs = refit(fixed, labels.split(1), support, count, mode, generators)
    else:
        each = zip(
            runs, runs_of_partitions(labels, support, count), support.any(1).tolist(), strict=True
        )
        runs = [run if selects else plain for run, plain, selects in each]
    return describe(model, optima, runs, mode)
