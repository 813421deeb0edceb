"""Deciding whether each column is continuous, a count, categorical or ordinal."""

import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gpuvarsel.encoding.matrix import (
    Matrix,
    column_blocks,
    date_error,
    default_names,
    holds_dates,
    names_of,
)
from gpuvarsel.encoding.names import column_index, places
from gpuvarsel.errors import InputError
from gpuvarsel.io.common.levels import is_like_an_id
from gpuvarsel.kinds import FAMILIES, declarable_kinds, family_of

_DATE = re.compile(r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](\d{4}|\d\d))([ T].*)?")
_NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")
_CACHED_CELLS = 1 << 16


def declared_kinds(kinds: Any, names: list[str]) -> np.ndarray:
    """Return the user's kind for each column, or an empty string."""
    declared, known = np.zeros(len(names), "U11"), declarable_kinds()
    if kinds is None:
        return declared
    if not isinstance(kinds, str | Mapping):
        raise InputError(
            f"kinds must be one of {known}, or a dict of them by column; got {kinds!r}."
        )
    place = places(names)
    for key, kind in ({None: kinds} if isinstance(kinds, str) else kinds).items():
        if kind not in known:
            raise InputError(f"Unknown kind {kind!r}. Use one of: {', '.join(known)}.")
        columns = slice(None) if key is None else column_index(key, place, len(names), "kinds")
        declared[columns] = kind
    return declared


def distinct_values(matrix: Matrix, columns: np.ndarray) -> dict[int, tuple[np.ndarray, int]]:
    """Return each of these columns' distinct values in order, and its number of observed cells."""
    found: dict[int, tuple[np.ndarray, int]] = {}
    for part, block in column_blocks(matrix, columns, packed=True):
        new, cells = _run_starts(block)
        cells += matrix.shape[0] - block.shape[1]
        flat, ends = block[new].astype(float), new.sum(1).cumsum().tolist()
        values = (flat[start:end] for start, end in pairwise([0, *ends]))
        found.update(zip(part.tolist(), zip(values, cells.tolist(), strict=True), strict=True))
    return {j: found[j] for j in columns.tolist()}


def _run_starts(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sort each row in place. Return where a new value begins, and each row's count of values."""
    block.sort(axis=1)
    new = ~np.isnan(block)
    cells = new.sum(1)
    new[:, 1:] &= block[:, 1:] != block[:, :-1]
    return new, cells


def maybe_few_valued(matrix: Matrix, most: np.ndarray) -> np.ndarray:
    """Return the columns whose first rows have no more than ``most`` values each."""
    columns = np.arange(matrix.shape[1])
    for n_rows in (512 if sparse.issparse(matrix) else 16, 4096):
        blocks = column_blocks(matrix[:n_rows], columns, packed=True)
        few = [part[_run_starts(block)[0].sum(1) <= most[part]] for part, block in blocks]
        columns = np.sort(np.concatenate(few)) if few else columns
        if n_rows >= matrix.shape[0]:
            break
    return columns


def numbers_from_text(codes: np.ndarray, labels: list[Any], name: str) -> np.ndarray:
    """Return the values of a text column that must be numeric."""
    numbers = []
    for label in labels:
        try:
            numbers.append(float(label))
        except ValueError:
            numbers.append(np.inf)
        if np.isinf(numbers[-1]):
            raise InputError(
                f"Column {name!r} must hold finite numbers, but it has {label!r}. Correct the "
                "value, or fit the column as categorical."
            )
    return recoded(codes, numbers)


def recoded(codes: np.ndarray, values: list[Any]) -> np.ndarray:
    """Replace code k by ``values[k]``. NaN stays."""
    return np.array([*values, np.nan])[np.nan_to_num(codes, nan=-1).astype(np.int64)]


def words_among(labels: list[Any]) -> list[Any]:
    """Return the labels that do not read as numbers."""
    return [label for label in labels if not _NUMBER.fullmatch(str(label))]


def _are_dates(labels: list[Any]) -> bool:
    return bool(labels) and all(isinstance(text, str) and _DATE.fullmatch(text) for text in labels)


def date_columns(table: Any, kinds: Any) -> list[str]:
    """Return every column that would be refused for its dates."""
    frame = pd.DataFrame(table)
    names = names_of(table) or default_names(frame.shape[1])
    declared, found = declared_kinds(kinds, names), []
    for j, dtype in enumerate(frame.dtypes):
        values = [] if dtype.kind in "fiub" else frame.iloc[:, j].dropna().tolist()
        if holds_dates(dtype, values) or (not declared[j] and _are_dates(values)):
            found.append(names[j])
    return found


def check_text(labels: list[Any], n_cells: int, name: str) -> None:
    """Refuse a text column that the user has not called categorical, and that does not look it."""
    if _are_dates(labels):
        raise date_error([name])
    if is_like_an_id(len(labels), n_cells):
        words = words_among(labels)
        remedy = (
            "If it names the rows, make it the index (--id); otherwise leave it out (--exclude)."
        )
        if 2 * len(words) < len(labels):
            stray = f", after correcting {words[0]!r}" if words else ""
            remedy = f"If it holds measurements, convert it to numbers{stray}. {remedy}"
        raise InputError(
            f"Column {name!r} is text with {len(labels)} distinct values in {n_cells} cells, so "
            f"it cannot describe clusters. {remedy}"
        )


def check_domains(matrix: Matrix, kinds: np.ndarray, names: list[str], first_row: int = 0) -> None:
    """Refuse a value that its column's declared family cannot take, such as a count of 2.5."""
    for kind in FAMILIES:
        family, columns = family_of(kind), np.flatnonzero(kinds == kind)
        if sparse.issparse(matrix) and len(columns) and not family.is_outside(np.zeros(1)).any():
            is_suspect = np.zeros(matrix.shape[1], bool)
            for first in range(0, matrix.nnz, _CACHED_CELLS):
                stored = slice(first, first + _CACHED_CELLS)
                is_suspect[matrix.indices[stored][family.is_outside(matrix.data[stored])]] = True
            columns = columns[is_suspect[columns]]
        for part, block in column_blocks(matrix, columns):
            if (is_bad := family.is_outside(block)).any():
                j, row = np.argwhere(is_bad)[0]
                raise InputError(
                    f"Column {names[part[j]]!r} is a {kind}, but row {first_row + row + 1} holds "
                    f"{str(block[j, row]).removesuffix('.0')}. {family.domain}: correct the "
                    "value, or fit the column as continuous."
                )
