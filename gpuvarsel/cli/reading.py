"""The reading flags, and a file as the table to fit."""

import os
import re
import warnings
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from gpuvarsel.cli import roles as flagged
from gpuvarsel.cli.parser import is_auto
from gpuvarsel.errors import FitWarning, InputError
from gpuvarsel.io import Source, read_source
from gpuvarsel.io.common.lazy_table import LazyTable, largest_loaded
from gpuvarsel.io.common.levels import ids_to_leave_out
from gpuvarsel.io.common.patterns import by_name
from gpuvarsel.io.common.sparse_frames import collector_paused, dense_column
from gpuvarsel.io.common.sparse_table import Table, compress_if_sparse
from gpuvarsel.io.tidying.design import is_weight_name
from gpuvarsel.kinds import numeric_kinds
from gpuvarsel.results.origin import Origin
from gpuvarsel.wording.reading import (
    NO_CLUSTER_NEEDED,
    level_for_each_row,
    maybe_truth,
    maybe_weights,
)

_GROUP_NAMES = ("class", "label", "target", "cluster")
#: More excluded columns than this are genes or items, and the clusters are not compared with each.
_MOST_COMPARED = 50
_MASS_NAME = re.compile(r"(.*_)?(weights?|wg?h?t|gewicht|poids|peso)(_.*|\d*)")


@dataclass(frozen=True)
class CommandInput:
    """The variables, indexed by the rows' ids, and what the user said about them.

    Attributes:
        annotations: All that is known of the rows and is not clustered, but for their weights
            and outcomes. An outcome would be compared again there, with no regard to errors or
            censoring.
        outcomes, survival: The columns of ``--outcome``, and those of ``--survival``.
        numbers: The columns that ``--kind`` declares to be numbers.
        predictors, labels: The columns of ``--predictor``, and that of ``--labels``.
    """

    table: Table | LazyTable
    origin: Origin
    truth: pd.Series | None = None
    kinds: str | dict[str, str] | None = None
    covariates: pd.DataFrame | None = None
    batch: pd.Series | None = None
    weights: pd.Series | None = None
    annotations: pd.DataFrame | None = None
    outcomes: pd.DataFrame | None = None
    survival: pd.DataFrame | None = None
    numbers: Sequence[str] = ()
    predictors: pd.DataFrame | None = None
    labels: pd.Series | None = None


def reading_options(arguments: Namespace) -> dict[str, Any]:
    """Return the reading flags, as arguments of ``read_source``."""
    names: tuple[str, ...] = ("id", "transpose", "sep", "decimal", "encoding", "header", "sheet")
    names += ("header_line", "skip_lines", "columns", "pivot", "layer", "samples", "include")
    return {name: getattr(arguments, name) for name in names} | {"na_values": arguments.na}


def lazy_above(arguments: Namespace) -> int:
    """Return the bytes beyond which a table stays on disk.

    A cluster is for passes, so with one every table that can stay on disk does.
    """
    return 0 if arguments.scheduler else largest_loaded(arguments.memory)


def is_pipe(file: str) -> bool:
    """Return whether a file can be read only once."""
    path = Path(os.path.expanduser(file))
    return path.is_fifo() or path.is_char_device()


def warn_of(cautions: Sequence[str]) -> None:
    """Raise each caution as a warning."""
    for caution in cautions:
        warnings.warn(caution, FitWarning, stacklevel=2)


def with_ids(source: Source) -> pd.DataFrame:
    """Return the table. Rows without ids are numbered from 1, as messages number them."""
    if source.id_column is not None:
        return source.table
    table = source.table.copy(deep=False)
    table.index = pd.RangeIndex(1, len(table) + 1)
    return table


@collector_paused()
def read_input(arguments: Namespace) -> CommandInput:
    """Read the command's file, and set aside the columns that its flags name."""
    source, roles, by_column, for_all = _read_with_roles(arguments)
    truth, adjusted, weights = roles["--truth"], roles["--adjust"], roles["--weights"]
    batch = next(iter(roles["--batch"]), None)
    outcomes = list(dict.fromkeys([*roles["--outcome"], *roles["--survival"]]))
    predictors, labels = roles["--predictor"], roles["--labels"]
    aside = list(dict.fromkeys(name for names in roles.values() for name in names))
    aside += [name for name in source.from_sheet if name in source.table and name not in aside]
    is_lazy = isinstance(source.matrix, LazyTable)
    if is_auto(arguments) and not is_lazy and "categorical" in (for_all, *by_column.values()):
        variables = [name for name in source.table if name not in aside]
        declared = [name for name in variables if by_column.get(name, for_all) == "categorical"]
        source = _without_ids(source, variables, declared, may_label=arguments.id is None)
    whole = with_ids(source)
    for names, users in (
        (adjusted + weights, "--adjust and --weights"),
        (roles["--batch"], "--batch"),
        (outcomes, "an outcome"),
        (predictors + labels, "--predictor and --labels"),
    ):
        if ids := [name for name in names if name not in whole]:
            raise InputError(
                f"{ids[0]!r} labels the rows, so {users} cannot use it. Name another column, or "
                "another --id."
            )
    table = whole.drop(columns=aside, errors="ignore") if aside else whole
    table = table if source.matrix is None else replace(source.matrix, index=whole.index)
    if table.columns.empty:
        flags = " and ".join(flag for flag, names in roles.items() if names)
        raise InputError(f"There are no variables to cluster after {flags}. Set fewer aside.")

    kinds = {name: kind for name, kind in by_column.items() if name in table}
    if for_all and kinds:
        kinds = dict.fromkeys(table.columns, for_all) | kinds
    hints = [
        maybe_truth(name)
        for name in table.columns
        if name.lower() in _GROUP_NAMES and name not in by_column
    ]
    if not isinstance(table, LazyTable):
        hints += [maybe_weights(name) for name in _like_weights(table) if name not in by_column]
        table = compress_if_sparse(table) if is_auto(arguments) else table
    warn_of(hints)
    origin = Origin(
        name=arguments.file,
        id_column=source.id_column,
        excluded=[
            name
            for name in roles["--exclude"]
            if name not in (*truth, *adjusted, *weights, *outcomes, *predictors, *labels, batch)
        ],
        notes=source.plain_notes,
        cautions=[*source.cautions, *hints],
        adjusted=adjusted,
        weights=next(iter(weights), None),
        batch=batch,
    )
    uncompared = set(origin.excluded if len(origin.excluded) > _MOST_COMPARED else ())
    known = {
        name: _plain(whole[name], by_column.get(name))
        for name in aside
        if name in whole and name not in weights and name not in uncompared
    }
    if (is_auto(arguments) or arguments.samples) and source.annotations is not None:
        known |= {str(n): _plain(each, by_column.get(n)) for n, each in source.annotations.items()}
    beside = pd.DataFrame({name: each.array for name, each in known.items()}, whole.index)
    return CommandInput(
        table,
        origin,
        truth=_truth(whole, *truth) if truth else None,
        kinds=kinds or for_all,
        covariates=beside[adjusted] if adjusted else None,
        batch=beside[batch] if batch else None,
        weights=_plain(whole[weights[0]], None) if weights else None,
        annotations=beside.drop(columns=[name for name in outcomes + labels if name not in truth]),
        outcomes=beside[roles["--outcome"]] if roles["--outcome"] else None,
        survival=beside[roles["--survival"]] if roles["--survival"] else None,
        numbers=[name for name, kind in by_column.items() if kind in numeric_kinds()],
        predictors=beside[predictors] if predictors else None,
        labels=beside[labels[0]] if labels else None,
    )


