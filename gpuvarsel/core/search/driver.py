"""The search for each number of clusters: explore, finish exactly, recombine, and certify."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import torch
from jaxtyping import Bool, Int
from torch import Tensor

from gpuvarsel.core.objective import TOLERANCE, Labels, Objective, best_cluster, one_hot
from gpuvarsel.core.search.ascent import ascend, ascend_in_focus, move_all, move_exactly
from gpuvarsel.core.search.population import Population
from gpuvarsel.core.search.starts import E, offspring, random_starts
from gpuvarsel.core.table import Support

AnyObjective = TypeVar("AnyObjective", bound=Objective)

ROUGH_LIMIT = E("RL", 12)
EXACT_LIMIT = 1000
N_ELITE = E("ELITE", 8)
N_DOUBTFUL = E("DOUBT", 8)
N_CHILDREN = E("CHILD", 32)
PATIENCE = E("PAT", 1)
AGREE = E("AGREE", 0.5)
MAX_GENERATIONS = 12
SAMPLE_ROWS = 2000
N_CARRIED = 3


class Optimum(NamedTuple):
    """The best that the search found for one number of clusters.

    Attributes:
        score: The criterion, less its value for one cluster.
        occurrence: How many starts ended here.
        settled: False if an iteration limit stopped the last ascent.
        rivals: The best few partitions, this one first.
    """

    n_clusters: int
    labels: Int[Tensor, " row"]
    support: Bool[Tensor, " variable"]
    score: float
    occurrence: int
    settled: bool
    rivals: Labels


def search(
    objective: Objective,
    cluster_counts: Sequence[int],
    n_starts: int,
    random: np.random.Generator,
    tick: Callable[[], object] = lambda: None,
) -> list[Optimum]:
    """Maximise the objective for each number of clusters, given in ascending order.

    The numbers share the features and the sample of rows, and each one's best partitions are
    split to seed the next.
    """
    sample, rows = draw_sample(objective, random)
    rough = sample.rough()

    optima, elite = [], None
    for n_clusters in cluster_counts:
        if n_clusters == 1:
            optima.append(_one_cluster(objective, n_starts))
        else:
            elite = _search_one(sample, rough, n_clusters, n_starts, elite, random)
            best = elite if rows is None else _extend(objective, elite, rows, n_clusters)
            optima.append(_certify(objective, best, n_clusters))
        tick()
    return _hand_down(objective, optima)


def improve(
    objective: Objective, labels: Labels, support: Support, n_clusters: int, occurrence: int
) -> Optimum:
    """The best stopping point above these partitions."""
    population = _finish(objective, Population.of(labels, support), n_clusters)
    return _certify(objective, population, n_clusters)._replace(occurrence=occurrence)


def draw_sample(
    objective: AnyObjective, random: np.random.Generator
) -> tuple[AnyObjective, Tensor | None]:
    """The objective on a random sample of rows, and which they are; itself if it has few."""
    table = objective.table
    if table.n_rows <= 2 * SAMPLE_ROWS:
        return objective, None
    drawn = np.sort(random.choice(table.n_rows, SAMPLE_ROWS, replace=False))
    rows = torch.as_tensor(drawn, device=table.device)
    return objective.take_rows(rows), rows


def _one_cluster(objective: Objective, n_starts: int) -> Optimum:
    table = objective.table
    labels = torch.zeros(1, table.n_rows, dtype=torch.int64, device=table.device)
    support, score = labels.new_zeros(1, table.n_variables), 0.0
    if objective.fixed is not None:
        support = objective.fixed
        score = float(objective.assess(one_hot(labels, 1, table.dtype), support, "keep")[0])
    return Optimum(1, labels[0], support[0] > 0, score, n_starts, True, labels)


def _finish(exact: Objective, population: Population, n_clusters: int) -> Population:
    n_doubtful = max(N_DOUBTFUL, exact.table.n_rows // E("DFRAC", 16))
    return ascend_in_focus(exact, population, n_clusters, [move_exactly(n_doubtful)], EXACT_LIMIT)


def _climb(exact: Objective, rough: Objective, starts: Population, n_clusters: int) -> Population:
    explored = ascend(rough, starts, n_clusters, move_all, ROUGH_LIMIT)
    return _finish(exact, explored.best(N_ELITE), n_clusters)


def _search_one(
    exact: Objective,
    rough: Objective,
    n_clusters: int,
    n_starts: int,
    coarser: Population | None,
    random: np.random.Generator,
) -> Population:
    n_seeded = 0 if coarser is None else n_starts // 2
    starts = random_starts(rough, n_starts - n_seeded, n_clusters, random)
    if coarser is not None and n_seeded:
        parent = _favour_best(coarser.size, n_seeded, random)
        seeded = offspring(rough, coarser, parent, n_clusters, random)
        seeded.labels[0], seeded.support[0] = coarser.labels[0], coarser.support[0]
        starts = starts.joined(seeded, np.arange(n_starts))
    elite = _climb(exact, rough, starts, n_clusters).best()

    stale = 0
    for _ in range(MAX_GENERATIONS):
        if stale >= PATIENCE or (elite.home == 0).mean() >= AGREE:
            break
        best = elite.score[0]
        elite = _next_generation(exact, rough, elite, n_clusters, random)
        stale = 0 if elite.score[0] > best + TOLERANCE else stale + 1
    return elite


def _favour_best(n_parents: int, count: int, random: np.random.Generator) -> np.ndarray:
    return (random.random(count) ** 2 * n_parents).astype(np.int64)


def _next_generation(
    exact: Objective,
    rough: Objective,
    elite: Population,
    n_clusters: int,
    random: np.random.Generator,
) -> Population:
    """Replace each member by its best child, where that is better. Its starts go with it."""
    parent = _favour_best(elite.size, N_CHILDREN, random)
    children = _climb(exact, rough, offspring(rough, elite, parent, n_clusters, random), n_clusters)
    child_score = np.append(children.score, -np.inf)[children.home]
    by_parent = np.where(parent == np.arange(elite.size)[:, None], child_score, -np.inf)
    better = by_parent.max(1) > elite.score + TOLERANCE
    heir = np.where(better, elite.size + children.home[by_parent.argmax(1)], np.arange(elite.size))
    return elite.joined(children, np.append(heir, -1)[elite.home]).best()


def _extend(objective: Objective, elite: Population, rows: Tensor, n_clusters: int) -> Population:
    """Carry the best few partitions of a sample to every row."""
    table = objective.table
    elite = elite.best(N_CARRIED)
    focused, kept = objective.focus(elite.support)
    weights = elite.support.new_zeros(elite.size, n_clusters, table.n_rows)
    weights[..., rows] = one_hot(elite.labels, n_clusters, table.dtype)
    step = focused.step(weights, elite.support if kept is None else elite.support[:, kept], "keep")
    whole = elite._replace(labels=best_cluster(step.affinity))
    return ascend_in_focus(objective, whole, n_clusters, [move_all], EXACT_LIMIT).best()


def _certify(objective: Objective, population: Population, n_clusters: int) -> Optimum:
    """Check every move of every row of the best member, so that it is a true stopping point."""
    population = population.best()
    movers = [move_exactly(objective.table.n_rows)]
    best = ascend_in_focus(objective, population.best(1), n_clusters, movers, EXACT_LIMIT)
    return Optimum(
        n_clusters=n_clusters,
        labels=best.labels[0],
        support=best.support[0] > 0,
        score=float(best.score[0]),
        occurrence=int((best.home == 0).sum()),
        settled=bool(best.settled[0]),
        rivals=torch.cat([best.labels, population.labels[1:]]),
    )


def _hand_down(objective: Objective, optima: list[Optimum]) -> list[Optimum]:
    """A winner that leaves clusters empty is better still with fewer clusters."""
    winner = max(optima, key=lambda optimum: optimum.score)
    if winner is optima[0]:
        return optima
    filled, labels = winner.labels.unique(return_inverse=True)
    place = next(i for i, optimum in enumerate(optima) if optimum.n_clusters >= len(filled))
    if optima[place] is not winner:
        support = winner.support[None].to(objective.table.dtype)
        n_clusters = optima[place].n_clusters
        optima[place] = improve(objective, labels[None], support, n_clusters, winner.occurrence)
    return optima
