"""``gpuvarsel transfer``."""

import os
from argparse import Namespace
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from gpuvarsel import __version__
from gpuvarsel.after import outcomes, relating
from gpuvarsel.after.clustered import Clustered
from gpuvarsel.cli import outputs, record, roles, terminal, text
from gpuvarsel.cli.folder import MARKERS, MODEL, OUTCOMES, REPLICATION, Folder
from gpuvarsel.cli.matching import open_either, read_leniently
from gpuvarsel.cli.printing import print_data
from gpuvarsel.cli.reading import warn_of, with_ids
from gpuvarsel.cli.repeat import transfer_line
from gpuvarsel.cli.spreadsheet import safe_cell
from gpuvarsel.cohorts.driver import transfer
from gpuvarsel.core.runtime.machine import Machine
from gpuvarsel.data.extras import Extras
from gpuvarsel.errors import InputError, warn
from gpuvarsel.io import Source
from gpuvarsel.io.common.sparse_frames import collector_paused, dense_column
from gpuvarsel.judging.truth import compare
from gpuvarsel.pipeline import raise_warnings
from gpuvarsel.results.origin import Origin
from gpuvarsel.results.panel import Panel
from gpuvarsel.results.prediction import Predictor
from gpuvarsel.results.result import Result
from gpuvarsel.results.run import Run
from gpuvarsel.results.tables import names_of
from gpuvarsel.wording import cohorts, commands, flags, methods
from gpuvarsel.wording.summary import cluster_lines


def run(arguments: Namespace) -> None:
    """Carry a saved model's clusters to a new cohort, and print or save the results."""
    optional = (MARKERS, REPLICATION, *[OUTCOMES] * bool(arguments.outcome or arguments.survival))
    folder, opened = Folder.checked(arguments.out, optional), open_either(arguments)
    _refuse_the_models_folder(folder, Path(os.path.expanduser(arguments.model)))
    found = _transferred(opened if isinstance(opened, Panel) else opened.result, arguments)
    summary = _summary(found, arguments.model)
    if not arguments.json:
        names = names_of(found.result)
        terminal.say(summary["finding"], cohorts.WHAT_REPLICATES, "")
        terminal.show("\n".join(cluster_lines(found.result)))
        terminal.say("", *found.result.choices, "")
        terminal.show(
            names.in_table(cohorts.replication(found.result).reset_index()).to_string(index=False)
        )
        terminal.say("", cohorts.ABOUT_REPLICATION)
        text.show_assessment(found)
    if folder is not None:
        summary = outputs.save(found, summary, folder)
    if arguments.json:
        print_data(record.dumps(summary))
    else:
        terminal.say("", commands.NOT_SAVED if folder is None else commands.saved(folder.path))


def _refuse_the_models_folder(folder: Folder | None, model: Path) -> None:
    home = model if model.is_dir() else model.parent
    if folder is not None and (home / MODEL).exists() and home.resolve() == folder.path.resolve():
        raise InputError(
            f"{folder.path} holds the discovery cohort's results, which these would replace. Name "
            "another folder with --out."
        )


def _transferred(model: Result | Panel, arguments: Namespace) -> Run:
    with terminal.working("Reading"):
        source, table, named = _read(model, arguments)
    warn_of(source.cautions)
    batch, truth = (
        named[flag].squeeze(axis=1) if flag in named else None for flag in ("--batch", "--truth")
    )
    if truth is not None and truth.isna().all():
        raise InputError(f"The --truth column {truth.name!r} is empty. Name another.")
    wanted = []
    if arguments.outcome or arguments.survival:
        known = table.columns.intersection(model.schema.names)
        variables = table[known] if len(known) else table
        wanted = outcomes.checked(named.get("--outcome"), named.get("--survival"), table, variables)

    machine = Machine(arguments.device, arguments.memory)
    with terminal.working("Transferring"):
        result = transfer(model, table, batch, machine)
    raise_warnings(result)
    adjusted = [each.name for each in result.preparation.covariates if not each.is_batch]
    notes = source.plain_notes
    for note in notes:
        terminal.tell(note)
    found = Run(
        Predictor(result, machine),
        table,
        Origin(arguments.file, source.id_column, [], notes, list(source.cautions), adjusted),
        transfer_line(arguments),
        agreement=None if truth is None else compare(truth, result.labels),
        model_name=arguments.model,
        extras=Extras(None, table[adjusted] if adjusted else None, batch),
    )
    if not wanted:
        return found
    clustered = Clustered.of(found.predictor, found.table, None, found.extras)
    relations = relating.relate(clustered, wanted, names_of(result))
    for note in relations.notes:
        warn(note)
    return replace(found, relations=relations)


@collector_paused()
def _read(
    model: Result | Panel, arguments: Namespace
) -> tuple[Source, pd.DataFrame, dict[str, pd.DataFrame]]:
    """Return the file, its table without what is set aside, and the columns of each flag."""
    given = roles.as_given(arguments)
    known = () if isinstance(model, Panel) else model.preparation.covariates
    adjusted = [each.name for each in known if not each.is_batch]
    source = read_leniently(arguments, model.schema, [*adjusted, *chain(*given.values())])
    # A name may have the apostrophe that our own CSV gave it.
    own = [*model.schema.names, *adjusted]
    table = with_ids(source).rename(columns={safe_cell(n): n for n in own if safe_cell(n) != n})
    named = {
        flag: pd.DataFrame({name: dense_column(table[name]) for name in names})
        for flag, names in roles.resolved(given, table.columns, None, []).items()
        if names
    }
    aside = {*source.from_sheet, *(name for each in named.values() for name in each)}
    return source, table.drop(columns=list(aside.difference(own)), errors="ignore"), named


def _replication(result: Result) -> pd.DataFrame:
    assert result.comparison is not None
    return result.comparison.table(result.sizes, names_of(result)).reset_index()


def _summary(found: Run, model: str) -> dict[str, Any]:
    result = found.result
    summary = {
        "finding": cohorts.finding(result),
        "model": model,
        "n_rows": len(result.labels),
        "n_variables": len(result.support),
        "n_selected": int(result.support.sum()),
        "n_components": result.n_clusters,
        "cluster_sizes": result.sizes.tolist(),
        "replication": _replication(result).to_dict("records"),
        "outliers": [str(each) for each in found.table.index[found.outliers]],
        "choices": list(result.choices),
        "warnings": flags.all_warnings(found.origin.cautions, result.warnings),
    }
    if found.agreement is not None:
        summary["ari"] = found.agreement.ari
        summary["truth"] = {"column": found.agreement.column, "n_rows": found.agreement.n_rows}
    if found.relations is not None:
        summary["outcomes"] = names_of(result).in_table(found.relations.table()).to_dict("records")
        summary["outcome_notes"] = list(found.relations.notes)
    summary["methods"] = methods.paragraph(found)
    return summary | {"command": found.command, "device": result.device, "version": __version__}
