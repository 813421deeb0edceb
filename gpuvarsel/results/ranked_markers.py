"""The markers in the form of scanpy's ``rank_genes_groups``."""

import numpy as np

from gpuvarsel.results.result import Result
from gpuvarsel.results.tables import moments, names_of

#: The variables that are listed for each cluster.
N_RANKED = 200


def ranked_markers(
    result: Result, names: np.ndarray, clusters: np.ndarray
) -> dict[str, np.ndarray]:
    """Return record arrays with a field for each of these clusters, the highest marker first.

    ``names`` has each variable's name. A score is an effect size.
    """
    is_listed, weights, auto = result.support, result.mixture.weights.numpy(), result.auto
    means, variances = (each[:, is_listed] for each in moments(result))
    others = np.where(np.eye(len(weights)), 0, weights)
    with np.errstate(all="ignore"):
        elsewhere = others @ means / others.sum(1, keepdims=True)
        scores = np.nan_to_num((means - elsewhere) / np.sqrt(weights @ variances))
        # A cluster in which a count is always 0 would have no ratio.
        floor = 1e-3 * (weights @ means)
        folds = np.where(
            (means >= 0).all(0), np.log2((means + floor) / (elsewhere + floor)), np.nan
        )
    q_values = np.full_like(means, np.nan)
    if auto is not None:
        scores = np.where(auto.effects[:, is_listed] != 0, auto.effects[:, is_listed], scores)
        q_values = q_values if auto.tests is None else auto.tests[0]
    order = np.argsort(-scores, 1, kind="stable")[:, :N_RANKED]
    tables = {
        "names": np.broadcast_to(names[is_listed], means.shape),
        "scores": scores,
        "logfoldchanges": folds,
        "pvals": np.full_like(means, np.nan),
        "pvals_adj": q_values,
    }
    return {
        name: np.rec.fromarrays(
            list(np.take_along_axis(table, order, 1)[clusters]),
            [(names_of(result).short(k), table.dtype) for k in clusters],
        )
        for name, table in tables.items()
    }
