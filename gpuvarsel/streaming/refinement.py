"""A named model's numbers of clusters, from their starts on a subsample to the whole table."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from gpuvarsel.core.describe import Fit
from gpuvarsel.core.fit import BestOfCount
from gpuvarsel.core.models.build import JOINT
from gpuvarsel.core.models.diagonal import Diagonal
from gpuvarsel.core.models.full import Collinear
from gpuvarsel.core.models.model import Model
from gpuvarsel.core.prior import support_costs
from gpuvarsel.core.search import Optimum
from gpuvarsel.core.table.columns import summarise
from gpuvarsel.data.dataset import Dataset
from gpuvarsel.data.memory import release_memory
from gpuvarsel.encoding.coverage import why_collinear
from gpuvarsel.errors import InputError
from gpuvarsel.fitting.request import Request
from gpuvarsel.fitting.variable_tests import variable_tests
from gpuvarsel.streaming import settings
from gpuvarsel.streaming.assignment import assignments
from gpuvarsel.streaming.chains import Chain, Start
from gpuvarsel.streaming.scan import ColumnScan
from gpuvarsel.streaming.sums import ClusterSums, WantedSums, grouped_model


@dataclass
class Refinement:
    """The chains of one table, by their numbers of clusters.

    Attributes:
        request: It gives the arguments, and the schema of all of ``data``.
        n_offered: The variables that a support is chosen from, which may be more than it has.
        hard, soft: The chains that climb the integrated likelihood, and those of EM.
        differences: The ``variable_tests`` at EM's last labels.
    """

    data: Dataset
    scan: ColumnScan
    request: Request
    n_offered: int
    hard: dict[int, Chain] = field(default_factory=dict)
    soft: dict[int, Chain] = field(default_factory=dict)
    differences: dict[int, np.ndarray] = field(default_factory=dict)

    def on(self, columns: np.ndarray) -> "Refinement":
        """Return one of some of these columns. Its scores are the whole's, less a constant."""
        whole = self.request
        request = replace(
            whole,
            schema=whole.schema.take(columns),
            prior=whole.prior.take(columns),
            support=None if whole.support is None else whole.support[columns],
        )
        data, scan = self.data.take(None, columns), self.scan.take(columns)
        return Refinement(data, scan, request, self.n_offered)

    @property
    def total_mass(self) -> float:
        return self.data.shape[0] if self.data.mass is None else float(self.data.mass.sum())

    @property
    def penalty(self) -> float | None:
        """The price of a parameter, under a criterion that has one."""
        return {"aic": 1.0, "bic": math.log(self.total_mass) / 2}.get(self.request.plan.criterion)

    def score(self, count: int) -> float:
        """Return the criterion with this many clusters, as of the last pass."""
        if (penalty := self.penalty) is not None:
            return self.soft[count].log_likelihood - penalty * self.soft[count].n_parameters
        return (self.hard if self.request.plan.criterion == "micl" else self.soft)[count].icl

    @property
    def best(self) -> int:
        """The best number. Where EM selects, a run whose variance collapsed is the last resort."""
        return max(
            self.hard or self.soft,
            key=lambda g: (bool(self.hard) or not self.soft[g].start.collapsed, self.score(g)),
        )

    def candidate(self, count: int) -> BestOfCount:
        chain = (self.soft | self.hard)[count]
        return BestOfCount(
            count, self.score(count), int(chain.support.sum()), chain.start.occurrence
        )

    def selected(self, count: int) -> np.ndarray:
        """Return the columns that are selected with this many clusters."""
        support = (self.soft | self.hard)[count].support
        return self.request.schema.layout.columns[support[0].numpy() > 0]

    def add(self, searched: dict[int, Start], refitted: dict[int, Start]) -> None:
        """Begin hard chains at the search's optima, and soft ones at EM's."""
        self.hard |= {g: self._chain(start, False, None) for g, start in searched.items()}
        self.soft |= {g: self._chain(each, True, self.hard.get(g)) for g, each in refitted.items()}

    def _chain(self, start: Start, is_soft: bool, leader: Chain | None) -> Chain:
        columns, fixed = self.request.schema.layout.columns, self.request.support
        mask = np.isin(columns, start.selected) if fixed is None else fixed[columns]
        rule = "keep" if fixed is not None else self.penalty or "best"
        support, mode = torch.from_numpy(mask[None]).double(), self.request.plan.mode or not is_soft
        return Chain(start, start.mixture, support, is_soft, rule, mode, leader)

    def compare(self) -> None:
        """Move all the chains. Under MICL, no pass is made for a number that cannot win."""

        def is_wanted(chain: Chain) -> bool:
            if self.request.plan.criterion != "micl" or not chain.n_passes:
                return True
            behind = max(map(self.score, self.hard)) - self.score(len(chain.mixture.weights))
            return behind <= (0 if chain.is_soft else settings.PATIENCE * chain.rise)

        self._run([*self.hard.values(), *self.soft.values()], is_wanted)

    def fit(self, count: int) -> Fit:
        """Return the fit with this many clusters. Its MICL is at least the ICL at EM's labels."""
        soft = self.soft[count]
        hard = self.hard.get(count) or Chain(soft.start, soft.mixture, soft.support, False, "keep")
        self._run([hard, soft], lambda _: True)
        best = max(hard, soft, key=lambda chain: chain.icl)
        hard.icl = best.icl
        repeats = None if self.request.sample.is_survey else self.data.mass
        order = np.argsort(-np.bincount(soft.last.labels, repeats, count), kind="stable")
        partition = torch.from_numpy(best.last.labels.astype(np.int64))
        found = count, partition, soft.support[0] > 0, 0.0, hard.start.occurrence, hard.is_settled
        return Fit(
            optimum=Optimum(*found, partition[None]),
            mixture=soft.mixture.reordered(torch.from_numpy(order)),
            labels=torch.from_numpy(np.argsort(order)[soft.last.labels]),
            power=soft.power,
            entropy=soft.last.entropy,
            micl=best.icl,
            icl=soft.icl,
            log_likelihood=soft.log_likelihood,
            n_parameters=soft.n_parameters,
            total_mass=self.total_mass,
            collapsed=soft.start.collapsed,
            settled=hard.is_settled and soft.is_settled,
            device=self.request.placement.device,
        )

    def _run(self, chains: Sequence[Chain], is_wanted: Callable[[Chain], bool]) -> None:
        """Make passes, which all the moving chains share. Leaders come before their followers."""
        while moving := [chain for chain in chains if chain.is_moving and is_wanted(chain)]:
            mixtures = [replace(chain.mixture, shared=()) for chain in moving]
            known = [each.is_soft for each in moving], [each.last_weights for each in moving]
            found = assignments(self.data, mixtures, *known, self._wanted)
            for chain, each in zip(moving, found, strict=True):
                if chain.is_soft and each.sums is not None:
                    self._test_variables(len(chain.mixture.weights), each.sums)
                chain.advance(each, self._model)

    @cached_property
    def _wanted(self) -> WantedSums:
        layout, request = self.request.schema.layout, self.request
        joint = layout.continuous if request.covariance in JOINT else None
        is_survey = request.sample.is_survey
        return WantedSums(self.scan.group_sums.centre, layout, is_survey, joint=joint)

    def _test_variables(self, count: int, sums: ClusterSums) -> None:
        cells, request = self._wanted.cells(sums), self.request
        labelled, none = np.eye(cells.shape[0])[:count], np.zeros(cells.shape[1], bool)
        given = request.schema.layout, labelled, none, request.covariance
        self.differences[count] = variable_tests(cells, *given)

    def _model(self, sums: ClusterSums) -> tuple[Model, Tensor]:
        """Return the ``grouped_model`` of some clusters' sums."""
        release_memory()
        cells, request = self._wanted.cells(sums, self.scan.log_factorials), self.request
        if not request.preparation.steps:
            cells.memo["summary"] = self.scan.winsorised(summarise(cells))
        given = request.schema.layout, request.prior, request.covariance, request.support
        try:
            model, weights = grouped_model(cells, sums, self._wanted, *given)
        except Collinear as found:
            raise InputError(why_collinear(request.schema, found)) from None
        if isinstance(model, Diagonal) and request.prior.sparse:
            model = replace(model, costs=support_costs(self.n_offered, cells.device))
        return model, weights
