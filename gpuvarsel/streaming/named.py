"""``VarSelMixture`` on a large table: search a subsample, and refine every number of clusters."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch

from gpuvarsel.core.describe import Fit
from gpuvarsel.core.fit import Chosen, fit_each, fit_optima
from gpuvarsel.core.models.build import JOINT
from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.core.models.model import Model
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.runtime.generators import Generators
from gpuvarsel.core.search import Optimum, search_each
from gpuvarsel.data.dask_dataset import DaskDataset
from gpuvarsel.data.extras import Extras
from gpuvarsel.encoding import Schema
from gpuvarsel.encoding.coverage import why_not_joint
from gpuvarsel.encoding.names import support_mask
from gpuvarsel.errors import InputError
from gpuvarsel.fitting.named_tree import named_tree
from gpuvarsel.fitting.request import Request, checked, refuse_explained
from gpuvarsel.fitting.tree import ClusterTree
from gpuvarsel.io.common.levels import MAX_LEVELS
from gpuvarsel.streaming.chains import Start
from gpuvarsel.streaming.covariates import regress_columns
from gpuvarsel.streaming.refinement import Refinement
from gpuvarsel.streaming.subsample import Subsample

#: By the number of clusters.
Starts = dict[int, Start]


def draw_for_named(data: DaskDataset, given: dict[str, Any], extras: Extras) -> Subsample:
    """Return the subsample to search. Its columns have the kinds that they have in the whole."""
    prior, support = checked(given, data.shape)[1], _support(given, data.names)
    subsample = Subsample.draw(data, given, extras, MAX_LEVELS, True, support is None or support)
    if (covariance := given["covariance"]) in JOINT:
        incomplete, n_rows = np.flatnonzero(subsample.scan.group_sums.missing[0]), data.shape[0]
        if reason := why_not_joint(_schema(subsample), n_rows, incomplete, covariance):
            raise InputError(reason)
    columns, kinds = subsample.columns, subsample.kinds[subsample.columns].tolist()
    changed = {
        "kinds": {j: kind for j, kind in enumerate(kinds) if kind not in ("constant", "empty")},
        "prior": prior.take(columns),
        "support": None if support is None else support[columns],
    }
    return replace(subsample, arguments=subsample.arguments | changed)


def refine(
    subsample: Subsample, request: Request, given: dict[str, Any], seed: int
) -> tuple[Fit, ClusterTree]:
    """Search a subsample's request, and return the fit and the tree of the whole table."""
    data, preparation = subsample.data_for(request), request.preparation
    schema = _schema(subsample).without(request.left_out)
    if data.is_wide and preparation.steps:
        step, shares = regress_columns(data, schema.kinds == "continuous")
        refuse_explained(schema.names, np.arange(len(shares)), shares)
        preparation = replace(preparation, steps=(step,))
    whole = replace(
        request,
        schema=schema,
        sample=subsample.sample,
        prior=checked(given, subsample.sample.whole.shape)[1],
        support=_support(given, schema.names),
        arguments=given,
        preparation=preparation,
    )
    data, n_offered = replace(data, steps=preparation.steps), len(schema.layout.columns)
    refinement = Refinement(data, subsample.scan, whole, n_offered)
    chosen = _chosen(refinement, partial(_starts, request, subsample.columns, seed))
    return chosen.fit, replace(
        named_tree(chosen, whole, seed),
        choices=(*subsample.notes, *request.notes),
        differences=refinement.differences.get(chosen.fit.optimum.n_clusters),
    )


def _support(given: dict[str, Any], names: list[str]) -> np.ndarray | None:
    return None if given["support"] is None else support_mask(given["support"], names)


def _schema(subsample: Subsample) -> Schema:
    """Return the schema of the whole table."""
    data, levels = subsample.data, subsample.scan.levels(subsample.kinds)
    ordinal = np.flatnonzero(subsample.declared == "ordinal").tolist()
    ordered = tuple(j for j in ordinal if j in levels)
    return Schema(data.names, data.is_named, subsample.kinds, levels, {}, ordered)


def _chosen(whole: Refinement, starts: Callable[..., tuple[Starts, Starts]]) -> Chosen:
    """Return the best number of clusters, fitted, and the score of every number.

    A wide table's numbers are compared on the columns that any of them selects. Sums of every
    column for all their clusters would take many passes, or much memory.
    """
    searched, refitted = starts()
    every, compared = refitted | searched, whole
    if whole.data.is_wide and len(every) > 1:
        first = max(every, key=lambda count: (count > 1, every[count].score))
        whole.add(*({first: each[first]} if first in each else {} for each in (searched, refitted)))
        whole.compare()
        used = [
            whole.selected(first),
            whole.request.schema.layout.columns[:1],
            *(s.selected for s in every.values()),
        ]
        compared = whole.on(columns := np.unique(np.concatenate(used)))
        is_micl = whole.request.plan.criterion == "micl"
        own = searched, {} if is_micl else refitted
        compared.add(*({count: start.on(columns) for count, start in each.items()} for each in own))
    else:
        first = next(iter(every))
        whole.add(searched, refitted)
    compared.compare()

    best, offset = compared.best, whole.score(first) - compared.score(first)
    if best in searched and best not in whole.hard:
        whole.add({best: searched[best]}, {})
    if best not in whole.soft:
        whole.add({}, {best: (refitted if best in refitted else starts(best)[1])[best]})
    fit, others = whole.fit(best), map(compared.candidate, sorted(every))
    candidates = [
        whole.candidate(best)
        if each.n_clusters == best
        else each._replace(score=each.score + offset)
        for each in others
    ]
    return Chosen(fit, candidates)


def _starts(
    request: Request, columns: np.ndarray, seed: int, winner: int | None = None
) -> tuple[Starts, Starts]:
    """Return the search's optima, and EM's. Under MICL only the best, or a winner, is refitted."""
    plan, variables = request.plan, columns[request.schema.layout.columns]

    def start(mixture: Mixture, optimum: Optimum, score: float, collapsed: bool = False) -> Start:
        parts = replace(mixture, shared=()).to("cpu")
        apart = (replace(p, columns=torch.from_numpy(columns)[p.columns]) for p in parts.apart)
        selected = variables[optimum.support.cpu().numpy()]
        return Start(
            replace(parts, apart=(*apart,)), selected, score, optimum.occurrence, collapsed
        )

    def work(model: Model) -> tuple[Starts, Starts]:
        generators, searched = Generators.of([np.random.default_rng(seed)]), {}
        if plan.criterion in ("bic", "aic") and model.fixed is None:
            plans = (replace(plan, cluster_counts=(count,)) for count in plan.cluster_counts)
            fits = [fit_each(model, each, generators)[0].fit for each in plans]
        else:
            (optima,) = search_each(model, plan.cluster_counts, plan.n_starts, generators)
            for each in optima:
                weights = one_hot(each.labels[None], each.n_clusters, torch.float64)
                mixture = model.likelihood(True).mixture(weights, each.support)
                searched[each.n_clusters] = start(mixture, each, each.score)
            if plan.criterion == "micl":
                optima = [max(optima, key=lambda each: (each.n_clusters == winner, each.score))]
            fits = [fit_optima(model, [each], plan.mode, generators)[0] for each in optima]
        return searched, {
            f.optimum.n_clusters: start(
                f.mixture, f.optimum, getattr(f, plan.criterion), f.collapsed
            )
            for f in fits
        }

    with request.machine.progress(None, "Searching a subsample"):
        return request.solve(work)
