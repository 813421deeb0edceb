"""The test against tables in which each column is shuffled on its own."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gpuvarsel.core.brief_search import brief_search, copies_per_batch
from gpuvarsel.core.fit import gains_over_one_cluster
from gpuvarsel.core.models.model import Model
from gpuvarsel.core.runtime.generators import Generators
from gpuvarsel.encoding import Matrix
from gpuvarsel.fitting.auto_request import AutoRequest
from gpuvarsel.fitting.auto_tree import searched_tree
from gpuvarsel.fitting.request import Request
from gpuvarsel.fitting.stacks import size_of_batches, stacked
from gpuvarsel.results.judgements import Significance

#: The test may stop once this many shuffled tables have done as well as the real one.
ENOUGH_AS_GOOD = 10
#: A table stands out if a brief search gains this many times the median table's, plus these nats.
STANDING_FACTOR, STANDING_NATS = 3.0, 20.0


@dataclass(frozen=True)
class _Tables:
    """The real table, which is number 0, and its shuffled copies."""

    request: Request | AutoRequest
    seeds: list[np.random.SeedSequence]

    def matrix(self, number: int) -> Matrix:
        if number == 0:
            return self.request.matrix
        seed = self.seeds[number]
        own = np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, 0))
        return _shuffled(self.request.matrix, np.random.default_rng(own))

    def gains(self, numbers: list[int], most: int) -> Iterator[float]:
        """Yield these tables' gains by whole searches, in stacks that are run when first needed."""
        request = self.request
        if isinstance(request, AutoRequest):
            for number in numbers:
                shuffled = replace(request, matrix=self.matrix(number))
                yield searched_tree(shuffled, self.seeds[number]).gain
            return
        size = size_of_batches(request, min(len(numbers), most))
        for first in range(0, len(numbers), size):
            yield from self._searched(request, numbers[first : first + size])

    def _searched(self, request: Request, numbers: list[int]) -> list[float]:
        def work(core: Model) -> list[float]:
            generators = Generators.of(
                [np.random.default_rng(self.seeds[number]) for number in numbers]
            )
            return gains_over_one_cluster(core, request.plan, generators)

        return request.solve(work, stacked([self.matrix(number) for number in numbers]))

    def brief_gains(self) -> np.ndarray:
        """Return every table's gain in a brief search, or all 0 if the model allows none."""
        request, numbers = self.request, np.arange(len(self.seeds))
        unknown = np.zeros(len(numbers))
        if isinstance(request, AutoRequest):
            return unknown

        def work(core: Model) -> np.ndarray:
            if not (size := copies_per_batch(core, request.plan)):
                return unknown
            found = []
            for some in np.array_split(numbers, -(-len(numbers) // size)):
                copies = np.stack([self.matrix(number) for number in some])
                found.append(
                    brief_search(core, request.plan, copies, [self.seeds[i] for i in some])
                )
            return np.nan_to_num(np.concatenate(found), posinf=0.0, neginf=0.0)

        return request.solve(work)


def permutation_test(
    request: Request | AutoRequest, seeds: list[np.random.SeedSequence], stop_early: bool
) -> Significance:
    """Rank the tables by whether they stand out in a brief search, and then by their gains.

    Every table is treated alike, so the test is exact. But if the real one stands out, those that
    do not need no search. Stopping early is Besag and Clifford's rule, whose p-value is the share
    of the shuffled tables so far that did as well.
    """
    tables, n_as_good = _Tables(request, seeds), 0
    with request.machine.progress(len(seeds), "Shuffling") as bar:
        gains = tables.brief_gains()
        usual = np.quantile(gains, 0.5, method="lower")
        stands_out = gains > STANDING_FACTOR * max(usual, 0) + STANDING_NATS
        is_searched = stands_out >= stands_out[0]
        # The likeliest best is searched in any case, since its gain is shown.
        is_searched[1 + gains[1:].argmax()] = True
        most = 2 * ENOUGH_AS_GOOD if stop_early else len(seeds)
        # The real table gets a new search too, to keep the test exact.
        searches = tables.gains(np.flatnonzero(is_searched).tolist(), most)
        gain = next(searches)
        # Ties are common, as when nothing is found, and rounding must not break them.
        real = stands_out[0], gain - 1e-6 * (1 + abs(gain))
        bar.update()
        for number in range(1, len(seeds)):
            if is_searched[number]:
                gains[number] = next(searches)
            n_as_good += bool((stands_out[number], gains[number]) >= real)
            bar.update()
            if stop_early and n_as_good == ENOUGH_AS_GOOD:
                return Significance(n_as_good / number, gain, gains[1 : number + 1], True)
    return Significance((n_as_good + 1) / len(seeds), gain, gains[1:])


def _shuffled(matrix: Matrix, random: np.random.Generator) -> Matrix:
    if not sparse.issparse(matrix):
        return random.permuted(matrix, axis=0)
    by_column = matrix.tocsc(copy=True)
    rows = [random.choice(matrix.shape[0], n, replace=False) for n in np.diff(by_column.indptr)]
    parts = by_column.data, np.concatenate(rows), by_column.indptr
    return sparse.csc_array(parts, shape=matrix.shape).tocsr()
