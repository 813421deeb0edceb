"""Local search: partition steps and model steps in turn, for the whole batch at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpuvarsel.core.budget import in_chunks
from gpuvarsel.core.objective import TOLERANCE, Labels, Objective, Step, best_cluster, one_hot
from gpuvarsel.core.search.population import Population, first_twins, partition_keys, row_codes
from gpuvarsel.core.table import Support

#: A partition step. It gives the next labels, and where these might score lower, safe ones too.
Mover = Callable[[Objective, Labels, Step], tuple[Labels, Labels | None]]


def move_all(objective: Objective, labels: Labels, step: Step) -> tuple[Labels, None]:
    """Move every row to the cluster where its expected log density is highest.

    The paper moves one row at a time. This maximises a bound on the criterion that is tight at
    the present partition, so it never lowers the criterion either.
    """
    return best_cluster(step.affinity), None


def move_exactly(n_doubtful: int) -> Mover:
    """Among the most doubtful rows, make every move that gains alone. The best one is safe."""

    def move(objective: Objective, labels: Labels, step: Step) -> tuple[Labels, Labels]:
        rows, gains = objective.move_gains(labels, step, n_doubtful)
        gain, target = gains.max(1)
        target = target.where(gain > 2 * TOLERANCE, labels.gather(1, rows))
        best = gain.max(1, keepdim=True).indices
        safe = labels.scatter(1, rows.gather(1, best), target.gather(1, best))
        return labels.scatter(1, rows, target), safe

    return move


class _Outcome(NamedTuple):
    score: Tensor
    support: Support
    pending: Tensor | None
    bold: Labels
    safe: Labels | None


def _advance(
    objective: Objective, labels: Labels, support: Support, n_clusters: int, mover: Mover
) -> _Outcome:
    def run(starts: slice) -> _Outcome:
        weights = one_hot(labels[starts], n_clusters, objective.table.dtype)
        step = objective.step(weights, support[starts], "best")
        moves = mover(objective, labels[starts], step)
        return _Outcome(step.score, step.support, step.pending, *moves)

    chunks = objective.table.budget.batches(len(labels), objective.start_bytes(n_clusters))
    return in_chunks(run, chunks)


def ascend(
    objective: Objective, population: Population, n_clusters: int, mover: Mover, limit: int
) -> Population:
    """Step until each member stops changing. Finished and duplicate members leave the batch.

    The host hears from the device once an iteration, and keeps the books.
    """
    device = population.labels.device
    labels = population.labels.clone()
    support = population.support.to(objective.table.dtype, copy=True)
    codes = row_codes(labels.shape[1], device)
    key = partition_keys(labels, n_clusters, codes).cpu().numpy()
    score, settled = np.full(len(key), -np.inf), np.zeros(len(key), bool)
    twin = first_twins(key, np.arange(len(key)))
    active = np.unique(twin)
    trial_key = key.copy()  # of the labels that each member will try next
    to_beat = score.copy()  # finite where the trial is a gamble
    trial, fallback = labels.clone(), labels.clone()

    def on_device(members: np.ndarray) -> Tensor:
        return torch.as_tensor(members, device=device)

    for _ in range(limit):
        index = on_device(active)
        tried = trial[index]
        outcome = _advance(objective, tried, support[index], n_clusters, mover)
        report = [outcome.score.double(), partition_keys(outcome.bold, n_clusters, codes)]
        if outcome.pending is not None:
            report.append(outcome.pending.double())
        new_score, next_key, *pending = torch.stack(report).cpu().numpy()

        lost = new_score <= to_beat[active] + TOLERANCE
        kept, won = (on_device(np.flatnonzero(~lost)) if lost.any() else slice(None)), active[~lost]
        winners = index[kept]
        labels[winners], support[winners] = tried[kept], outcome.support[kept]
        trial[winners] = outcome.bold[kept]
        moved = next_key != trial_key[active]
        score[won] = new_score[~lost]
        key[won], trial_key[won] = trial_key[won], next_key[~lost]
        settled[won] = ~(moved | np.any(pending, axis=0))[~lost]

        if outcome.safe is not None:
            fallback[winners] = outcome.safe[kept]
            to_beat[active] = np.where(moved & ~lost, new_score, -np.inf)
            if lost.any():
                losers = on_device(active[lost])
                trial[losers] = fallback[losers]
                keys = partition_keys(fallback[losers], n_clusters, codes)
                trial_key[active[lost]] = keys.cpu().numpy()

        # A member whose next trial is another's partition or sure trial follows that one.
        alive = np.unique(twin)
        sure = alive[np.isinf(to_beat[alive])]
        twin = first_twins(trial_key, sure[np.argsort(~settled[sure], kind="stable")])[twin]
        active = active[~settled[active] & (twin[active] == active)]
        if not len(active):
            break
    home = np.append(twin, -1)[population.home]
    return Population(labels, support, score, key, settled, home).best()


def ascend_in_focus(
    objective: Objective, population: Population, n_clusters: int, movers: list[Mover], limit: int
) -> Population:
    """Ascend on the selected variables alone, with a model step on all of them in between."""
    population = rescore(objective, population, n_clusters)
    for _ in range(limit):
        focused, kept = objective.focus(population.support)
        if kept is not None:
            population = population._replace(support=population.support[:, kept])
        for mover in movers:
            population = ascend(focused, population, n_clusters, mover, limit)
        if kept is None:
            return population
        wide = population.support.new_zeros(population.size, objective.table.n_variables)
        inner = population._replace(support=wide.index_copy_(1, kept, population.support))
        population = rescore(objective, inner, n_clusters)
        grown = population.score > inner.score + TOLERANCE * (1 + 1e-6 * np.abs(inner.score))
        if not grown.any():
            return population
    return population._replace(settled=population.settled & ~grown)


def rescore(objective: Objective, population: Population, n_clusters: int) -> Population:
    """One model step for every member."""
    dtype = objective.table.dtype

    def run(starts: slice) -> tuple[Tensor, Tensor]:
        weights = one_hot(population.labels[starts], n_clusters, dtype)
        return objective.assess(weights, population.support[starts].to(dtype), "best")

    chunks = objective.table.budget.batches(population.size, objective.start_bytes(n_clusters))
    score, support = in_chunks(run, chunks)
    return population._replace(support=support, score=score.double().cpu().numpy())
