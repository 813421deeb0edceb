"""How close a clustering and a selection come to the truth."""

import numpy as np
from numpy.typing import NDArray
from sklearn.metrics import adjusted_rand_score

from experiments.data import Dataset


def accuracy(
    dataset: Dataset, labels: NDArray[np.int64], support: NDArray[np.bool_]
) -> dict[str, float | None]:
    """The paper's measures, as far as the data set's truth is known.

    ``nrv`` counts the selected variables, ``rrr`` is the share of relevant variables that are
    selected, ``rir`` the share of irrelevant ones left out, and ``ari`` the adjusted Rand index.
    """
    scores: dict[str, float | None] = {"nrv": int(support.sum())}
    if dataset.relevant is not None:
        scores["rrr"] = _share(support[dataset.relevant])
        scores["rir"] = _share(~support[~dataset.relevant])
    scores["ari"] = None
    if dataset.truth is not None:
        known = dataset.truth >= 0
        scores["ari"] = float(adjusted_rand_score(dataset.truth[known], labels[known]))
    return scores


def _share(hits: NDArray[np.bool_]) -> float | None:
    return float(hits.mean()) if hits.size else None
