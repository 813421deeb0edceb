"""Simulated tables whose variables are correlated, and the true role of each variable."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from experiments.data import Dataset
from experiments.simulate import noise

N_VARIABLES, N_REDUNDANT = 20, 4


class WithRoles(NamedTuple):
    dataset: Dataset
    roles: np.ndarray


def _correlation(rho: float) -> np.ndarray:
    return np.array([[1, rho], [rho, 1]])


def tilted(seed: int, n_rows: int) -> WithRoles:
    """Three clusters at the corners of a triangle, each with a correlation of its own."""
    centres = np.array([[0, 0], [5, 0], [2.5, 4.5]])
    return _around(seed, n_rows, centres, [_correlation(rho) for rho in (0.7, -0.7, 0)])


def minor_axis(seed: int, n_rows: int) -> WithRoles:
    """Three parallel clusters, five standard deviations apart along their minor axis.

    The two relevant variables correlate at 0.95, and neither shows the clusters on its own.
    """
    rho = 0.95
    step = 5 * np.sqrt(1 - rho) * np.array([1, -1]) / np.sqrt(2)
    return _around(seed, n_rows, np.outer([-1, 0, 1], step), [_correlation(rho)] * 3)


def cloud(seed: int, n_rows: int) -> WithRoles:
    """One Gaussian cloud. With no relevant variable to follow, every variable is independent."""
    table = noise(seed, n_rows, N_VARIABLES, "correlated").table
    dataset = Dataset("simulated", table, np.zeros(n_rows, np.int64), np.zeros(N_VARIABLES, bool))
    return WithRoles(dataset, np.full(N_VARIABLES, "independent"))


def _around(
    seed: int, n_rows: int, centres: np.ndarray, covariances: list[np.ndarray]
) -> WithRoles:
    """Two relevant variables, among redundant and independent ones, all at random places.

    A redundant variable is N(0, 1) plus a multiple of one relevant variable, or of both.
    """
    random = np.random.default_rng(seed)
    truth = random.integers(len(centres), size=n_rows)
    values = random.standard_normal((n_rows, N_VARIABLES))
    factors = np.linalg.cholesky(covariances)[truth]
    values[:, :2] = centres[truth] + np.einsum("rij,rj->ri", factors, values[:, :2])
    slopes = np.array([[1, 0, 0.6, 0.8], [0, -1, 0.6, -0.8]])
    values[:, 2 : 2 + N_REDUNDANT] += values[:, :2] @ slopes
    counts = 2, N_REDUNDANT, N_VARIABLES - 2 - N_REDUNDANT
    order = random.permutation(N_VARIABLES)
    roles = np.repeat(["relevant", "redundant", "independent"], counts)[order]
    table = pd.DataFrame(values[:, order], columns=[f"x{j + 1}" for j in range(N_VARIABLES)])
    return WithRoles(Dataset("simulated", table, truth, roles == "relevant"), roles)


DESIGNS: dict[str, Callable[[int, int], WithRoles]] = {
    "tilted": tilted,
    "minor_axis": minor_axis,
    "cloud": cloud,
}
