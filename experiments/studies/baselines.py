"""The usual ways to cluster without selecting: scikit-learn's, on standardised columns."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn.cluster import KMeans
from sklearn.mixture import GaussianMixture
from sklearn.preprocessing import scale

from experiments.data import Dataset
from experiments.methods import Outcome

BASELINES: dict[str, Callable[..., Any]] = {
    "kmeans": KMeans,
    "gaussian_mixture": partial(GaussianMixture, covariance_type="diag"),
}


def run_baseline(name: str, dataset: Dataset, n_clusters: int, n_init: int, seed: int) -> Outcome:
    """Cluster on every variable, and keep the best of ``n_init`` starts."""
    x = scale(dataset.table.to_numpy(dtype=float))
    labels = BASELINES[name](n_clusters, n_init=n_init, random_state=seed).fit_predict(x)
    return Outcome(labels, np.ones(x.shape[1], bool), {"n_components": n_clusters})
