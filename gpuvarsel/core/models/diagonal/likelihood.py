"""EM's steps for the diagonal model."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from gpuvarsel.core.models.likelihood import Update, proportions
from gpuvarsel.core.models.mixture import Mixture
from gpuvarsel.core.table.families.base import Family, Marginals, Tensors
from gpuvarsel.core.table.features import Statistics, Support, Table, Weights, total_of


def log_base(table: Table) -> Tensor:
    return table.alike([family.log_base for family in table.families])


def _pooled_fit(table: Table, mode: bool) -> Tensor:
    likelihood = DiagonalLikelihood(table, mode)
    return likelihood._fit(likelihood.estimate(table, table.totals), table.totals)


#: Each variable's log-likelihood in one cluster, without and with ``mode``.
_POOLED_FITS = partial(_pooled_fit, mode=False), partial(_pooled_fit, mode=True)


@dataclass(frozen=True)
class DiagonalLikelihood:
    """Fits the selected variables cluster by cluster; the others keep their pooled estimates.

    Attributes:
        mode: Whether to find the posterior's mode in place of the likelihood's.
        penalty: If given, every M step also selects the variables whose gain in expected
            log-likelihood exceeds this much for each extra parameter.
    """

    table: Table
    mode: bool = False
    penalty: float | None = None

    def at(self, owner: np.ndarray) -> Self:
        return self if (table := self.table.at(owner)) is self.table else replace(self, table=table)

    def estimate(self, table: Table, statistics: Statistics) -> list[Tensors]:
        estimates = []
        for place, (family, each) in enumerate(
            zip(table.families, statistics.families, strict=True)
        ):
            if family.missing and not self.mode and not family.n_common_parameters():
                # A cluster that has next to no cells of a variable takes the pooled estimate.
                unseen, (count, *sums) = each[0] < 0.5, table.totals.families[place]
                pairs = zip(sums, each[1:], strict=True)
                each = (
                    count.where(unseen, each[0]),
                    *(t.where(family.widen(unseen), s) for t, s in pairs),
                )
            estimates.append(family.estimate(each, self.mode))
        return estimates

    def _fit(self, parameters: list[Tensors], statistics: Statistics) -> Tensor:
        """Each start's log-likelihood for each variable, summed over clusters."""
        triples = zip(self.table.families, parameters, statistics.families, strict=True)
        fits = self.table.join([f.log_likelihood(p, each).sum(1) for f, p, each in triples])
        return fits if (common := self._common(parameters)) is None else fits + common

    def _common(self, parameters: list[Tensors]) -> Float[Tensor, "start variable"] | None:
        families = self.table.families
        terms = [f.common_term(each) for f, each in zip(families, parameters, strict=True)]
        if all(term is None for term in terms):
            return None
        zeros = (
            p[0].new_zeros(len(p[0]), len(f.columns))
            for f, p in zip(families, parameters, strict=True)
        )
        return self.table.join([z if t is None else t for t, z in zip(terms, zeros, strict=True)])

    @property
    def _pooled_fit(self) -> Float[Tensor, "*start variable"]:
        return self.table.constant(_POOLED_FITS[self.mode])

    @cached_property
    def _sizes(self) -> Int[Tensor, " variable"]:
        return self.table.join([family.n_parameters() for family in self.table.families])

    @cached_property
    def pooled_in_own_units(self) -> Float[Tensor, "*table variable"]:
        return self._pooled_fit + self.table.constant(log_base)

    @property
    def null_log_likelihoods(self) -> list[float]:
        return self.pooled_in_own_units.sum(-1).view(-1).tolist()

    def shared_log_likelihood(self, support: Tensor) -> float:
        return float((self.pooled_in_own_units * ~support).sum())

    def start_bytes(self, n_clusters: int, support: Support) -> int:
        return 8 * n_clusters * (12 * self.table.width + 4 * self.table.n_rows)

    def n_parameters(self, n_clusters: int, support: Tensor) -> int:
        return int(self.parameter_counts(n_clusters, support))

    def parameter_counts(self, n_clusters: int, support: Tensor) -> Int[Tensor, "*table"]:
        common = sum(f.n_common_parameters() * len(f.columns) for f in self.table.families)
        return n_clusters - 1 + common + (self._sizes * (1 + (n_clusters - 1) * support)).sum(-1)

    def update(self, weights: Weights, support: Support) -> Update:
        """Take one M step from these memberships, and the E step after it."""
        table = self.table
        statistics = table.statistics(weights)
        parameters = self.estimate(table, statistics)
        log_weights = proportions(statistics.size, self.mode).log_()
        bonus = 0.5 * log_weights.sum((1, 2)) if self.mode else support.new_zeros(len(support))
        if self.penalty is not None:
            price = self._sizes.double() * (self.penalty * (weights.shape[1] - 1))
            gains = self._fit(parameters, statistics) - self._pooled_fit
            # A collapsed variance gains without bound, and is no evidence. But every variable
            # collapses on a lone row, and barring them all would hide the other clusters.
            for family, each, gain in zip(
                table.families, parameters, table.split(gains), strict=True
            ):
                if (collapsed := family.collapsed(each)) is not None:
                    gain.masked_fill_((collapsed & (statistics.size > 1.5)).any(1), -torch.inf)
            support = (gains > price).double()
            bonus -= support @ price

        densities, floored = [], torch.zeros_like(bonus)
        masks = table.split(support[:, None])
        for family, each, mask in zip(table.families, parameters, masks, strict=True):
            constant, *slopes = family.density(each)
            wide = family.widen(mask)
            densities.append((constant * mask, *(slope * wide for slope in slopes)))
            if self.mode:
                bonus += (family.log_prior(each) * mask).sum((1, 2))
            elif (collapsed := family.collapsed(each)) is not None:
                floored += (collapsed * mask).sum((1, 2))
        log_joint = table.log_density(densities, log_weights)
        offset = -total_of(support, self._pooled_fit)
        if (common := self._common(parameters)) is not None:
            offset += (common * support).sum(1)
        return Update(log_joint, offset, bonus, floored > 0, support)

    def mixture(self, weights: Weights, support: Tensor) -> Mixture:
        table, selected = self.table, support.cpu().numpy()
        apart = table.take_variables(selected)
        statistics = apart.statistics(weights)
        fitted = zip(apart.families, self.estimate(apart, statistics), strict=True)
        whole = self.estimate(table, table.totals)
        pooled = zip(table.families, whole, table.members(~selected), strict=True)
        return Mixture(
            weights=proportions(statistics.size, self.mode).flatten(),
            apart=tuple(self._marginals(family, each) for family, each in fitted),
            shared=tuple(
                self._marginals(f, each).take(kept) for f, each, kept in pooled if len(kept)
            ),
        )

    @staticmethod
    def _marginals(family: Family, parameters: Tensors) -> Marginals:
        return family.marginals(tuple(each[0] for each in parameters))
