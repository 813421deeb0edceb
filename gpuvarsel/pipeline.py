"""A fit from top to bottom. The estimators and the commands call this.

Every fit takes the same stages:

1. Open the table. A large lazy one stays on disk, and a subsample is drawn from it.
2. Check and encode the table or the subsample, as a request.
3. Search it, which gives a tree of clusters. A named model's tree is one node.
4. If it was a subsample, carry the tree to the whole table by passes.
5. Describe the tree, as a result.
6. Add the warnings, and put the rows back into the user's order.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
from tqdm import tqdm

from gpuvarsel.arguments import resolve_seed
from gpuvarsel.core.describe import Fit
from gpuvarsel.core.fit import fit_each
from gpuvarsel.core.models.build import JOINT
from gpuvarsel.core.models.model import Model
from gpuvarsel.core.runtime.generators import Generators
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.placement import Placement
from gpuvarsel.data import settings
from gpuvarsel.data.dask_dataset import DaskDataset
from gpuvarsel.data.extras import NO_EXTRAS, Extras
from gpuvarsel.data.memory import with_memory_released
from gpuvarsel.data.opening import open_lazy, streamed_or_loaded
from gpuvarsel.encoding.coverage import why_too_wide
from gpuvarsel.errors import InputError, warn
from gpuvarsel.fitting import auto_request, given_labels
from gpuvarsel.fitting.all_rows import over_all_rows
from gpuvarsel.fitting.auto_request import AutoRequest
from gpuvarsel.fitting.auto_tree import auto_tree
from gpuvarsel.fitting.describe import describe
from gpuvarsel.fitting.intake import machine_of
from gpuvarsel.fitting.named_tree import each_table, named_tree
from gpuvarsel.fitting.request import DEFAULTS, Request, checked
from gpuvarsel.fitting.sample import Sample
from gpuvarsel.fitting.stacks import alike_tables, placed, stacked
from gpuvarsel.judging import past_genes
from gpuvarsel.judging.cautions import auto_cautions, cautions
from gpuvarsel.judging.confounders import suspicions
from gpuvarsel.results.result import Result
from gpuvarsel.streaming.auto import SubsampleTree, draw_for_auto
from gpuvarsel.streaming.labelling import RareGroupError
from gpuvarsel.streaming.named import draw_for_named, refine
from gpuvarsel.streaming.subsample import Subsample

R = TypeVar("R", Request, AutoRequest)


@dataclass(frozen=True)
class Job(Generic[R]):
    """A table that has been checked for a search.

    Attributes:
        fallbacks: The warnings that its work had to leave the GPU.
        subsample: If the table is only a part of the user's, that part.
    """

    table: Any
    request: R
    seed: int
    fallbacks: list[str]
    subsample: Subsample | None

    @classmethod
    def of(cls, kind: type[R], X: Any, arguments: dict[str, Any], extras: Extras) -> "Job[R]":
        """Check and encode a table in memory, or a ``Subsample``."""
        subsample, fallbacks = X if isinstance(X, Subsample) else None, list[str]()
        if subsample is not None:
            X, arguments, extras = subsample.table, subsample.arguments, subsample.extras
        request = kind.of(X, arguments, extras, fallbacks.append)
        if isinstance(request, Request):
            request = request.in_its_own_order()
        return cls(X, request, resolve_seed(arguments.get("random_state")), fallbacks, subsample)


def fit_named(X: Any, arguments: dict[str, Any], extras: Extras) -> Result:
    """Fit the model that these arguments of ``VarSelMixture`` name."""
    X, given = open_for_fit(X, arguments, extras, is_auto=False), DEFAULTS | arguments
    X = draw_for_named(X, given, extras) if isinstance(X, DaskDataset) else X
    job = Job.of(Request, X, given, extras)
    if job.subsample is None:
        return fit_jobs([job])[0]
    fit, tree = refine(job.subsample, job.request, given, job.seed)
    return _finished(job, describe(tree), partial(cautions, job.request, fit))


def fit_auto(X: Any, arguments: dict[str, Any], extras: Extras) -> Result:
    """Prepare a raw table and choose its model, as these arguments of ``AutoMixture`` allow."""
    X, given = open_for_fit(X, arguments, extras, is_auto=True), auto_request.DEFAULTS | arguments
    given["random_state"] = resolve_seed(given["random_state"])
    if isinstance(X, DaskDataset):
        subsample = draw_for_auto(X, given, extras)
        try:
            return _fit_auto(Job.of(AutoRequest, subsample, given, extras), given)
        except RareGroupError as found:
            (rows,) = found.args
        subsample = replace(subsample.with_rows(rows, "drawing a rare group"), has_rare_groups=True)
        return _fit_auto(Job.of(AutoRequest, subsample, given, extras), given)

    result = _fit_auto(Job.of(AutoRequest, X, given, extras), given)
    # If genes such as those of sex made the clusters, the other genes' clusters are a second view.
    if (is_kept := past_genes.unsuspected_columns(result)) is None:
        return result
    try:
        X, changed = past_genes.on_columns(X, result, is_kept)
        other = _fit_auto(Job.of(AutoRequest, X, given | changed, extras), given)
    except InputError:
        # The user's blocks may name the genes that have gone.
        return result
    return past_genes.with_second_view(result, other, is_kept)


def fit_labelled(X: Any, labels: Any, arguments: dict[str, Any], extras: Extras) -> Result:
    """Describe and test the user's own groups, with the table prepared as ``fit_auto`` would."""
    X, given = open_for_fit(X, arguments, extras, True, "Labels"), arguments | {"n_views": 1}
    job = Job.of(AutoRequest, X, given, extras)
    request, labels = given_labels.with_labels(job.request, labels, X)
    result = _fit_auto(replace(job, request=request), given)
    return given_labels.with_all_labels(result, request.sample, labels)


