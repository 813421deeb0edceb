"""A saved model, and a file read as that model's variables."""

import os
from argparse import Namespace
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from gpuvarsel.cli import terminal
from gpuvarsel.cli.folder import MODEL
from gpuvarsel.cli.reading import is_pipe, lazy_above, reading_options, warn_of, with_ids
from gpuvarsel.cli.spreadsheet import safe_cell
from gpuvarsel.core.runtime.devices import choose_device
from gpuvarsel.core.runtime.machine import Machine
from gpuvarsel.encoding import Schema
from gpuvarsel.errors import InputError, listing
from gpuvarsel.io import Source, read_source
from gpuvarsel.io.common import limits
from gpuvarsel.io.common.cells import PADDED
from gpuvarsel.io.common.chunked import has_dask
from gpuvarsel.io.common.lazy_table import LazyTable
from gpuvarsel.io.common.names import as_model_names
from gpuvarsel.io.common.sparse_frames import collector_paused
from gpuvarsel.io.formats.detect import can_stay_on_disk
from gpuvarsel.kinds import numeric_kinds
from gpuvarsel.results.panel import Panel, read_either
from gpuvarsel.results.prediction import Predictor
from gpuvarsel.wording.reading import NO_CLUSTER_NEEDED, matched


@dataclass(frozen=True)
class Match:
    """A file, and the model's variables in it.

    Attributes:
        variables: The model's columns, in its order and under its names, indexed by the ids.
        columns: What the file calls each of them.
        covariates: Those that the model was adjusted for, if any.
    """

    source: Source
    variables: pd.DataFrame
    columns: list[str]
    covariates: pd.DataFrame | None


def open_model(arguments: Namespace) -> Predictor:
    """Load the saved model that the command names, and refuse a panel."""
    if isinstance(model := open_either(arguments), Panel):
        raise InputError(f"{arguments.model} is a panel, which only predicts. Give the model.")
    return model


def open_either(arguments: Namespace) -> Predictor | Panel:
    """Load the saved model or panel that the command names."""
    path = Path(os.path.expanduser(arguments.model))
    result = read_either(path / MODEL if path.is_dir() else path)
    choose_device(arguments.device, 0)  # Refuse a bad device before the file is read.
    machine = Machine(arguments.device, arguments.memory)
    return result if isinstance(result, Panel) else Predictor(result, machine)


@collector_paused()
def open_lazily(
    arguments: Namespace, model: Predictor
) -> tuple[LazyTable, pd.DataFrame | None] | None:
    """Open a file that is large enough to stay on disk, with the covariates of the model."""
    if not (can_stay_on_disk(arguments.file) and has_dask()):
        warn_of([NO_CLUSTER_NEEDED] * bool(arguments.scheduler))
        return None
    names = [each.name for each in model.result.preparation.covariates]
    source = read_source(arguments.file, **reading_options(arguments), keep=names, lazy_above=0)
    if not isinstance(table := source.matrix, LazyTable) or (table.n_bytes or 0) <= min(
        lazy_above(arguments), limits.MAX_BYTES
    ):
        return None
    _require_covariates([name for name in names if name not in source.table], arguments.file)
    known = model.result.schema
    unused = table.columns.difference(known.names, sort=False).tolist() if known.named else []
    _tell_of(source, len(known.names), arguments.file, unused)
    rows = with_ids(source)
    return replace(table, index=rows.index), rows[names] if names else None


def _require_covariates(absent: list[str], file: str) -> None:
    if absent:
        raise InputError(
            f"The model was adjusted for {listing(absent)}, which {file} lacks. Add a column for "
            "each, with a value in every row."
        )


def _tell_of(source: Source, n_columns: int, file: str, unused: list[str]) -> None:
    terminal.tell(matched(len(source.table), n_columns, file, source.id_column, unused))
    for note in source.plain_notes:
        terminal.tell(note)
    warn_of(source.cautions)


def read_leniently(arguments: Namespace, schema: Schema, others: list[str]) -> Source:
    """Read a file for a model, and keep its variables and these ``others``.

    Columns that the model does not use may hold anything, so no word among numbers is refused.
    """
    wanted = [*schema.names, *others]
    return _read(arguments, schema, "categorical", [*wanted, *map(str, map(safe_cell, wanted))])


def _read(arguments: Namespace, schema: Schema, kinds: Any, keep: list[str]) -> Source:
    is_boolean = {j: all(isinstance(v, bool) for v in own) for j, own in schema.labels.items()}
    booleans = [schema.names[j] for j in schema.labels if is_boolean[j]]
    options = reading_options(arguments)
    return read_source(arguments.file, **options, booleans=booleans, kinds=kinds, keep=keep)


