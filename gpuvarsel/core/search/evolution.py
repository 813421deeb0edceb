"""The search: climb from many starts, then breed the best.

A climb explores, by cheap steps or by annealing, and finishes its best results exactly. Which way
it explores follows from the best partition in hand, which is always scored on all the variables.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import torch

from gpuvarsel.core import settings
from gpuvarsel.core.models.objective import Labels, Objective
from gpuvarsel.core.runtime.transfer import send
from gpuvarsel.core.search.annealing import anneal, n_spread
from gpuvarsel.core.search.ascent import ascend, ascend_in_focus, move_boldly, move_exactly, ranked
from gpuvarsel.core.search.breeding import breed, split_starts
from gpuvarsel.core.search.moves import Breeder
from gpuvarsel.core.search.population import Population
from gpuvarsel.core.search.terrain import Terrain
from gpuvarsel.core.settings import TOLERANCE

#: Children that have climbed, and the place in the elite of each one's parent.
Brood = tuple[Population, np.ndarray]


def evolve(
    terrain: Terrain, counts: list[int], n_starts: int, tick: Callable[[], object], generations: int
) -> dict[int, Population]:
    """The best partitions for each number of clusters. Only the leader is bred for long."""
    runs = {count: Evolution(terrain, count, n_starts, generations) for count in counts}
    elites: dict[int, Population] = {}
    coarser = None
    for count, run in runs.items():
        elite = run.begin(coarser)
        # Where the best start leaves a cluster empty, splitting has been tried and has failed.
        if coarser is None or elite.key[0] != coarser.key[0]:
            elite = run.evolve(elite, most_stale=1)
        elites[count] = coarser = elite
        tick()
    if elites:
        leader = max(elites, key=lambda count: elites[count].score[0])
        elites[leader] = runs[leader].evolve(elites[leader])
    return elites


def finish(
    exact: Objective, population: Population, n_clusters: int, comparing: bool = False
) -> Population:
    """Ascend by exact gains, trying only each member's most doubtful rows."""
    mover = move_exactly(settings.n_doubtful(exact.table.n_rows))
    return ascend_in_focus(exact, population, n_clusters, mover, comparing)


