"""The search's steps for the diagonal model."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from gpuvarsel.core import settings
from gpuvarsel.core.models.diagonal.likelihood import DiagonalLikelihood, log_base
from gpuvarsel.core.models.groups import Groups, find_groups
from gpuvarsel.core.models.objective import (
    MARGIN_GRAIN,
    Labels,
    SearchStep,
    by_starts,
    net_gains,
    one_hot,
    unbiased,
)
from gpuvarsel.core.prior import log_partition_prior, partition_change
from gpuvarsel.core.runtime.generators import Generators
from gpuvarsel.core.runtime.kernels import largest, top_values
from gpuvarsel.core.runtime.transfer import Later, Parcel, send
from gpuvarsel.core.settings import TOLERANCE, ModelStep
from gpuvarsel.core.table.families import Family
from gpuvarsel.core.table.families.base import Tensors
from gpuvarsel.core.table.features import Statistics, Support, Table, Weights, total_of

Gains = Float[Tensor, "start variable"]
#: A step's statistics, and each family's log normalisers.
_State = tuple[Statistics, list[Tensor]]

#: Less than this in the other clusters is none: soft memberships never reach zero.
_LEAST_MASS = 1e-3


def _log_normaliser(family: Family, statistics: Tensors) -> Tensor:
    return family.log_normaliser(family.posterior(statistics))


def _normalisers(table: Table, share: int) -> Tensor:
    pairs = zip(table.families, table.totals.families, strict=True)
    return table.join([_log_normaliser(f, tuple(t * share for t in each)) for f, each in pairs])


def _pooled(table: Table) -> Tensor:
    """Each variable's log normaliser with every row in one cluster."""
    return _normalisers(table, 1)


def _empty(table: Table) -> Tensor:
    return _normalisers(table, 0)


def _leverage(table: Table) -> Tensor:
    return table.alike([family.leverage().to(table.dtype) for family in table.families])


def exceeds(gains: Gains, threshold: Tensor | float) -> Support:
    return torch.gt(gains, threshold, out=torch.empty_like(gains))


def best_support(gains: Gains, costs: Float[Tensor, " size"]) -> Support:
    """The support with the greatest total gain, less the cost of its size.

    The best support of each size holds the largest gains, so only the size is to choose. Each
    further variable costs less than the last, which bounds the gains worth sorting.
    """
    if (n_worthy := gains.shape[1]) > settings.SORTED_WHOLE:
        n_positive = exceeds(gains, TOLERANCE).sum(1, keepdim=True).long()
        last_cost = costs[n_positive] - costs[(n_positive - 1).clamp_(min=0)]
        n_worthy = int(exceeds(gains, last_cost + TOLERANCE).sum(1).max())
    top = torch.nn.functional.pad(top_values(gains, n_worthy), (1, 0))
    size = ((top - TOLERANCE).cumsum(1) - costs[: n_worthy + 1]).argmax(1, keepdim=True)
    # For the same reason equal gains are taken together, so the order among them is no matter.
    top[:, 0].fill_(torch.inf)
    return torch.ge(gains, top.gather(1, size), out=torch.empty_like(gains))


