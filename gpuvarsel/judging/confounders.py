"""Whether something that should not explain the clusters does.

A suspect explains two clusters if it tells them apart by itself, and they stand with it but not
without it. Pairs are judged, since an artefact often divides each of some real groups.
"""

from collections.abc import Iterator
from functools import cache, partial
from itertools import combinations
from typing import Any

import numpy as np
import scipy

from gpuvarsel.fitting.intake import Intake
from gpuvarsel.judging.answers import about_answers
from gpuvarsel.judging.balanced_sample import COLUMNS, BalancedSample, observed_mean
from gpuvarsel.judging.genes import GeneSet, gene_sets, levelled
from gpuvarsel.judging.id_parts import row_ids
from gpuvarsel.judging.suspects import SUSPECTS, Suspect, parts_of_ids, share_missing
from gpuvarsel.results.result import Result
from gpuvarsel.results.tables import names_of
from gpuvarsel.wording import suspects as say

#: A suspect tells two clusters apart if it places this share of their rows, on average over both.
ACCURACY = 0.9
#: It must follow the clusters more closely than in all but this share of so many shuffles.
LEVEL, SHUFFLES = 0.01, 500
#: A cluster of fewer subjects, plates or runs than this does not stand without them.
LEAST_GROUPS = 5
#: A set of genes made two clusters if all other genes give under this share of its evidence.
OTHER_GENES = 0.1

Pair = tuple[int, int]


def suspicions(X: Any, intake: Intake, result: Result) -> Iterator[str]:
    """Yield at most one warning for each kind of artefact that explains the result's clusters."""
    known = list(about_answers(intake.matrix, result))
    yield from known
    if not (result.has_clusters and result.support.any()):
        return
    sets = gene_sets(result.schema.names, result.ranked[:COLUMNS].tolist())
    genes = [j for each in sets for j in each.columns.tolist()]
    drawn = partial(BalancedSample.of, result, intake.matrix, intake.sample.rows, row_ids(X), genes)
    sample = drawn()
    n_clusters, name = len(np.unique(sample.labels)), names_of(result).short
    for gene_set in sets:
        # Among many clusters each has few rows in the sample, in which other genes seem weak.
        pairs = [p for p in _made_by(gene_set, sample) if any(_made_by(gene_set, drawn(p)))]
        if clusters := list(map(name, np.unique(pairs))):
            which = clusters if len(clusters) < n_clusters else []
            known.append(say.genes(gene_set.name, gene_set.columns, result.schema.names, which))
            yield known[-1]
    # A known cause shows in the totals and in runs of columns too, whose remedies would mislead.
    for kind in (parts_of_ids, share_missing) if known else SUSPECTS:
        tried = [(list(_explained(each, sample)), each) for each in kind(sample)]
        pairs, suspect = max(tried, key=lambda each: len(each[0]), default=([], None))
        if suspect and pairs and _beyond_chance(suspect, sample.labels):
            clusters = list(map(name, np.unique(pairs)))
            yield suspect.warning(clusters if len(clusters) < n_clusters else [])


def _explained(suspect: Suspect, sample: BalancedSample) -> Iterator[Pair]:
    without = suspect.without and cache(suspect.without)
    members = {k: np.flatnonzero(sample.labels == k) for k in np.unique(sample.labels).tolist()}
    for pair in combinations(members, 2):
        sides = [members[k] for k in pair]
        values = [suspect.values[rows] for rows in sides]
        if (_by_a_cut(*values) if without else _by_groups(*values)) < ACCURACY:
            continue
        cells = [sample.with_missing[rows] for rows in sides]
        if without:
            stand = _stand([without()[rows] for rows in sides], sample.n_unseen)
        else:
            merged = list(map(_merged, cells, values))
            stand = min(map(len, merged)) >= LEAST_GROUPS and _stand(merged, sample.n_unseen)
        if not stand and _stand(cells, sample.n_unseen):
            yield pair


