"""The search: climb from many starts, then breed the best.

A climb explores, by cheap steps or by annealing, and finishes its best results exactly. Which way
it explores follows from the best partition in hand, which is always scored on all the variables.

The tables of a stack take each stage together, and each leaves when it would have stopped alone.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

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
from gpuvarsel.core.search.search_space import SearchSpace
from gpuvarsel.core.settings import TOLERANCE

#: Children that have climbed, and the place in the elite of each one's parent.
Brood = tuple[Population, np.ndarray]


def evolve(
    search_space: SearchSpace,
    counts: list[int],
    n_starts: int,
    tick: Callable[[], object],
    is_brief: bool,
) -> dict[int, Population]:
    """The best partitions for each number of clusters. Only the leading one is bred for long.

    A brief search breeds each for one generation at most. Without a covariance matrix, whose optima
    the starts often miss, it breeds only the leading one, and ends at a number that it cannot fill.
    """
    generations = 1 if is_brief else settings.MAX_GENERATIONS
    is_hasty = is_brief and search_space.exact.factors
    runs = {count: Evolution(search_space, count, n_starts, generations) for count in counts}
    elites: dict[int, Population] = {}
    coarser = None
    for count, run in runs.items():
        elite = run.begin(coarser)
        is_new = np.ones(len(elite.leaders), bool)
        # Where the best start leaves a cluster empty, splitting has been tried and has failed.
        if coarser is not None:
            is_new = elite.key[elite.leaders] != coarser.key[coarser.leaders]
        if not is_hasty:
            elite = elite.where(is_new, partial(run.evolve, most_stale=1))
        elites[count] = coarser = elite
        tick()
        # Two clusters may gain nothing where three do.
        if is_hasty and count > 2 and len(elite.labels[0].unique()) < count:
            break
    if elites:
        leading = np.argmax([elite.score[elite.leaders] for elite in elites.values()], 0)
        for place, count in enumerate(elites):
            elites[count] = elites[count].where(leading == place, runs[count].evolve)
    return elites


def finish(
    exact: Objective, population: Population, n_clusters: int, comparing: bool = False
) -> Population:
    """Ascend by exact gains, trying only each member's most doubtful rows."""
    mover = move_exactly(settings.n_doubtful(exact.table.n_rows))
    return ascend_in_focus(exact, population, n_clusters, mover, comparing)


