"""What ``fit`` and ``demo`` share: from a table to a finished run, and from there to the user."""

import sys
from argparse import Namespace
from typing import Any

import pandas as pd

from gpuvarsel.checks import significance, stability
from gpuvarsel.cli import record, terminal, text
from gpuvarsel.cli.folder import Folder
from gpuvarsel.cli.parser import PERMUTATIONS, RESAMPLES
from gpuvarsel.cli.reading import Dataset
from gpuvarsel.cli.repeat import command_line
from gpuvarsel.cli.tables import label_table, save_csv, variable_table
from gpuvarsel.errors import InputError
from gpuvarsel.estimator import VarSelMixture
from gpuvarsel.report import wording
from gpuvarsel.report.run import Checks, Run
from gpuvarsel.report.truth import compare


def analyse(dataset: Dataset, arguments: Namespace) -> Run:
    table, truth = dataset.table, dataset.truth
    account = wording.account(dataset.origin, table, None if truth is None else str(truth.name))
    if arguments.json:
        for sentence in account:
            terminal.tell(sentence)
    else:
        terminal.say(*account, "")

    model = _estimator(dataset, arguments).fit(table)
    counts = None
    if arguments.check or arguments.permutations or arguments.resamples:
        counts = arguments.permutations or PERMUTATIONS, arguments.resamples or RESAMPLES
    if not arguments.json:
        terminal.show(text.summary(model))
    return Run(
        model=model,
        table=table,
        origin=dataset.origin,
        command=command_line(arguments, model, counts),
        agreement=None if truth is None else compare(truth, model.labels_),
        checks=None if counts is None else _checks(model, table, *counts),
    )


def _estimator(dataset: Dataset, arguments: Namespace) -> VarSelMixture:
    """An estimator that keeps its own default wherever no flag was given."""
    settings = {
        "n_components": arguments.clusters,
        "criterion": arguments.criterion,
        "prior": arguments.prior,
        "kinds": dataset.kinds,
        "covariance": arguments.covariance,
        "estimate": arguments.estimate,
        "n_init": arguments.starts,
        "device": arguments.device,
        "memory_budget": arguments.memory,
        "random_state": arguments.seed,
        "verbose": sys.stderr.isatty(),
    }
    return VarSelMixture(**{name: value for name, value in settings.items() if value is not None})


def _checks(model: VarSelMixture, table: pd.DataFrame, permutations: int, resamples: int) -> Checks:
    """Both checks. One that does not apply gives its reason, and does not stop the other."""
    terminal.tell("Checking the result, which repeats the search many times...")
    test = refits = no_test = no_refits = None
    if model.covariance == "full":
        no_test = (
            "Shuffling columns removes their correlation too, so it is no null for a model that "
            "allows correlation. Compare the MICL with that of one cluster instead."
        )
    elif model.models_["n_components"].max() == 1:
        no_test = "Only one cluster was tried, so there is nothing to test. Widen --clusters."
    else:
        test = significance(model, table, permutations)
    if wording.has_clusters(model):
        try:
            refits = stability(model, table, resamples)
        except InputError as error:
            no_refits = str(error)
    else:
        no_refits = "There are no clusters whose stability could be measured."
    return Checks(test, refits, no_test, no_refits)


def deliver(run: Run, folder: Folder | None, *, as_json: bool) -> None:
    summary = record.summary(run)
    if not as_json:
        text.show_assessment(run)
    if folder is not None:
        summary = _save(run, summary, folder)
    if as_json:
        with terminal.output(data=True) as stream:
            stream.write(record.dumps(summary))
    elif folder is not None:
        terminal.say("", f"Saved the results. Open {folder.path / 'report.html'} in a browser.")
    else:
        terminal.say("", "For a report with plots, the labels and the model, add --out DIR.")


def _save(run: Run, summary: dict[str, Any], folder: Folder) -> dict[str, Any]:
    # Only --out needs matplotlib.
    from gpuvarsel.report.page import render

    with folder.draft() as draft:
        save_csv(label_table(run.model, run.table), draft / "labels.csv")
        save_csv(variable_table(run), draft / "variables.csv")
        save_csv(run.model.models_, draft / "models.csv")
        run.model.save(draft / "model.safetensors")
        (draft / "report.html").write_text(render(run), encoding="utf-8")
        summary = summary | folder.signature(draft)
        (draft / "summary.json").write_text(record.dumps(summary), encoding="utf-8")
    return summary
