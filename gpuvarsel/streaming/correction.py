"""A named model's numbers of clusters, from their starts on an excerpt to the whole table."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch

from gpuvarsel.core.describe import Fit
from gpuvarsel.core.fit import Candidate
from gpuvarsel.core.models.build import JOINT
from gpuvarsel.core.models.diagonal import Diagonal
from gpuvarsel.core.models.full import Collinear
from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.core.prior import Prior, support_costs
from gpuvarsel.core.search import Optimum
from gpuvarsel.core.table.columns import summarise
from gpuvarsel.encoding import Schema
from gpuvarsel.encoding.coverage import why_collinear
from gpuvarsel.errors import InputError
from gpuvarsel.fitting.request import Request
from gpuvarsel.fitting.variable_tests import variable_tests
from gpuvarsel.streaming import settings
from gpuvarsel.streaming.chains import Chain, corrected
from gpuvarsel.streaming.memory import give_back
from gpuvarsel.streaming.stream import Stream
from gpuvarsel.streaming.sums import Asked, Grouped, Sums
from gpuvarsel.streaming.survey import Survey
from gpuvarsel.streaming.sweeps import Preparing, Swept, Wish, swept


class Start(NamedTuple):
    """What the excerpt gave for one number of clusters, on the host and in the table's columns.

    Attributes:
        score: The criterion on the excerpt, up to a constant.
    """

    mixture: Mixture
    selected: np.ndarray
    score: float
    occurrence: int
    collapsed: bool = False

    def on(self, columns: np.ndarray) -> "Start":
        selected = np.searchsorted(columns, self.selected)
        return self._replace(mixture=self.mixture.on(columns), selected=selected)


#: By the number of clusters.
Starts = dict[int, Start]


@dataclass
class Correction:
    """The chains of a table. ``request`` is the excerpt's, and gives the arguments.

    Attributes:
        support: The columns that the user has fixed, if any.
        n_offered: The variables that a support is chosen from, which may be more than it has.
        differences: For each number of clusters, the ``variable_tests`` at EM's last labels.
    """

    stream: Stream
    preparing: Preparing
    survey: Survey
    schema: Schema
    request: Request
    prior: Prior
    support: np.ndarray | None
    n_offered: int
    hard: dict[int, Chain] = field(default_factory=dict)
    soft: dict[int, Chain] = field(default_factory=dict)
    collapsed: set[int] = field(default_factory=set)
    differences: dict[int, np.ndarray] = field(default_factory=dict)

    def on(self, columns: np.ndarray) -> "Correction":
        """Of some of a wide table's columns. Its scores are the whole's, less a constant."""
        return Correction(
            self.stream.on(None, columns),
            self.preparing[columns],
            self.survey.take(columns),
            self.schema.take(columns),
            self.request,
            self.prior.take(columns),
            None if self.support is None else self.support[columns],
            self.n_offered,
        )

    @property
    def penalty(self) -> float | None:
        """For each parameter, under a criterion that has one."""
        return {"aic": 1.0, "bic": math.log(self.stream.shape[0]) / 2}.get(
            self.request.plan.criterion
        )

    def score(self, count: int) -> float:
        if (penalty := self.penalty) is not None:
            return self.soft[count].log_likelihood - penalty * self.soft[count].n_parameters
        return (self.hard if self.request.plan.criterion == "micl" else self.soft)[count].icl

    @property
    def best(self) -> int:
        """Where EM selects, a run whose variance collapsed is the last resort."""
        return max(
            self.hard or self.soft,
            key=lambda g: (bool(self.hard) or g not in self.collapsed, self.score(g)),
        )

    def candidate(self, count: int) -> Candidate:
        chain = (self.soft | self.hard)[count]
        return Candidate(count, self.score(count), int(chain.support.sum()), chain.occurrence)

    def selected(self, count: int) -> np.ndarray:
        return self.schema.layout.columns[(self.soft | self.hard)[count].support[0].numpy() > 0]

    def add(self, searched: Starts, refitted: Starts) -> None:
        """From the search's optima, and from EM's."""
        self.hard |= {g: self._chain(start, False, None) for g, start in searched.items()}
        self.soft |= {
            g: self._chain(start, True, self.hard.get(g)) for g, start in refitted.items()
        }
        self.collapsed |= {g for g, start in refitted.items() if start.collapsed}

    def _chain(self, start: Start, is_soft: bool, leader: Chain | None) -> Chain:
        columns = self.schema.layout.columns
        mask = np.isin(columns, start.selected) if self.support is None else self.support[columns]
        rule = "keep" if self.support is not None else self.penalty or "best"
        support, mode = torch.from_numpy(mask[None]).double(), self.request.plan.mode or not is_soft
        return Chain(start.mixture, support, is_soft, rule, start.occurrence, mode, leader)

    def compare(self) -> None:
        """Under MICL, EM is for the winner, and no pass is for a number that cannot win."""

        def is_wanted(chain: Chain) -> bool:
            if self.request.plan.criterion != "micl" or not chain.n_passes:
                return True
            behind = max(map(self.score, self.hard)) - self.score(len(chain.mixture.weights))
            return behind <= (0 if chain.is_soft else settings.PATIENCE * chain.rise)

        corrected([*self.hard.values(), *self.soft.values()], self._sweep, self._model, is_wanted)

    def fit(self, count: int) -> Fit:
        """MICL is a maximum, so it is at least the criterion at EM's labels."""
        soft = self.soft[count]
        hard = self.hard.get(count) or Chain(
            soft.mixture, soft.support, False, "keep", soft.occurrence
        )
        corrected([hard, soft], self._sweep, self._model)
        best = max(hard, soft, key=lambda chain: chain.icl)
        hard.icl = best.icl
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
            collapsed=count in self.collapsed,
            settled=hard.is_settled and soft.is_settled,
            device=self.request.placement.device,
        )

    @cached_property
    def _asked(self) -> Asked:
        layout = self.schema.layout
        joint = layout.continuous if self.request.covariance in JOINT else None
        return Asked(self.survey.group_sums.centre, layout, joint=joint)

    def _sweep(self, wishes: Sequence[Wish]) -> Iterator[Swept]:
        found = swept(self.stream, "correcting", self.preparing, wishes, self._asked)
        for wish, each in zip(wishes, found, strict=True):
            if wish.is_soft and each.sums is not None:
                count, cells = len(wish.mixture.weights), self._asked.cells(each.sums)
                labelled, none = np.eye(cells.shape[0])[:count], np.zeros(cells.shape[1], bool)
                given = self.schema.layout, labelled, none, self.request.covariance
                self.differences[count] = variable_tests(cells, *given)
            yield each

    def _model(self, sums: Sums) -> Grouped:
        give_back()
        cells = self._asked.cells(sums, self.survey.log_factorials)
        if not self.request.preparation.steps:
            cells.memo["summary"] = self.survey.winsorised(summarise(cells))
        given = self.schema.layout, self.prior, self.request.covariance, self.support
        try:
            model, weights = Grouped.of(cells, sums, self._asked, *given)
        except Collinear as found:
            raise InputError(why_collinear(self.schema, found)) from None
        if isinstance(model, Diagonal) and self.prior.sparse:
            model = replace(model, costs=support_costs(self.n_offered, cells.device))
        return Grouped(model, weights)
