"""Outcomes and predictors, checked. No model is needed, so a command checks them first."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy import sparse

from gpuvarsel.data.dask_dataset import DaskDataset
from gpuvarsel.data.dataset import Dataset, MemoryDataset
from gpuvarsel.encoding.from_r import with_missing
from gpuvarsel.encoding.matrix import as_table, default_names, holds_dates, to_numbers
from gpuvarsel.encoding.schema import spelling
from gpuvarsel.errors import InputError, listing
from gpuvarsel.io.common.levels import MAX_LEVELS
from gpuvarsel.io.common.sparse_frames import dense_column
from gpuvarsel.preparation.covariates import refuse_other_order

#: The most categories of an outcome.
MOST_CATEGORIES = 30
#: A variable is compared with an outcome in full only if they agree in this many rows, twice.
FIRST_ROWS = 32

_EVENTS = {0.0: 0.0, 1.0: 1.0, "no": 0.0, "yes": 1.0}


@dataclass(frozen=True)
class AuxiliaryVariable:
    """An outcome or a predictor: a value for each of the table's rows, or NaN.

    Attributes:
        categories: What the values 0, 1, ... stand for, if it is categorical.
        events: If the values are times: 1 for an event, and 0 where the row was censored.
    """

    name: str
    values: np.ndarray
    categories: list[Any] | None = None
    events: np.ndarray | None = None


def checked(
    outcomes: Any,
    survival: Any,
    X: Any,
    variables: Any,
    adjusted: Collection[str] = (),
    continuous: Collection[str] = (),
) -> list[AuxiliaryVariable]:
    """Check the outcomes and the survival, which must be foreign to the fit, and encode them.

    ``variables`` has the columns of ``X`` that are clustered, and ``adjusted`` the covariates.
    Outcomes that are named in ``continuous`` are numbers, however few their values.
    """
    if outcomes is None and survival is None:
        raise InputError("There is nothing to relate. Give outcomes, or survival=(times, events).")
    table = variables if isinstance(variables, DaskDataset) else as_table(variables)
    plain = [] if outcomes is None else _columns(outcomes, "outcomes", X, table.shape[0])
    pair = [] if survival is None else _pair(survival, X, table.shape[0])
    _refuse_repeated(plain + pair[:1], "outcome")
    _require_external(plain + pair, table, adjusted, "outcome")
    found = [_outcome(column, column.name in continuous, "outcome") for column in plain]
    return found + ([_survival(*pair)] if pair else [])


def checked_predictors(
    predictors: Any, X: Any, variables: Any, adjusted: Collection[str] = ()
) -> list[AuxiliaryVariable]:
    """Return the predictors of membership, which must be as foreign to the fit as outcomes."""
    table = variables if isinstance(variables, DaskDataset) else as_table(variables)
    columns = _columns(predictors, "predictors", X, table.shape[0])
    _refuse_repeated(columns, "predictor")
    _require_external(columns, table, adjusted, "predictor")
    return [_outcome(column, False, "predictor") for column in columns]


def _refuse_repeated(columns: list[pd.Series], role: str) -> None:
    names = [str(column.name) for column in columns]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two {role}s are named {repeated[0]!r}. Give each one once.")


def _columns(given: Any, argument: str, X: Any, n_rows: int) -> list[pd.Series]:
    given = given.detach().cpu().numpy() if isinstance(given, torch.Tensor) else given
    try:
        frame = pd.DataFrame(given)
    except (TypeError, ValueError):
        raise InputError(
            f"{argument} must hold the values themselves, one for each row, such as "
            "table[['income']] or table['months']."
        ) from None
    if len(frame) != n_rows or not frame.shape[1]:
        raise InputError(
            f"{argument} has the shape {frame.shape}, and the table has {n_rows:,} rows. "
            "Give a value for each row, and NaN where it is missing."
        )
    refuse_other_order(frame if isinstance(given, Mapping) else given, X, argument)
    frame = with_missing(frame.infer_objects(), (np.int32, np.int64))
    is_alone = frame.shape[1] == 1
    unnamed = argument.removesuffix("s") + ("" if is_alone else " {}")
    has_names = not isinstance(frame.columns, pd.RangeIndex)
    return [
        pd.Series(dense_column(column).array, name=str(name) if has_names else unnamed.format(j))
        for j, (name, column) in enumerate(frame.items(), 1)
    ]


def _pair(survival: Any, X: Any, n_rows: int) -> list[pd.Series]:
    pair: list[pd.Series] = []
    if isinstance(survival, pd.DataFrame):
        pair = _columns(survival, "survival", X, n_rows)
    elif isinstance(survival, tuple | list) and len(survival) == 2:
        for given, name in zip(survival, ("times", "events"), strict=True):
            pair += _columns(given, name, X, n_rows)
    if len(pair) != 2:
        raise InputError(
            "survival must be a pair of times and events, such as (table['months'], table['died'])."
        )
    return pair


def _refuse_unusable(column: pd.Series, role: str) -> None:
    if column.isna().all():
        raise InputError(f"The {role} {column.name!r} is empty. Leave it out.")
    values = column.dropna() if column.dtype == object else ()
    if column.dtype.kind == "c" or holds_dates(column.dtype, values):
        raise InputError(
            f"The {role} {column.name!r} holds dates, durations or complex numbers. Turn it into "
            "plain numbers, such as days since the start."
        )


def _require_external(
    columns: list[pd.Series], table: Any, adjusted: Collection[str], role: str
) -> None:
    """Refuse a column that the fit used, be it by its name or as a copy under another."""
    if isinstance(data := table, DaskDataset):
        names = (data.schema or data).names if data.is_named else None
        labels: dict[int, list[Any]] = {}
    else:
        matrix, names, labels = to_numbers(table)
        data = MemoryDataset(matrix)
    for column, name in ((column, column.name) for column in columns):
        _refuse_unusable(column, role)
        if name in adjusted:
            raise InputError(
                f"The fit was adjusted for the {role} {name!r}, which took its differences out of "
                "the clusters. Fit again without adjusting for it."
            )
        if name in (names or ()):
            twin, how = name, "is a variable"
        elif (j := _copy_of(_finite(column, role), data, labels)) is not None:
            twin = (names or default_names(j + 1))[j]
            how = "is a variable" if twin == name else f"is a copy of {twin!r}, a variable"
        else:
            continue
        raise InputError(
            f"The {role} {name!r} {how} of the fit, so the clusters would differ in it by "
            f"construction. Fit again without {twin!r}."
        )


def _encoded(column: pd.Series) -> tuple[np.ndarray, list[Any] | None]:
    """Return a column as numbers, and what those stand for if it is not numeric."""
    matrix, _, labels = to_numbers(column.to_frame())
    return matrix[:, 0], labels.get(0)


def _copy_of(column: pd.Series, data: Dataset, labels: dict[int, list[Any]]) -> int | None:
    """Return a variable that has the same values wherever both have one, and varies there."""
    values, own = _encoded(column)
    rows = np.flatnonzero(~np.isnan(values))

    def cells(some: np.ndarray, columns: Any) -> np.ndarray:
        block = data.sample(some, columns).matrix
        return block.toarray() if sparse.issparse(block) else block

    def agree(block: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        return (np.isclose(block, wanted[:, None], 1e-6, 0) | np.isnan(block)).all(0)

    # A rare outcome's first rows are all 0, as are those of most sparse columns.
    extremes = rows[np.argsort(values[rows], kind="stable")[-FIRST_ROWS:]]
    first = np.union1d(rows[:FIRST_ROWS], extremes)
    for j in np.flatnonzero(agree(cells(first, None), values[first])).tolist():
        whole = cells(rows, np.array([j]))
        seen = whole[~np.isnan(whole)]
        is_shared = 2 * len(seen) > len(rows) and np.ptp(seen) > 0
        if is_shared and labels.get(j) == own and agree(whole, values[rows])[0]:
            return j
    return None


def _finite(column: pd.Series, role: str) -> pd.Series:
    if len(bad := np.flatnonzero(column.isin([np.inf, -np.inf]))):
        raise InputError(
            f"The {role} {column.name!r} is infinite in row {bad[0] + 1}. Correct it, or mark it "
            "as missing."
        )
    return column


def _numbers(column: pd.Series, role: str) -> np.ndarray:
    numbers = pd.to_numeric(column.astype(object), errors="coerce")
    if len(bad := np.flatnonzero(numbers.isna() & column.notna())):
        raise InputError(
            f"The {role} {column.name!r} has {column.iloc[bad[0]]!r} in row {bad[0] + 1}, among "
            "its numbers. Correct it, or mark it as missing."
        )
    return _finite(numbers, role).to_numpy(float, na_value=np.nan)


def _outcome(column: pd.Series, is_continuous: bool, role: str) -> AuxiliaryVariable:
    """Encode a column as numbers or as categories.

    An outcome's kind is decided as a variable's is. A predictor's numbers are numbers.
    """
    name, is_declared = str(column.name), isinstance(column.dtype, pd.CategoricalDtype)
    codes, labels = _encoded(column)
    values, n_seen = np.unique(codes[~np.isnan(codes)]), int(column.notna().sum())
    if len(values) < 2:
        raise InputError(
            f"The {role} {name!r} has one value in every row, so no cluster can differ in it. "
            "Leave it out."
        )
    is_few = role == "outcome" and len(values) <= min(MAX_LEVELS, n_seen / 2)
    n_numbers = sum(isinstance(spelling(each), float) for each in labels or values[:1].tolist())
    is_numbers = not is_declared and (labels is None or 2 * n_numbers > len(labels))
    if is_continuous or (is_numbers and not is_few):
        return AuxiliaryVariable(name, _numbers(column, role))
    if len(values) > min(MOST_CATEGORIES, max(n_seen / 2, 2)):
        raise InputError(
            f"The {role} {name!r} has {len(values):,} categories in {n_seen:,} rows, such as "
            f"{listing(labels or [], 3)}. Join the rare ones, or leave it out."
        )
    whole = [int(value) if value.is_integer() else value for value in values.tolist()]
    places = np.where(np.isnan(codes), np.nan, np.searchsorted(values, codes))
    return AuxiliaryVariable(name, places, labels or whole)


def _survival(times: pd.Series, events: pd.Series) -> AuxiliaryVariable:
    values = _numbers(times, "outcome")
    if len(negative := np.flatnonzero(values < 0)):
        raise InputError(
            f"The time {times.name!r} is {values[negative[0]]:g} in row {negative[0] + 1}. Times "
            "count from 0, so correct it, or mark it as missing."
        )
    codes, found = pd.factorize(events)
    meanings = [_EVENTS.get(spelling(str(each).lower())) for each in found]
    if None in meanings:
        raise InputError(
            f"The event {events.name!r} holds {listing(found.tolist(), 5)}. Write 1, true or yes "
            "for an event, and 0, false or no for a row that was censored."
        )
    happened = np.array([*meanings, np.nan], float)[codes]
    values = np.where(np.isnan(happened), np.nan, values)
    if not (happened[~np.isnan(values)] == 1).any():
        raise InputError(
            f"No row with a time in {times.name!r} has an event in {events.name!r}, so there is no "
            "survival to compare. Write 1 for an event."
        )
    if np.nanmin(values) == np.nanmax(values):
        raise InputError(
            f"The time {times.name!r} has one value in every row. Give {events.name!r} as a plain "
            "outcome instead."
        )
    return AuxiliaryVariable(str(times.name), values, events=happened)
