"""The estimator that fits the model that its user names."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
import torch
from sklearn.utils import Tags

from gpuvarsel.core.models.build import JOINT
from gpuvarsel.core.prior import Prior
from gpuvarsel.data.extras import Extras
from gpuvarsel.estimators.base import MixtureEstimator
from gpuvarsel.pipeline import fit_named
from gpuvarsel.results import tables


class VarSelMixture(MixtureEstimator):
    """Find clusters, how many there are, and the variables that define them.

    Parameters
    ----------
    n_components : int or sequence of int
        One number of clusters, or several to choose from.
    criterion : {"micl", "icl", "bic", "aic"}
        "icl" chooses among each number's MICL model. "bic" and "aic" select inside EM.
    prior : {"adaptive", "paper"} or Prior
        "adaptive" does not depend on units, and charges for the choice of variables.
    support : None, "all", or names, positions or a mask of columns
        None selects the variables. Anything else fixes them.
    kinds : None, str or dict
        "continuous", "count", "categorical" or "ordinal": one for all, or a dict by column.
    covariance : {"diag", "full", "pooled", "tied"}
        "diag" gives each cluster its own variances, and "pooled" one set to all. "full" and "tied"
        do the same with covariance matrices, in a complete, continuous table.
    estimate : {"mle", "map"}
        Whether the refit maximises the likelihood or the posterior.
    n_init : int
        Starts for each number of clusters.
    device : str or torch.device
        "auto" takes CUDA where there is one, unless the table is small.
    memory_budget : int or None
        Bytes of working memory beside the table. None takes a share of what is free.
    random_state : None, int, RandomState or Generator
        The seed.
    verbose : bool
        Whether long work shows a progress bar on standard error.
    weighting : {"auto", "frequency", "survey"}
        Whether ``sample_weight`` counts identical rows, or is a survey's weights. "auto" takes
        whole numbers for counts, unless even the least is large.

    Attributes
    ----------
    n_components_ : int
        The chosen number of clusters.
    support_ : bool array (column,)
        The selected variables.
    labels_ : int array (row,)
        Clusters from the EM refit, 0 the largest. It equals ``predict(X)``.
    partition_ : int array (row,)
        The partition that maximises the integrated likelihood, numbered like ``labels_``.
    micl_, icl_, bic_, aic_, log_likelihood_ : float
        In the data's own units, on the log-likelihood scale. Larger is better.
    n_parameters_, occurrence_ : int
        Free parameters; and how many starts ended at the best result.
    entropy_ : float
        The entropy of the membership probabilities, summed over rows. 0 is certainty.
    discriminative_power_ : array (column,)
        Each column's gain in log evidence from being selected, at ``labels_``.
    weights_ : array (cluster,)
        The clusters' proportions.
    means_, variances_ : array (cluster, column)
        NaN for text and empty columns.
    models_ : DataFrame
        One row for each number of clusters tried.
    choices_ : list of str
        How any weights and covariates were taken.
    warnings_ : list of str
        Reasons to doubt the result. Each was also raised as a ``FitWarning``.
    device_, seed_ : str, int
        Where the fit ran, and the ``random_state`` that repeats it.
    """

    __module__ = "gpuvarsel"

    def __init__(
        self,
        n_components: int | Iterable[int] = (1, 2, 3, 4, 5, 6),
        *,
        criterion: str = "micl",
        prior: str | Prior = "adaptive",
        support: Any = None,
        kinds: str | Mapping[Any, str] | None = None,
        covariance: str = "diag",
        estimate: str = "mle",
        n_init: int = 48,
        device: str | torch.device = "auto",
        memory_budget: int | None = None,
        random_state: Any = None,
        verbose: bool = False,
        weighting: str = "auto",
    ) -> None:
        self.n_components = n_components
        self.criterion = criterion
        self.prior = prior
        self.support = support
        self.kinds = kinds
        self.covariance = covariance
        self.estimate = estimate
        self.n_init = n_init
        self.device = device
        self.memory_budget = memory_budget
        self.random_state = random_state
        self.verbose = verbose
        self.weighting = weighting

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        sample_weight: Any = None,
        covariates: Any = None,
        batch: Any = None,
    ) -> Self:
        """Fit an array, DataFrame, tensor or sparse matrix with one row for each individual.

        ``sample_weight`` has a weight for each row. ``covariates`` has a value, or a row of them,
        for each; their effects are subtracted from the continuous columns. ``batch`` has a label
        for each. Its effects are estimated with the clusters, so batches may hold them in any
        proportions.
        """
        extras = Extras(sample_weight, covariates, batch)
        return self._keep_checked(fit_named(X, self.get_params(), extras), X, extras)

    @property
    def covariances_(self) -> np.ndarray:
        """The full or tied covariances of the selected variables: (cluster, selected, selected)."""
        return tables.covariances(self._fitted)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.covariance not in JOINT
        return tags
