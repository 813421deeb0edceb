"""What ``auto``, ``fit`` and ``demo`` share: from a table to a run, and from there to the user."""

import sys
from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import issparse

from gpuvarsel.after import indices, outcomes, panels, relating
from gpuvarsel.after.clustered import Clustered
from gpuvarsel.cli import outputs, record, terminal, text, uncertainty
from gpuvarsel.cli.folder import (
    Folder,
)
from gpuvarsel.cli.parser import NAMING, PERMUTATIONS, RESAMPLES, is_auto
from gpuvarsel.cli.printing import print_data
from gpuvarsel.cli.reading import CommandInput
from gpuvarsel.cli.repeat import command_line
from gpuvarsel.core.runtime.machine import Machine
from gpuvarsel.data.dask_dataset import DaskDataset
from gpuvarsel.data.extras import Extras
from gpuvarsel.encoding.matrix import to_numbers
from gpuvarsel.errors import InputError, warn
from gpuvarsel.io.common.lazy_table import LazyTable
from gpuvarsel.io.common.sparse_table import SparseTable, compress_if_sparse
from gpuvarsel.judging import annotations, checks
from gpuvarsel.judging.truth import compare
from gpuvarsel.pipeline import fit_auto, fit_labelled, fit_named, open_for_fit, raise_warnings
from gpuvarsel.results.judgements import ViewComparison
from gpuvarsel.results.origin import count_missing
from gpuvarsel.results.prediction import Predictor
from gpuvarsel.results.run import Run
from gpuvarsel.results.tables import levels, names_of
from gpuvarsel.wording import commands, reading
from gpuvarsel.wording import indices as about_indices
from gpuvarsel.wording import panels as about_panel

#: The flags whose work cannot be done in passes.
_IN_MEMORY = ("check", "permutations", "resamples", "labels")
#: The fit indices of a table on disk are of all its rows, up to this many cells of its variables.
_INDEXED_CELLS = 1 << 24


def analyse(dataset: CommandInput, arguments: Namespace) -> Run:
    """Fit a command's table, and do all that its flags ask for."""
    machine = Machine(arguments.device, arguments.memory, sys.stderr.isatty())
    extras = Extras(dataset.weights, dataset.covariates, dataset.batch)
    settings = _settings(dataset, arguments) | vars(machine)
    dataset, on_disk = _opened(dataset, arguments, settings, extras)
    table, truth = dataset.table, dataset.truth
    wanted, predictors = _outcomes(dataset, on_disk), uncertainty.predictors_of(dataset, on_disk)
    if arguments.bootstrap and dataset.weights is not None:
        indices.refuse_survey(dataset.weights, arguments.weighting or "auto", table)
    known = None if truth is None else str(truth.name)
    account = reading.account(dataset.origin, table, known, count_missing(table))
    if arguments.json:
        for sentence in account:
            terminal.tell(sentence)
    else:
        terminal.say(*account, "")

    fit = fit_auto if is_auto(arguments) else fit_named
    with terminal.working("Fitting"):
        if dataset.labels is None:
            result = fit(on_disk or table, settings, extras)
        else:
            result = fit_labelled(table, dataset.labels.to_numpy(object), settings, extras)
    raise_warnings(result)
    if not arguments.json:
        terminal.show(text.summary(result, arguments))
    predictor, counts, checked = Predictor(result, machine), None, None
    if arguments.check or arguments.permutations or arguments.resamples:
        counts = arguments.permutations, arguments.resamples
        terminal.tell(commands.CHECKING)
        with terminal.working("Checking"):
            checked = checks.both(predictor, table, counts, (PERMUTATIONS, RESAMPLES), extras)
    views = () if result.auto is None else result.auto.views
    with terminal.working("Comparing"):
        comparisons = [_comparison(dataset, view.labels_) for view in views]
        if not views and getattr(arguments, "samples", None):
            comparisons = [_comparison(dataset, result.labels)]
        nested = () if result.auto is None or truth is None else levels(result)
        level_aris = [compare(truth, level.labels_).ari for level in nested]
    run = Run(
        predictor=predictor,
        table=table,
        origin=dataset.origin,
        command=command_line(arguments, result, counts),
        agreement=None if truth is None else compare(truth, result.labels),
        checks=checked,
        extras=extras,
        comparisons=comparisons,
        level_aris=level_aris,
        weights=None if dataset.weights is None else dataset.weights.to_numpy(float),
        on_disk=on_disk,
    )
    run = _with_indices(run, arguments, extras) if arguments.indices else run
    return _followed_up(run, wanted, predictors, arguments.panel, extras)


