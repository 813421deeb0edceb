"""Simulated tables of measurements, counts and categories, with three equally likely clusters."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from experiments.data import Dataset

KINDS = ("continuous", "count", "categorical")

#: By cluster: a measurement's mean, at unit variance; and a count's rate.
MEANS, RATES = np.array([-1.5, 0.0, 1.5]), np.array([3.0, 6.0, 10.0])
#: By cluster: the probabilities of a category's four levels.
LEVELS = 0.1 + 0.6 * np.eye(3, 4)


def mixed_table(
    seed: int, n_rows: int, n_relevant: int, n_irrelevant: int
) -> tuple[Dataset, pd.Series]:
    """A complete table with ``n_relevant`` relevant variables of each kind, and each one's kind.

    The kinds take turns among the irrelevant variables too.
    """
    random = np.random.default_rng(seed)
    truth = random.integers(3, size=n_rows)
    relevant = np.arange(3 * n_relevant + n_irrelevant) < 3 * n_relevant
    kinds = pd.Series({f"x{j + 1}": KINDS[j % 3] for j in range(len(relevant))})
    columns = {
        # Each relevant variable ranks the clusters in an order of its own.
        name: _relevant(kind, random.permutation(3)[truth], random)
        if matters
        else _irrelevant(kind, n_rows, random)
        for (name, kind), matters in zip(kinds.items(), relevant, strict=True)
    }
    return Dataset("simulated", pd.DataFrame(columns), truth, relevant), kinds


def _relevant(kind: str, cluster: NDArray[np.int64], random: np.random.Generator) -> np.ndarray:
    if kind == "continuous":
        return random.normal(MEANS[cluster])
    if kind == "count":
        return random.poisson(RATES[cluster])
    return _categories(LEVELS[cluster], random)


def _irrelevant(kind: str, n_rows: int, random: np.random.Generator) -> np.ndarray:
    if kind == "continuous":
        return random.normal(size=n_rows)
    if kind == "count":
        return random.poisson(random.uniform(2, 50), n_rows)
    probabilities = random.dirichlet(np.full(random.integers(2, 6), 3.0))
    return _categories(np.tile(probabilities, (n_rows, 1)), random)


def _categories(probabilities: np.ndarray, random: np.random.Generator) -> np.ndarray:
    return np.array(list("abcde"))[random.multinomial(1, probabilities).argmax(axis=1)]
