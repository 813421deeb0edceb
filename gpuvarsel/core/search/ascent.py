"""Local search: partition steps and model steps in turn, for the whole batch at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpuvarsel.core import settings
from gpuvarsel.core.models.objective import (
    Labels,
    Objective,
    SearchStep,
    best_cluster,
    by_starts,
    one_hot,
    unbiased,
)
from gpuvarsel.core.runtime.transfer import fetch
from gpuvarsel.core.search.population import (
    Population,
    cluster_codes,
    first_twins,
    keyed,
    lead,
    partition_keys,
    row_codes,
)
from gpuvarsel.core.settings import TOLERANCE
from gpuvarsel.core.table.features import Support

#: A partition step. It gives bold labels to try, and safe ones that cannot score lower.
PartitionStep = Callable[[Objective, Labels, SearchStep], tuple[Labels, Labels]]


def move_boldly(objective: Objective, labels: Labels, step: SearchStep) -> tuple[Labels, Labels]:
    """Move every row at once, where the paper moves one at a time.

    The safe move goes to the highest expected log density. That maximises a bound on the criterion
    which is tight at the present partition, so it never lowers the criterion. The bold one judges
    each row as if it had left its cluster first.
    """
    own = one_hot(labels, step.affinity.shape[1], step.affinity.dtype)
    return best_cluster(unbiased(step, own, 2.0)), best_cluster(step.affinity)


def move_exactly(n_doubtful: int) -> PartitionStep:
    """Among the most doubtful rows, make every move that gains alone. The best one is safe."""

    def move(objective: Objective, labels: Labels, step: SearchStep) -> tuple[Labels, Labels]:
        rows, gains = objective.move_gains(labels, step, n_doubtful)
        gain, target = gains.max(1)
        target = target.where(gain > 2 * TOLERANCE, labels.gather(1, rows))
        best = gain.max(1, keepdim=True).indices
        safe = labels.scatter(1, rows.gather(1, best), target.gather(1, best))
        return labels.scatter(1, rows, target), safe

    return move


def _hopeful(behind: np.ndarray, pace: np.ndarray) -> np.ndarray:
    return behind < settings.HOPELESS_GAP + settings.HOPELESS_STEPS * pace


class _Outcome(NamedTuple):
    score: Tensor
    support: Support
    pending: Tensor | None
    bold: Labels
    safe: Labels


def _advance(
    objective: Objective, labels: Labels, support: Support, n_clusters: int, mover: PartitionStep
) -> _Outcome:
    def run(part: Objective, starts: slice) -> _Outcome:
        weights = one_hot(labels[starts], n_clusters, part.table.dtype)
        step = part.step(weights, support[starts], "best")
        moves = mover(part, labels[starts], step)
        return _Outcome(step.score, step.support, step.pending, *moves)

    return by_starts(objective, support, n_clusters, run)


class _Books:
    """The host's record of an ascent: one entry for each member.

    Attributes:
        key, trial_key, fallback_key: Of the member's partition, of the one that it will try next,
            and of the safe one that it will try if that fails.
        to_beat: The score that its trial must exceed; −∞ if the trial is a safe one.
        twin: The member that it follows, since both were about to try the same partition.
    """

    def __init__(self, key: np.ndarray, owner: np.ndarray) -> None:
        self.everyone = everyone = np.arange(len(key))
        self.owner, self.lead = owner, np.full(owner.max() + 1, -np.inf)
        self.key, self.trial_key, self.fallback_key = key, key.copy(), key.copy()
        self.score, self.to_beat = np.full((2, len(key)), -np.inf)
        self.settled = np.zeros(len(key), bool)
        self.twin = first_twins(key, everyone)
        self.active = np.flatnonzero(self.twin == everyone)

    def record(self, report: np.ndarray) -> np.ndarray:
        """Enter an iteration's results. Return which of the active members lost their gamble."""
        active = self.active
        lost = report[0] <= self.to_beat[active] + TOLERANCE
        won = active[~lost]
        score, bold_key, safe_key, *pending = report[:, ~lost]
        pace = score - self.score[won]
        self.score[won], self.key[won] = score, self.trial_key[won]
        stays = bold_key == self.key[won]
        self.settled[won] = stays & (pending[0] == 0) if pending else stays
        self.to_beat[won] = np.where((bold_key == safe_key) | stays, -np.inf, score)
        self.trial_key[won], self.fallback_key[won] = bold_key, safe_key

        if len(losers := active[lost]):
            self.trial_key[losers], self.to_beat[losers] = self.fallback_key[losers], -np.inf
            self.settled[losers] = self.trial_key[losers] == self.key[losers]
        self.trial_key[self.settled] = self.key[self.settled]

        sure = (self.twin == self.everyone) & (self.settled | np.isinf(self.to_beat))
        order = np.concatenate(
            [self.everyone[sure & each] for each in (self.settled, ~self.settled)]
        )
        self.twin = first_twins(self.trial_key, order)[self.twin]
        going = ~self.settled & (self.twin == self.everyone)
        np.maximum.at(self.lead, owner := self.owner[won], score)
        going[won] &= _hopeful(self.lead[owner] - score, pace)
        self.active = active[going[active]]
        return lost


