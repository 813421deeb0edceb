"""Learning a table's schema."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpuvarsel.encoding import kinds as rules
from gpuvarsel.encoding.codes import Codes, find_codes, without
from gpuvarsel.encoding.matrix import (
    DateError,
    Matrix,
    as_table,
    date_error,
    default_names,
    to_numbers,
)
from gpuvarsel.encoding.scales import LEAST_LEVELS, is_no_answer, places_on_a_scale
from gpuvarsel.encoding.schema import Schema
from gpuvarsel.errors import InputError, listing
from gpuvarsel.io.common.levels import MAX_LEVELS
from gpuvarsel.kinds import numeric_kinds


class Inference(NamedTuple):
    """What may be read into a table beyond its three plain kinds.

    Attributes:
        order, codes: Whether to look for ordinal columns, and for codes of missing values.
        has_no_levels: May say of a table of undeclared numbers that none of them are categories.
    """

    order: bool = False
    codes: bool = False
    has_no_levels: Callable[[Matrix], bool] = lambda _: False


def learn_schema(X: Any, kinds: Any, infer: Inference | None = None) -> tuple[Schema, Matrix]:
    """Decide the kind of every column of a table, and encode it."""
    table = as_table(X)
    try:
        return _learnt(table, kinds, infer or Inference())
    except DateError:
        raise date_error(rules.date_columns(table, kinds)) from None


def _learnt(table: Any, kinds: Any, infer: Inference) -> tuple[Schema, Matrix]:
    matrix, given_names, labels = to_numbers(table)
    names = given_names or default_names(matrix.shape[1])
    is_numbers = kinds is None and not labels and infer.has_no_levels(matrix)
    declared = rules.declared_kinds("continuous" if is_numbers else kinds, names)
    for j in [j for j in labels if declared[j] in numeric_kinds()]:
        matrix[:, j] = rules.numbers_from_text(matrix[:, j], labels.pop(j), names[j])

    may_be_ordered = (declared == "ordinal") | ((declared == "") & infer.order)
    codes: Codes = {}
    if infer.codes and not is_numbers:
        numbers = np.setdiff1d(np.flatnonzero(declared != "categorical"), list(labels))
        codes = find_codes(matrix, numbers.astype(np.int64)).plain
    for j in [j for j in labels if may_be_ordered[j]]:
        dtype = table.dtypes.iloc[j] if isinstance(table, pd.DataFrame) else None
        scale = _scale(labels[j], dtype, names[j] if declared[j] else None)
        may_be_ordered[j] = scale is not None
        if scale is not None:
            matrix[:, j] = rules.recoded(matrix[:, j], list(map(scale.index, labels[j])))
            labels[j] = scale
            for code in np.flatnonzero(list(map(is_no_answer, scale))).tolist():
                codes.setdefault(float(code), []).append(j)
    matrix = without(matrix, codes)

    decided, levels = _kinds(matrix, declared, labels, names)
    ordered = tuple(
        j
        for j, values in levels.items()
        if may_be_ordered[j] and (declared[j] or len(values) >= LEAST_LEVELS)
    )
    named = given_names is not None
    return Schema(names, named, decided, levels, labels, ordered, codes or None), matrix


def _scale(labels: list[Any], dtype: Any, declared_name: str | None) -> list[Any] | None:
    """Return a text column's labels in their order, with any that give no answer last.

    An ordered categorical has its own order. So has any other categorical that is declared ordinal,
    unless its words give one.
    """
    answers = [label for label in labels if not is_no_answer(label)]
    is_category = isinstance(dtype, pd.CategoricalDtype)
    if len(answers) < LEAST_LEVELS and declared_name is None:
        return None
    places = None if is_category and dtype.ordered else places_on_a_scale(answers)
    if places is not None:
        answers = [answers[k] for k in np.argsort(places)]
    elif declared_name is None and not (is_category and dtype.ordered):
        return None
    elif not is_category and len(answers) >= LEAST_LEVELS:
        raise InputError(
            f"Column {declared_name!r} is declared ordinal, but its levels have no known order: "
            f"{listing(answers)}. Number them, or make the column an ordered pandas Categorical."
        )
    return answers + [label for label in labels if is_no_answer(label)]


def _kinds(
    matrix: Matrix, declared: np.ndarray, labels: dict[int, list[Any]], names: list[str]
) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """Return each column's kind, and the levels of those that have any."""
    decided = np.where(declared == "", "continuous", declared)
    decided[[*labels, *np.flatnonzero(declared == "ordinal")]] = "categorical"
    few = rules.maybe_few_valued(matrix, np.where(declared == "", MAX_LEVELS, 1))
    candidates = np.union1d(few, np.flatnonzero(decided == "categorical"))
    levels = {}
    for j, (values, n_cells) in rules.distinct_values(matrix, candidates).items():
        if j in labels and not declared[j]:
            rules.check_text(labels[j], n_cells, names[j])
        if len(values) < 2:
            decided[j] = "constant" if len(values) else "empty"
        elif not declared[j] and len(values) <= min(MAX_LEVELS, n_cells / 2):
            decided[j] = "categorical"
        if decided[j] in ("categorical", "constant"):
            levels[j] = values
    rules.check_domains(matrix, declared, names)
    if (decided == "empty").all():
        raise InputError("Every cell of the table is missing. Check how it was read.")
    return decided, levels
