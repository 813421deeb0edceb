"""A chain: one mixture of a named model, as passes over the whole table move it.

A hard chain climbs the integrated likelihood, as the search does, and a soft one is EM. The core's
own models take each step, on the sums of the last pass.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.core.models.model import Model
from gpuvarsel.data.memory import release_memory
from gpuvarsel.streaming import settings
from gpuvarsel.streaming.assignment import Assignment
from gpuvarsel.streaming.sums import ClusterSums, best_support


class Start(NamedTuple):
    """What the subsample gave for one number of clusters, on the host and in the table's columns.

    Attributes:
        score: The criterion on the subsample, up to a constant.
    """

    mixture: Mixture
    selected: np.ndarray
    score: float
    occurrence: int
    collapsed: bool = False

    def on(self, columns: np.ndarray) -> "Start":
        """Return the start for a table of these columns, which include the selected ones."""
        selected = np.searchsorted(columns, self.selected)
        return self._replace(mixture=self.mixture.on(columns), selected=selected)


@dataclass
class Chain:
    """A mixture, and what the ``last`` pass found under it.

    Attributes:
        support: The mixture's variables, as a mask over the whole model's.
        rule: How it gets the next: "best" by MICL, "keep", or a penalty for each parameter.
        leader: A chain whose support it takes in place of that.
        icl, power, rise: At its labels, and how far the ICL moved in the last pass.
        rest: The log-likelihood of the variables that are not selected.
    """

    start: Start
    mixture: Mixture
    support: Tensor
    is_soft: bool
    rule: str | float
    mode: bool = True
    leader: "Chain | None" = None
    last: Assignment = field(init=False)
    power: Tensor = field(init=False)
    icl: float = -math.inf
    rise: float = math.inf
    rest: float = 0.0
    n_parameters: int = 0
    n_passes: int = 0
    is_settled: bool = False

    @property
    def _lags(self) -> bool:
        """Whether its leader has other variables by now."""
        return self.leader is not None and not torch.equal(self.support, self.leader.support)

    @property
    def is_moving(self) -> bool:
        return self._lags or not (self.is_settled or self.n_passes >= settings.MOST_PASSES)

    @property
    def last_weights(self) -> np.ndarray | None:
        """The weights that need no new sums if the next pass gives them again."""
        return self.last.weights if self.n_passes and not self._lags else None

    @property
    def log_likelihood(self) -> float:
        return self.last.log_likelihood + self.rest

    def advance(
        self, found: Assignment, model_of: Callable[[ClusterSums], tuple[Model, Tensor]]
    ) -> None:
        """Take one step. A chain that ends keeps the mixture that gave its labels."""
        self.last, self.n_passes = found._replace(sums=None), self.n_passes + 1
        if found.sums is None:
            self.is_settled = True
            return
        count, groups = len(self.mixture.weights), np.eye(len(found.sums.levels))
        hard, labelled = model, weights = model_of(found.sums.regrouped(groups[:count]))
        if len(groups) > count:
            model, weights = model_of(found.sums.regrouped(groups[count:]))
        is_last = self.n_passes >= settings.MOST_PASSES and self.leader is None
        support = self.support if is_last and self.is_soft else self._next_support(model, weights)
        score, power = hard.power(labelled, support)
        icl = hard.null_score + float(score)
        self.icl, self.rise, self.power = icl, abs(icl - self.icl), power[0]

        release_memory()
        likelihood, mask = model.likelihood(self.mode), support[0] > 0
        mixture = likelihood.mixture(weights, mask)
        if self.is_soft:
            self.rest = likelihood.shared_log_likelihood(mask)
            self.n_parameters = likelihood.n_parameters(count, mask)
        is_same = self.n_passes > 1 and torch.equal(support, self.support)
        self.is_settled = is_same and _distance(self.mixture, mixture) < settings.TOLERANCE
        self.support = support
        if not (is_same and not self.is_moving):
            self.mixture = mixture if self.is_soft else replace(mixture, shared=())
            # Its labels are of the mixture before, so a soft chain needs another pass.
            self.n_passes -= self.is_soft and not self.is_moving

    def _next_support(self, model: Model, weights: Tensor) -> Tensor:
        if self.leader is not None:
            return self.leader.support
        if isinstance(self.rule, float) and len(self.mixture.weights) > 1:
            return model.likelihood(False, self.rule).update(weights, self.support).support
        return best_support(model, weights, self.support) if self.rule == "best" else self.support


def _distance(before: Mixture, after: Mixture) -> float:
    """Return the largest change of a weight, or of a mean or a spread in standard deviations."""
    changes = [(before.weights - after.weights).abs().max()]
    for old, new in zip(before.apart, after.apart, strict=True):
        (mean, variance), (new_mean, new_variance) = old.moments(), new.moments()
        sd, new_sd = variance.sqrt(), new_variance.sqrt()
        change = (mean - new_mean).abs().maximum((sd - new_sd).abs()) / sd.maximum(new_sd)
        changes.append(change.nan_to_num_(0.0).max())
    return float(max(changes))
