"""Simulated single-cell counts, made block by block."""

import numpy as np
from scipy import optimize, sparse

from experiments.speed.tables import FILLED

SIMULATED = "simulated cells"
#: Each cell type's share of the cells.
SHARES = np.array([0.30, 0.22, 0.16, 0.12, 0.08, 0.06, 0.04, 0.02])
#: A type changes this share of the genes, and at least this many: 300 of 20,000.
CHANGED, LEAST_CHANGED = 0.015, 20
#: The least and the greatest factor by which a changed gene goes up or down.
FOLDS = (2.0, 8.0)
#: Standard deviations of the logarithms of the genes' abundances, depths and batch effects.
ABUNDANCE_SPREAD, DEPTH_SPREAD, BATCH_SPREAD = 1.8, 0.5, 0.3
_BLOCK = 1 << 21


def simulated_cells(
    seed: int, n_cells: int, n_genes: int, n_batches: int = 1
) -> tuple[sparse.csr_array, np.ndarray]:
    """Poisson counts in float32, of which about ``FILLED`` are not zero, and each cell's type.

    The types' profiles depend on the seed and the number of genes, and not on the number of cells.
    Cells take turns in the batches, each of which moves all genes a little, and some in each type.
    """
    random = np.random.default_rng(seed)
    profiles = _profiles(random, n_genes)
    types = random.choice(len(SHARES), n_cells, p=SHARES)
    kinds = types * n_batches + np.arange(n_cells) % n_batches
    profiles = _in_batches(random, profiles, n_batches) if n_batches > 1 else profiles
    depths = random.lognormal(0, DEPTH_SPREAD, n_cells)
    depths *= scale_for(depths[:200, None] / depths[:200].mean() * profiles[kinds[:200]])
    depths /= np.exp(DEPTH_SPREAD**2 / 2)
    profiles, depths = profiles.astype(np.float32), depths.astype(np.float32)
    step = max(_BLOCK // n_genes, 1)
    blocks = [
        _poisson(random, depths[first : first + step, None] * profiles[kinds[first : first + step]])
        for first in range(0, n_cells, step)
    ]
    return sparse.vstack(blocks, format="csr"), types


def _profiles(random: np.random.Generator, n_genes: int) -> np.ndarray:
    """Each type's shares of the genes."""
    abundance = random.lognormal(0, ABUNDANCE_SPREAD, n_genes)
    profiles = np.array([abundance * changes(random, abundance) for _ in SHARES])
    return profiles / profiles.sum(axis=1, keepdims=True)


def _in_batches(random: np.random.Generator, profiles: np.ndarray, n_batches: int) -> np.ndarray:
    """Each type's shares of the genes in each batch."""
    shared = random.lognormal(0, BATCH_SPREAD, (n_batches, profiles.shape[1]))
    moved = np.array([p * each * changes(random, p) ** 0.5 for p in profiles for each in shared])
    return moved / moved.sum(axis=1, keepdims=True)


def changes(random: np.random.Generator, abundance: np.ndarray) -> np.ndarray:
    """A type's factor on each gene. A well expressed gene is likelier to be changed."""
    chances = np.sqrt(abundance) / np.sqrt(abundance).sum()
    n_changed = max(round(CHANGED * len(abundance)), LEAST_CHANGED)
    changed = random.choice(len(abundance), n_changed, replace=False, p=chances)
    sizes = random.uniform(np.log(FOLDS[0]), np.log(FOLDS[1]), n_changed)
    factors = np.ones(len(abundance))
    factors[changed] = np.exp(random.choice([-1, 1], n_changed) * sizes)
    return factors


def scale_for(means: np.ndarray, filled: float = FILLED) -> float:
    """The factor on these means at which this share of the counts are not zero."""

    def excess(log_scale: float) -> float:
        return float(-np.expm1(-np.exp(log_scale) * means).mean() - filled)

    return float(np.exp(optimize.brentq(excess, 0, 20, xtol=1e-3)))


def _poisson(random: np.random.Generator, means: np.ndarray) -> sparse.csr_array:
    """Draw each count's first event, and further events only where that one came in time."""
    time_left = means - random.standard_exponential(means.shape, np.float32)
    rows, columns = (index.astype(np.int32) for index in np.nonzero(time_left > 0))
    counts = 1 + random.poisson(time_left[rows, columns])
    return sparse.csr_array((counts.astype(np.float32), (rows, columns)), means.shape)