def ascend(
    objective: Objective, population: Population, n_clusters: int, mover: PartitionStep, limit: int
) -> Population:
    """Step until each member stops changing. Finished and duplicate members leave the batch.

    The host hears from the device once an iteration, and for one table sends it nothing.
    """
    population = population._replace(support=population.support.to(objective.table.dtype))
    labels, support = population.shelves()
    trial, fallback = labels.copy(), labels.copy()
    codes = row_codes(objective.table.n_rows, objective.table.device)
    books = _Books(keyed(population, n_clusters).key.copy(), population.owner)

    for _ in range(limit):
        active = books.active
        tried, owner = trial.take(active), books.owner[active]
        outcome = _advance(objective.at(owner), tried, support.take(active), n_clusters, mover)
        sums = cluster_codes(torch.cat([outcome.bold, outcome.safe]), n_clusters, codes)
        pending = [] if outcome.pending is None else [outcome.pending]
        score, both, *waiting = fetch(outcome.score, sums, *pending)
        keys = partition_keys(both.reshape(2, -1, n_clusters), owner)
        lost = books.record(np.array([score, *keys, *waiting]))

        if lost.any():
            trial.put(active[lost], fallback.take(active[lost]), np.arange(lost.sum()))
        won = np.flatnonzero(~lost)
        updates = (tried, outcome.support, outcome.bold, outcome.safe)
        for shelf, update in zip((labels, support, trial, fallback), updates, strict=True):
            shelf.put(active[won], update, won)
        if not len(books.active):
            break
    home = np.append(books.twin, -1)[population.home]
    ended = population._replace(score=books.score, key=books.key, settled=books.settled, home=home)
    return ended.best(shelves=(labels, support))


def ascend_in_focus(
    objective: Objective,
    population: Population,
    n_clusters: int,
    mover: PartitionStep,
    comparing: bool = False,
    stepped: bool = False,
) -> Population:
    """Ascend on the selected variables alone, with a model step on all of them in between.

    ``comparing`` says that the result is only a candidate, and ``stepped`` that the members have
    just had such a step.
    """
    for _ in range(settings.ASCENT_LIMIT):
        focused, kept = objective.focus(population.support)
        inner, effort = population.narrowed(kept), focused.table.effort
        limit = effort.ascent_limit(comparing)
        if effort.bold_first and mover is not move_boldly:
            inner = ascend(focused, inner, n_clusters, move_boldly, limit)
        inner = ascend(focused, inner, n_clusters, mover, limit)
        wide = inner.widened(kept, objective.table.n_variables)
        if kept is None or (stepped and np.isin(inner.key, population.key).all()):
            return wide
        population, stepped = rescore(objective, wide, n_clusters), True
        growth = population.score - inner.score
        rounding = max(1e-6 * TOLERANCE, 8 * torch.finfo(objective.table.dtype).eps)
        grown = growth > TOLERANCE + rounding * np.abs(inner.score)
        score, owner = population.score, population.owner
        grown &= _hopeful(lead(score, owner)[owner] - score, growth)
        if not grown.any() or effort.gives_up(inner.settled[0]):
            break
    return population._replace(settled=population.settled & ~grown).best()


def rescore(objective: Objective, population: Population, n_clusters: int) -> Population:
    """One model step for every member."""
    dtype = objective.table.dtype

    def run(part: Objective, starts: slice) -> tuple[Tensor, Tensor]:
        weights = one_hot(population.labels[starts], n_clusters, dtype)
        return part.assess(weights, population.support[starts].to(dtype), "best")

    n_bytes, placed = objective.assess_bytes(n_clusters, population.support), population.owner
    score, support = by_starts(objective.at(placed), population.support, n_clusters, run, n_bytes)
    return population._replace(support=support, score=score.double().cpu().numpy())


def ranked(
    objective: Objective, labels: Labels, n_clusters: int, owner: np.ndarray | None = None
) -> Population:
    """The distinct ones among these partitions, after a model step from nothing, ranked."""
    nothing = labels.new_zeros(1, objective.table.n_variables, dtype=objective.table.dtype)
    starts = keyed(Population.of(labels, nothing.expand(len(labels), -1), owner), n_clusters)
    return rescore(objective, starts.best(), n_clusters).best()
