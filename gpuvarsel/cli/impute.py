"""``gpuvarsel impute``."""

from argparse import Namespace

import numpy as np
import pandas as pd

from gpuvarsel.cli import terminal
from gpuvarsel.cli.as_written import as_written
from gpuvarsel.cli.matching import Match, open_model, read_match
from gpuvarsel.cli.printing import print_table
from gpuvarsel.cli.reading import is_pipe
from gpuvarsel.data.extras import Extras
from gpuvarsel.errors import InputError
from gpuvarsel.results.prediction import Predictor
from gpuvarsel.wording import commands


def run(arguments: Namespace) -> None:
    """Print a file with its missing values filled."""
    if is_pipe(arguments.file):
        raise InputError("impute reads its file twice, so that cannot be a pipe. Save it first.")
    with terminal.working("Reading"):
        model = open_model(arguments)
        match = read_match(arguments, model)
    with terminal.working("Filling"):
        table = _filled(arguments, model, match)
    print_table(table)


def _filled(arguments: Namespace, model: Predictor, match: Match) -> pd.DataFrame:
    """Return the file as it was written, with its missing values filled.

    Says how many there were.
    """
    random = np.random.default_rng(arguments.seed)
    filled = model.impute(match.variables, arguments.method, random, Extras(None, match.covariates))
    table, names = as_written(arguments, match.source, set(match.columns))
    place = {name: j for j, name in enumerate(names)}
    missing = match.variables.isna().to_numpy(bool)
    n_filled = 0
    for j in np.flatnonzero(missing.any(0)).tolist():
        values = filled.iloc[:, j].to_numpy(object)[missing[:, j]]
        cells = table.iloc[:, place[match.columns[j]]].to_numpy(object, copy=True)
        cells[missing[:, j]] = [_tidy(value) for value in values]
        table.isetitem(place[match.columns[j]], pd.Series(cells, table.index, dtype=object))
        n_filled += int(pd.notna(values).sum())
    terminal.tell(commands.filled(n_filled, int(missing.sum()) - n_filled))
    return table


def _tidy(value: object) -> object:
    """Return 3 for 3.0, so that a level or a count looks like the observed ones."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    return value