@dataclass
class Evolution:
    """The search for one number of clusters. Its elite is the best few partitions, ranked.

    Attributes:
        generations: The most that one call may breed.
        stale: For each table, the generations since its best score last rose.
    """

    search_space: SearchSpace
    n_clusters: int
    n_starts: int
    generations: int
    stale: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        self.stale = np.zeros(len(self.search_space.generators.of_tables), np.int64)

    def begin(self, coarser: Population | None) -> Population:
        """Run the starts. Half are splits of the best partitions into fewer clusters, if given."""
        n_split = 0 if coarser is None else self.n_starts // 2
        cuts = self.search_space.cuts(self.n_starts - n_split, self.n_clusters)
        n_selected, is_coarser = (
            n_spread(self.search_space.exact, cuts),
            np.zeros(len(cuts.leaders), bool),
        )
        if coarser is not None:
            is_coarser = ~(cuts.score[cuts.leaders] > coarser.score[coarser.leaders])
            n_selected = np.where(
                is_coarser, n_spread(self.search_space.exact, coarser), n_selected
            )
        elites = []
        for run, chosen in self._parted(cuts.tables, is_rugged := self._is_rugged(n_selected)):
            own, parents = cuts.of_tables(chosen), coarser and coarser.of_tables(chosen)
            if is_rugged[chosen][0]:
                best = parents if parents and is_coarser[chosen][0] else own
                elites.append(run._annealed_starts(own, parents, best, n_split))
            else:
                elites.append(run._climbed_starts(own, parents, n_split))
        return Population.together(elites)

    def evolve(self, elite: Population, most_stale: int = settings.MAX_GENERATIONS) -> Population:
        """Breed until the best has stood for as long as ``patience`` asks, or ``most_stale``."""
        done: list[Population] = []
        for _ in range(self.generations):
            n_selected = n_spread(self.search_space.exact, elite)
            goes_on = self.stale[elite.tables] < self._patience(elite, n_selected).clip(
                0, most_stale
            )
            if not goes_on.any():
                break
            if not goes_on.all():
                done.append(elite.of_tables(~goes_on))
            elite, n_selected = elite.of_tables(goes_on), n_selected[goes_on]
            tables, best = elite.tables, elite.score[elite.leaders]
            elite = Population.together(
                [
                    run._generation(elite.of_tables(chosen), n_selected[chosen][0])
                    for run, chosen in self._parted(tables, n_selected > 0)
                ]
            )
            has_risen = elite.score[elite.leaders] > best + TOLERANCE
            self.stale[tables] = np.where(has_risen, 0, self.stale[tables] + 1)
        return Population.together([*done, elite])

    def _patience(self, elite: Population, n_selected: np.ndarray) -> np.ndarray:
        exact = self.search_space.exact
        usual = settings.patience(elite.agreement, not exact.factors and exact.fixed is None)
        usual *= not exact.table.effort.gives_up(elite.settled[0])
        rugged = settings.rugged_patience(self.n_clusters)
        return np.where(self._is_rugged(n_selected), rugged, usual)

    def _parted(
        self, tables: np.ndarray, is_alone: np.ndarray
    ) -> Iterator[tuple["Evolution", np.ndarray]]:
        """Each table that needs a search of its own, and then the rest; with masks over them."""
        for table in tables[is_alone]:
            yield replace(self, search_space=self.search_space.alone(table)), tables == table
        if not is_alone.all():
            yield self, ~is_alone

    def _is_rugged(self, n_selected: np.ndarray) -> np.ndarray:
        """Whether a row so shapes its own cluster that no cheap step would move it."""
        n_rows = self.search_space.exact.table.n_rows
        return n_selected * self.n_clusters >= settings.RUGGED_PULL * n_rows

    def _climbed_starts(
        self, cuts: Population, coarser: Population | None, n_split: int
    ) -> Population:
        search_space, count = self.search_space, self.n_clusters
        some = search_space.starts(cuts, self.n_starts - n_split, count)
        if coarser is not None and n_split:
            rough, kept = search_space.explored(coarser.support)
            parents = coarser.narrowed(kept)
            some = some.joined(
                split_starts(rough, parents, count, n_split, search_space.generators)
            )
        return self._climb(some, np.empty(0))

    def _annealed_starts(
        self, cuts: Population, coarser: Population | None, best: Population, n_split: int
    ) -> Population:
        starts, ready = cuts.labels[: self._n_chains], cuts.labels[:1]
        if coarser is not None:
            parents = self._parents(coarser, max(n_split, 1))[1]
            starts = torch.cat([starts, self.search_space.cutter(self.n_clusters).split(parents)])
            ready = torch.cat([ready, coarser.labels[:1]])
        return self._anneal(best, starts, ready, np.empty(0))

    def _generation(self, elite: Population, n_selected: np.ndarray) -> Population:
        """Each way of exploring that can work on a partition which selects this many variables."""
        if not self._is_rugged(n_selected):
            elite = succeeded(elite, *self._climbed_brood(elite, bool(n_selected)))
        return succeeded(elite, *self._annealed_brood(elite)) if n_selected else elite

    def _climbed_brood(self, elite: Population, is_spread: bool) -> Brood:
        rough, kept = self.search_space.explored(elite.support)
        parents, generators = elite.narrowed(kept), self.search_space.generators
        children, parent = breed(rough, parents, self.n_clusters, generators, is_spread)
        return self._climb(children, elite.key), parent

    def _annealed_brood(self, elite: Population) -> Brood:
        search_space, count = self.search_space, self.n_clusters
        (parent, labels), (_, donors) = (self._parents(elite, self.n_starts) for _ in range(2))
        breeder = Breeder(search_space.exact.rough, elite.best(1), count, search_space.generators)
        nudged = breeder.nudges(settings.BROOD.nudges)()
        starts = search_space.cutter(count).children(labels, donors)
        children = self._anneal(elite, starts, nudged.labels, elite.key)
        return children, np.append(parent, nudged.parent)

    def _parents(self, elite: Population, count: int) -> tuple[np.ndarray, Labels]:
        most = min(elite.size, settings.N_ELITE)
        parent = (self.search_space.generators.only.random(count) ** 2 * most).astype(np.int64)
        return parent, elite.labels[send(elite.labels.device, parent)[0]]

    def _climb(self, starts: Population, known: np.ndarray) -> Population:
        """Explore from every start, and finish the best few. Known partitions take no place."""
        exact, (rough, kept) = self.search_space.exact, self.search_space.explored(starts.support)
        explored = ascend(rough, starts, self.n_clusters, move_boldly, settings.ROUGH_LIMIT)
        is_new = ~np.isin(explored.key, known)
        n_before = is_new.cumsum() - is_new
        n_before -= n_before[explored.owner.searchsorted(explored.owner)]
        best = explored.take(np.flatnonzero(~is_new | (n_before < settings.N_ELITE)))
        best = best.widened(kept, exact.table.n_variables)
        return finish(exact, best, self.n_clusters, comparing=True)

    @property
    def _n_chains(self) -> int:
        return max(self.n_starts // settings.STARTS_PER_CHAIN, 1)

    def _anneal(
        self, best: Population, starts: Labels, ready: Labels, known: np.ndarray
    ) -> Population:
        """Anneal one table's starts, and finish the best new end, and a ready one if it leads.

        Finishing is what costs most, so the others stay as they are, to be parents.
        """
        exact, count, random = (
            self.search_space.exact,
            self.n_clusters,
            self.search_space.generators.only,
        )
        ends, home = anneal(exact.rough, best, starts, self._n_chains, count, random)
        labels = torch.cat([ends, ready])
        scored = ranked(exact, labels, count, best.owner[:1].repeat(len(labels)))
        home = np.append(home, len(ends) + np.arange(len(ready)))
        scored = scored._replace(
            home=np.append(scored.home, -1)[home], origin=best.owner[:1].repeat(len(home))
        )
        is_new, is_end = ~np.isin(scored.key, known), np.zeros(scored.size, bool)
        is_end[scored.home[: len(starts)][home[: len(starts)] >= 0]] = True
        is_worthy = is_end & (np.cumsum(is_new & is_end) == 1)
        if not len(new := np.flatnonzero(is_new & (is_worthy | (np.arange(scored.size) == 0)))):
            return scored
        mover = move_exactly(settings.n_doubtful(exact.table.n_rows, is_rugged=True))
        done = ascend_in_focus(exact, scored.take(new), count, mover, True, stepped=True)
        home = np.where(done.home >= 0, scored.size + done.home, scored.home)
        return scored.and_children(done, home).best()


def succeeded(elite: Population, children: Population, parent: np.ndarray) -> Population:
    """Replace each member by its best child, where that is better. Its starts go with it."""
    child_score = np.append(children.score, -np.inf)[children.home]
    order = np.lexsort((-child_score, parent))
    parents = parent[order]
    best = order[parents.searchsorted(parents) == np.arange(len(order))]
    best = best[child_score[best] > elite.score[parent[best]] + TOLERANCE]
    heir = np.arange(elite.size)
    heir[parent[best]] = elite.size + children.home[best]
    return elite.and_children(children, np.append(heir, -1)[elite.home]).best()
