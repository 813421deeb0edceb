"""Two partitions of the same rows, side by side."""

import numpy as np


def overlap(first: np.ndarray, second: np.ndarray, n_clusters: int) -> np.ndarray:
    """Return how many rows each cluster of one partition shares with each of another."""
    counts = np.bincount(first * n_clusters + second, minlength=n_clusters**2)
    return counts.reshape(n_clusters, n_clusters)


def adjusted_rand(counts: np.ndarray) -> float:
    """Return Hubert and Arabie's index, from how many rows each pair of groups shares."""

    def pairs(sizes: np.ndarray) -> int:
        return sum(size * (size - 1) // 2 for size in sizes[sizes > 1].tolist())

    both, first, second = pairs(counts), pairs(counts.sum(1)), pairs(counts.sum(0))
    if both == first == second:
        return 1.0
    total = pairs(counts.sum(keepdims=True))
    return 2 * (both * total - first * second) / ((first + second) * total - 2 * first * second)
