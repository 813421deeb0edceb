"""Small tables for AutoMixture."""

import numpy as np
from sklearn.metrics import adjusted_rand_score as ari  # noqa: F401

from gpuvarsel import AutoMixture


def auto(X, n_components=None, *, sample_weight=None, covariates=None, **options):
    model = AutoMixture(n_components, **{"n_init": 12, "random_state": 0} | options)
    return model.fit(X, sample_weight=sample_weight, covariates=covariates)


def planted(n_rows=80, n_columns=10, n_relevant=3, shift=4.0, seed=0):
    """Two clusters, in the first columns."""
    truth, X = np.arange(n_rows) % 2, np.random.default_rng(seed).normal(size=(n_rows, n_columns))
    X[:, :n_relevant] += shift * (truth[:, None] - 0.5)
    return X, truth


def replicated(n_groups, n_each, n_columns=600, n_markers=150, shift=2.0):
    """Groups of one size, with random centres in the first columns."""
    random, truth = np.random.default_rng(0), np.arange(n_groups * n_each) % n_groups
    X = random.normal(size=(len(truth), n_columns))
    X[:, :n_markers] += shift * random.normal(size=(n_groups, n_markers))[truth]
    return X, truth


def as_counts(X, seed=0):
    """Counts whose logarithms follow X, in rows of very unequal depth."""
    random = np.random.default_rng(seed + 100)
    depth, level = random.normal(0, 0.7, (len(X), 1)), random.normal(4, 0.8, X.shape[1])
    return random.poisson(np.exp(0.3 * X + depth + level)).astype(float)


def with_factors(X, n_factors, seed=0):
    random = np.random.default_rng(seed + 200)
    loadings = random.normal(size=(n_factors, X.shape[1])) * (
        random.random((n_factors, X.shape[1])) < 0.3
    )
    return X + 1.5 * random.normal(size=(len(X), n_factors)) @ loadings


def selected(model):
    return np.flatnonzero(model.support_).tolist()