def _read_with_roles(
    arguments: Namespace,
) -> tuple[Source, flagged.Roles, dict[str, str], str | None]:
    """Return the file, the columns of each flag, the columns' own kinds, and the kind of all."""
    kinds, given = dict(arguments.kind), flagged.as_given(arguments)
    for_all = kinds.pop(None, None)
    needed = [name for flag, names in given.items() if flag != "--exclude" for name in names]
    source = read_source(
        arguments.file,
        **reading_options(arguments),
        kinds=for_all or kinds or None,
        keep=[*needed, *given["--exclude"], *(kinds if for_all else ())],
        exclude=set(given["--exclude"]).difference(needed),
        as_matrix=True,
        lazy_above=lazy_above(arguments),
    )
    is_idle = arguments.scheduler and not isinstance(source.matrix, LazyTable)
    warn_of([*source.cautions, *[NO_CLUSTER_NEEDED] * bool(is_idle)])
    columns = dict.fromkeys([*source.table.columns, *source.excluded])
    unread = [] if source.matrix is None else source.matrix.columns.tolist()
    facts = [] if source.annotations is None else list(map(str, source.annotations.columns))
    roles = flagged.resolved(given, columns, source.table.index.name, [*facts, *unread])
    columns |= dict.fromkeys([*unread, *source.from_sheet] if kinds else [])
    for pattern in kinds.keys() - {source.table.index.name}:
        flagged.require("--kind", pattern, columns, facts)
    return source, roles, by_name(kinds, columns), for_all


def _without_ids(
    source: Source, variables: list[str], categorical: list[str], *, may_label: bool
) -> Source:
    """Drop the ids that ``--kind`` took in, so that the model will not ask new rows for them.

    The first that holds text or whole numbers and never repeats labels the rows, if none does yet.
    """
    table, dtypes = source.table, source.table.dtypes.to_dict()
    dense = (name for name in categorical if not isinstance(dtypes[name], pd.SparseDtype))
    n_levels = {name: table[name].nunique() for name in dense}
    if not (ids := ids_to_leave_out(n_levels, len(table), len(variables))):
        return source
    labels = [name for name in ids if dtypes[name].kind != "f" and n_levels[name] == len(table)]
    if labels and may_label and source.id_column is None:
        table = table.set_index(labels[0])
        source = replace(source, id_column=labels[0])
    notes = [*source.notes, level_for_each_row(ids)]
    return replace(source, table=table.drop(columns=ids, errors="ignore"), notes=notes)


def _plain(column: pd.Series, kind: str | None) -> pd.Series:
    """Return a column that is set aside: dense, and categorical if ``--kind`` says so."""
    column = dense_column(column)
    return column.astype("category") if kind in ("categorical", "ordinal") else column


def _like_weights(table: Table) -> list[str]:
    """Return columns with the name of a survey weight.

    ``weight`` is a mass, unless its mean is 1.
    """
    found = []
    for name in table.columns:
        plain = re.sub(r"[\W_]+", "_", name.lower()).strip("_")
        is_named = is_weight_name(plain)
        if (is_named or _MASS_NAME.fullmatch(plain)) and table[name].dtype.kind in "iuf":
            values = pd.Series(table[name].to_numpy(float, na_value=float("nan")))
            is_scaled = abs(values.mean() - 1) < 0.05 and values.nunique() > 2
            if values.min() >= 0 and (is_named or is_scaled):
                found.append(name)
    return found


def _truth(table: pd.DataFrame, name: str) -> pd.Series:
    truth = table[name] if name in table else table.index.to_series()
    if truth.isna().all():
        raise InputError(f"The --truth column {name!r} is empty. Name another, or leave it out.")
    return truth
