"""The two checks, for a fitted estimator."""

from typing import Any

from gpuvarsel.data.extras import Extras
from gpuvarsel.errors import InputError
from gpuvarsel.estimators.base import MixtureEstimator
from gpuvarsel.judging import checks
from gpuvarsel.results.judgements import Significance, Stability
from gpuvarsel.results.prediction import Predictor


def significance(
    model: MixtureEstimator,
    X: Any,
    n_permutations: int = 99,
    *,
    random_state: Any = None,
    sample_weight: Any = None,
    covariates: Any = None,
    batch: Any = None,
    stop_early: bool = False,
) -> Significance:
    """Test whether the clusters gain more than they do when each column is shuffled on its own.

    The null hypothesis is that the columns are independent, whatever their distributions. A small
    p-value shows dependence between columns, which correlation without clusters also produces.
    Clusters that lie in one column alone survive shuffling, and are not confirmed.

    Parameters
    ----------
    model : fitted AutoMixture or VarSelMixture
    X : table
        The fitted one.
    n_permutations : int, default 99
        Shuffled tables. The least p-value is 1 / (``n_permutations`` + 1).
    random_state : None, int, RandomState or Generator
        The default is the fit's seed. Its other settings are used in any case.
    sample_weight, covariates, batch : optional
        Those of the fit, if it had any.
    stop_early : bool, default False
        End once ten shuffled tables have done as well as the real one. The p-value is then ten over
        the number tried, which is valid by Besag and Clifford's rule.

    Returns
    -------
    Significance
        ``gain`` is the best criterion with two or more clusters, less that with one. ``null_gains``
        has the same for each shuffled table; if the real table stands out, most get only a brief
        search, and are understated. ``p_value`` is the share of tables, the real one among them,
        that do at least as well. ``stopped_early`` says whether ``stop_early`` ended the test.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from gpuvarsel import VarSelMixture, significance
    >>> X = load_iris(as_frame=True).data
    >>> model = VarSelMixture(2, random_state=0).fit(X)
    >>> significance(model, X, 19).p_value
    0.05
    """
    return checks.significance(
        predictor_of(model),
        X,
        n_permutations,
        random_state,
        Extras(sample_weight, covariates, batch),
        stop_early,
    )


def stability(
    model: MixtureEstimator,
    X: Any,
    n_resamples: int = 50,
    *,
    random_state: Any = None,
    sample_weight: Any = None,
    covariates: Any = None,
    batch: Any = None,
    stop_early: bool = False,
) -> Stability:
    """Refit on random subsamples of 80% of the rows, with the model's number of clusters.

    Parameters
    ----------
    model : fitted AutoMixture or VarSelMixture
    X : table
        The fitted one.
    n_resamples : int, default 50
    random_state : None, int, RandomState or Generator
        The default is the fit's seed. Its other settings are used in any case.
    sample_weight, covariates, batch : optional
        Those of the fit, if it had any.
    stop_early : bool, default False
        End from the tenth refit on, once all agree on every selected variable and each cluster's
        overlap lies four standard errors from 0.75.

    Returns
    -------
    Stability
        ``selection_frequency`` is a Series by variable: the share of refits that selected it.
        ``cluster_stability`` is a Series by cluster: its mean Jaccard overlap with the nearest
        cluster of a refit, where 1 means that it always comes back whole. ``n_resamples`` counts
        the refits.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from gpuvarsel import VarSelMixture, stability
    >>> X = load_iris(as_frame=True).data
    >>> model = VarSelMixture(2, random_state=0).fit(X)
    >>> stability(model, X, 10).cluster_stability.round(1).tolist()
    [1.0, 1.0]
    """
    return checks.stability(
        predictor_of(model),
        X,
        n_resamples,
        random_state,
        Extras(sample_weight, covariates, batch),
        stop_early,
    )


def predictor_of(model: MixtureEstimator) -> Predictor:
    if not isinstance(model, MixtureEstimator):
        raise InputError(
            f"model must be a fitted VarSelMixture or AutoMixture; got a {type(model).__name__}. "
            "From a pipeline, give that step and the table that it received."
        )
    return Predictor.of(model)
