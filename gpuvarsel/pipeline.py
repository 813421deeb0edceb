"""The stages in order, from a table to a judged result. The estimators and commands call this."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from gpuvarsel.arguments import resolve_seed
from gpuvarsel.core.fit import Chosen, fit_each
from gpuvarsel.core.models.build import JOINT
from gpuvarsel.core.models.model import Model
from gpuvarsel.core.runtime.generators import Generators
from gpuvarsel.core.runtime.machine import Machine
from gpuvarsel.core.table.placement import Placement
from gpuvarsel.data.extras import Extras
from gpuvarsel.encoding.coverage import why_too_wide
from gpuvarsel.errors import InputError, warn
from gpuvarsel.fitting import auto_request, labelled
from gpuvarsel.fitting.auto_request import AutoRequest
from gpuvarsel.fitting.batches import batches, placed, stacked
from gpuvarsel.fitting.gather import gather, over_users_rows, with_differences
from gpuvarsel.fitting.request import DEFAULTS, Request, checked
from gpuvarsel.judging.cautions import auto_cautions, cautions
from gpuvarsel.judging.guard import suspicions
from gpuvarsel.judging.past_genes import with_view_past_genes
from gpuvarsel.results.result import Result
from gpuvarsel.streaming import automatic, named, opening
from gpuvarsel.streaming import settings as limits
from gpuvarsel.streaming.stream import Stream


class Job(NamedTuple):
    """A table that has been checked for a fit of a named model, and any warning on its device."""

    table: Any
    request: Request
    seed: int
    fallback: list[str]

    @classmethod
    def of(cls, X: Any, arguments: dict[str, Any], extras: Extras) -> "Job":
        fallback: list[str] = []
        request = Request.of(X, arguments, extras, fallback.append).in_its_own_order()
        return cls(X, request, resolve_seed(request.arguments["random_state"]), fallback)

    def checked(self) -> "Job":
        """Some faults of a table show only when its covariance matrix is made."""
        if self.request.covariance in JOINT:
            self.request.solve(lambda _: None)
        return self


def fit_named(X: Any, arguments: dict[str, Any], extras: Extras) -> Result:
    """Fit the model that these arguments of ``VarSelMixture`` name."""
    if isinstance(X := opened_for(X, arguments, extras, is_auto=False), Stream):
        return named.fit_named(X, arguments, extras)
    return fit_jobs([Job.of(X, arguments, extras)])[0]


def opened_for(
    X: Any, arguments: dict[str, Any], extras: Extras, is_auto: bool, obstacle: str | None = None
) -> Any:
    """A lazy table as a stream for this fit, or in memory. Any other table stays as it is.

    What the arguments alone rule out is refused before any of it is read.
    """
    given = (auto_request.DEFAULTS if is_auto else DEFAULTS) | arguments
    machine = Machine(given["device"], given["memory_budget"], given["verbose"])
    if (stream := opening.streamed(X, machine)) is None:
        return X
    Placement.choose(machine, (0, 0), warn)
    n_rows, n_columns = stream.shape
    if is_auto:
        auto_request.checked(given | {"kinds": None}, n_rows, [])
    else:
        checked(given, stream.shape)
        # A small table is loaded, and some of its columns may then prove constant.
        is_large = given["covariance"] in JOINT and stream.table.size > stream.n_cells_drawn
        if is_large and (reason := why_too_wide(n_columns, given["covariance"])):
            raise InputError(reason)
    if extras.sample_weight is not None:
        obstacle = "Weights"
    elif n_columns > max(n_rows, limits.WIDEST_ROW) and any(each is not None for each in extras):
        named_as = "Covariates" if extras.batch is None else "Batches"
        obstacle = f"{named_as}, on a table of more columns than rows,"
    return opening.opened(stream, obstacle)


def fit_jobs(jobs: Sequence[Job]) -> list[Result]:
    """Those whose tables and arguments are alike run as batches."""
    if not jobs:
        return []
    requests, results = [job.request for job in jobs], dict[int, Result]()
    total = sum(len(request.plan.cluster_counts) for request in requests)
    with requests[0].machine.progress(total, "Searching") as bar:
        for places in batches(requests):
            results |= dict(zip(places, _fit_batch([jobs[i] for i in places], bar), strict=True))
    return [results[place] for place in range(len(jobs))]


def _fit_batch(jobs: list[Job], bar: tqdm) -> list[Result]:
    request, before, fallback = jobs[0].request, bar.n, list[str]()

    def work(model: Model) -> list[tuple[Chosen, Result]]:
        bar.update(before - bar.n)
        generators = Generators.of([np.random.default_rng(job.seed) for job in jobs])
        found = fit_each(model, request.plan, generators, lambda: bar.update(len(jobs)))
        results = [
            gather(*chosen, job.request.schema, job.request.arguments, job.seed)
            for chosen, job in zip(found, jobs, strict=True)
        ]
        return list(zip(found, with_differences(results, model.table.cells), strict=True))

    matrix = stacked([job.request.matrix for job in jobs])
    found = placed(request, len(jobs), fallback.append).solve(work, matrix)
    return [_judged(job, *each, fallback) for job, each in zip(jobs, found, strict=True)]


def _judged(job: Job, chosen: Chosen, result: Result, fallback: list[str]) -> Result:
    request, sample = job.request, job.request.sample
    result = replace(
        result,
        settings=result.settings | sample.settings,
        choices=(*sample.notes, *request.notes),
        preparation=request.preparation,
    )
    doubts = *suspicions(job.table, request, result), *cautions(request, chosen.fit, result)
    result = replace(result, warnings=(*job.fallback, *fallback, *doubts))
    return over_users_rows(result, sample, request.machine)


def check_auto(X: Any, arguments: dict[str, Any]) -> None:
    """Refuse a table or arguments that ``fit_auto`` would refuse before it begins."""
    AutoRequest.of(X, arguments, Extras(), warn)


def fit_auto(X: Any, arguments: dict[str, Any], extras: Extras) -> Result:
    """Prepare a raw table and choose its model, as these arguments of ``AutoMixture`` allow."""
    if isinstance(X := opened_for(X, arguments, extras, is_auto=True), Stream):
        return automatic.fit_auto(X, arguments, extras)
    result = _fit_loaded(X, arguments, extras)
    return with_view_past_genes(result, X, partial(_fit_loaded, extras=extras), arguments)


def fit_labelled(X: Any, labels: Any, arguments: dict[str, Any], extras: Extras) -> Result:
    """Describe and test the user's own groups, with the table prepared as ``fit_auto`` would."""
    X, fallback = opened_for(X, arguments, extras, True, "Labels"), list[str]()
    request = AutoRequest.of(X, arguments | {"n_views": 1}, extras, fallback.append)
    request, labels, names = labelled.checked(request, labels, X)
    result, explained = request.fit(resolve_seed(arguments.get("random_state")))
    result = labelled.with_names(result, names)
    doubts = *suspicions(X, request, result), *auto_cautions(request, result, explained)
    result = replace(result, warnings=(*fallback, *doubts))
    result = over_users_rows(result, request.sample, request.machine)
    return labelled.with_all_labels(result, request.sample, labels)


def _fit_loaded(X: Any, arguments: dict[str, Any], extras: Extras) -> Result:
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
