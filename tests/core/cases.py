"""Small tables of every kind, and the core's models of them."""

import numpy as np
import torch

from gpuvarsel import Prior, VarSelMixture
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.fitting.request import Request

FAMILIES = ["continuous", "count", "categorical"]
#: Every family with and without missing values, all of them mixed, and the other models.
CASES = [
    *FAMILIES,
    *(f"{kind} with holes" for kind in FAMILIES),
    "mixed with holes",
    "full",
    "tied",
    "pooled",
    "pooled mixed with holes",
]
OWN_PRIOR = Prior(
    alpha=3, beta=1.5, location=0.7, delta=0.3, count_shape=2, count_rate=0.4, concentration=0.8
)


def table(case, n_rows=40, n_columns=6, seed=0):
    """Two overlapping clusters in the first three columns, and the estimator's settings."""
    if case == "tied" or case.startswith("pooled"):
        model, _, rest = case.partition(" ")
        X, settings = table(
            "full" if case == "tied" else rest or "continuous", n_rows, n_columns, seed
        )
        return X, settings | {"covariance": model}
    random, name = np.random.default_rng(seed), case.split()[0]
    kinds = [FAMILIES[j % 3] if name == "mixed" else name for j in range(n_columns)]
    shift = np.outer(np.arange(n_rows) % 2, np.arange(n_columns) < 3)
    draws = {
        "continuous": random.normal(2.5 * shift),
        "full": random.normal(4 * shift) + random.normal(size=(n_rows, 1)) / 2,
        "count": random.poisson(2 + 5 * shift),
        "categorical": random.binomial(1 + np.arange(n_columns) % 3, 0.25 + 0.6 * shift),
    }
    X = np.stack([draws[kind][:, j] for j, kind in enumerate(kinds)], 1).astype(float)
    if "holes" in case:
        X[random.random(X.shape) < 0.15] = np.nan
    if name == "full":
        return X, {"covariance": "full", "kinds": "continuous"}
    return X, {"kinds": dict(enumerate(kinds))}


def model_of(X, **settings):
    return Request.of(X, vars(VarSelMixture(2, device="cpu", **settings))).solve(lambda m: m)


def model(case, n_rows=40, n_columns=6, seed=0, **settings):
    X, needed = table(case, n_rows, n_columns, seed)
    return model_of(X, **needed | settings)


def random_state(core, n_starts, n_clusters, seed=0):
    """Random partitions and supports."""
    random, shape = np.random.default_rng(seed), (n_starts, core.table.n_variables)
    labels = random.integers(n_clusters, size=(n_starts, core.table.n_rows))
    return torch.from_numpy(labels), torch.from_numpy(random.random(shape) < 0.6).double()


def scores(core, labels, support, n_clusters, rule="keep"):
    weights = one_hot(labels, n_clusters, torch.float64)
    return core.assess(weights, support.expand(len(labels), -1), rule)[0]


def single_moves(labels, n_clusters):
    """Every partition one move away, and this one: (cluster, row, row)."""
    moved = labels.repeat(n_clusters, len(labels), 1)
    moved.diagonal(dim1=1, dim2=2).copy_(torch.arange(n_clusters)[:, None])
    return moved


VARIANTS = [
    *((case, {}) for case in CASES),
    ("mixed with holes", {"criterion": "bic"}),
    ("mixed with holes", {"criterion": "icl", "estimate": "map", "prior": "paper"}),
    ("mixed with holes", {"support": [0, 1], "memory_budget": 20_000}),
    ("full", {"estimate": "map"}),
    ("tied", {"estimate": "map"}),
    ("pooled mixed with holes", {"criterion": "bic", "estimate": "map"}),
]


def fitted(case, n_rows=60, n_columns=6, form=np.asarray, **options):
    X, settings = table(case, n_rows, n_columns)
    defaults = {"n_components": (1, 2, 3), "n_init": 6, "device": "cpu", "random_state": 0}
    return VarSelMixture(**defaults | settings | options).fit(form(X)), X


#: One case for each model.
MODELS = ["mixed with holes", "full", "pooled", "tied"]
