"""Tables with planted clusters, in rows that are sorted by them."""

import anndata
import dask.array as da
import numpy as np
import pandas as pd
from scipy import sparse

from gpuvarsel.wording.choices import STREAMED


def lazy(X, chunks):
    return da.from_array(X, chunks=chunks, asarray=False, name=False)


def was_streamed(model):
    return model.choices_[0].startswith(STREAMED)


def sorted_labels(n_rows, shares):
    return np.searchsorted(np.cumsum(shares) / np.sum(shares), (np.arange(n_rows) + 0.5) / n_rows)


def gaussian(n_rows, n_columns, n_relevant, shift=2.0, seed=0):
    """The table, its rows' clusters and its relevant columns."""
    random, truth = np.random.default_rng(seed), sorted_labels(n_rows, [5, 3, 2])
    relevant = np.sort(random.choice(n_columns, n_relevant, replace=False))
    X = random.normal(size=(n_rows, n_columns))
    X[:, relevant] += shift * random.permuted(np.tile([-1, 0, 1], (n_relevant, 1)), axis=1).T[truth]
    return X, truth, relevant


def dosages(n_rows, n_columns, n_relevant, seed=0):
    random, truth = np.random.default_rng(seed), sorted_labels(n_rows, [5, 3, 2])
    relevant = np.sort(random.choice(n_columns, n_relevant, replace=False))
    shares = np.tile(random.uniform(0.2, 0.5, n_columns), (3, 1))
    shares[:, relevant] = random.permuted(np.tile([0.1, 0.5, 0.9], (n_relevant, 1)), axis=1).T
    return random.binomial(2, shares[truth]).astype(np.int8), truth, relevant


def cells(n_rows, n_genes=600, seed=0):
    """Thin counts of two families of two types each."""
    random, truth = np.random.default_rng(seed), sorted_labels(n_rows, [4, 3, 2, 1])
    rates = np.tile(random.gamma(0.6, 0.2, n_genes), (4, 1))
    for family in range(2):
        rates[2 * family : 2 * family + 2, 60 * family : 60 * family + 60] += 1.5
    for kind in range(4):
        rates[kind, 200 + 20 * kind : 220 + 20 * kind] += 2.0
    depth = random.lognormal(0, 0.3, (n_rows, 1))
    return sparse.csr_matrix(random.poisson(depth * rates[truth]).astype(np.float32)), truth


def write_cells(folder, n_rows):
    """An .h5ad file with the types and a batch as annotations, and those types."""
    X, truth = cells(n_rows)
    obs = pd.DataFrame({"type": truth.astype(str), "batch": np.arange(n_rows) % 2})
    anndata.AnnData(X, obs.rename(index="cell{}".format)).write_h5ad(folder / "cells.h5ad")
    return folder / "cells.h5ad", truth
