"""``VarSelMixture`` on a stream: search an excerpt, and correct every number of clusters."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
import torch

from gpuvarsel.arguments import resolve_seed
from gpuvarsel.core.describe import Fit
from gpuvarsel.core.fit import Candidate, fit_each, fit_optima
from gpuvarsel.core.models.build import JOINT
from gpuvarsel.core.models.full import Collinear
from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.core.models.model import Model
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.prior import Prior
from gpuvarsel.core.runtime.dice import Dice
from gpuvarsel.core.search import Optimum, search_each
from gpuvarsel.core.table.columns import summarise
from gpuvarsel.encoding import Schema
from gpuvarsel.encoding.coverage import why_collinear, why_not_joint
from gpuvarsel.encoding.kinds import declared_kinds
from gpuvarsel.encoding.names import support_mask
from gpuvarsel.errors import InputError
from gpuvarsel.fitting.gather import gather
from gpuvarsel.fitting.request import DEFAULTS, Request, checked
from gpuvarsel.fitting.sample import Extras
from gpuvarsel.judging.cautions import cautions
from gpuvarsel.judging.guard import suspicions
from gpuvarsel.preparation.notes import adjusted
from gpuvarsel.results.narrowing import on_columns, on_rows
from gpuvarsel.results.result import Result
from gpuvarsel.streaming import settings
from gpuvarsel.streaming.chains import Chain, corrected
from gpuvarsel.streaming.excerpt import Excerpt, frame_of, wanted_of
from gpuvarsel.streaming.preparing import OfColumns, OfRows
from gpuvarsel.streaming.stream import Stream
from gpuvarsel.streaming.sums import Asked, Grouped, Sums
from gpuvarsel.streaming.sweeps import Wish, swept
from gpuvarsel.wording import choices as say


def fit_named(stream: Stream, arguments: dict[str, Any], extras: Extras) -> Result:
    given, names = DEFAULTS | arguments, stream.names
    _, prior = checked(given, stream.shape)
    declared, frame = declared_kinds(given["kinds"], names), frame_of(stream, extras.covariates)
    support = None if given["support"] is None else support_mask(given["support"], names)
    excerpt = Excerpt.of(stream, declared, wanted_of(declared), frame, support is None or support)
    levels = excerpt.survey.levels(excerpt.kinds)
    ordered = tuple(j for j in np.flatnonzero(declared == "ordinal").tolist() if j in levels)
    schema = Schema(names, stream.is_named, excerpt.kinds, levels, {}, ordered)
    holed = np.flatnonzero(excerpt.survey.tally.holes[0])
    if given["covariance"] in JOINT and (
        reason := why_not_joint(schema, stream.shape[0], holed, given["covariance"])
    ):
        raise InputError(reason)

    request = _request(excerpt, given, prior, support)
    correction = _Correction(
        excerpt, request, schema, prior, support, resolve_seed(given["random_state"])
    )
    fit, candidates = correction.run()
    result = replace(
        gather(fit, candidates, schema, given, correction.seed),
        choices=(
            say.streamed(stream.shape, excerpt.matrix.shape),
            *[adjusted([] if frame is None else list(frame), request.explained, [])]
            * (frame is not None),
        ),
        preparation=request.preparation,
    )
    seen = on_rows(result, excerpt.rows)
    seen = replace(on_columns(seen, excerpt.columns), settings=result.settings | {"kinds": None})
    doubts = *suspicions(excerpt.table, request, seen), *cautions(request, fit, seen, result)
    return replace(result, warnings=(*stream.ledger.warnings, *doubts))


def _request(excerpt: Excerpt, given: dict[str, Any], prior: Prior, support: Any) -> Request:
    """Of the excerpt, whose columns have the kinds that they have in the whole table."""
    columns, kinds = excerpt.columns, excerpt.kinds[excerpt.columns].tolist()
    each = {f.name: getattr(prior, f.name) for f in fields(prior)}
    own = {
        name: np.take(value, columns) for name, value in each.items() if isinstance(value, tuple)
    }
    changed = {
        "kinds": {j: kind for j, kind in enumerate(kinds) if kind not in ("constant", "empty")},
        "prior": replace(prior, **own),  # type: ignore[arg-type]
        "support": None if support is None else support[columns],
    }
    on_fallback = excerpt.stream.ledger.warnings.setdefault
    return Request.of(
        excerpt.table, given | changed | excerpt.arguments, excerpt.extras, on_fallback
    )  # type: ignore[arg-type]


class _Start(NamedTuple):
    """What the excerpt gave for one number of clusters, on the host and in its own columns."""

    mixture: Mixture
    support: np.ndarray
    occurrence: int
    collapsed: bool = False


@dataclass
class _Correction:
    excerpt: Excerpt
    request: Request
    schema: Schema
    prior: Prior
    support: np.ndarray | None
    seed: int

    def __post_init__(self) -> None:
        excerpt, layout = self.excerpt, self.schema.layout
        centre = excerpt.survey.tally.centre
        joint = layout.continuous if self.request.covariance in JOINT else None
        self.asked = Asked(centre, layout, joint=joint)
        of_rows = OfRows(self.request.preparation, None, excerpt.frame)
        self.preparing = OfColumns(len(centre)) if excerpt.stream.is_wide else of_rows

    def run(self) -> tuple[Fit, list[Candidate]]:
        plan, n_rows = self.request.plan, self.excerpt.stream.shape[0]
        penalties = {"aic": 1.0, "bic": math.log(n_rows) / 2}
        rule = "keep" if self.support is not None else penalties.get(plan.criterion, "best")
        searched, refitted = self._starts(isinstance(rule, float))
        hard = {g: self._chain(start, False, rule) for g, start in searched.items()}
        soft = {g: self._chain(start, True, rule, hard.get(g)) for g, start in refitted.items()}

        def score(count: int) -> float:
            if plan.criterion in penalties:
                return (
                    soft[count].log_likelihood
                    - penalties[plan.criterion] * soft[count].n_parameters
                )
            return (hard if plan.criterion == "micl" else soft)[count].icl

        def is_wanted(chain: Chain) -> bool:
            """Under MICL, EM is for the winner, and no pass is for a number that cannot win."""
            if plan.criterion != "micl" or not chain.n_passes:
                return True
            behind = max(map(score, hard)) - score(len(chain.mixture.weights))
            return behind <= (0 if chain.is_soft else settings.PATIENCE * chain.rise)

        self._correct([*hard.values(), *soft.values()], is_wanted)
        is_sound = {
            g: not (g in refitted and not hard and refitted[g].collapsed)
            for g in plan.cluster_counts
        }
        best = max(plan.cluster_counts, key=lambda count: (is_sound[count], score(count)))
        if best not in soft:
            refitted = self._starts(False, best)[1]
            soft[best] = self._chain(refitted[best], True, rule, hard[best])
        if best not in hard:
            hard[best] = Chain(
                soft[best].mixture, soft[best].support, False, "keep", soft[best].occurrence
            )
        self._correct([hard[best], soft[best]])
        fit = self._fit(hard[best], soft[best], refitted[best].collapsed)
        hard[best].icl = fit.micl
        chains = soft | hard
        return fit, [
            Candidate(g, score(g), int(chains[g].support.sum()), chains[g].occurrence)
            for g in plan.cluster_counts
        ]

    def _starts(
        self, is_penalised: bool, winner: int | None = None
    ) -> tuple[dict[int, _Start], dict[int, _Start]]:
        """From the search, and from EM. Under MICL only the winner is refitted."""
        plan = self.request.plan

        def start(mixture: Mixture, optimum: Optimum, collapsed: bool = False) -> _Start:
            mixture = replace(mixture, shared=()).to("cpu")
            return _Start(mixture, optimum.support.cpu().numpy(), optimum.occurrence, collapsed)

        def work(model: Model) -> tuple[dict[int, _Start], dict[int, _Start]]:
            dice, searched = Dice.of([np.random.default_rng(self.seed)]), {}
            if is_penalised:
                plans = (replace(plan, cluster_counts=(g,)) for g in plan.cluster_counts)
                fits = [fit_each(model, each, dice)[0].fit for each in plans]
            else:
                (optima,) = search_each(model, plan.cluster_counts, plan.n_starts, dice)
                for each in optima:
                    weights = one_hot(each.labels[None], each.n_clusters, torch.float64)
                    mixture = model.likelihood(True).mixture(weights, each.support)
                    searched[each.n_clusters] = start(mixture, each)
                if plan.criterion == "micl":
                    optima = [max(optima, key=lambda o: (o.n_clusters == winner, o.score))]
                fits = [fit_optima(model, [each], plan.mode, dice)[0] for each in optima]
            return searched, {
                f.optimum.n_clusters: start(f.mixture, f.optimum, f.collapsed) for f in fits
            }

        with self.request.machine.progress(None, "Searching an excerpt"):
            return self.request.solve(work)

    def _chain(self, start: _Start, is_soft: bool, rule: Any, leader: Chain | None = None) -> Chain:
        columns, selected = self.excerpt.columns, self.support
        if selected is None:
            selected = np.zeros(len(self.schema.names), bool)
            selected[columns[self.request.schema.layout.columns[start.support]]] = True
        support = torch.from_numpy(selected[None, self.schema.layout.columns]).double()
        apart = (
            replace(p, columns=torch.from_numpy(columns)[p.columns]) for p in start.mixture.apart
        )
        mixture, mode = replace(start.mixture, apart=tuple(apart)), self.request.plan.mode
        return Chain(mixture, support, is_soft, rule, start.occurrence, mode or not is_soft, leader)

    def _correct(self, chains: list[Chain], *is_wanted: Any) -> None:
        def sweep(wishes: list[Wish]) -> Any:
            return swept(self.excerpt.stream, "correcting", self.preparing, wishes, self.asked)

        corrected(chains, sweep, self._model, *is_wanted)

    def _model(self, sums: Sums) -> Grouped:
        survey = self.excerpt.survey
        cells = self.asked.cells(sums, survey.log_factorials)
        if self.excerpt.frame is None:
            cells.memo["summary"] = survey.tamed(summarise(cells))
        given = self.schema.layout, self.prior, self.request.covariance, self.support
        try:
            return Grouped.of(cells, sums, self.asked, *given)
        except Collinear as found:
            raise InputError(why_collinear(self.schema, found)) from None

    def _fit(self, hard: Chain, soft: Chain, collapsed: bool) -> Fit:
        """MICL is a maximum, so it is at least the criterion at EM's labels."""
        count, best = len(soft.mixture.weights), max(hard, soft, key=lambda chain: chain.icl)
        order = np.argsort(-np.bincount(soft.swept.labels, minlength=count), kind="stable")
        labels = torch.from_numpy(np.argsort(order)[soft.swept.labels])
        partition = torch.from_numpy(best.swept.labels.astype(np.int64))
        found = count, partition, soft.support[0] > 0, 0.0, hard.occurrence, hard.is_settled
        return Fit(
            optimum=Optimum(*found, partition[None]),
            mixture=soft.mixture.reordered(torch.from_numpy(order)),
            labels=labels,
            power=soft.power,
            entropy=soft.swept.entropy,
            micl=best.icl,
            icl=soft.icl,
            log_likelihood=soft.log_likelihood,
            n_parameters=soft.n_parameters,
            total_mass=len(labels),
            collapsed=collapsed,
            settled=hard.is_settled and soft.is_settled,
            device=self.request.placement.device,
        )
