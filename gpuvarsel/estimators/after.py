"""What follows the clusters, for a fitted estimator."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from gpuvarsel.after import dependence, indices, odds, panels, profiling, relating
from gpuvarsel.after import outcomes as given
from gpuvarsel.after.clustered import Clustered
from gpuvarsel.data.extras import Extras
from gpuvarsel.data.opening import is_worth_loading, open_lazy
from gpuvarsel.errors import warn
from gpuvarsel.estimators.base import MixtureEstimator
from gpuvarsel.estimators.checks import predictor_of
from gpuvarsel.results.panel import Panel
from gpuvarsel.results.prediction import Predictor
from gpuvarsel.results.relations import COLUMNS
from gpuvarsel.results.tables import names_of
from gpuvarsel.wording import indices as about_indices
from gpuvarsel.wording.panels import cautions


def fit_indices(
    model: MixtureEstimator,
    X: Any,
    n_components: int | Iterable[int] = indices.COUNTS,
    *,
    n_bootstrap: int = 0,
    sample_weight: Any = None,
    covariates: Any = None,
    batch: Any = None,
) -> pd.DataFrame:
    """Tabulate AIC, BIC and entropy for each number of clusters, as journals ask.

    Every line is the model's kind of mixture, fitted by maximum likelihood to its selected
    variables, or to all if it selected none, with the values as the model prepared them. For a
    table of all the columns, give a ``VarSelMixture(support="all")``.

    Parameters
    ----------
    model : fitted AutoMixture or VarSelMixture
    X : table
        The fitted one.
    n_components : int or sequence of int, default 1 to 6
        The numbers of clusters.
    n_bootstrap : int, default 0
        Simulated tables for the likelihood ratio test of one cluster fewer against each line.
    sample_weight, covariates, batch : optional
        Those of the fit, if it had any.

    Returns
    -------
    DataFrame
        A line for each number: ``log_likelihood``, ``n_parameters``, ``AIC``, ``BIC``, ``SABIC``,
        ``CAIC``, ``relative_entropy``, ``smallest_share`` and, with ``n_bootstrap``, ``p_value``.
        The criteria are −2 ln L plus a penalty, so **less is better**. ``attrs`` has the
        ``variables``, ``n_rows``, a sentence ``about`` them, and ``notes``, which are also
        warnings.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from gpuvarsel import VarSelMixture, fit_indices
    >>> X = load_iris(as_frame=True).data
    >>> model = VarSelMixture(2, random_state=0).fit(X)
    >>> fit_indices(model, X, [1, 2])["BIC"].round().tolist()
    [1522.0, 858.0]
    """
    predictor = predictor_of(model)
    extras = Extras(sample_weight, covariates, batch)
    clustered = Clustered.of(predictor, X, None, extras)
    found = indices.fit_indices(predictor, clustered, n_components, n_bootstrap)
    table = found.table()
    table.attrs = about_indices.described(found, predictor.result)
    for note in table.attrs["notes"]:
        warn(note)
    return table


def relate(
    model: MixtureEstimator,
    X: Any,
    outcomes: Any = None,
    *,
    survival: Any = None,
    level: int | None = None,
    sample_weight: Any = None,
    covariates: Any = None,
    batch: Any = None,
) -> pd.DataFrame:
    """Estimate outcomes in each cluster, corrected for wrong labels by the BCH method.

    Parameters
    ----------
    model : fitted AutoMixture or VarSelMixture
    X : table
        The fitted one.
    outcomes : DataFrame, optional
        Columns that the fit did not see. A row with a missing value is left out for that outcome.
    survival : pair of arrays, optional
        Times and events. An event is 1, true or yes, and a censored row 0, false or no.
    level : int, optional
        A position in an ``AutoMixture``'s ``levels_``. The default is the model's own level.
    sample_weight, covariates, batch : optional
        Those of the fit, if it had any.

    Returns
    -------
    DataFrame
        A line for each ``outcome``, ``category`` and ``cluster``. The ``estimate`` is a mean, a
        category's share, or the mean survival up to the time in ``attrs["horizon"]``, with a robust
        ``standard_error``. The ``p_value`` tests whether any clusters differ. Each of
        ``attrs["notes"]`` is also raised as a warning.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from gpuvarsel import VarSelMixture, relate
    >>> X = load_iris(as_frame=True).data
    >>> petals = X.filter(like="petal")
    >>> model = VarSelMixture(2, random_state=0).fit(petals)
    >>> relate(model, petals, X[["sepal width (cm)"]])["estimate"].round(1).tolist()
    [2.9, 3.4]
    """
    predictor = predictor_of(model)
    result = predictor.result
    adjusted = [each.name for each in result.preparation.covariates]
    checked = given.checked(outcomes, survival, X, _variables(predictor, X), adjusted)
    extras = Extras(sample_weight, covariates, batch)
    found = relating.relate(Clustered.of(predictor, X, level, extras), checked, names_of(result))
    for note in found.notes:
        warn(note)
    table = names_of(result).in_table(found.table()[COLUMNS].copy())
    table.attrs = {"notes": list(found.notes), "horizon": found.outcomes[-1].horizon}
    return table


def panel(
    model: MixtureEstimator,
    X: Any,
    *,
    accuracy: float = panels.ACCURACY,
    level: int | None = None,
    sample_weight: Any = None,
    covariates: Any = None,
    batch: Any = None,
) -> Panel:
    """Find a few variables that reproduce the model's clusters in held-out rows.

    Parameters
    ----------
    model : fitted AutoMixture or VarSelMixture
    X : table
        The fitted one.
    accuracy : float, default 0.95
        The share of held-out rows that should get the model's cluster. If that is out of reach, it
        warns and returns its best.
    level : int, optional
        A position in an ``AutoMixture``'s ``levels_``. The default is the model's own level.
    sample_weight, covariates, batch : optional
        Those of the fit, if it had any.

    Returns
    -------
    Panel
        It has those ``variables``, their ``agreement``, the ``curve`` of agreement by the number of
        variables, ``predict``, which needs only its own columns, and ``save``.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from gpuvarsel import VarSelMixture, panel
    >>> X = load_iris(as_frame=True).data
    >>> model = VarSelMixture(2, random_state=0).fit(X)
    >>> few = panel(model, X)
    >>> len(few.variables), few.agreement
    (1, 1.0)
    """
    predictor, accuracy = predictor_of(model), panels.checked_accuracy(accuracy)
    extras = Extras(sample_weight, covariates, batch)
    clustered = Clustered.of(predictor, X, level, extras)
    found = panels.choose(predictor, clustered, accuracy)
    for caution in cautions(found):
        warn(caution)
    return found


def profiles(
    model: MixtureEstimator,
    X: Any,
    *,
    level: int | None = None,
    sample_weight: Any = None,
    covariates: Any = None,
    batch: Any = None,
) -> pd.DataFrame:
    """Each cluster's means and category shares, with errors that allow for uncertain labels.

    The errors take the number of clusters and the selected variables as given.

    Parameters
    ----------
    model : fitted AutoMixture or VarSelMixture
    X : table
        The fitted one.
    level : int, optional
        A place in an ``AutoMixture``'s ``levels_``.
    sample_weight, covariates, batch : optional
        Those of the fit, if it had any.

    Returns
    -------
    DataFrame
        A line for each selected ``variable``, ``category`` and ``cluster``, with the ``estimate``
        in the table's own units, its ``standard_error``, and the 95% interval's ``low`` and
        ``high``. ``attrs["shares"]`` has the same for the clusters' proportions.
        ``attrs["about"]`` says how the errors were found, and ``attrs["notes"]`` has any warnings.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from gpuvarsel import VarSelMixture, profiles
    >>> X = load_iris(as_frame=True).data
    >>> model = VarSelMixture(2, random_state=0).fit(X)
    >>> profiles(model, X).iloc[1][["estimate", "low", "high"]].astype(float).round(2).tolist()
    [5.01, 4.91, 5.11]
    """
    predictor = predictor_of(model)
    extras = Extras(sample_weight, covariates, batch)
    clustered = Clustered.of(predictor, X, level, extras)
    table, names = profiling.profiles(predictor, clustered), names_of(predictor.result)
    table.attrs["shares"] = profiling.Attached(names.in_table(table.attrs["shares"]))
    return _announced(names.in_table(table.drop(columns="column")))


def membership_odds(
    model: MixtureEstimator,
    X: Any,
    predictors: Any,
    *,
    reference: Any = 0,
    level: int | None = None,
    sample_weight: Any = None,
    covariates: Any = None,
    batch: Any = None,
) -> pd.DataFrame:
    """A multinomial logit of the cluster on all the predictors, corrected for misclassification.

    Parameters
    ----------
    model : fitted AutoMixture or VarSelMixture
    X : table
        The fitted one.
    predictors : DataFrame
        Columns that the fit did not see. Numbers are taken as numbers. Text, booleans and pandas
        categoricals are categories, and each is compared with the first. A row with a missing
        value is left out.
    reference : label, default 0
        The cluster with which the others are compared.
    level, sample_weight, covariates, batch : optional
        As in ``profiles``.

    Returns
    -------
    DataFrame
        A line for each ``predictor``, ``category`` and ``cluster`` but the reference, with the
        ``odds_ratio`` for one unit or for the category, the 95% interval's ``low`` and ``high``,
        and the ``p_value``. A ratio with no finite estimate is empty, and a warning, which
        ``attrs["notes"]`` keeps, says why.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from gpuvarsel import VarSelMixture, membership_odds
    >>> iris = load_iris(as_frame=True).data
    >>> petals = iris.filter(like="petal")
    >>> model = VarSelMixture(2, random_state=0).fit(petals)
    >>> odds = membership_odds(model, petals, iris[["sepal width (cm)"]])
    >>> bool(odds["low"].item() > 1)
    True
    """
    predictor = predictor_of(model)
    result = predictor.result
    adjusted = [each.name for each in result.preparation.covariates]
    checked = given.checked_predictors(predictors, X, _variables(predictor, X), adjusted)
    extras = Extras(sample_weight, covariates, batch)
    clustered = Clustered.of(predictor, X, level, extras)
    table = odds.membership_odds(predictor, clustered, checked, reference)
    return _announced(names_of(result).in_table(table[odds.COLUMNS].copy()))


def residuals(
    model: MixtureEstimator,
    X: Any,
    *,
    sample_weight: Any = None,
    covariates: Any = None,
    batch: Any = None,
) -> pd.DataFrame:
    """Test each pair of selected variables for dependence within clusters: local independence.

    Parameters
    ----------
    model : fitted AutoMixture or VarSelMixture
    X : table
        The fitted one.
    sample_weight, covariates, batch : optional
        Those of the fit, if it had any.

    Returns
    -------
    DataFrame
        A line for each ``variable`` and ``other``, the worst pair first, with the score test's χ²
        ``statistic`` and its ``p_value``, which is not adjusted for the number of pairs. Of over
        200 selected variables, the leading 200 are tested. If a pair stands out among so many, a
        warning names it and the remedy, and ``attrs["notes"]`` keeps that.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from gpuvarsel import VarSelMixture, residuals
    >>> X = load_iris(as_frame=True).data
    >>> model = VarSelMixture(2, random_state=0).fit(X)
    >>> residuals(model, X).iloc[0][["variable", "other"]].tolist()
    ['petal length (cm)', 'petal width (cm)']
    """
    predictor = predictor_of(model)
    extras = Extras(sample_weight, covariates, batch)
    clustered = Clustered.of(predictor, X, None, extras)
    return _announced(dependence.residuals(predictor, clustered)[dependence.COLUMNS].copy())


def _variables(predictor: Predictor, X: Any) -> Any:
    """Return the model's columns of a table, which stay on disk if it is lazy and large."""
    schema, data = predictor.result.schema, open_lazy(X, predictor.machine)
    return schema.aligned(X) if data is None or is_worth_loading(X) else data.encoded_by(schema)


def _announced(table: pd.DataFrame) -> pd.DataFrame:
    for note in table.attrs["notes"]:
        warn(note)
    return table
