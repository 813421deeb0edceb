"""How sure a run's results are: its profiles, its residuals, and the odds of ``--predictor``."""

from dataclasses import replace

import numpy as np

from gpuvarsel.after import dependence, odds, outcomes, profiling
from gpuvarsel.after.clustered import Clustered
from gpuvarsel.after.predictors import PredictorTerms
from gpuvarsel.cli.reading import CommandInput
from gpuvarsel.data.dask_dataset import DaskDataset
from gpuvarsel.errors import InputError, warn
from gpuvarsel.results.run import Run
from gpuvarsel.wording import commands

#: Every run estimates this many leading variables.
PROFILED = 100
#: Of more selected variables than this, some always depend on each other.
MOST_INDEPENDENT = 100


def predictors_of(
    dataset: CommandInput, on_disk: DaskDataset | None
) -> list[outcomes.AuxiliaryVariable]:
    """Return the columns of ``--predictor``. Whatever can be refused before the fit is."""
    if dataset.predictors is None:
        return []
    table, adjusted = dataset.table, dataset.origin.known
    found = outcomes.checked_predictors(dataset.predictors, table, on_disk or table, adjusted)
    PredictorTerms.of(found, np.arange(len(table)))
    return found


def with_estimates(
    run: Run, clustered: Clustered, predictors: list[outcomes.AuxiliaryVariable]
) -> Run:
    """Return the run with its tables. None may fail now, which would lose the fit."""
    model, n_selected = run.predictor, clustered.support.sum()
    # For a table on disk these would take several more passes, which nobody has asked for.
    is_estimated = run.result.has_clusters and not run.on_disk
    try:
        if is_estimated and n_selected:
            run = replace(run, profiles=profiling.profiles(model, clustered, PROFILED))
        if is_estimated and 1 < n_selected <= MOST_INDEPENDENT:
            pairs = dependence.residuals(model, clustered, is_quick=True)
            run = replace(run, residuals=pairs if len(pairs) else None)
    except InputError as error:
        warn(commands.no_estimates(str(error)))
    if predictors:
        try:
            run = replace(run, odds=odds.membership_odds(model, clustered, predictors))
        except InputError as error:
            run = replace(run, no_odds=str(error))
    return run
