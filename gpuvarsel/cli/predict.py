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
from gpuvarsel.judging.strangers import judged_membership
from gpuvarsel.results.panel import Panel
from gpuvarsel.results.prediction import Predictor
from gpuvarsel.results.tables import names_of
from gpuvarsel.streaming.cluster import connected
from gpuvarsel.streaming.predicting import memberships
from gpuvarsel.streaming.stream import Stream


def run(arguments: Namespace) -> None:
    """Print each row's cluster under a saved model or panel."""
    model = open_either(arguments)
    with connected(arguments.scheduler):
        if isinstance(model, Predictor) and (found := open_lazily(arguments, model)):
            table, covariates = found
            stream = Stream(table, replace(model.machine, verbose=sys.stderr.isatty()))
            print_table(
                label_tables(
                    memberships(model, stream, Extras(None, covariates)),
                    table.index,
                    names_of(model.result),
                )
            )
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
            rows = model.encode(match.variables, Extras(None, match.covariates))
            membership = judged_membership(model, rows, match.variables)
            labels = label_table(membership, match.variables.index, names_of(model.result))
    print_table(labels)
