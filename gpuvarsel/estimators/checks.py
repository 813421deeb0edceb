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

    With ``stop_early`` it ends once ten shuffled tables have done as well. The p-value stays valid.

    The settings of the fit are used, and its seed unless a ``random_state`` is given. If it had
    ``sample_weight``, ``covariates`` or ``batch``, give them again.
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

    With ``stop_early`` it ends after ten refits or more, once they leave no verdict in doubt.

    The settings of the fit are used, and its seed unless a ``random_state`` is given. If it had
    ``sample_weight``, ``covariates`` or ``batch``, give them again.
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
