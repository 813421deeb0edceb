"""Which candidate is taken. The first rule that picks one wins.

``splits_`` gives a rule's name, with spaces, so those names stay. In them a gradient is a
continuous latent factor. ``wording/choices.py`` has each rule's sentence in ``choices_``.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from gpuvarsel.auto import settings
from gpuvarsel.auto.candidate import Candidate
from gpuvarsel.auto.propose import Candidates
from gpuvarsel.auto.space import Space

Rule = Callable[[Candidates], Candidate | None]
#: In place of a rule's name, where the user gave the clusters.
GIVEN = "given"


def independent_columns(all_: Candidates) -> Candidate | None:
    """Pick one cluster if the columns are independent and unimodal, and MICL finds nothing.

    It is also picked if only one was asked for, or if there is no working column.
    """
    is_only = all_.options.counts == (1,) or not len(all_.space.screen.columns)
    return all_.one if is_only or (all_.may_be_one and not _shows_structure(all_)) else None


def _shows_structure(all_: Candidates) -> bool:
    """Return whether the tests of the columns find something, or MICL's search overrules them.

    Among few columns the tests miss only a small group, which needs a gap so as not to be a tail.
    """
    if all_.space.screen.found or all_.is_inside:
        return all_.space.screen.found
    if all_.space.shape == "wide":
        return bool(all_.searched or plainly_separated(all_))
    return any(c.gain > 0 and 10 * c.smallest <= len(c.labels) and c.is_apart for c in all_.halves)


def model_holds(all_: Candidates) -> Candidate | None:
    """Pick MICL's best candidate, up to the fewest clusters that give local independence.

    Return None if no candidate leaves the columns independent within its clusters, if correlation
    explains as much with fewer clusters, or if a rival is better separated.
    """
    space = all_.space
    # g clusters make g − 1 components, so fewer cannot explain them all.
    n_components = space.screen.loadings.shape[1]
    ranked = sorted(all_.independent, key=lambda each: (each.n_clusters, each.gain))
    by_count = list({(each.n_clusters, each.scorer.name): each for each in ranked}.values())
    tested = [each for each in by_count if each.n_clusters >= n_components and each.can_hold]
    # What even the finest clusters of a wide table leave, no coarser ones explain.
    if space.shape == "wide" and tested and tested[-1].leaves_components:
        return None
    if (enough := next((each for each in tested if each.holds), None)) is None:
        return None
    # Many faint columns can show clusters of which MICL would select no single one.
    least = min(enough.n_clusters, n_components + 1, len(space.rows) // settings.SMALL_CLUSTER)
    # The gains of columns that are binned in different ways cannot be compared.
    alike = [each for each in by_count if each.scorer.table is enough.scorer.table]
    rivals = [*[all_.one] * all_.may_be_one, *alike]
    rivals = [each for each in rivals if least <= each.n_clusters <= enough.n_clusters]
    pick = max(rivals, key=lambda each: each.gain)
    stronger = [each for each in alike if each.gain > pick.gain and each.n_clusters < least]
    finer = [each for each in plainly_separated(all_) if each.n_clusters > pick.n_clusters]
    is_beaten = any(each.separation > pick.separation for each in stronger + finer)
    return None if is_beaten or _correlation_explains(all_, pick) else pick


def only_gradients(all_: Candidates) -> Candidate | None:
    """Pick one cluster if continuous latent factors explain all the dependence.

    The tied model must find no clusters, and the best separated candidate must lack a gap.
    """
    if not all_.may_be_one or _separated_is_apart(all_) or all_.tied_scorer is None:
        return None
    is_one = all(each.gain <= 0 for each in all_.tied) and _is_one_cloud(all_.space)
    return all_.one if is_one else None


def behind_gradients(all_: Candidates) -> Candidate | None:
    """Pick the tied model's clusters, unless the best separated candidate is apart.

    Latent factors can hide clusters, and k-means then only slices the factors. The pick must gain
    more under the tied model than those slices do. It must be apart too, unless the table is narrow
    and the slices gain nothing under that model.
    """
    if _separated_is_apart(all_) or (scorer := all_.tied_scorer) is None:
        return None
    slices = best_separated(all_)
    bar = all_.measured(slices.n_clusters, slices.labels, scorer).gain if slices else 0
    better = [each for each in all_.tied if each.gain > max(bar, 0)]
    if all_.space.shape == "wide":
        # Only mere slices give way, and not to a few odd rows, which have a gap too.
        even = [each for each in better if 4 * each.smallest * each.n_clusters >= len(each.labels)]
        return most_apart(even) if bar <= 0 or _factors_explain_all(all_.space) else None
    if bar > 0 or not better:
        return most_apart(better)
    # Where clusters differ in shape, that model buys one more to mend it. So any model may judge.
    pick = max(better, key=lambda each: max(each.micl_by_covariance(True).values()))
    return pick if pick.is_apart or pick.smallest >= settings.SMALL_CLUSTER else most_apart(better)


def most_that_are_apart(all_: Candidates) -> Candidate | None:
    """Pick the candidate with the most clusters that all have gaps between them.

    The tied model's candidates are tried only if none of the main ones is apart.
    """
    return most_apart(all_.main) or most_apart(all_.tied)


def next_apart(choice: "Choice") -> "Choice | None":
    """Return what ``most_that_are_apart`` would have picked next, among fewer clusters."""
    if choice.rule != most_that_are_apart.__name__:
        return None
    all_, first = choice.candidates, choice.pick
    pick = most_apart(all_.main, first.n_clusters) or most_apart(all_.tied, first.n_clusters)
    return None if pick is None else choice._replace(pick=pick)


def best_separated(all_: Candidates) -> Candidate | None:
    """Pick the candidate with the highest separation, of those that beat one cluster's MICL.

    A plainly separated candidate needs no gain. ``Space.separation`` defines the measure, which
    asks for no gap.
    """
    offered = best_of_each_count([each for each in all_.main if each.gain > 0]) + plainly_separated(
        all_
    )
    return max(offered, key=lambda each: each.separation, default=None)


def plainly_separated(all_: Candidates) -> list[Candidate]:
    """Return the candidates of a wide table that need neither a gain nor a test on their side.

    With a few replicates the tests see little, and MICL's price for a cluster is too high. The
    profiles must have three dimensions, since any three arcs of a circle would pass.
    """
    if all_.space.shape != "wide" or all_.space.n_clear < 3:
        return []
    return [each for each in best_of_each_count(all_.main) if each.separation > settings.PLAINLY]


def nothing_gains(all_: Candidates) -> Candidate:
    """Pick one cluster or, if that is not allowed, the k-means partition with the fewest.

    This is the last rule, for when no candidate beats one cluster's MICL. Of several partitions
    with that number of clusters, the best separated is taken.
    """
    if all_.may_be_one:
        return all_.one
    return (best_of_each_count(all_.cuts) or all_.cuts or [all_.one])[0]


#: For a table, the likeliest clusters are wanted, with gaps or without.
FOR_THE_TABLE: tuple[Rule, ...] = (
    independent_columns,
    model_holds,
    only_gradients,
    behind_gradients,
    best_separated,
    nothing_gains,
)
#: Inside a cluster only a split with gaps changes the clustering, so that comes first.
FOR_A_CLUSTER: tuple[Rule, ...] = (
    independent_columns,
    most_that_are_apart,
    only_gradients,
    best_separated,
    nothing_gains,
)


class Choice(NamedTuple):
    """The candidate that was taken, the rule that took it, and what it was taken from."""

    pick: Candidate
    rule: str
    candidates: Candidates

    @property
    def holds(self) -> bool:
        """Whether the clusters explain all the dependence between the working columns."""
        is_whole = self.pick.n_clusters == 1 or self.pick.space.shape == "wide"
        return self.rule == model_holds.__name__ or (is_whole and self.rule in _EXPLAINED)

    @property
    def by_count(self) -> list[Candidate]:
        """The best of each number of clusters from the pick's own model, the pick among them."""
        all_, pick, is_held = self.candidates, self.pick, self.rule == model_holds.__name__
        others = [] if self.rule in (independent_columns.__name__, GIVEN) else all_.main
        others = (
            all_.tied if pick.scorer.name == "tied" else all_.independent if is_held else others
        )
        alike = [each for each in others if each.scorer is pick.scorer]
        by_count = (
            sorted(alike, key=lambda each: each.gain) if is_held else best_of_each_count(alike)
        )
        by_count += [*[all_.one] * all_.may_be_one, pick]
        return [each for _, each in sorted({each.n_clusters: each for each in by_count}.items())]


