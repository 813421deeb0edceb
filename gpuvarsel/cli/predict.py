"""``gpuvarsel predict``."""

from argparse import Namespace

import pandas as pd

from gpuvarsel.cli import terminal
from gpuvarsel.cli.matching import open_either, read_match
from gpuvarsel.cli.printing import print_table
from gpuvarsel.cli.tables import label_table
from gpuvarsel.judging.strangers import judged_membership
from gpuvarsel.results.panel import Panel


def run(arguments: Namespace) -> None:
    with terminal.working("Reading"):
        model = open_either(arguments)
        match = read_match(arguments, model)
    with terminal.working("Predicting"):
        if isinstance(model, Panel):
            clusters = model.predict(match.variables)
            labels = pd.DataFrame({"id": match.variables.index, "cluster": clusters})
        else:
            rows = model.encode(match.variables, match.covariates)
            membership = judged_membership(model, rows, match.variables)
            labels = label_table(membership, match.variables.index)
    print_table(labels)
