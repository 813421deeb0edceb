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
from gpuvarsel.core.runtime.generators import Generators
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.search.ascent import ascend_in_focus, move_boldly, move_exactly, ranked
from gpuvarsel.core.search.evolution import evolve, finish
from gpuvarsel.core.search.population import Population
from gpuvarsel.core.search.search_space import SearchSpace
from gpuvarsel.core.search.starts import warmed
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
    is_brief: bool = False,
) -> list[Optimum]:
    """``search_each`` for one table."""
    return search_each(
        objective, cluster_counts, n_starts, Generators.of([random]), tick, is_brief
    )[0]


def search_each(
    objective: Objective,
    cluster_counts: Sequence[int],
    n_starts: int,
    generators: Generators,
    tick: Callable[[], object] = lambda: None,
    is_brief: bool = False,
) -> list[list[Optimum]]:
    """For each table, maximise the objective for each number of clusters, in ascending order.

    The numbers share the features and the sample of rows. Each one's best partitions are split to
    seed the next.
    """
    sample, rows = draw_sample(objective, generators)
    counts = [count for count in cluster_counts if count > 1]
    search_space = SearchSpace(sample, generators)
    by_count = [_one_cluster(objective, n_starts)] if cluster_counts[0] == 1 else []
    for count, elite in evolve(search_space, counts, n_starts, tick, is_brief).items():
        whole = elite if rows is None else _extend(objective, elite, rows, count)
        by_count.append(_certify(objective, whole, count))
    found = [list(optima) for optima in zip(*by_count, strict=True)]
    if counts:
        _refute(objective, search_space, rows, found, int(cluster_counts[0] == 1))
    found = [[o._replace(occurrence=min(o.occurrence, n_starts)) for o in each] for each in found]
    _hand_down(objective, found)
    return found


def improve(objective: Objective, starts: Population, n_clusters: int) -> list[Optimum]:
    """The best stopping point above each table's partitions."""
    return _certify(objective, finish(objective, starts, n_clusters), n_clusters)


def polish(objective: Objective, labels: Labels, support: Support, n_clusters: int) -> Optimum:
    """Improve one partition by local search, and return where it stops.

    Unlike ``improve``, it tries only the doubtful rows' moves, and hurries if they are dear.
    """
    mover = move_exactly(settings.n_doubtful(objective.table.n_rows))
    if objective.table.n_rows > settings.BOLD_ROWS * n_clusters and objective.table.effort.is_heavy:
        mover = move_boldly
    start = Population.of(labels, support)
    end = ascend_in_focus(objective, start, n_clusters, mover, True)
    return _optima(end.best(1), end, n_clusters)[0]


def draw_sample(
    objective: AnyObjective, generators: Generators
) -> tuple[AnyObjective, Tensor | None]:
    """The objective on a random sample of rows, and which they are; itself if it has few."""
    table = objective.table
    if table.n_rows <= 2 * settings.SAMPLE_ROWS:
        return objective, None
    drawn = np.sort(generators.only.choice(table.n_rows, settings.SAMPLE_ROWS, replace=False))
    rows = send(table.device, drawn)[0]
    return objective.take_rows(rows), rows


def spread(weights: Tensor, rows: Tensor, n_rows: int) -> Tensor:
    """A sample's membership weights among all the rows, the others having none."""
    return weights.new_zeros(*weights.shape[:2], n_rows).index_copy_(2, rows, weights)


def _one_cluster(objective: Objective, n_starts: int) -> list[Optimum]:
    table = objective.table
    labels = torch.zeros(table.n_tables, table.n_rows, dtype=torch.int64, device=table.device)
    support, scores = labels.new_zeros(len(labels), table.n_variables), [0.0] * len(labels)
    if objective.fixed is not None:
        support = objective.fixed
        scores = objective.assess(one_hot(labels, 1, table.dtype), support, "keep")[0].tolist()
    each = zip(labels, support > 0, scores, strict=True)
    return [Optimum(1, z, selected, score, n_starts, True, z[None]) for z, selected, score in each]


