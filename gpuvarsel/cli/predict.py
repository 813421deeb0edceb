"""``gpuvarsel predict``."""

import sys
from argparse import Namespace
from dataclasses import replace

import pandas as pd

from gpuvarsel.cli import terminal
from gpuvarsel.cli.matching import open_either, open_lazily, read_match
from gpuvarsel.cli.printing import print_table
from gpuvarsel.cli.tables import label_table, label_tables
from gpuvarsel.data.extras import Extras
from gpuvarsel.data.scheduler import connected
from gpuvarsel.judging.out_of_distribution import checked_chunks, checked_membership
from gpuvarsel.results.panel import Panel
from gpuvarsel.results.prediction import Predictor
from gpuvarsel.results.tables import names_of


def run(arguments: Namespace) -> None:
    """Print each row's cluster under a saved model or panel."""
    model = open_either(arguments)
    with connected(arguments.scheduler):
        if isinstance(model, Predictor) and (found := open_lazily(arguments, model)):
            table, covariates = found
            model = replace(model, machine=replace(model.machine, verbose=sys.stderr.isatty()))
            chunks = checked_chunks(model, model.open(table, Extras(None, covariates)), table)
            chances = map(model.at_level, chunks)
            print_table(label_tables(chances, table.index, names_of(model.result)))
        else:
            _predict_loaded(arguments, model)


def _predict_loaded(arguments: Namespace, model: Predictor | Panel) -> None:
    with terminal.working("Reading"):
        match = read_match(arguments, model)
    with terminal.working("Predicting"):
        if isinstance(model, Panel):
            clusters = model.predict(match.variables)
            labels = pd.DataFrame({"id": match.variables.index, "cluster": clusters})
        else:
            membership = checked_membership(model, match.variables, Extras(None, match.covariates))
            labels = label_table(membership, match.variables.index, names_of(model.result))
    print_table(labels)