@dataclass(frozen=True)
class Diagonal:
    """The objective of the diagonal model.

    Attributes:
        costs: −ln p(ω) by the size of the support, or None if all supports are equally likely.
    """

    table: Table
    costs: Float[Tensor, " size"] | None
    fixed: Float[Tensor, "#table variable"] | None = None
    factors: ClassVar[bool] = True

    @property
    def null_score(self) -> float:
        return self.null_scores[0]

    @cached_property
    def null_scores(self) -> list[float]:
        pooled, empty, base = map(self.table.constant, (_pooled, _empty, log_base))
        return (pooled - empty + base).sum(-1).view(-1).tolist()

    def fix(self, support: Tensor) -> Self:
        return replace(self, fixed=support.double().expand(self.table.n_tables, -1))

    def on(self, stack: Table) -> Self:
        """The same model of each table of a stack."""
        fixed = None if self.fixed is None else self.fixed.expand(stack.n_tables, -1)
        return replace(self, table=stack, fixed=fixed)

    def at(self, owner: np.ndarray) -> Self:
        return self if (table := self.table.at(owner)) is self.table else replace(self, table=table)

    def take_tables(self, tables: np.ndarray) -> Self:
        if len(tables) == self.table.n_tables:
            return self
        fixed = None if self.fixed is None else self.fixed[send(self.table.device, tables)[0]]
        return replace(self, table=self.table.take_tables(tables), fixed=fixed)

    def likelihood(self, mode: bool, penalty: float | None = None) -> DiagonalLikelihood:
        return DiagonalLikelihood(self.table, mode, penalty)

    @cached_property
    def rough(self) -> Self:
        costs = None if self.costs is None else self.costs.float()
        return replace(self, table=self.table.rough(), costs=costs)

    def on_some_variables(
        self, needed: Support, random: np.random.Generator
    ) -> tuple[Self, Tensor | None]:
        """Return the objective on a subset of very many variables, and which those are.

        The subset has a sample of the needed variables, a sample of all, and the groups of
        correlated ones. The second shows clusters that many variables define, and the groups those
        that few do.
        """
        if self.fixed is not None:
            return self.focus(self.fixed)
        if self.table.n_variables <= 2 * settings.SAMPLE_VARIABLES:
            return self, None
        lots = random.permutation(self.table.n_variables)
        used, wanted = lots < settings.SAMPLE_VARIABLES // 2, needed.amax(0).cpu().numpy() > 0
        used[np.lexsort((lots, ~wanted))[: settings.SAMPLE_VARIABLES]] = True
        used[self._groups.variables.cpu().numpy()] = True
        return self.on_variables(used)

    @cached_property
    def _groups(self) -> Groups:
        return find_groups(self.table)

    def take_rows(self, rows: Tensor) -> Self:
        return replace(self, table=self.table.take_rows(rows))

    def focus(self, support: Support) -> tuple[Self, Tensor | None]:
        if self.table.n_rows * self.table.width < settings.FOCUS_MIN_CELLS:
            return self, None
        used = support.amax(0).cpu().numpy() > 0
        used[0] |= not used.any()
        if 4 * used.sum() > 3 * len(used):
            return self, None
        return self.on_variables(used)

    def on_variables(self, used: np.ndarray) -> tuple[Self, Tensor]:
        kept = send(self.table.device, np.flatnonzero(used))[0]
        fixed = None if self.fixed is None else self.fixed[:, kept]
        return replace(self, table=self.table.take_variables(used), fixed=fixed), kept

    def start_bytes(self, n_clusters: int, support: Support) -> int:
        table = self.table
        return n_clusters * (12 * table.width + 6 * table.n_rows) * table.dtype.itemsize

    @property
    def _wide(self) -> bool:
        table = self.table
        is_wide = table.n_variables > max(2 * settings.SAMPLE_VARIABLES, table.n_rows)
        return is_wide and table.thin is None and not table.budget.holds(4 * table.feature_bytes)

    def assess_bytes(self, n_clusters: int, support: Support) -> int:
        if not self._wide:
            return self.start_bytes(n_clusters, support)
        return 8 * (2 * n_clusters * self.table.n_rows + 6 * self.table.n_variables)

    def draw_supports(self, generators: Generators, parcel: Parcel) -> Later[Support]:
        """Random subsets, and then for a third of each table's starts a group."""
        table, fixed = self.table, self.fixed
        if fixed is not None:
            owner = parcel.add(generators.owner * (len(fixed) > 1))
            return lambda: fixed.to(table.dtype).index_select(0, owner())
        grouped = generators.times(generators.counts // 3 * (table.n_variables > 2))
        free = generators.times(generators.counts - grouped.counts)
        noise = free.uniform(table.n_variables, dtype=np.float32)
        density = free.between(0.1, 1.0, 1)
        drawn = parcel.add(noise <= np.maximum(density, noise.min(1, keepdims=True)))
        if not grouped.size:
            return lambda: drawn().to(table.dtype)
        groups = self._groups.draw(grouped, settings.LARGEST_GROUP, parcel)
        order = parcel.add(np.append(free.owner, grouped.owner).argsort(kind="stable"))
        return lambda: torch.cat([drawn(), groups()]).index_select(0, order())

    def closeness(self, centres: Tensor, support: Support) -> Tensor:
        """c · x − ‖c‖² / 2, over the selected coordinates of each centre c and row x."""
        table = self.table
        points = table.points_of(centres)
        mask = support if table.width == table.n_variables else support[:, table.owner]
        masked = points * mask[:, None]
        return table.times_points(masked).sub_((masked * points).sum(-1, keepdim=True), alpha=0.5)

    def relevance(self, statistics: Statistics) -> tuple[Gains, list[Tensors], list[Tensor]]:
        """The log evidence that each variable gains from its own parameters in every cluster.

        Each family's posterior and log normaliser come with it.
        """
        families = self.table.families
        posteriors = [
            f.posterior(each) for f, each in zip(families, statistics.families, strict=True)
        ]
        normalisers = [f.log_normaliser(each) for f, each in zip(families, posteriors, strict=True)]
        pooled, empty = self.table.constant(_pooled), self.table.constant(_empty)
        baseline = pooled.add(empty, alpha=statistics.size.shape[1] - 1)
        return self.table.join(normalisers).sum(1).sub_(baseline), posteriors, normalisers

    def _model_step(self, gains: Gains, size: Tensor, rule: ModelStep) -> Support:
        """Return the support that maximises the criterion, given each variable's gain."""
        # A partition with one cluster selects nothing, whatever rounding makes of its gains.
        gains = gains * (size.amax(1) < size.sum(1) - _LEAST_MASS)
        if rule == "loose" or self.costs is None:
            return exceeds(gains, TOLERANCE)
        return best_support(gains, self.costs)

    def judged(
        self, size: Tensor, gains: Gains, support: Support, rule: ModelStep
    ) -> tuple[Tensor, Support]:
        """Return ln p(x, z, ω), less one cluster's, and the support after the model step.

        This is ``assess``, from the clusters' sizes and the variables' gains.
        """
        if self.fixed is not None:
            support = self.table.table_index.take(self.fixed).to(gains.dtype).expand_as(gains)
        elif rule != "keep":
            support = self._model_step(gains, size, rule)
        score = (gains * support).sum(1) + log_partition_prior(size[..., 0], self.table.total_mass)
        return score if self.costs is None else score - self.costs[support.sum(1).long()], support

    def in_blocks(self, weights: Weights) -> Iterable["Diagonal"]:
        """Itself, or a wide table's blocks of variables, to be judged at these weights."""
        if not self._wide:
            return [self]
        table = self.table
        cell_bytes = 8 * (4 * table.n_rows + 12 * weights.shape[0] * weights.shape[1])
        blocks = table.variable_blocks(cell_bytes * table.width // table.n_variables)
        return (replace(self, table=block) for _, block in blocks)

    def _relevance_alone(self, weights: Weights) -> tuple[Tensor, Gains]:
        """Clusters' sizes and variables' gains. A wide table keeps its last, to save a pass."""
        if self._last and torch.equal(self._last[0], weights):
            gains = self._last[1]
        else:
            parts = self.in_blocks(weights)
            gains = self.table.join([p.relevance(p.table.statistics(weights))[0] for p in parts])
            self._last[:] = [weights.clone(), gains] if self._wide and len(weights) == 1 else []
        size = self.table.weighed(weights).sum(-1, keepdim=True)
        return size, gains.clone() if self._last else gains

    @cached_property
    def _last(self) -> list[Tensor]:
        return []

    def assess(self, weights: Weights, support: Support, rule: ModelStep) -> tuple[Tensor, Support]:
        return self.judged(*self._relevance_alone(weights), support, rule)

    def reselect(self, weights: Weights, support: Support) -> Support:
        """Return the best support for memberships that leave some rows out.

        The gains are over one cluster of those same rows. If none gains, the support stays.
        """
        apart = self.table.statistics(weights)
        families = tuple(tuple(t.sum(1, keepdim=True) for t in each) for each in apart.families)
        together = Statistics(apart.size.sum(1, keepdim=True), families)
        gains = self.relevance(apart)[0] - self.relevance(together)[0]
        chosen = self.judged(apart.size, gains, support, "best")[1]
        return chosen.where(chosen.amax(1, keepdim=True) > 0, support)

    def power(self, weights: Weights, support: Support) -> tuple[Tensor, Gains]:
        size, gains = self._relevance_alone(weights)
        return self.judged(size, gains, support, "keep")[0], gains

    def step(self, weights: Weights, support: Support, rule: ModelStep) -> SearchStep:
        table = self.table
        statistics = table.statistics(weights)
        gains, posteriors, normalisers = self.relevance(statistics)
        score, support = self.judged(statistics.size, gains, support, rule)
        parts = zip(table.families, posteriors, table.split(support[:, None]), strict=True)
        densities = [family.expected_density(each, mask) for family, each, mask in parts]
        affinity = table.log_density(densities, (statistics.size + 0.5).digamma_())
        pull = total_of(support, table.constant(_leverage))[:, None, None] / (statistics.size + 1)
        return SearchStep(score, support, affinity, pull, None, (statistics, normalisers))

    def move_gains(
        self, labels: Labels, step: SearchStep, n_doubtful: int
    ) -> tuple[Tensor, Tensor]:
        n_starts, _, n_rows = step.affinity.shape
        support, is_wide = step.support, self.table.n_variables >= settings.MANY_VARIABLES
        if n_doubtful < n_rows:
            rows = self._doubtful(labels, step, n_doubtful)
            support = support.float() if is_wide else support
        else:
            rows = torch.arange(n_rows, device=labels.device)[None]
        gains = self._gains(labels, step.state, rows, support)
        if support.dtype == torch.float32:
            gains = gains.sub_(settings.ROUGH_MARGIN)
        return rows.expand(n_starts, -1), gains

    def sweep(self, labels: Labels, n_clusters: int, rows: Tensor) -> Tensor:
        def run(part: Diagonal, starts: slice) -> Tensor:
            weights = one_hot(labels[starts], n_clusters, self.table.dtype)
            statistics = part.table.statistics(weights)
            gains, _, normalisers = part.relevance(statistics)
            state = statistics, normalisers
            return part._gains(labels[starts], state, rows[None], exceeds(gains, TOLERANCE))

        return by_starts(self, labels, n_clusters, run)

    def _doubtful(self, labels: Labels, step: SearchStep, n_doubtful: int) -> Tensor:
        """The rows with the least margin, once their own pull on their cluster is taken out."""
        own = one_hot(labels, step.affinity.shape[1], step.affinity.dtype)
        scores = unbiased(step, own, 3.0)
        stay = (scores * own).sum(1)
        leave = scores.add_(own, alpha=-1e30).amax(1)
        return largest(leave - stay, n_doubtful, MARGIN_GRAIN)

    def _gains(
        self, labels: Labels, state: _State, rows: Int[Tensor, "#start some"], support: Support
    ) -> Tensor:
        """Each cluster's change in ln p(z) + Σ log normaliser, as a row joins it or leaves it."""
        table, (statistics, normalisers) = self.table, state
        n_starts, n_clusters, _ = statistics.size.shape
        own = one_hot(labels.gather(1, rows.expand(n_starts, -1)), n_clusters, table.dtype)
        sign = torch.rsub(own, 1, alpha=2)
        if table.mass is None:
            change = (statistics.size + 0.5 - own).log_().mul_(sign)
        else:
            sign = sign * table.mass[rows][:, None]
            change = partition_change(statistics.size, sign)
        parts = table.families, statistics.families, normalisers, table.split(support)
        movers = [
            (family.unit_mover if table.mass is None else family.mover)(sums, before, mask)
            for family, sums, before, mask in zip(*parts, strict=True)
        ]
        row_bytes = n_starts * n_clusters * sum(mover.row_bytes for mover in movers)
        for some in table.budget.blocks(rows.shape[1], row_bytes, at_least=2):
            for mover, each in zip(movers, table.features_of(rows[:, some]), strict=True):
                features = tuple(t if t is None else t.unsqueeze(1) for t in each)
                change[..., some] += mover.totals(features, sign[..., some])
        return net_gains(change, own)
