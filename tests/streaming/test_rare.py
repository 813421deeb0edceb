"""The rows that join a subsample when it is searched again."""

import numpy as np

from gpuvarsel.streaming.rare import rows_of_small_clusters


def test_only_clusters_with_few_drawn_rows_get_more():
    labels = np.repeat([0, 1, 2], [50_000, 3000, 40])
    drawn = np.arange(0, len(labels), 100)
    added = rows_of_small_clusters(labels, drawn)
    assert not np.isin(added, drawn).any()
    first, second, third = np.bincount(labels[np.union1d(added, drawn)])
    assert (first, third) == (500, 40)
    assert 200 <= second <= 230