def _fit_auto(job: Job[AutoRequest], given: dict[str, Any]) -> Result:
    """Take stages 3 to 6 of an automatic fit."""
    request, subsample = job.request, job.subsample

    def search(cells: Cells) -> tuple[Result | SubsampleTree, float]:
        # A subsample's search shares the process with the passes, so it gives its memory back.
        tick = bar.update if subsample is None else partial(with_memory_released, bar.update)
        outcome = request.search(cells, job.seed, tick)
        tick()
        tree, statistics = auto_tree(outcome, request, cells, job.seed)
        if subsample is None:
            return describe(tree, statistics), outcome.prepared.explained
        return SubsampleTree.of(subsample, request, outcome, tree), outcome.prepared.explained

    with request.machine.progress(
        None, "Searching a subsample" if subsample else "Searching"
    ) as bar:
        found, explained = request.solve(search)
    result = found if isinstance(found, Result) else describe(*found.extended(given))
    return _finished(job, result, partial(auto_cautions, request, explained))


def fit_jobs(jobs: Sequence[Job[Request]]) -> list[Result]:
    """Take stages 3 to 6 for named models. Tables that are alike are searched as one stack."""
    if not jobs:
        return []
    requests, results = [job.request for job in jobs], dict[int, Result]()
    total = sum(len(request.plan.cluster_counts) for request in requests)
    with requests[0].machine.progress(total, "Searching") as bar:
        for places in alike_tables(requests):
            results |= dict(zip(places, _fit_stack([jobs[i] for i in places], bar), strict=True))
    return [results[place] for place in range(len(jobs))]


def _fit_stack(jobs: list[Job[Request]], bar: tqdm) -> list[Result]:
    request, before, fallbacks = jobs[0].request, bar.n, list[str]()

    def search(model: Model) -> list[tuple[Fit, Result]]:
        bar.update(before - bar.n)
        generators = Generators.of([np.random.default_rng(job.seed) for job in jobs])
        found = fit_each(model, request.plan, generators, lambda: bar.update(len(jobs)))
        return [
            (chosen.fit, describe(named_tree(chosen, job.request, job.seed, cells)))
            for chosen, job, cells in zip(found, jobs, each_table(model.table.cells), strict=True)
        ]

    matrix, results = stacked([job.request.matrix for job in jobs]), []
    found = placed(request, len(jobs), fallbacks.append).solve(search, matrix)
    for job, (fit, result) in zip(jobs, found, strict=True):
        job.fallbacks.extend(fallbacks)
        results.append(_finished(job, result, partial(cautions, job.request, fit)))
    return results


def _finished(job: Job, result: Result, cautions_of: Callable[..., Iterable[str]]) -> Result:
    """Take stage 6. The checks that need cells see the rows and columns that were searched."""
    request, sample, searched, fallbacks = job.request, job.request.sample, result, job.fallbacks
    if (subsample := job.subsample) is not None:
        sample, searched = subsample.sample, subsample.part_of(result, request)
        fallbacks = list(dict.fromkeys([*fallbacks, *subsample.data.log.warnings]))
    doubts = *suspicions(job.table, request, searched), *cautions_of(searched, result)
    return over_all_rows(replace(result, warnings=(*fallbacks, *doubts)), sample, request.machine)


def open_for_fit(
    X: Any, arguments: dict[str, Any], extras: Extras, is_auto: bool, obstacle: str | None = None
) -> Any:
    """Return a lazy table as a ``DaskDataset``, or loaded. Any other table stays as it is.

    ``obstacle`` names something that needs it in memory. What the arguments alone rule out is
    refused before any of it is read.
    """
    given = (auto_request.DEFAULTS if is_auto else DEFAULTS) | arguments
    if (data := open_lazy(X, machine_of(given))) is None:
        return X
    Placement.choose(data.machine, (0, 0), warn)
    n_rows, n_columns = data.shape
    if is_auto:
        auto_request.checked(given | {"kinds": None}, n_rows, [])
    else:
        checked(given, data.shape)
        # A small table is loaded, and some of its columns may then prove constant.
        is_large = given["covariance"] in JOINT and data.table.size > data.subsample_cells
        if is_large and (reason := why_too_wide(n_columns, given["covariance"])):
            raise InputError(reason)
    if extras.batch is not None and n_columns > settings.WIDEST_ROW:
        # Rows of weight 0 do not count, so without them the table may be wide.
        counted = np.unique(Sample.of(data, extras, given["weighting"]).rows)
        if n_columns > len(counted):
            obstacle = "Batches, on a table of more columns than rows,"
    return streamed_or_loaded(data, obstacle)


def checked_job(X: Any, arguments: dict[str, Any]) -> Job[Request]:
    """Return a named model's job, having refused all that its search would refuse at once."""
    job = Job.of(Request, X, arguments, NO_EXTRAS)
    if job.request.covariance in JOINT:
        # Some faults of a table show only when its covariance matrix is made.
        job.request.solve(lambda _: None)
    return job


def check_auto(X: Any, arguments: dict[str, Any]) -> None:
    """Refuse a table or arguments that ``fit_auto`` would refuse before it begins."""
    AutoRequest.of(X, arguments, NO_EXTRAS, warn)


def raise_warnings(result: Result) -> None:
    """Give each of a result's warnings as a ``FitWarning``."""
    for message in result.warnings:
        warn(message)
