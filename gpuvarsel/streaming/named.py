"""``VarSelMixture`` on a stream: search an excerpt, and correct every number of clusters."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch

from gpuvarsel.arguments import resolve_seed
from gpuvarsel.core.describe import Fit
from gpuvarsel.core.fit import Candidate, fit_each, fit_optima
from gpuvarsel.core.models.build import JOINT
from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.core.models.model import Model
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.prior import Prior
from gpuvarsel.core.runtime.generators import Generators
from gpuvarsel.core.search import Optimum, search_each
from gpuvarsel.data.extras import Extras
from gpuvarsel.encoding import Schema
from gpuvarsel.encoding.coverage import why_not_joint
from gpuvarsel.encoding.kinds import declared_kinds
from gpuvarsel.encoding.names import support_mask
from gpuvarsel.errors import InputError
from gpuvarsel.fitting.gather import gather
from gpuvarsel.fitting.request import DEFAULTS, Request, checked
from gpuvarsel.judging.cautions import cautions
from gpuvarsel.judging.guard import suspicions
from gpuvarsel.results.narrowing import on_columns, on_rows
from gpuvarsel.results.result import Result
from gpuvarsel.streaming.correction import Correction, Start, Starts
from gpuvarsel.streaming.excerpt import Excerpt, frame_of, wanted_of
from gpuvarsel.streaming.preparing import OfColumns, OfRows
from gpuvarsel.streaming.stream import Stream
from gpuvarsel.wording import choices as say


def fit_named(stream: Stream, arguments: dict[str, Any], extras: Extras) -> Result:
    given, names = DEFAULTS | arguments, stream.names
    _, prior = checked(given, stream.shape)
    declared, frame = declared_kinds(given["kinds"], names), frame_of(stream, extras)
    support = None if given["support"] is None else support_mask(given["support"], names)
    excerpt = Excerpt.of(stream, declared, wanted_of(declared), frame, support is None or support)
    excerpt = replace(excerpt, has_batch=extras.batch is not None)
    levels = excerpt.survey.levels(excerpt.kinds)
    ordered = tuple(j for j in np.flatnonzero(declared == "ordinal").tolist() if j in levels)
    schema = Schema(names, stream.is_named, excerpt.kinds, levels, {}, ordered)
    incomplete = np.flatnonzero(excerpt.survey.group_sums.missing[0])
    if given["covariance"] in JOINT and (
        reason := why_not_joint(schema, stream.shape[0], incomplete, given["covariance"])
    ):
        raise InputError(reason)

    request = _request(excerpt, given, prior, support)
    schema, seed = schema.without(request.left_out), resolve_seed(given["random_state"])
    of_rows = OfRows(request.preparation, None, frame)
    preparing = OfColumns(len(names)) if stream.is_wide else of_rows
    whole = schema, request, prior, support, len(schema.layout.columns)
    correction = Correction(stream, preparing, excerpt.survey, *whole)
    fit, candidates = _corrected(correction, partial(_starts, request, excerpt.columns, seed))
    result = replace(
        gather(fit, candidates, schema, given, seed),
        choices=(
            say.streamed(stream.shape, excerpt.matrix.shape),
            *request.notes,
        ),
        preparation=request.preparation,
        differences=correction.differences.get(fit.optimum.n_clusters),
    )
    seen = on_rows(result, excerpt.rows)
    seen = replace(on_columns(seen, excerpt.columns), settings=result.settings | {"kinds": None})
    doubts = *suspicions(excerpt.table, request, seen), *cautions(request, fit, seen, result)
    return replace(result, warnings=(*stream.ledger.warnings, *doubts))


def _request(excerpt: Excerpt, given: dict[str, Any], prior: Prior, support: Any) -> Request:
    """Of the excerpt, whose columns have the kinds that they have in the whole table."""
    columns, kinds = excerpt.columns, excerpt.kinds[excerpt.columns].tolist()
    changed = {
        "kinds": {j: kind for j, kind in enumerate(kinds) if kind not in ("constant", "empty")},
        "prior": prior.take(columns),
        "support": None if support is None else support[columns],
    }
    on_fallback = excerpt.stream.ledger.warnings.setdefault
    return Request.of(
        excerpt.table, given | changed | excerpt.arguments, excerpt.extras, on_fallback
    )  # type: ignore[arg-type]


def _corrected(
    whole: Correction, starts: Callable[..., tuple[Starts, Starts]]
) -> tuple[Fit, list[Candidate]]:
    """A wide table's numbers of clusters are compared on the columns that the likeliest selects.

    Sums of every column for all their clusters would take many passes, or much memory.
    """
    searched, refitted = starts()
    every, compared = refitted | searched, whole
    if whole.stream.is_wide and len(every) > 1:
        first = max(every, key=lambda count: (count > 1, every[count].score))
        whole.add(*({first: each[first]} if first in each else {} for each in (searched, refitted)))
        whole.compare()
        used = [
            whole.selected(first),
            whole.schema.layout.columns[:1],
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
    return fit, [
        whole.candidate(best)
        if each.n_clusters == best
        else each._replace(score=each.score + offset)
        for each in others
    ]


def _starts(
    request: Request, columns: np.ndarray, seed: int, winner: int | None = None
) -> tuple[Starts, Starts]:
    """From the search, and from EM. Under MICL only one is refitted: the best, or this winner."""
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

    with request.machine.progress(None, "Searching an excerpt"):
        return request.solve(work)