@collector_paused()
def read_match(arguments: Namespace, model: Predictor | Panel) -> Match:
    """Read a file as a model's variables and covariates, and say how they were matched."""
    schema = model.schema if isinstance(model, Panel) else model.result.schema
    known = () if isinstance(model, Panel) else model.result.preparation.covariates
    source = read_leniently(arguments, schema, [each.name for each in known])
    present = source.table.columns
    adjusted = [each.name if each.name in present else str(safe_cell(each.name)) for each in known]
    columns = _columns(
        schema,
        source.table.drop(columns=adjusted, errors="ignore") if known else source.table,
        arguments.file,
    )
    absent = [each.name for each, own in zip(known, adjusted, strict=True) if own not in present]
    _require_covariates(absent, arguments.file)
    dtypes = source.table.dtypes.to_dict()
    doubtful = {
        column: str(kind) if kind in numeric_kinds() else "continuous"
        for j, (column, kind) in enumerate(zip(columns, schema.kinds, strict=True))
        if (kind in numeric_kinds() and dtypes[column].kind not in "iuf")
        # The model has the codes where this file's value labels were taken.
        or (j not in schema.labels and isinstance(dtypes[column], pd.CategoricalDtype))
    }
    # A code such as 01 must keep its zeros, since the model may also know 1.
    doubtful |= {
        columns[j]: "categorical"
        for j, levels in schema.labels.items()
        if dtypes[columns[j]].kind in "iuf" and any(PADDED.fullmatch(str(v)) for v in levels)
    }
    if doubtful and not any(map(is_pipe, filter(None, (arguments.file, arguments.samples)))):
        # A strict reading of these names the row and the value of any word among the numbers.
        others = [column for column in source.table.columns if column not in doubtful]
        kinds = dict.fromkeys(others, "categorical") | doubtful
        source = _read(arguments, schema, kinds, others)

    unused = source.table.columns.difference([*columns, *adjusted], sort=False).tolist()
    _tell_of(source, len(columns), arguments.file, unused)
    table = with_ids(source)
    # Selecting copies every column, which takes long if there are many sparse ones.
    variables = (table if table.columns.tolist() == columns else table[columns]).copy(deep=False)
    variables.columns = schema.names
    covariates = None
    if known:
        frame = table[adjusted].set_axis([each.name for each in known], axis=1)
        levels = {j: each.levels for j, each in enumerate(known) if each.levels}
        covariates = _with_own_levels(frame, levels)
    return Match(source, _with_own_levels(variables, schema.labels), columns, covariates)


def _columns(schema: Schema, table: pd.DataFrame, file: str) -> list[str]:
    """Return the file's name for each variable.

    It may have the apostrophe that our own CSV gave it.
    """
    present, names = set(table.columns), table.columns.tolist()
    in_file = dict(zip(as_model_names(names, schema.names), names, strict=True))
    columns = [in_file.get(name) or str(safe_cell(name)) for name in schema.names]
    missing = [name for name, own in zip(schema.names, columns, strict=True) if own not in present]
    if not missing:
        return columns
    if not schema.named:
        if len(present) == len(columns):
            return table.columns.tolist()
        raise InputError(
            f"The model was fitted to {len(columns):,} columns without names, and {file} has "
            f"{len(present):,}. Give exactly those columns, in the order of the fit."
        )
    remedy = "Add them; a column may be left empty."
    if table.index.isin(missing).sum() > len(missing) / 2:
        remedy = "They are in its rows: add --transpose, or remove it if it was given."
    elif table.index.name in missing:
        remedy = f"{table.index.name!r} is one of the model's variables, so it cannot be the --id."
    elif respelt := _in_another_case(missing, table):
        remedy = f"Letter case matters: rename {listing(respelt)}."
    raise InputError(
        f"{file} lacks {len(missing):,} of the model's columns: {listing(missing)}. {remedy}"
    )


def _in_another_case(names: list[str], table: pd.DataFrame) -> list[str]:
    folded = {name.casefold() for name in names}
    return [column for column in table.columns if column.casefold() in folded]


def _with_own_levels(variables: pd.DataFrame, labels: dict[int, list]) -> pd.DataFrame:
    """Undo ``safe_cell`` on the model's levels, so that what ``impute`` wrote can be read back."""
    for j, levels in labels.items():
        if escaped := {
            safe_cell(level): level for level in levels if safe_cell(level) not in levels
        }:
            variables.isetitem(j, variables.iloc[:, j].astype(object).replace(escaped))
    return variables
