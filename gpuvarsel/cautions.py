"""Reasons to doubt a fit, each with its remedy."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from gpuvarsel.core.fit import Fit
from gpuvarsel.encoding.kinds import MAX_LEVELS, words_among
from gpuvarsel.errors import listing
from gpuvarsel.full_limits import why_not_full
from gpuvarsel.problem import Problem
from gpuvarsel.result import Result

#: A cluster is tiny under this many rows, or under this share of them.
TINY_ROWS, TINY_SHARE = 5, 0.01
#: A correlation within clusters is strong from here, if chance cannot explain it.
STRONG_CORRELATION = 0.6


def cautions(problem: Problem, fit: Fit, result: Result) -> Iterator[str]:
    plan, n_clusters = problem.plan, fit.optimum.n_clusters
    selected = [result.schema.names[j] for j in np.flatnonzero(result.support)]
    yield from _about_text(result)
    if not fit.settled:
        yield (
            "An iteration limit was hit, so the result may fall short of an optimum. Clusters "
            "that overlap heavily cause this: try fewer clusters, or estimate='map'."
        )
    if n_clusters == 1:
        return
    if not selected:
        yield (
            f"No clusters were found: no variable separates {n_clusters} clusters, so all but one "
            "are empty. Allow 1 among the numbers of clusters."
        )
        return
    if fit.optimum.occurrence == 1:
        yield (
            f"Only one start of {plan.n_starts} reached the best result, so a better one may "
            f"exist. Run more starts: n_init={4 * plan.n_starts} (--starts)."
        )
    if n_clusters == plan.cluster_counts[-1] and len(plan.cluster_counts) > 1:
        yield (
            f"The chosen number of clusters, {n_clusters}, is the largest tried. Try a wider "
            f"range: n_components=range(1, {2 * n_clusters + 1}) (--clusters 1-{2 * n_clusters})."
        )
    yield from _about_sizes(result, n_clusters)
    if fit.collapsed:
        yield (
            "A cluster has almost no variance in some variable, so the log-likelihood, BIC and "
            "AIC are inflated. Tied values or tiny clusters cause this: use estimate='map'."
        )
    if len(selected) == 1 and problem.support is None:
        yield (
            f"The clusters rest on a single variable, {selected[0]!r}. Skew, outliers or ties in "
            "one column look like clusters: plot it, and consider transforming or excluding it."
        )
    if problem.covariance == "diag" and len(selected) > 1:
        yield from _about_correlation(problem, result)


def _about_text(result: Result) -> Iterator[str]:
    """A code for a missing value, such as "?", turns a column of measurements into text."""
    declared, found = result.settings["kinds"] or {}, []
    for j, labels in result.schema.labels.items():
        if len(labels) > MAX_LEVELS and not (isinstance(declared, str) or j in declared):
            words = words_among(labels)
            if words and len(labels) - len(words) > max(MAX_LEVELS, 2 * len(words)):
                found.append(f"{result.schema.names[j]!r} has {listing(words, 3)}")
    if found:
        more = f"; and {len(found) - 5} more" if len(found) > 5 else ""
        yield (
            f"Columns of numbers were fitted as categorical, because they also hold text: "
            f"{'; '.join(found[:5])}{more}. Replace that text with NaN and convert the columns to "
            "numbers, or declare them categorical (kinds, --kind)."
        )


def _about_sizes(result: Result, n_clusters: int) -> Iterator[str]:
    sizes = np.bincount(result.labels, minlength=n_clusters)
    n_filled = min(np.count_nonzero(sizes), np.count_nonzero(np.bincount(result.partition)))
    if n_filled < n_clusters:
        yield (
            f"The best partition leaves {n_clusters - n_filled} of the {n_clusters} clusters "
            f"empty, so the data support only {n_filled}. Ask for fewer clusters, or give a range."
        )
    tiny = np.flatnonzero((sizes > 0) & (sizes < max(TINY_ROWS, TINY_SHARE * sizes.sum())))
    if len(tiny):
        which = ", ".join(f"cluster {k} has {sizes[k]}" for k in tiny)
        yield (
            f"Some clusters are tiny: of {sizes.sum()} rows, {which}. Check those rows for errors "
            "and outliers, or ask for fewer clusters."
        )


def _about_correlation(problem: Problem, result: Result) -> Iterator[str]:
    if why_not_full(problem.schema, problem.matrix):
        return
    rows, columns = (
        slice(None, None, -(-len(result.labels) // 5000)),
        np.flatnonzero(result.support),
    )
    cells, labels = problem.matrix[rows][:, columns], result.labels[rows]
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
        yield (
            f"Selected variables are strongly correlated within clusters ({names[columns[first]]!r}"
            f" and {names[columns[second]]!r}: {strength[first, second]:.2f}), which makes this "
            "model add clusters. Try covariance='full' (--covariance full), and compare the MICL."
        )
