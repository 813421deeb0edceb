"""Which reasons to doubt a fit apply."""

from collections.abc import Iterator

import numpy as np
import torch
from scipy import sparse

from gpuvarsel.core.describe import Fit
from gpuvarsel.encoding.coverage import why_not_full
from gpuvarsel.encoding.kinds import words_among
from gpuvarsel.fitting.auto_request import AutoRequest
from gpuvarsel.fitting.request import Request
from gpuvarsel.fitting.sample import Sample
from gpuvarsel.io.common.levels import MAX_LEVELS, ids_to_leave_out, is_like_an_id
from gpuvarsel.judging.batches import about_batches
from gpuvarsel.judging.missing import about_codes, about_presence
from gpuvarsel.preparation.blocks import MANY_COLUMNS, subsample_indices
from gpuvarsel.preparation.counting import LEAST_COUNT_COLUMNS, looks_like_counts
from gpuvarsel.preparation.intensities import looks_like_intensities
from gpuvarsel.results.result import Result
from gpuvarsel.results.tables import names_of
from gpuvarsel.wording import cautions as say

#: A cluster is tiny under this many rows, or under this share of them. ``ENOUGH_ROWS`` never are.
TINY_ROWS, TINY_SHARE, ENOUGH_ROWS = 5, 0.01, 30
#: A correlation within clusters is strong from here, if chance cannot explain it.
STRONG_CORRELATION = 0.6


def cautions(request: Request, fit: Fit, result: Result, whole: Result) -> Iterator[str]:
    """Yield a named model's warnings. ``result`` is the part of ``whole`` that was searched."""
    plan, n_clusters = request.plan, fit.optimum.n_clusters
    selected = [whole.schema.names[j] for j in np.flatnonzero(whole.support)]
    yield from _about_text(result)
    yield from _about_ids(request.sample, result)
    yield from _about_raw_values(request)
    yield from about_codes(request.matrix, result)
    yield from _about_covariates(request.sample, result, request.explained)
    layout = result.schema.layout
    if request.sample.adjusted and len(others := [*layout.declared, *layout.categorical]):
        yield say.not_adjusted([result.schema.names[j] for j in others])
    if not fit.settled:
        yield say.UNSETTLED
    if n_clusters == 1:
        return
    if not selected:
        yield say.nothing_selected(n_clusters)
        return
    if fit.optimum.occurrence == 1:
        yield say.lone_start(plan.n_starts)
    if n_clusters == plan.cluster_counts[-1] and len(plan.cluster_counts) > 1:
        yield say.at_the_edge(n_clusters)
    yield from _about_sizes(whole, n_clusters)
    if fit.collapsed:
        yield say.COLLAPSED
    if len(selected) == 1 and request.support is None:
        yield say.single_variable(selected[0])
    if request.covariance == "diag" and result.support.sum() > 1:
        yield from _about_correlation(request, result)


def auto_cautions(
    request: AutoRequest, explained: float, result: Result, whole: Result
) -> Iterator[str]:
    """Yield an automatic model's warnings. Its covariates ``explained`` a share of the variance."""
    yield from _about_text(result)
    yield from _about_ids(request.sample, result, leaves_out=request.prepare != "none")
    yield from _about_covariates(request.sample, result, explained)
    yield from about_codes(request.matrix, result)
    yield from about_presence(result)
    if (result := whole).n_clusters == 1:
        return
    selected = [result.schema.names[j] for j in np.flatnonzero(result.support)]
    if not selected:
        yield say.nothing_selected(result.n_clusters)
        return
    if request.labels is not None and result.auto and result.auto.gain <= 0:
        yield say.NO_DIFFERENCE
    if request.counts and len(request.counts) > 1 and result.n_clusters == request.counts[-1]:
        yield say.at_the_edge(result.n_clusters)
    yield from _about_sizes(result, result.n_clusters)
    if len(selected) == 1 < len(result.support):
        yield say.single_variable(selected[0])


def _about_covariates(sample: Sample, result: Result, explained: float) -> Iterator[str]:
    """Yield warnings of batches, and of covariates that explained much and left no clusters."""
    yield from about_batches(sample, result)
    if sample.design is not None and sample.adjusted and not result.has_clusters:
        n_terms, n_rows = np.linalg.matrix_rank(sample.design), len(sample.design)
        n_cells = n_terms * max(len(result.schema.layout.columns), 1)
        if explained > n_terms / (n_rows - 1) * (1 + 4 * np.sqrt(2 / n_cells)):
            yield say.nothing_left([each.name for each in sample.covariates])


