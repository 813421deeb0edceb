"""The paper's simulated data. The relevant variables come first, and the rest are N(0, 1)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from experiments.data.dataset import Dataset

SHAPES = ("gaussian", "uniform")


def shifted_clusters(
    seed: int,
    *,
    n_rows: int,
    n_relevant: int,
    n_variables: int,
    centres: Sequence[float],
    shape: str = "gaussian",
) -> Dataset:
    """Equally likely clusters, the k-th centred on ``centres[k]`` in every relevant variable.

    About its centre a relevant variable is N(0, 1), or uniform on [-1, 1]. The paper compares
    criteria on centres (ε, -ε), and methods on (ε, -ε, 0).
    """
    generator = np.random.default_rng(seed)
    truth = generator.integers(len(centres), size=n_rows)
    values = generator.standard_normal((n_rows, n_variables))
    if shape == "uniform":
        values[:, :n_relevant] = generator.uniform(-1, 1, (n_rows, n_relevant))
    values[:, :n_relevant] += np.asarray(centres)[truth, None]
    table = pd.DataFrame(values, columns=[f"x{j + 1}" for j in range(n_variables)])
    return Dataset("simulated", table, truth, np.arange(n_variables) < n_relevant)
