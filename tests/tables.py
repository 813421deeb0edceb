"""Simulated tables with a known answer, and what every fit must satisfy."""

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score as ari

from gpuvarsel import VarSelMixture

KINDS = {"visits": "count", "calls": "count"}
RELEVANT = ["height", "visits", "colour", "smoker", "grade"]


def fit(X, n_components=2, **settings):
    """A seeded fit with few starts, which is enough for these tables."""
    return VarSelMixture(n_components, **{"n_init": 8, "random_state": 0} | settings).fit(X)


def blobs(n_rows=90, seed=0):
    """Two clusters, of two thirds and one third of the rows, in the first 3 of 7 columns."""
    truth = (np.arange(n_rows) % 3 == 2).astype(int)
    X = np.random.default_rng(seed).normal(size=(n_rows, 7))
    X[:, :3] += 5 * truth[:, None]
    return X, truth


def named(X):
    return pd.DataFrame(X, columns=list("abcdefghijklmnop"[: X.shape[1]]))


def mixed(n_rows=150, missing=0.0, seed=0):
    """Two clusters in the columns ``RELEVANT``, among others of each kind."""
    random = np.random.default_rng(seed)
    truth = (np.arange(n_rows) % 3 == 2).astype(int)

    def levels(first, second):
        return np.where(truth, random.choice(second, n_rows), random.choice(first, n_rows))

    table = pd.DataFrame(
        {
            "height": random.normal(160 + 25 * truth, 5),
            "noise": random.normal(size=n_rows),
            "visits": random.poisson(3 + 12 * truth),
            "calls": random.poisson(50, n_rows),
            "colour": levels(["red"] * 8 + ["green", "blue"], ["blue"] * 8 + ["green", "red"]),
            "site": pd.Categorical(random.choice(["north", "south"], n_rows), ["south", "north"]),
            "smoker": random.random(n_rows) < 0.1 + 0.8 * truth,
            "grade": levels([1] * 6 + [2, 3], [4] * 6 + [2, 3]),
        },
        index=[f"row{i}" for i in range(n_rows)],
    )
    return (table.mask(random.random(table.shape) < missing) if missing else table), truth


def correlated(n_rows=200, seed=0):
    """Two clusters in the correlated a and b. Column c follows a, and d and e are independent."""
    truth = (np.arange(n_rows) % 3 == 2).astype(int)
    X = np.random.default_rng(seed).normal(size=(n_rows, 5))
    X[:, 1] = X[:, 0] + 0.3 * X[:, 1] + 3 * truth
    X[:, 2] += 2 * X[:, 0]
    return named(X), truth


def same_partition(first, second):
    return ari(first, second) == 1


def assert_sound(model, X):
    scores = model.micl_, model.icl_, model.bic_, model.aic_, model.log_likelihood_, model.entropy_
    assert np.isfinite(scores).all()
    assert np.isfinite(model.discriminative_power_).all()
    np.testing.assert_array_equal(model.predict(X), model.labels_)
    np.testing.assert_allclose(model.predict_proba(X).sum(1), 1)
    np.testing.assert_allclose(model.score_samples(X).sum(), model.log_likelihood_, rtol=1e-7)
    np.testing.assert_allclose(model.weights_.sum(), 1)
    assert (np.diff(np.bincount(model.labels_)) <= 0).all()
    assert "nan" not in model.summary().split()