_EXPLAINED = (independent_columns.__name__, only_gradients.__name__, behind_gradients.__name__)


def choose(all_: Candidates, rules: Sequence[Rule]) -> Choice:
    return next(Choice(pick, rule.__name__, all_) for rule in rules if (pick := rule(all_)))


def best_of_each_count(candidates: list[Candidate]) -> list[Candidate]:
    """Return the best candidate of each number of clusters, ascending.

    Of partitions that were proposed and scored alike MICL keeps one, and the best separated wins.
    """
    ranked = sorted((each for each in candidates if each.smallest), key=lambda each: each.gain)
    kept = {(each.n_clusters, each.origin, each.scorer.name): each for each in ranked}.values()
    best = {each.n_clusters: each for each in sorted(kept, key=lambda each: each.separation)}
    return [best[count] for count in sorted(best)]


def most_apart(candidates: list[Candidate], below: float = math.inf) -> Candidate | None:
    """Return the candidate with the most clusters, fewer than ``below``, that are all apart.

    MICL buys clusters to mend a wrong model, so its own number is an upper bound. The graph cannot
    tell how far apart clusters are, and may join two from opposite ends. So a candidate must gain
    half of what the best of its number does.
    """
    gaining = [
        each for each in candidates if each.gain > 0 and each.smallest > settings.TINY_CLUSTER
    ]
    most = max(gaining, key=lambda each: each.gain).n_clusters if gaining else 0
    best = {each.n_clusters: each.gain for each in sorted(gaining, key=lambda each: each.gain)}
    gaining = [each for each in gaining if 2 * each.gain >= best[each.n_clusters]]
    ranked = sorted(gaining, key=lambda each: (-each.n_clusters, -_merit(each)))
    return next((c for c in ranked if c.n_clusters < min(most + 1, below) and c.is_apart), None)