def _made_by(genes: GeneSet, sample: BalancedSample) -> Iterator[Pair]:
    """Yield the pairs of clusters that these genes tell apart, and all the others hardly do."""
    score, own, others = levelled(sample, genes)
    members = {k: np.flatnonzero(sample.labels == k) for k in np.unique(sample.labels).tolist()}
    for pair in combinations(members, 2):
        sides = [members[k] for k in pair]
        if min(map(len, sides)) < 2 or _by_a_cut(*(score[rows] for rows in sides)) < ACCURACY:
            continue
        theirs = _surplus([others[rows] for rows in sides], sample.n_unseen)
        if OTHER_GENES * _surplus([own[rows] for rows in sides], 0) > max(theirs, 0):
            yield pair


def _by_a_cut(first: np.ndarray, second: np.ndarray) -> float:
    """Return the accuracy with which the best threshold tells two sets of values apart."""
    cuts = np.concatenate([first, second])
    below = [np.searchsorted(np.sort(each), cuts, "right") / len(each) for each in (first, second)]
    return float(1 + np.abs(below[0] - below[1]).max()) / 2


def _by_groups(first: np.ndarray, second: np.ndarray) -> float:
    """Return the accuracy of placing each row where the others of its group are commoner."""
    length = max(first.max(), second.max()) + 1
    counts = [np.bincount(each[each >= 0], minlength=length) for each in (first, second)]
    accuracy = 0.0
    for own, other in counts, counts[::-1]:
        lead = (own - 1) * other.sum() - other * (own.sum() - 1)
        accuracy += (own * (1 + np.sign(lead))).sum() / max(own.sum(), 1) / 4
    return accuracy


def _merged(cells: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return the mean row of each group."""
    return np.array([observed_mean(cells[groups == k], 0) for k in np.unique(groups[groups >= 0])])


def _stand(sides: list[np.ndarray], n_unseen: int) -> bool:
    return _surplus(sides, n_unseen) > 0


def _surplus(sides: list[np.ndarray], n_unseen: int) -> float:
    """Return the columns' evidence for two clusters, less the price of the labels, as in MICL.

    That price makes it fair to judge clusters by the values that they were chosen on. A column's
    Bayes factor is that of two means against one, under Zellner's prior with g = n. Any share of
    the columns may differ, and those that were not looked at count against the clusters.
    """
    first, second = ((~np.isnan(each)).sum(0) for each in sides)
    means = [observed_mean(each, 0) for each in sides]
    squares = (
        observed_mean((each - mean) ** 2, 0) for each, mean in zip(sides, means, strict=True)
    )
    within = next(squares) * first + next(squares) * second
    n = (first + second).clip(min=1)
    between = (means[0] - means[1]) ** 2 * first * second / n
    varies = (first * second > 0) & (within + between > 1e-20 * n * means[0] ** 2)
    n, left = n[varies], within[varies] / (within + between)[varies]
    log_factor = (n - 2) / 2 * np.log1p(n) - (n - 1) / 2 * np.log1p(n * left)
    share = 0.9 * (0.5 / 0.9 / (len(n) + n_unseen + 1)) ** (np.arange(8)[:, None] / 7)
    evidence = np.logaddexp(np.log1p(-share), np.log(share) + log_factor).sum(1)
    price = -scipy.special.betaln(len(sides[0]) + 1, len(sides[1]) + 1)
    return float((evidence + n_unseen * np.log1p(-share[:, 0])).max() - price)


def _beyond_chance(suspect: Suspect, labels: np.ndarray) -> bool:
    """Return whether neighbours by the suspect share a cluster oftener than shuffled rows do."""
    random = np.random.default_rng(0)
    order = np.lexsort((random.random(len(labels)), suspect.values))
    order = order if suspect.without else order[suspect.values[order] >= 0]
    is_near = True if suspect.without else np.diff(suspect.values[order]) == 0
    shuffled = random.permuted(np.tile(labels[order], (SHUFFLES, 1)), axis=1)
    shared = ((np.diff(np.vstack([labels[order], shuffled])) == 0) & is_near).sum(1)
    return bool((shared[1:] >= shared[0]).mean() <= LEVEL)
