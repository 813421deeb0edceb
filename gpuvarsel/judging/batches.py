"""Warnings about clusters that still follow a batch, or cannot be told from it."""

from collections.abc import Iterator

import numpy as np
import scipy

from gpuvarsel.fitting.sample import Sample
from gpuvarsel.preparation.covariates import Covariate
from gpuvarsel.preparation.steps import changes_of
from gpuvarsel.results.result import Result
from gpuvarsel.results.tables import names_of
from gpuvarsel.wording import batches as say

#: A batch lacks a cluster if its share of it is under this part of the whole table's share.
SCARCE = 0.2
#: A cluster follows the batch if the batches that lack it hold this share of the rows ...
LACKING_ROWS = 0.25
#: ... and chance is ruled out at this significance level.
ALPHA = 0.001
#: A batch is of one cluster from this share of its rows, if it has this many rows.
PURE, LEAST_ROWS = 0.95, 5


def about_batches(sample: Sample, result: Result) -> Iterator[str]:
    """Yield the warnings for the batch, and for each categorical covariate."""
    last = 0
    for each in sample.covariates:
        assert sample.design is not None
        first, last = last, last + len(each.centre)
        if each.levels is not None and len(each.levels) > 1:
            counts = np.zeros((result.n_clusters, len(each.levels)), np.int64)
            np.add.at(counts, (result.labels, sample.design[:, first:last].argmax(1)), 1)
            yield from _about_one(each, counts, result)


def _about_one(batch: Covariate, counts: np.ndarray, result: Result) -> Iterator[str]:
    """Yield the warnings for one batch label. ``counts`` has each cluster's rows in each batch."""
    changes = changes_of(result.preparation.steps, len(result.support))
    is_corrected, levels = (
        batch.is_batch and changes.corrects_batches,
        np.array(batch.levels, object),
    )
    if not result.has_clusters:
        yield from [say.nothing_within(batch.name)] * is_corrected
        return
    following = {
        names_of(result).short(k): levels[
            np.argsort(-own, kind="stable")[: np.count_nonzero(~_lacks(own, counts))]
        ].tolist()
        for k, own in enumerate(counts)
        if _follows(own, counts)
    }
    is_pure = counts.max(0) >= PURE * counts.sum(0)
    if following and is_pure.all():
        yield say.confounded(batch.name)
    elif following:
        yield say.still_following(batch.name, following, batch.is_batch)
    # By chance, a batch of m rows is of one cluster with that cluster's share to the power m.
    chance = (counts.sum(1) / counts.sum())[counts.argmax(0)] ** counts.sum(0)
    is_lone = is_pure & (chance * len(levels) < ALPHA) & (counts.sum(0) >= LEAST_ROWS)
    if is_corrected and is_lone.any() and not is_pure.all():
        yield say.of_one_cluster(batch.name, levels[is_lone].tolist())


def _lacks(own: np.ndarray, counts: np.ndarray) -> np.ndarray:
    return own < SCARCE * counts.sum(0) * own.sum() / counts.sum()


def _follows(own: np.ndarray, counts: np.ndarray) -> bool:
    sizes = counts.sum(0)
    if sizes[_lacks(own, counts)].sum() < LACKING_ROWS * sizes.sum():
        return False
    table = np.stack([own, sizes - own])[:, sizes > 0]
    return bool(scipy.stats.chi2_contingency(table).pvalue < ALPHA)
