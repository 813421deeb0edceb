"""Fits of large simulated tables, with their peak memory."""

import warnings

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.mixture import GaussianMixture

from experiments.framework.experiment import Row
from experiments.speed import tables
from experiments.speed.meters import peak_bytes, timed
from gpuvarsel import FitWarning, VarSelMixture

#: Small fits are repeated with new seeds until they have taken this many seconds in all.
LEAST_SECONDS = 3.0


def fit_large(
    model: VarSelMixture, form: str, n_rows: int, n_columns: int, repeat: bool, rival: bool
) -> Row:
    """Time the model on a table of one of ``tables.FORMS``, and scikit-learn's if ``rival``."""
    warnings.simplefilter("ignore", FitWarning)
    seed, make = model.random_state, tables.FORMS[form]
    clone(model).fit(tables.dense_clusters(seed, 100, 20)[0])
    table, _ = make(seed, n_rows, n_columns)
    model.set_params(kinds="count" if sparse.issparse(table) else None)
    times = [timed(lambda: model.fit(table))[1]]
    wrong = model.support_ != (np.arange(n_columns) < tables.N_RELEVANT)
    parts = [table.data, table.indices, table.indptr] if sparse.issparse(table) else [table]
    row = {
        "wrong_variables": int(wrong.sum()),
        "table_bytes": sum(part.nbytes for part in parts),
        "peak_bytes": peak_bytes(),
    }
    while repeat and sum(times) < LEAST_SECONDS:
        model.set_params(random_state=seed + len(times))
        times.append(timed(lambda: model.fit(table))[1])
    if rival:
        mixture = GaussianMixture(3, covariance_type="diag", n_init=5, random_state=seed)
        row["peer_seconds"] = timed(lambda: mixture.fit(table))[1]
    return row | {"seconds": float(np.median(times))}