def _merit(candidate: Candidate) -> float:
    """Return the score that ranks candidates of one size: separation, or a tied one's gain.

    The separation does not see clusters that lie behind latent factors.
    """
    return candidate.gain if candidate.scorer.name == "tied" else candidate.separation


def _factors_explain_all(space: Space) -> bool:
    return bool(space.geometry.factors_explain_all[space.place])


def _is_one_cloud(space: Space) -> bool:
    return bool(space.geometry.factors_are_independent[space.place]) and _factors_explain_all(space)


def _separated_is_apart(all_: Candidates) -> bool:
    return (separated := best_separated(all_)) is not None and separated.is_apart


def _correlation_explains(all_: Candidates, pick: Candidate) -> bool:
    """Whether a covariance matrix explains as much with fewer clusters."""
    if all_.space.shape == "wide":
        # Their MICLs cannot be compared. But several slices along each component are suspect.
        is_suspect = pick.n_clusters > all_.space.n_clear + 1 and not pick.is_apart
        return is_suspect and only_gradients(all_) is not None
    if all_.tied_scorer is None:
        return False
    fewer = [each.micl for each in all_.tied if each.n_clusters < pick.n_clusters]
    fewer += [all_.tied_scorer.model.null_score] * (all_.may_be_one and pick.n_clusters > 1)
    return max(fewer, default=-float("inf")) > pick.micl