@dataclass
class Evolution:
    """The search for one number of clusters. Its elite is the best few partitions, best first.

    Attributes:
        generations: The most that one call may breed.
        stale: Generations since the best score last rose.
    """

    terrain: Terrain
    n_clusters: int
    n_starts: int
    generations: int
    stale: int = 0

    def begin(self, coarser: Population | None) -> Population:
        """Run the starts. Half are splits of the best partitions into fewer clusters, if given."""
        terrain, count = self.terrain, self.n_clusters
        n_split = 0 if coarser is None else self.n_starts // 2
        cuts = terrain.cuts(self.n_starts - n_split, count)
        best = cuts if coarser is None or cuts.score[0] > coarser.score[0] else coarser
        if self._is_rugged(n_spread(terrain.exact, best)):
            starts, ready = cuts.labels[: self._n_chains], cuts.labels[:1]
            if coarser is not None:
                splits = terrain.cutter(count).split(self._parents(coarser, max(n_split, 1))[1])
                starts, ready = torch.cat([starts, splits]), torch.cat([ready, coarser.labels[:1]])
            return self._anneal(best, starts, ready, np.empty(0))
        some = terrain.starts(cuts, self.n_starts - n_split, count)
        if coarser is not None and n_split:
            rough, kept = terrain.explored(coarser.support)
            more = split_starts(rough, coarser.narrowed(kept), count, n_split, terrain.random)
            some = some.joined(more, np.arange(some.size + n_split))
        return self._climb(some, np.empty(0))

    def evolve(self, elite: Population, most_stale: int = settings.MAX_GENERATIONS) -> Population:
        """Breed until the best has stood for as long as ``patience`` asks, or ``most_stale``."""
        exact = self.terrain.exact
        for _ in range(self.generations):
            n_selected = n_spread(exact, elite)
            agreement, stepwise = (
                (elite.home == 0).mean(),
                not exact.factors and exact.fixed is None,
            )
            wanted = settings.patience(agreement, stepwise)
            if self._is_rugged(n_selected):
                wanted = settings.rugged_patience(self.n_clusters)
            elif exact.table.effort.gives_up(elite.settled[0]):
                break
            if self.stale >= min(wanted, most_stale):
                break
            best = elite.score[0]
            for brood in self._broods(n_selected):
                elite = succeeded(elite, *brood(elite))
            self.stale = 0 if elite.score[0] > best + TOLERANCE else self.stale + 1
        return elite

    def _is_rugged(self, n_selected: int) -> bool:
        """Whether a row so shapes its own cluster that no cheap step would move it."""
        n_rows = self.terrain.exact.table.n_rows
        return n_selected * self.n_clusters >= settings.RUGGED_PULL * n_rows

    def _broods(self, n_selected: int) -> Iterator[Callable[[Population], Brood]]:
        """Each way of exploring that can work on a partition which selects this many variables."""
        if not self._is_rugged(n_selected):
            yield self._climbed_brood
        if n_selected:
            yield self._annealed_brood

    def _climbed_brood(self, elite: Population) -> Brood:
        rough, kept = self.terrain.explored(elite.support)
        parents, is_spread = elite.narrowed(kept), n_spread(self.terrain.exact, elite) > 0
        children, parent = breed(rough, parents, self.n_clusters, self.terrain.random, is_spread)
        return self._climb(children, elite.key), parent

    def _annealed_brood(self, elite: Population) -> Brood:
        terrain, count = self.terrain, self.n_clusters
        (parent, labels), (_, donors) = (self._parents(elite, self.n_starts) for _ in range(2))
        breeder = Breeder(terrain.exact.rough, elite.best(1), count, terrain.random)
        nudged = breeder.nudges(settings.BROOD.nudges)()
        starts = terrain.cutter(count).children(labels, donors)
        children = self._anneal(elite, starts, nudged.labels, elite.key)
        return children, np.append(parent, nudged.parent)

    def _parents(self, elite: Population, count: int) -> tuple[np.ndarray, Labels]:
        most = min(elite.size, settings.N_ELITE)
        parent = (self.terrain.random.random(count) ** 2 * most).astype(np.int64)
        return parent, elite.labels[send(elite.labels.device, parent)[0]]

    def _climb(self, starts: Population, known: np.ndarray) -> Population:
        """Explore from every start, and finish the best few. Known partitions take no place."""
        exact, (rough, kept) = self.terrain.exact, self.terrain.explored(starts.support)
        explored = ascend(rough, starts, self.n_clusters, move_boldly, settings.ROUGH_LIMIT)
        old = np.isin(explored.key, known)
        best = explored.take(np.flatnonzero(old | (np.cumsum(~old) <= settings.N_ELITE)))
        best = best.widened(kept, exact.table.n_variables)
        return finish(exact, best, self.n_clusters, comparing=True)

    @property
    def _n_chains(self) -> int:
        return max(self.n_starts // settings.STARTS_PER_CHAIN, 1)

    def _anneal(
        self, best: Population, starts: Labels, ready: Labels, known: np.ndarray
    ) -> Population:
        """Anneal the starts, and finish the best new end, and a ready partition if it leads.

        Finishing is what costs most, so the others stay as they are, to be parents.
        """
        exact, count = self.terrain.exact, self.n_clusters
        ends, home = anneal(exact.rough, best, starts, self._n_chains, count, self.terrain.random)
        scored = ranked(exact, torch.cat([ends, ready]), count)
        home = np.append(home, len(ends) + np.arange(len(ready)))
        scored = scored._replace(home=np.append(scored.home, -1)[home])
        is_new, is_end = ~np.isin(scored.key, known), np.zeros(scored.size, bool)
        is_end[scored.home[: len(starts)][home[: len(starts)] >= 0]] = True
        is_worthy = is_end & (np.cumsum(is_new & is_end) == 1)
        if not len(new := np.flatnonzero(is_new & (is_worthy | (np.arange(scored.size) == 0)))):
            return scored
        mover = move_exactly(settings.n_doubtful(exact.table.n_rows, is_rugged=True))
        done = ascend_in_focus(exact, scored.take(new), count, mover, True, stepped=True)
        home = np.where(done.home >= 0, scored.size + done.home, scored.home)
        return scored.joined(done, home).best()


def succeeded(elite: Population, children: Population, parent: np.ndarray) -> Population:
    """Replace each member by its best child, where that is better. Its starts go with it."""
    child_score = np.append(children.score, -np.inf)[children.home]
    by_parent = np.where(parent == np.arange(elite.size)[:, None], child_score, -np.inf)
    better = by_parent.max(1) > elite.score + TOLERANCE
    heir = np.where(better, elite.size + children.home[by_parent.argmax(1)], np.arange(elite.size))
    return elite.joined(children, np.append(heir, -1)[elite.home]).best()