def _opened(
    dataset: CommandInput, arguments: Namespace, settings: dict[str, Any], extras: Extras
) -> tuple[CommandInput, DaskDataset | None]:
    """Return the input, and its table on disk unless that is small or a flag needs it loaded."""
    if not isinstance(lazy := dataset.table, LazyTable):
        return dataset, None
    flags = (f"--{name}" for name in _IN_MEMORY if getattr(arguments, name))
    found = open_for_fit(lazy, settings, extras, is_auto(arguments), next(flags, None))
    if isinstance(found, DaskDataset):
        return dataset, found
    table = (
        SparseTable(to_numbers(found)[0], lazy.index, lazy.columns) if issparse(found) else found
    )
    return replace(dataset, table=compress_if_sparse(table) if is_auto(arguments) else table), None


def _with_indices(run: Run, arguments: Namespace, extras: Extras) -> Run:
    """Add the fit indices: of those ``--clusters`` names, or up to six or one beyond the fit's."""
    counts = arguments.clusters or ()
    if len(counts) < 2:
        counts = range(1, max(indices.COUNTS[-1], run.result.n_clusters + 1) + 1)
    with terminal.working("Comparing numbers of clusters"):
        whole = clustered = Clustered.of(run.predictor, run.table, None, extras, run.encoded)
        if run.on_disk and len((clustered := whole.within(_INDEXED_CELLS)).rows) < len(whole.rows):
            warn(
                f"The fit indices are of {len(clustered.rows):,} of the {len(whole.rows):,} rows, "
                "drawn at random, since every number of clusters is fitted in memory."
            )
        try:
            found = indices.fit_indices(run.predictor, clustered, counts, arguments.bootstrap or 0)
        except InputError as error:
            return replace(run, no_indices=str(error))
    for note in about_indices.cautions(found):
        warn(note)
    return replace(run, indices=found)


def _outcomes(
    dataset: CommandInput, on_disk: DaskDataset | None
) -> list[outcomes.AuxiliaryVariable]:
    plain, survival, numbers = dataset.outcomes, dataset.survival, dataset.numbers
    if plain is None and survival is None:
        return []
    table, adjusted = dataset.table, dataset.origin.known
    return outcomes.checked(plain, survival, table, on_disk or table, adjusted, numbers)


def _followed_up(
    run: Run,
    wanted: list[outcomes.AuxiliaryVariable],
    predictors: list[outcomes.AuxiliaryVariable],
    has_panel: bool,
    extras: Extras,
) -> Run:
    """Add the standard errors, outcomes and panel. None may fail now, which would lose the fit."""
    if not ((run.result.has_clusters and not run.on_disk) or wanted or predictors or has_panel):
        return run
    with terminal.working("Following up"):
        clustered = Clustered.of(run.predictor, run.table, None, extras, run.encoded)
        run = uncertainty.with_estimates(run, clustered, predictors)
        notes = [] if run.odds is None else list(run.odds.attrs["notes"])
        if wanted:
            relations = relating.relate(clustered, wanted, names_of(run.result))
            run, notes = replace(run, relations=relations), [*notes, *relations.notes]
        if has_panel:
            try:
                run = replace(run, panel=(panel := panels.choose(run.predictor, clustered)))
                notes += about_panel.cautions(panel)
            except InputError as error:
                run = replace(run, no_panel=str(error))
    for note in notes:
        warn(note)
    return run


def _comparison(dataset: CommandInput, labels: np.ndarray) -> ViewComparison:
    return ViewComparison(
        None if dataset.truth is None else compare(dataset.truth, labels),
        [] if dataset.annotations is None else annotations.links(dataset.annotations, labels),
    )


def _settings(dataset: CommandInput, arguments: Namespace) -> dict[str, Any]:
    """Return the estimator's arguments for the flags that were given."""
    settings = {
        "n_components": arguments.clusters,
        "kinds": dataset.kinds,
        "weighting": arguments.weighting,
        "n_init": arguments.starts,
        "random_state": arguments.seed,
    }
    if is_auto(arguments):
        blocks = {name: [p for n, p in arguments.block if n == name] for name, _ in arguments.block}
        settings |= {"prepare": arguments.prepare, "n_views": arguments.views}
        settings["blocks"] = blocks or None
    else:
        settings |= {name: getattr(arguments, name) for name in NAMING}
        settings["support"] = getattr(arguments, "support", None)
    return {name: value for name, value in settings.items() if value is not None}


def deliver(run: Run, folder: Folder | None, *, as_json: bool) -> None:
    """Print a run, and write its folder if it has one."""
    with terminal.working("Summarising"):
        summary = record.summary(run)
    if not as_json:
        text.show_assessment(run)
    if folder is not None:
        summary = outputs.save(run, summary, folder)
    if as_json:
        print_data(record.dumps(summary))
    elif folder is not None:
        terminal.say("", commands.saved(folder.path))
    else:
        terminal.say("", commands.NOT_SAVED)
