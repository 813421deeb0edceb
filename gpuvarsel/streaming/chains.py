"""Correcting a named model with whole passes. A chain is one mixture on its way.

A hard chain climbs the integrated likelihood, as the search does, and a soft one is EM. All the
chains that still move share each pass.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import torch
from torch import Tensor

from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.streaming import settings
from gpuvarsel.streaming.memory import give_back
from gpuvarsel.streaming.sums import Grouped, Sums
from gpuvarsel.streaming.sweeps import Swept, Wish

#: From the sums of some clusters to their model.
Modeller = Callable[[Sums], Grouped]


@dataclass
class Chain:
    """A mixture, and what the last pass found under it.

    Attributes:
        support: The mixture's variables, as a mask over the whole model's.
        rule: How it gets the next: "best" by MICL, "keep", or a penalty for each parameter.
        leader: A chain whose support it takes in place of that.
        icl, power: At its labels.
        rest: The log-likelihood of the variables that are not selected.
    """

    mixture: Mixture
    support: Tensor
    is_soft: bool
    rule: str | float
    occurrence: int
    mode: bool = True
    leader: "Chain | None" = None
    swept: Swept = field(init=False)
    power: Tensor = field(init=False)
    icl: float = -math.inf
    rise: float = math.inf
    rest: float = 0.0
    n_parameters: int = 0
    n_passes: int = 0
    is_settled: bool = False

    @property
    def is_moving(self) -> bool:
        is_led_on = self.leader is not None and not torch.equal(self.support, self.leader.support)
        return is_led_on or not (self.is_settled or self.n_passes >= settings.MOST_CORRECTIONS)

    @property
    def wish(self) -> Wish:
        is_same = self.leader is None or torch.equal(self.support, self.leader.support)
        known = self.swept.weights if self.n_passes and is_same else None
        return Wish(replace(self.mixture, shared=()), self.is_soft, known)

    @property
    def log_likelihood(self) -> float:
        return self.swept.fitted + self.rest

    def advance(self, swept: Swept, modeller: Modeller) -> None:
        """A chain that ends keeps the mixture that gave its labels."""
        self.swept, self.n_passes = swept._replace(sums=None), self.n_passes + 1
        if swept.sums is None:
            self.is_settled = True
            return
        count = len(self.mixture.weights)
        groups = np.eye(len(swept.sums.levels))
        hard = own = modeller(swept.sums.regrouped(groups[:count]))
        if len(groups) > count:
            own = modeller(swept.sums.regrouped(groups[count:]))
        is_last = self.n_passes >= settings.MOST_CORRECTIONS and self.leader is None
        support = self.support if is_last and self.is_soft else self._next_support(own)
        score, power = hard.model.power(hard.weights, support)
        icl = hard.model.null_score + float(score)
        self.icl, self.rise, self.power = icl, abs(icl - self.icl), power[0]

        give_back()
        likelihood, mask = own.model.likelihood(self.mode), support[0] > 0
        mixture = likelihood.mixture(own.weights, mask)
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

    def _next_support(self, grouped: Grouped) -> Tensor:
        if self.leader is not None:
            return self.leader.support
        if isinstance(self.rule, float) and len(self.mixture.weights) > 1:
            likelihood = grouped.model.likelihood(False, self.rule)
            return likelihood.update(grouped.weights, self.support).support
        return grouped.selected(self.support) if self.rule == "best" else self.support


def _distance(before: Mixture, after: Mixture) -> float:
    """The largest change of a weight, or of a mean or a spread in standard deviations."""
    changes = [(before.weights - after.weights).abs().max()]
    for old, new in zip(before.apart, after.apart, strict=True):
        (mean, variance), (new_mean, new_variance) = old.moments(), new.moments()
        sd, new_sd = variance.sqrt(), new_variance.sqrt()
        change = (mean - new_mean).abs().maximum((sd - new_sd).abs()) / sd.maximum(new_sd)
        changes.append(change.nan_to_num_(0.0).max())
    return float(max(changes))


def corrected(
    chains: Sequence[Chain],
    sweep: Callable[[list[Wish]], Iterable[Swept]],
    modeller: Modeller,
    is_wanted: Callable[[Chain], bool] = lambda _: True,
) -> None:
    """Leaders must come before their followers."""
    while moving := [chain for chain in chains if chain.is_moving and is_wanted(chain)]:
        for chain, swept in zip(moving, sweep([each.wish for each in moving]), strict=True):
            chain.advance(swept, modeller)
