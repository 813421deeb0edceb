"""Large simulated tables with three clusters, made without a second copy in memory."""

import numpy as np
from scipy import sparse

#: The first this many columns define the clusters.
N_RELEVANT = 10
CENTRES = np.array([1.7, -1.7, 0.0])
FILLED = 0.05


def dense_clusters(seed: int, n_rows: int, n_columns: int) -> tuple[np.ndarray, np.ndarray]:
    """The paper's design, and each row's cluster."""
    random = np.random.default_rng(seed)
    table, truth = random.standard_normal((n_rows, n_columns)), random.integers(3, size=n_rows)
    table[:, :N_RELEVANT] += CENTRES[truth, None]
    return table, truth


def categorical_clusters(seed: int, n_rows: int, n_columns: int) -> tuple[np.ndarray, np.ndarray]:
    """The paper's design with every column cut into four levels."""
    table, truth = dense_clusters(seed, n_rows, n_columns)
    return table.clip(-2, 1, out=table).round(out=table), truth


def sparse_clusters(seed: int, n_rows: int, n_columns: int) -> tuple[sparse.csr_array, np.ndarray]:
    """Counts, of which about ``FILLED`` are not zero, and each row's cluster.

    Each relevant column is a marker: it has a mean of 4 in one cluster.
    """
    random = np.random.default_rng(seed)
    truth, blocks = random.integers(3, size=n_rows), []
    for part in np.array_split(truth, max(n_rows * n_columns >> 22, 1)):
        block = np.zeros((len(part), n_columns), np.float32)
        n_events = random.poisson(-np.log1p(-FILLED) * block.size)
        np.add.at(block.reshape(-1), random.integers(block.size, size=n_events), 1)
        marks = part[:, None] == np.arange(N_RELEVANT) % 3
        block[:, :N_RELEVANT] += random.poisson(4 * marks)
        blocks.append(sparse.csr_array(block))
    return sparse.vstack(blocks, format="csr"), truth


FORMS = {"dense": dense_clusters, "categorical": categorical_clusters, "sparse": sparse_clusters}
