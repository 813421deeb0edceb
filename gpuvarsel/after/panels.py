"""The fewest variables that reproduce the clusters, by a cross-validation of the whole choice."""

from dataclasses import fields, replace
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from gpuvarsel.after.candidates import candidates
from gpuvarsel.after.clustered import Clustered
from gpuvarsel.after.forward import grown
from gpuvarsel.after.held_out_labels import held_out_labels
from gpuvarsel.core.runtime.transfer import fetch, send
from gpuvarsel.core.table.cells import Cells
from gpuvarsel.core.table.placement import Placement
from gpuvarsel.errors import InputError, warn
from gpuvarsel.results.panel import Panel
from gpuvarsel.results.panel_profiles import measured
from gpuvarsel.results.prediction import Predictor
from gpuvarsel.results.tables import names_of
from gpuvarsel.results.terms import Terms
from gpuvarsel.wording import panels as say

ACCURACY, MOST_VARIABLES = 0.95, 100
#: A long table is sampled down to about this many rows, with at least so many of each cluster.
MOST_ROWS, LEAST_OF_A_CLUSTER = 4000, 100
#: Up to this many rows there are ten folds, and then five.
FEW_ROWS = 1500
#: The folds are drawn again, up to so many times, until about this many rows have been held out.
MOST_REPEATS, HELD_OUT = 4, 1000
#: The search gives up once this many more variables have added less than this agreement.
PATIENCE, LEAST_GAIN = 15, 0.003
#: The curve goes on for this many variables after the panel's own.
BEYOND = 3
#: Among up to this many categorical variables, identical rows are different individuals.
FEW_ITEMS = 40


def checked_accuracy(accuracy: Any) -> float:
    """Return the agreement that a panel must reach, or refuse it."""
    if isinstance(accuracy, bool) or not isinstance(accuracy, Real) or not 0 < float(accuracy) <= 1:
        raise InputError(f"accuracy must be a share above 0 and up to 1; got {accuracy!r}.")
    return float(accuracy)


def choose(model: Predictor, clustered: Clustered, accuracy: float = ACCURACY) -> Panel:
    """Return the smallest panel whose held-out agreement with the clusters reaches ``accuracy``.

    A wide table on disk offers only its leading columns.
    """
    if (columns := model.leading_columns(data := clustered.encoded)) is None:
        return _chosen(model, clustered, accuracy)
    model, part = model.narrowed(data, columns)
    narrow = replace(clustered, encoded=part.sample(None), support=clustered.support[columns])
    panel = _chosen(model, narrow, accuracy)
    return replace(panel, columns=columns[panel.columns], n_columns=data.shape[1])


def _chosen(model: Predictor, clustered: Clustered, accuracy: float) -> Panel:
    result, random = model.result, np.random.default_rng(model.result.seed)
    clusters, labels = np.unique(clustered.labels, return_inverse=True)
    if len(clusters) < 2:
        raise InputError(say.NO_CLUSTERS)
    keys = clustered.encoded.keys[clustered.rows]
    # In an order of their own, the rows give one result however they were listed.
    some, weights = _sample(np.argsort(keys, kind="stable"), labels, clustered.weights, random)
    labels, matrix = labels[some], clustered.encoded.sample(clustered.rows[some]).matrix
    targets = clusters[labels]
    if result.auto is None and clustered.is_fitted and len(some) == len(keys):
        targets = held_out_labels(model, clustered, some)
    layout = result.schema.layout
    are_items = len(layout.categorical) == len(layout.columns) <= FEW_ITEMS
    is_held, n_folds = _folds(labels, np.arange(len(some)) if are_items else keys[some], random)
    # The last of the batch holds nothing out, and is the panel itself.
    training = np.vstack([~is_held, np.ones(len(some))]) * weights
    marks = labels == np.arange(len(clusters))[:, None]

    def work(cells: Cells) -> Panel:
        inside, trained = (each.float() for each in send(cells.device, marks, training))
        offered = candidates(result, cells, inside, trained)
        added, fits, hits, curve = [], [], [], list[float]()
        for variables, by_fold, guesses in grown(offered, inside, trained):
            last, coefficients, found = fetch(variables[-1:], by_fold[-1], guesses)
            added.append(int(last[0]))
            fits.append(coefficients.astype(float))
            hits.append(((clusters[found[:-1]] == targets) & is_held).sum(0) / is_held.sum(0))
            curve.append(round(float(np.average(hits[-1], weights=weights)), 12))
            if _is_done(np.array(curve), accuracy):
                break
        count = int(np.minimum(curve, accuracy).argmax()) + 1
        own, coefficients = np.array(added[:count]), fits[count - 1]
        # With every column, a table without names could be in either order. So both are the same.
        order = np.argsort(own) if count == matrix.shape[1] else np.arange(count)
        terms = offered.terms.take(send(cells.device, own[order])[0])
        terms = Terms(*(getattr(terms, each.name).cpu() for each in fields(terms)))
        block = matrix[:, offered.columns[own[order]]]
        block = np.array(block.toarray() if sparse.issparse(block) else block, float)
        return Panel(
            schema=result.schema.take(offered.columns[own[order]]),
            terms=terms,
            columns=offered.columns[own[order]],
            clusters=clusters,
            slopes=coefficients[:, 1:].T.reshape(count, -1, len(clusters))[order],
            intercepts=coefficients[:, 0],
            agreements=np.array(curve),
            by_cluster=marks @ (weights * hits[count - 1]) / (marks @ weights),
            accuracy=accuracy,
            n_columns=matrix.shape[1],
            n_rows=len(some),
            n_folds=n_folds,
            added=[result.schema.names[j] for j in offered.columns[added]],
            mixture=measured(terms, block, marks * weights, clusters),
            names=names_of(result),
        )

    return Placement.choose(model.machine, matrix.shape, warn).run(matrix, work)


def _sample(
    order: np.ndarray, labels: np.ndarray, weights: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return some rows, and weights with a mean of 1 that give each cluster its share again."""
    parts = []
    for k in range(labels.max() + 1):
        own = order[labels[order] == k]
        size = max(round(len(own) * MOST_ROWS / len(labels)), LEAST_OF_A_CLUSTER)
        parts.append(random.permutation(own)[:size])
    some = np.concatenate(parts)
    scale = np.bincount(labels, weights) / np.bincount(labels[some], weights[some])
    kept = weights[some] * scale[labels[some]]
    return some, kept / kept.mean()


def _folds(
    labels: np.ndarray, keys: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, int]:
    """Return the rows that each fold holds out.

    Clusters are shared out, and copies stay together.
    """
    _, first, copy_of = np.unique(keys, return_index=True, return_inverse=True)
    n_folds, masks = min(10 if len(labels) <= FEW_ROWS else 5, len(first)), []
    for _ in range(np.clip(HELD_OUT // len(labels), 1, MOST_REPEATS)):
        fold = np.lexsort((random.random(len(first)), labels[first])).argsort() % n_folds
        masks.append(fold[copy_of] == np.arange(n_folds)[:, None])
    return np.vstack(masks), n_folds


def _is_done(curve: np.ndarray, accuracy: float) -> bool:
    is_flat = len(curve) > PATIENCE and curve.max() < curve[:-PATIENCE].max() + LEAST_GAIN
    return is_flat or len(curve) == MOST_VARIABLES or bool((curve[:-BEYOND] >= accuracy).any())
