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
    """Fit the mixture that you name, and select the variables that define its clusters.

    The values are fitted as they are. For a raw table, see ``AutoMixture``. The arguments are
    checked by ``fit``.

    Parameters
    ----------
    n_components : int or sequence of int, default (1, 2, 3, 4, 5, 6)
        One number of clusters, or several to choose from. Any above the number of rows is left out.
    criterion : {"micl", "icl", "bic", "aic"}, default "micl"
        What chooses the model. "icl" chooses among each number's MICL model. "bic" and "aic" select
        variables inside a penalised EM.
    prior : {"adaptive", "paper"} or Prior, default "adaptive"
        "adaptive" does not depend on units, and charges for the choice of variables.
    support : None, "all", or names, positions or a mask of columns
        None selects the variables. Anything else fixes them.
    kinds : None, str or dict
        "continuous", "count", "categorical" or "ordinal": one for all columns, or a dict by name or
        position. None guesses each column's kind, but never "count".
    covariance : {"diag", "full", "pooled", "tied"}, default "diag"
        "diag" gives each cluster its own variances, and "pooled" one set to all. "full" and "tied"
        do the same with covariance matrices, in a complete, continuous table.
    estimate : {"mle", "map"}, default "mle"
        How the chosen model is refitted: by maximum likelihood, or at the posterior mode, whose
        variances cannot collapse.
    n_init : int, default 48
        Starts for each number of clusters.
    device : str or torch.device, default "auto"
        "auto" takes CUDA where there is one, unless the table is small. A device needs float64.
    memory_budget : int or None
        Bytes of working memory beside the table. None takes a share of what is free.
    random_state : None, int, RandomState or Generator
        None draws a fresh seed. Global random state is neither read nor changed.
    verbose : bool, default False
        Whether long work shows a progress bar on standard error.
    weighting : {"auto", "frequency", "survey"}, default "auto"
        Whether ``sample_weight`` counts identical rows, or is a survey's weights. "auto" takes
        whole numbers for counts, unless even the least is over 20.

    Attributes
    ----------
    n_components_ : int
        The chosen number of clusters. If it is 1, every label is 0 and nothing is selected, unless
        ``support`` fixed the variables. All methods still work.
    labels_ : int array (row,)
        Each row's cluster after the EM refit, from 0 for the largest. It equals ``predict(X)``.
    partition_ : int array (row,)
        The partition that maximises the integrated likelihood, numbered like ``labels_``.
    support_ : bool array (column,)
        The selected variables.
    discriminative_power_ : array (column,)
        Each column's gain in log evidence from being selected, at ``labels_``.
    roles_ : array (column,)
        "relevant", "independent" or, with covariance matrices, "redundant".
    variables_ : DataFrame
        A line for each column, by name: ``kind``, ``selected``, ``discriminative_power``, ``role``,
        ``follows`` and ``inclusion_probability``; with batches, also ``moved_by_batch`` and
        ``batch_effect``.
    weights_ : array (cluster,)
        The clusters' proportions.
    means_, variances_ : array (cluster, column)
        NaN for text, category, boolean and empty columns.
    covariances_ : array (cluster, selected, selected)
        Only with full or tied covariances.
    parameters_ : dict of DataFrame
        A long table by ``variable`` and ``cluster`` for each kind that the table has: "continuous"
        has ``mean`` and ``variance``, "count" has ``rate``, and "categorical" has ``level`` and
        ``probability``. An independent variable has the same parameters in every cluster.
    micl_, icl_ : float
        The log integrated likelihood at ``partition_``, and at ``labels_``. Larger is better.
    log_likelihood_, bic_, aic_ : float
        Of the refit, over all columns, in their own units. With ν parameters and n rows, they are
        ln L, ln L − (ν / 2) ln n and ln L − ν, so **larger is better**. ``fit_indices`` gives them
        on the journals' scale.
    n_parameters_ : int
        The number of free parameters, ν.
    entropy_ : float
        The entropy of the membership probabilities, summed over rows. 0 is certainty.
    occurrence_ : int
        How many starts ended at the best result.
    models_ : DataFrame
        A line for each number of clusters tried: ``n_components``, the criterion under its own
        name, ``n_selected``, ``occurrence`` and ``chosen``.
    choices_ : list of str
        How any weights, covariates and batches were taken.
    warnings_ : list of str
        Reasons to doubt the result. Each was also raised as a ``FitWarning``.
    device_ : str
        Where the fit ran.
    seed_ : int
        The ``random_state`` that repeats the fit.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    Three of these twenty columns define two clusters.

    >>> import numpy as np
    >>> from gpuvarsel import VarSelMixture
    >>> X = np.random.default_rng(0).normal(size=(100, 20))
    >>> X[:40, :3] += 4
    >>> model = VarSelMixture(random_state=0).fit(X)
    >>> model.n_components_, model.get_support(indices=True).tolist()
    (2, [0, 1, 2])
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
        """Find the clusters and their variables in a table with one row for each individual.

        Parameters
        ----------
        X : table
            A DataFrame, array, tensor, sparse matrix, AnnData or Dask array. It is never changed.
        y : ignored
        sample_weight : array (row,), optional
            A weight of 0 or more for each row. See ``weighting``.
        covariates : array, Series or DataFrame, optional
            Known effects, such as an age, which are subtracted first by least squares.
        batch : array (row,), optional
            A label for each row. The batches' effects are estimated with the clusters, so batches
            may hold the clusters in any proportions.

        Returns
        -------
        self

        Examples
        --------
        >>> from sklearn.datasets import load_iris
        >>> from gpuvarsel import VarSelMixture
        >>> X = load_iris(as_frame=True).data
        >>> model = VarSelMixture(2, random_state=0).fit(X)
        >>> model.weights_.round(2).tolist()
        [0.67, 0.33]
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