def _about_raw_values(request: Request) -> Iterator[str]:
    schema = request.schema
    columns = np.flatnonzero(schema.is_number)
    if len(columns) < LEAST_COUNT_COLUMNS:
        return
    cells = request.matrix[subsample_indices(request.matrix.shape[0], 100)][
        :, columns[subsample_indices(len(columns), 1000)]
    ]
    block = torch.from_numpy(np.array(cells.toarray() if sparse.issparse(cells) else cells, float))
    if looks_like_counts(block):
        yield say.RAW_COUNTS
    elif len(schema.layout.continuous) >= MANY_COLUMNS and looks_like_intensities(block):
        yield say.RAW_INTENSITIES


def _about_text(result: Result) -> Iterator[str]:
    """Yield a warning if a code such as "?" has turned a column of measurements into text."""
    declared, found = result.settings["kinds"] or {}, []
    for j, labels in result.schema.labels.items():
        if len(labels) > MAX_LEVELS and not (isinstance(declared, str) or j in declared):
            words = words_among(labels)
            if words and len(labels) - len(words) > max(MAX_LEVELS, 2 * len(words)):
                found.append((result.schema.names[j], words))
    if found:
        yield say.words_among_numbers(found)


def _about_ids(sample: Sample, result: Result, *, leaves_out: bool = False) -> Iterator[str]:
    """Yield a warning of columns that were declared categorical and have a level for each row.

    With ``leaves_out``, the preparation has set aside those that it could, and has said so.
    """
    schema, n_rows = result.schema, len(np.unique(sample.rows))
    n_levels = {j: len(schema.levels[j]) for j in schema.layout.categorical.tolist()}
    if leaves_out:
        for j in ids_to_leave_out(n_levels, len(sample.rows), len(schema.layout.columns)):
            del n_levels[j]
    if found := [schema.names[j] for j, count in n_levels.items() if is_like_an_id(count, n_rows)]:
        yield say.level_for_each_row(found)


def _about_sizes(result: Result, n_clusters: int) -> Iterator[str]:
    sizes = np.bincount(result.labels, minlength=n_clusters)
    n_filled, n_supported = np.count_nonzero(sizes), np.count_nonzero(np.bincount(result.partition))
    # An automatic model's labels come from its tree, and this partition only scores them.
    if result.auto is None and n_supported < n_filled:
        yield say.unsupported_clusters(int(n_supported), int(n_filled))
    elif n_filled < n_clusters:
        yield say.empty_clusters(int(n_filled), n_clusters)
    least = np.clip(TINY_SHARE * sizes.sum(), TINY_ROWS, ENOUGH_ROWS)
    tiny = np.flatnonzero((sizes > 0) & (sizes < least))
    if len(tiny):
        yield say.tiny_clusters(
            {names_of(result).long(k): sizes[k] for k in tiny.tolist()}, sizes.sum()
        )


def _about_correlation(request: Request, result: Result) -> Iterator[str]:
    if why_not_full(request.schema, request.matrix):
        return
    rows, columns = (
        slice(None, None, -(-len(result.labels) // 5000)),
        np.flatnonzero(result.support),
    )
    cells, labels = request.matrix[rows][:, columns], result.labels[rows]
    means = result.mixture.moments(len(result.support))[0].numpy()[:, columns]
    residuals = (cells.toarray() if sparse.issparse(cells) else cells) - means[labels]
    residuals /= np.abs(residuals).max(axis=0).clip(min=1e-300)
    residuals /= np.linalg.norm(residuals, axis=0).clip(min=1e-300)
    # einsum, since a BLAS call would wake NumPy's threads to compete with torch's.
    strength = np.abs(np.triu(np.einsum("ri,rj->ij", residuals, residuals), 1))
    first, second = np.unravel_index(strength.argmax(), strength.shape)
    by_chance = np.tanh(4.5 / np.sqrt(max(len(labels) - len(means) - 2, 1)))
    if strength[first, second] >= max(STRONG_CORRELATION, by_chance):
        names = result.schema.names
        yield say.correlated(names[columns[first]], names[columns[second]], strength[first, second])
