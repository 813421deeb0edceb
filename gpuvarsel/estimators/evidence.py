"""The criterion of a partition and a support that the user supplies."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import torch

from gpuvarsel.arguments import whole_number
from gpuvarsel.core.models.model import Model
from gpuvarsel.core.models.objective import one_hot
from gpuvarsel.core.prior import Prior
from gpuvarsel.errors import InputError
from gpuvarsel.fitting.request import Request


def integrated_likelihood(
    X: Any,
    labels: Any,
    support: Any,
    *,
    n_components: int | None = None,
    prior: str | Prior = "adaptive",
    kinds: str | Mapping[Any, str] | None = None,
    covariance: str = "diag",
) -> float:
    """Compute the criterion of your own partition and variables, on the scale of ``micl_``.

    At a fitted model's ``partition_``, ``support_``, ``n_components_`` and settings, it is
    ``micl_``.

    Parameters
    ----------
    X : table
    labels : array (row,)
        Each row's cluster, as numbers or names.
    support : "all", or names, positions or a mask of columns
        The selected variables.
    n_components : int, optional
        The number of clusters, if some are empty. By default, the number of distinct labels.
    prior, kinds, covariance
        As in ``VarSelMixture``.

    Returns
    -------
    float
        ln p(x, z | g, ω) in the data's own units, plus ln p(ω) under a sparse prior. Larger is
        better.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from gpuvarsel import VarSelMixture, integrated_likelihood
    >>> X = load_iris(as_frame=True).data
    >>> model = VarSelMixture(2, random_state=0).fit(X)
    >>> round(integrated_likelihood(X, model.partition_, model.support_)) == round(model.micl_)
    True
    """
    if support is None:
        raise InputError("support must be 'all', or names, positions or a mask of columns.")
    model = {"prior": prior, "support": support, "kinds": kinds, "covariance": covariance}
    request = Request.of(X, model | {"n_components": 1})
    labels = np.asarray(labels.cpu() if isinstance(labels, torch.Tensor) else labels)
    if labels.shape != request.matrix.shape[:1] or pd.isna(labels).any():
        raise InputError(
            f"labels must give one cluster for each of {request.matrix.shape[0]} rows."
        )
    codes, distinct = pd.factorize(labels)
    asked = len(distinct) if n_components is None else n_components
    n_clusters = whole_number("n_components, for these labels,", asked, len(distinct))

    def evaluate(model: Model) -> float:
        assert model.fixed is not None
        partition = torch.as_tensor(codes[None], device=model.table.device)
        score, _ = model.assess(one_hot(partition, n_clusters, torch.float64), model.fixed, "keep")
        return model.null_score + float(score)

    return request.solve(evaluate)
