"""The stages in order, from a table to a judged result. The estimators and commands call this."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpuvarsel.arguments import resolve_seed
from gpuvarsel.core.fit import Fit, fit
from gpuvarsel.core.models.model import Model
from gpuvarsel.errors import warn
from gpuvarsel.fitting.auto_request import AutoRequest
from gpuvarsel.fitting.gather import gather, over_users_rows
from gpuvarsel.fitting.request import Request
from gpuvarsel.fitting.sample import Extras
from gpuvarsel.judging.cautions import auto_cautions, cautions
from gpuvarsel.judging.guard import suspicions
from gpuvarsel.preparation.notes import adjusted
from gpuvarsel.results.result import Result


def fit_named(X: Any, arguments: dict[str, Any], extras: Extras) -> Result:
    """Fit the model that these arguments of ``VarSelMixture`` name."""
    fallback: list[str] = []
    request = Request.of(X, arguments, extras, fallback.append).in_its_own_order()
    seed, plan = resolve_seed(request.arguments["random_state"]), request.plan

    def work(model: Model) -> tuple[Fit, Result]:
        bar.update(-bar.n)
        best, candidates = fit(model, plan, np.random.default_rng(seed), bar.update)
        return best, gather(best, candidates, request.schema, request.arguments, seed)

    with request.machine.progress(len(plan.cluster_counts), "Searching") as bar:
        best, result = request.solve(work)
    sample = request.sample
    names = [each.name for each in sample.covariates]
    result = replace(
        result,
        settings=result.settings | sample.settings,
        choices=(*sample.notes, *[adjusted(names, request.explained, [])] * bool(names)),
        preparation=request.preparation,
    )
    doubts = *suspicions(X, request, result), *cautions(request, best, result)
    result = replace(result, warnings=(*fallback, *doubts))
    return over_users_rows(result, sample, request.machine)


def fit_auto(X: Any, arguments: dict[str, Any], extras: Extras) -> Result:
    """Prepare a raw table and choose its model, as these arguments of ``AutoMixture`` allow."""
    fallback: list[str] = []
    request = AutoRequest.of(X, arguments, extras, fallback.append)
    with request.machine.progress(None, "Searching") as bar:
        result, explained = request.fit(resolve_seed(arguments.get("random_state")), bar.update)
    doubts = *suspicions(X, request, result), *auto_cautions(request, result, explained)
    result = replace(result, warnings=(*fallback, *doubts))
    return over_users_rows(result, request.sample, request.machine)


def raise_warnings(result: Result) -> None:
    for message in result.warnings:
        warn(message)
