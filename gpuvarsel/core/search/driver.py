"""The search over numbers of clusters, from a sample of rows to a certified optimum."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import torch
from jaxtyping import Bool, Int
from torch import Tensor

from gpuvarsel.core import settings
from gpuvarsel.core.models.objective import (
    Labels,
    Objective,
    best_cluster,
    by_starts,
    one_hot,
)
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.search.ascent import ascend_in_focus, move_boldly, move_exactly, ranked
from gpuvarsel.core.search.evolution import evolve, finish
from gpuvarsel.core.search.population import Population
from gpuvarsel.core.search.starts import warmed
from gpuvarsel.core.search.terrain import Terrain
from gpuvarsel.core.settings import TOLERANCE
from gpuvarsel.core.table.features import Support

AnyObjective = TypeVar("AnyObjective", bound=Objective)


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
    generations: int = settings.MAX_GENERATIONS,
) -> list[Optimum]:
    """Maximise the objective for each number of clusters, given in ascending order.

    The numbers share the features and the sample of rows. Each one's best partitions are split to
    seed the next.
    """
    sample, rows = draw_sample(objective, random)
    counts = [count for count in cluster_counts if count > 1]
    terrain = Terrain(sample, random)
    optima = []
    for count, elite in evolve(terrain, counts, n_starts, tick, generations).items():
        whole = elite if rows is None else _extend(objective, elite, rows, count)
        optima.append(_certify(objective, whole, count))
    one = [_one_cluster(objective, n_starts)] if cluster_counts[0] == 1 else []
    if optima and not max(one + optima, key=lambda optimum: optimum.score).support.any():
        optima[0] = _refuted(objective, terrain, rows, optima[0])
    optima = [each._replace(occurrence=min(each.occurrence, n_starts)) for each in optima]
    return _hand_down(objective, one + optima)


def improve(
    objective: Objective, labels: Labels, support: Support, n_clusters: int, occurrence: int
) -> Optimum:
    """The best stopping point above these partitions."""
    population = finish(objective, Population.of(labels, support), n_clusters)
    return _certify(objective, population, n_clusters)._replace(occurrence=occurrence)


def polish(objective: Objective, labels: Labels, support: Support, n_clusters: int) -> Optimum:
    """``improve``, but it tries only the doubtful rows' moves, and hurries if they are dear."""
    mover = move_exactly(settings.n_doubtful(objective.table.n_rows))
    if objective.table.n_rows > settings.BOLD_ROWS * n_clusters and objective.table.effort.is_heavy:
        mover = move_boldly
    start = Population.of(labels, support)
    return _optimum(ascend_in_focus(objective, start, n_clusters, mover, True), n_clusters)


def draw_sample(
    objective: AnyObjective, random: np.random.Generator
) -> tuple[AnyObjective, Tensor | None]:
    """The objective on a random sample of rows, and which they are; itself if it has few."""
    table = objective.table
    if table.n_rows <= 2 * settings.SAMPLE_ROWS:
        return objective, None
    drawn = np.sort(random.choice(table.n_rows, settings.SAMPLE_ROWS, replace=False))
    rows = send(table.device, drawn)[0]
    return objective.take_rows(rows), rows


def spread(weights: Tensor, rows: Tensor, n_rows: int) -> Tensor:
    """A sample's membership weights among all the rows, the others having none."""
    return weights.new_zeros(*weights.shape[:2], n_rows).index_copy_(2, rows, weights)


def _one_cluster(objective: Objective, n_starts: int) -> Optimum:
    table = objective.table
    labels = torch.zeros(1, table.n_rows, dtype=torch.int64, device=table.device)
    support, score = labels.new_zeros(1, table.n_variables), 0.0
    if objective.fixed is not None:
        support = objective.fixed
        score = float(objective.assess(one_hot(labels, 1, table.dtype), support, "keep")[0])
    return Optimum(1, labels[0], support[0] > 0, score, n_starts, True, labels)


def _carried(
    objective: Objective, labels: Labels, support: Support, rows: Tensor, n_clusters: int
) -> Labels:
    """Partitions of a sample, with every row in the cluster that suits it best."""
    table, (focused, kept) = objective.table, objective.focus(support)
    support = support if kept is None else support[:, kept]

    def run(starts: slice) -> Labels:
        weights = spread(one_hot(labels[starts], n_clusters, table.dtype), rows, table.n_rows)
        return best_cluster(focused.step(weights, support[starts], "keep").affinity)

    return by_starts(focused, support, n_clusters, run)


def _extend(objective: Objective, elite: Population, rows: Tensor, n_clusters: int) -> Population:
    """Carry the best few partitions of a sample to every row."""
    elite = elite.best(settings.N_CARRIED)
    labels = _carried(objective, elite.labels, elite.support, rows, n_clusters)
    whole = elite._replace(labels=labels, key=-1 - elite.key)
    return finish(objective, whole, n_clusters, comparing=True)


def _refuted(objective: Objective, terrain: Terrain, rows: Tensor | None, none: Optimum) -> Optimum:
    """Before no clusters are reported, cuts of the components get all the rows and variables."""
    count, labels = none.n_clusters, terrain.cut_labels(settings.N_REFUTING, none.n_clusters)
    if rows is not None:
        everything = labels.new_ones(len(labels), objective.table.n_variables, dtype=torch.float64)
        labels = _carried(objective, labels, everything, rows, count)
    starts = warmed(objective, ranked(objective, labels, count).best(settings.N_RIVALS), count)
    ends = finish(objective, starts, count, comparing=True)
    return _certify(objective, ends, count) if ends.score[0] > none.score + TOLERANCE else none


def _certify(objective: Objective, population: Population, n_clusters: int) -> Optimum:
    """Check every move of every row of the best member, so that it is a true stopping point."""
    best = population.best(1)
    if not best.settled[0]:
        best = finish(objective, best, n_clusters)
    if best.settled[0]:
        mover = move_exactly(objective.table.n_rows)
        best = ascend_in_focus(objective, best, n_clusters, mover, stepped=True)
    return _optimum(best, n_clusters)._replace(
        rivals=torch.cat([best.labels, population.labels[1:]])
    )


def _optimum(population: Population, n_clusters: int) -> Optimum:
    return Optimum(
        n_clusters=n_clusters,
        labels=population.labels[0],
        support=population.support[0] > 0,
        score=float(population.score[0]),
        occurrence=int((population.home == 0).sum()),
        settled=bool(population.settled[0]),
        rivals=population.labels,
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
