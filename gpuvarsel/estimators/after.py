"""What follows the clusters, for a fitted estimator."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from gpuvarsel.after import indices, panels, relating
from gpuvarsel.after import outcomes as given
from gpuvarsel.after.clustered import Clustered
from gpuvarsel.errors import warn
from gpuvarsel.estimators.base import MixtureEstimator
from gpuvarsel.estimators.checks import predictor_of
from gpuvarsel.fitting.sample import Extras
from gpuvarsel.preparation.batches import with_batch
from gpuvarsel.results.panel import Panel
from gpuvarsel.results.relations import COLUMNS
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
    """The journals' table: the model's kind of mixture with each number of clusters.

    Every line is fitted by maximum likelihood to the model's selected variables, or to all if it
    selected none, with the values as the model prepared them. For a table of all the columns, give
    a ``VarSelMixture(support="all")``. If the fit had ``sample_weight``, ``covariates`` or
    ``batch``, give them again.

    The columns are ``log_likelihood``, ``n_parameters``, ``AIC``, ``BIC``, ``SABIC``, ``CAIC``,
    ``relative_entropy`` and ``smallest_share``. The criteria are −2 ln L plus a penalty. With
    ``n_bootstrap`` simulated tables, ``p_value`` tests one cluster fewer against each line.
    ``attrs`` has the ``variables``, ``n_rows``, a sentence ``about`` them, and ``notes``, each of
    which is also raised as a warning.
    """
    predictor = predictor_of(model)
    clustered = Clustered.of(
        predictor, X, None, Extras(sample_weight, with_batch(covariates, batch, X))
    )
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
    """Outcomes by cluster, corrected for wrong labels by the BCH method, with robust errors.

    ``outcomes`` is a DataFrame of columns that the fit did not see, and ``survival`` a pair of
    times and events. ``level`` is a place in an ``AutoMixture``'s ``levels_``. If the fit had
    ``sample_weight``, ``covariates`` or ``batch``, give them again.

    The result has the columns ``outcome``, ``category``, ``cluster``, ``estimate``,
    ``standard_error`` and ``p_value``. An estimate is a mean, a category's share, or the mean
    survival up to the time in ``attrs["horizon"]``. The p-value tests whether any clusters differ.
    Each of ``attrs["notes"]`` is also raised as a warning.
    """
    predictor = predictor_of(model)
    result = predictor.result
    adjusted = [each.name for each in result.preparation.covariates]
    checked = given.checked(outcomes, survival, X, result.schema.aligned(X), adjusted)
    clustered = Clustered.of(
        predictor, X, level, Extras(sample_weight, with_batch(covariates, batch, X))
    )
    found = relating.relate(clustered, checked)
    for note in found.notes:
        warn(note)
    table = found.table()[COLUMNS].copy()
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
    """The fewest variables that give held-out rows the model's own clusters, this often.

    The result has those ``variables``, its ``agreement``, the ``curve`` of agreement by the number
    of variables, ``predict``, which needs only its own columns, and ``save``. If the accuracy is
    out of reach, it warns and gives its best. The other arguments are those of ``relate``.
    """
    predictor, accuracy = predictor_of(model), panels.checked_accuracy(accuracy)
    clustered = Clustered.of(
        predictor, X, level, Extras(sample_weight, with_batch(covariates, batch, X))
    )
    found = panels.choose(predictor, clustered, accuracy)
    for caution in cautions(found):
        warn(caution)
    return found
