"""What follows the clusters, for a fitted estimator."""

from typing import Any

import pandas as pd

from gpuvarsel.after import outcomes as given
from gpuvarsel.after import panels, relating
from gpuvarsel.after.clustered import Clustered
from gpuvarsel.errors import warn
from gpuvarsel.estimators.base import MixtureEstimator
from gpuvarsel.estimators.checks import predictor_of
from gpuvarsel.fitting.sample import Extras
from gpuvarsel.results.panel import Panel
from gpuvarsel.results.relations import COLUMNS
from gpuvarsel.wording.panels import cautions


def relate(
    model: MixtureEstimator,
    X: Any,
    outcomes: Any = None,
    *,
    survival: Any = None,
    level: int | None = None,
    sample_weight: Any = None,
    covariates: Any = None,
) -> pd.DataFrame:
    """Outcomes by cluster, corrected for wrong labels by the BCH method, with robust errors.

    ``outcomes`` is a DataFrame of columns that the fit did not see, and ``survival`` a pair of
    times and events. ``level`` is a place in an ``AutoMixture``'s ``levels_``. If the fit had
    ``sample_weight`` or ``covariates``, give them again.

    The result has the columns ``outcome``, ``category``, ``cluster``, ``estimate``,
    ``standard_error`` and ``p_value``. An estimate is a mean, a category's share, or the mean
    survival up to the time in ``attrs["horizon"]``. The p-value tests whether any clusters differ.
    Each of ``attrs["notes"]`` is also raised as a warning.
    """
    predictor = predictor_of(model)
    result = predictor.result
    adjusted = [each.name for each in result.preparation.covariates]
    checked = given.checked(outcomes, survival, X, result.schema.aligned(X), adjusted)
    clustered = Clustered.of(predictor, X, level, Extras(sample_weight, covariates))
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
) -> Panel:
    """The fewest variables that give held-out rows the model's own clusters, this often.

    The result has those ``variables``, its ``agreement``, the ``curve`` of agreement by the number
    of variables, ``predict``, which needs only its own columns, and ``save``. If the accuracy is
    out of reach, it warns and gives its best. The other arguments are those of ``relate``.
    """
    predictor, accuracy = predictor_of(model), panels.checked_accuracy(accuracy)
    clustered = Clustered.of(predictor, X, level, Extras(sample_weight, covariates))
    found = panels.choose(predictor, clustered, accuracy)
    for caution in cautions(found):
        warn(caution)
    return found