def _carried(
    objective: Objective, labels: Labels, support: Support, rows: Tensor, n_clusters: int
) -> Labels:
    """Partitions of a sample, with every row in the cluster that suits it best."""
    table, (focused, kept) = objective.table, objective.focus(support)
    support = support if kept is None else support[:, kept]

    def run(_: Objective, starts: slice) -> Labels:
        weights = spread(one_hot(labels[starts], n_clusters, table.dtype), rows, table.n_rows)
        return best_cluster(focused.step(weights, support[starts], "keep").affinity)

    return by_starts(focused, support, n_clusters, run)


def _extend(objective: Objective, elite: Population, rows: Tensor, n_clusters: int) -> Population:
    """Carry the best few partitions of a sample to every row."""
    elite = elite.best(settings.N_CARRIED)
    labels = _carried(objective, elite.labels, elite.support, rows, n_clusters)
    whole = elite._replace(labels=labels, key=-1 - elite.key)
    return finish(objective, whole, n_clusters, comparing=True)


def _winner(optima: list[Optimum]) -> Optimum:
    return max(optima, key=lambda optimum: optimum.score)


def _refute(
    objective: Objective,
    search_space: SearchSpace,
    rows: Tensor | None,
    found: list[list[Optimum]],
    at: int,
) -> None:
    """Search again from cuts of the components, for tables whose winner selects nothing.

    Before no clusters are reported, those cuts get all the rows and variables. They may replace a
    table's optimum ``at`` this place, the first with several clusters.
    """
    selects = torch.stack([_winner(optima).support for optima in found]).any(1).cpu().numpy()
    if selects.all():
        return
    count, generators = (
        found[0][at].n_clusters,
        search_space.generators.on(np.flatnonzero(~selects)),
    )
    labels, owner = search_space.cut_labels(generators.times(settings.N_REFUTING), count)
    if rows is not None:
        everything = labels.new_ones(len(labels), objective.table.n_variables, dtype=torch.float64)
        labels = _carried(objective, labels, everything, rows, count)
    cuts = ranked(objective, labels, count, owner).best(settings.N_RIVALS)
    ends = finish(objective, warmed(objective, cuts, count), count, comparing=True)
    bar = np.array([found[table][at].score for table in generators.tables]) + TOLERANCE
    if (is_better := ends.score[ends.leaders] > bar).any():
        better = _certify(objective, ends.of_tables(is_better), count)
        for table, optimum in zip(generators.tables[is_better], better, strict=True):
            found[table][at] = optimum


def _certify(objective: Objective, population: Population, n_clusters: int) -> list[Optimum]:
    """Check every move of every row of each leader, so that it is a true stopping point."""
    mover, best = move_exactly(objective.table.n_rows), population.best(1)
    best = best.where(~best.settled, lambda some: finish(objective, some, n_clusters))
    best = best.where(
        best.settled, lambda some: ascend_in_focus(objective, some, n_clusters, mover, stepped=True)
    )
    return _optima(best, population, n_clusters)


def _optima(best: Population, rivals: Population, n_clusters: int) -> list[Optimum]:
    """``best`` has one member for each table, which takes the place of the rivals' leader."""
    shelf = rivals.shelves()[0]
    shelf.put(rivals.leaders, best.labels, np.arange(best.size))
    others = shelf.take(np.arange(rivals.size)).split(rivals.sizes.tolist())
    books = best.score.tolist(), best.occurrence.tolist(), best.settled.tolist()
    each = zip(best.labels, best.support > 0, *books, others, strict=True)
    return [Optimum(n_clusters, *fields) for fields in each]


def _hand_down(objective: Objective, found: list[list[Optimum]]) -> None:
    """Move a winner that leaves clusters empty to a smaller number of clusters, in place.

    It is better still with fewer clusters.
    """
    winners = {t: best for t, each in enumerate(found) if (best := _winner(each)) is not each[0]}
    if not winners:
        return
    partitions = torch.stack([winner.labels for winner in winners.values()]).cpu().numpy()
    for (table, winner), partition in zip(winners.items(), partitions, strict=True):
        optima, (filled, labels) = found[table], np.unique(partition, return_inverse=True)
        place = next(i for i, optimum in enumerate(optima) if optimum.n_clusters >= len(filled))
        if optima[place] is not winner:
            (sent,) = send(objective.table.device, labels[None])
            start = Population.of(sent, winner.support[None].double(), np.array([table]))
            (better,) = improve(objective, start, optima[place].n_clusters)
            optima[place] = better._replace(occurrence=winner.occurrence)
