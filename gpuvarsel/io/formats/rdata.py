"""Read a data frame or a matrix from R's .rds and .rda files.

Only the parsed tree is walked, so no function, promise or method in the file is ever run.
"""

import re
import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gpuvarsel.errors import InputError
from gpuvarsel.io.common import limits
from gpuvarsel.io.common.extras import require
from gpuvarsel.io.common.names import numbered_names
from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Notes, Raw, listing, quote
from gpuvarsel.io.formats.file import InputFile
from gpuvarsel.io.formats.labelled import Labels, with_labels
from gpuvarsel.io.formats.matrices import from_matrix
from gpuvarsel.io.tidying.orientation import hint_at_transpose

OPTIONS = ("sheet",)
_VECTORS = ("LGL", "INT", "REAL", "STR")
_SPARSE = re.compile(r"[dln]g([CRT])Matrix")
_SERIALISED = rb"X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n"
_UTF8_OR_ASCII, _LATIN_1 = 8 | 64, 4


class _Object:
    """A node of the parsed tree, with its references followed."""

    def __init__(self, node: Any, encoding: str) -> None:
        while node.info.type.name == "REF":
            node = node.referenced_object
        self.node, self.encoding, self.type = node, encoding, node.info.type.name
        self.attributes = self._child(node.attributes).pairs() if node.attributes else {}
        self.classes = self.texts("class") or []

    def _child(self, node: Any) -> "_Object":
        return _Object(node, self.encoding)

    def pairs(self) -> dict[str, "_Object"]:
        """Return the members of a pair list or a list, by name."""
        if self.type == "VEC":
            names = self.texts("names") or [""] * len(self.node.value)
            items = enumerate(zip(names, self.items(), strict=True), start=1)
            return {name or str(place): item for place, (name, item) in items}
        found, node = {}, self.node
        while node.info.type.name == "LIST":
            if node.tag is not None:
                found[str(self._text(self._child(node.tag).node.value))] = self._child(
                    node.value[0]
                )
            node = node.value[1]
        return found

    def items(self) -> list["_Object"]:
        return [self._child(node) for node in self.node.value]

    def _text(self, node: Any) -> str | None:
        if node.value is None:
            return None
        marks = node.info.gp
        given = "utf-8" if marks & _UTF8_OR_ASCII else "cp1252" if marks & _LATIN_1 else None
        try:
            return node.value.decode(given or self.encoding)
        except (UnicodeDecodeError, LookupError):
            raise InputError(
                f"The file's text is not {given or self.encoding}. Name its --encoding."
            ) from None

    def values(self) -> np.ndarray:
        """Return a vector's values, with NaN or None for NA."""
        if self.type == "STR":
            return np.array([self._text(node) for node in self.node.value], dtype=object)
        values = self.node.value
        if np.ma.is_masked(values):
            return np.ma.filled(values.astype(object if self.type == "LGL" else float), np.nan)
        values = np.asarray(values)
        # R's NA is a signalling NaN, about which NumPy would warn at every use.
        return np.where(np.isnan(values), np.nan, values) if self.type == "REAL" else values

    def texts(self, attribute: str) -> list[str] | None:
        found = self.attributes.get(attribute)
        return None if found is None else found.as_texts()

    def as_texts(self) -> list[str] | None:
        return [text or "" for text in self.values()] if self.type == "STR" else None

    def numbers(self, attribute: str) -> list[Any]:
        found = self.attributes.get(attribute)
        return found.values().tolist() if found and found.type in _VECTORS else []

    @property
    def is_table(self) -> bool:
        is_matrix = self.type in _VECTORS and len(self.numbers("dim")) == 2
        return is_matrix or "data.frame" in self.classes or self.sparse_form is not None

    @property
    def sparse_form(self) -> str | None:
        """How a sparse matrix is stored: by columns (C), by rows (R) or as triplets (T)."""
        return next((found[1] for found in map(_SPARSE.fullmatch, self.classes) if found), None)


def recognises(file: InputFile) -> bool:
    """Return whether this is an .rds or .rda file."""
    return re.match(rb"RD[XAB][23]\r?\n|" + _SERIALISED, file.start) is not None


def read(file: InputFile) -> Raw:
    """Read an .rds or .rda file."""
    options, notes = file.options, file.notes
    parser = require("rdata.parser", extra="r")
    expanders = dict(parser.DEFAULT_ALTREP_MAP)
    for name in b"compact_intseq", b"compact_realseq":
        expanders[name] = partial(_expand_sequence, expanders[name])
    with warnings.catch_warnings():
        # The parser warns when it is not told the file's extension.
        warnings.simplefilter("ignore", UserWarning)
        try:
            parsed = parser.parse_data(file.content.read(), altrep_constructor_dict=expanders)
        except InputError:
            raise
        except (
            NotImplementedError,
            LookupError,
            ValueError,
            AssertionError,
            RecursionError,
        ) as error:
            raise InputError(
                "This R data file is damaged, or holds objects that cannot be read. Save the data "
                "frame or the matrix alone, with saveRDS."
            ) from error
    top = _Object(parsed.object, options.encoding or parsed.extra.encoding or "utf-8")
    table = _choose(top, options.sheet, notes)
    if "data.frame" in table.classes:
        return _data_frame(table, options, notes)
    return _sparse(table, options, notes) if table.type == "S4" else _matrix(table)


def _expand_sequence(expand: Any, state: Any) -> Any:
    """Expand a sequence such as 1:n, which is stored as its length, its start and its step."""
    length, start, step = state.value
    limits.check_size(8 * length)
    # Only the type is taken from rdata, which ends a descending sequence two elements early.
    info, first = expand(replace(state, value=np.array([1, start, 1])))
    return info, (start + step * np.arange(int(length))).astype(first.dtype)


def _tables(found: _Object, name: str, depth: int) -> dict[str, _Object]:
    if found.is_table:
        return {name: found}
    is_list = found.type in ("LIST", "VEC") and not found.classes and depth > 0
    members = found.pairs() if is_list else {}
    nested = (
        _tables(item, f"{name}${key}".lstrip("$"), depth - 1) for key, item in members.items()
    )
    return {key: table for tables in nested for key, table in tables.items()}


def _choose(top: _Object, wanted: str | None, notes: Notes) -> _Object:
    tables = _tables(top, "", 3)
    if not tables:
        what = f" but a {quote(top.classes[0])} object" if top.classes else ""
        raise InputError(
            f"This R data file holds no data frame or matrix{what}. Take the table out in R, and "
            "save it with saveRDS."
        )
    names = list(tables)
    if wanted is not None and wanted not in tables:
        there = f"there are {listing(names, 20)}" if names[0] else "there is only one table"
        raise InputError(f"--sheet names {quote(wanted)}, but {there}.")
    if wanted is None and len(names) > 1:
        raise InputError(
            f"Several objects are tables: {listing(names, 20)}. Pick one with --sheet."
        )
    if names[0]:
        notes.add(f"Read the R object {quote(wanted or names[0])}.")
    return tables[wanted or names[0]]


def _data_frame(table: _Object, options: ReadOptions, notes: Notes) -> Raw:
    items = table.items()
    limits.check_width(len(items))
    names = table.texts("names") or [""] * len(items)
    columns = [_column(item, name) for item, name in zip(items, names, strict=True)]
    row_names, n_rows = _row_names(table)
    for name, column in zip(names, columns, strict=True):
        if n_rows is not None and len(column) != n_rows:
            raise InputError(
                f"Column {quote(name)} has {len(column):,} values, in a data frame of {n_rows:,} "
                "rows. The file is damaged: save it again."
            )
    frame = pd.DataFrame(dict(enumerate(columns)))
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    texts = frozenset(name for name, item in zip(names, items, strict=True) if item.type == "STR")
    is_numbered = row_names is not None and row_names.dtype.kind == "i"
    raw = Raw(frame, names, ids=row_names, has_row_numbers=is_numbered, texts=texts)
    labels = {j: _labels(item) for j, item in enumerate(items) if "labels" in item.attributes}
    return with_labels(raw, labels, options, notes)


def _row_names(table: _Object) -> tuple[pd.Index | None, int | None]:
    """Return a data frame's row names and its length.

    ``c(NA, n)`` stands for n rows without names.
    """
    if texts := table.texts("row.names"):
        return pd.Index(texts), len(texts)
    numbers = table.numbers("row.names")
    if len(numbers) == 2 and np.isnan(numbers[0]):
        return None, abs(int(numbers[1]))
    return (pd.Index(numbers, dtype=np.int64), len(numbers)) if numbers else (None, None)


def _column(item: _Object, name: str) -> Any:
    if item.type not in _VECTORS or item.numbers("dim")[1:] not in ([], [1]):
        raise InputError(
            f"Column {quote(name)} holds a list, a matrix or complex numbers. Save each of its "
            "parts as a column of its own."
        )
    if "integer64" in item.classes:
        whole = np.asarray(item.node.value).view(np.int64)
        is_missing = whole == np.iinfo(np.int64).min
        return np.where(is_missing, np.nan, whole) if is_missing.any() else whole
    values = item.values()
    if "factor" in item.classes:
        levels = np.array([None, *item.numbers("levels")], dtype=object)
        codes = np.nan_to_num(values).astype(np.int64)
        return pd.Categorical(levels[codes], pd.Index(levels).dropna().unique())
    if "Date" in item.classes or "POSIXct" in item.classes:
        return pd.to_datetime(values, unit="D" if "Date" in item.classes else "s", errors="coerce")
    column = pd.Series(values)
    if codes := item.numbers("na_values"):
        column = column.mask(column.isin(codes))
    if span := item.numbers("na_range"):
        column = column.mask(column.between(*span))
    return column.to_numpy()


def _labels(item: _Object) -> Labels:
    names = item.attributes["labels"].texts("names") or []
    return dict(zip(item.numbers("labels"), names, strict=False))


def _ids(names: list[str] | None) -> pd.Index | None:
    return None if names is None else pd.Index(names)


def _axis_names(table: _Object, attribute: str) -> list[list[str] | None]:
    found = table.attributes.get(attribute)
    return [item.as_texts() for item in found.items()] if found else [None, None]


def _matrix(table: _Object) -> Raw:
    shape = table.numbers("dim")
    limits.check_width(shape[1])
    rows, columns = _axis_names(table, "dimnames")
    frame = pd.DataFrame(table.values().reshape(shape, order="F"), range(1, shape[0] + 1))
    names = columns or numbered_names(shape[1])
    return Raw(frame, names, has_header=columns is not None, ids=_ids(rows))


def _stored_cells(table: _Object, shape: tuple[int, ...]) -> Any:
    slots = {name: table.attributes[name].values() for name in "xijp" if name in table.attributes}
    # A pattern matrix stores only where its ones are, and a logical one may hold NA.
    values = slots["x"] if "x" in slots else np.ones(len(slots["i" if "i" in slots else "j"]))
    values = values.astype(float, copy=False)
    if table.sparse_form == "T":
        return sparse.coo_array((values, (slots["i"], slots["j"])), shape)
    if table.sparse_form == "R":
        return sparse.csr_array((values, slots["j"], slots["p"]), shape)
    return sparse.csc_array((values, slots["i"], slots["p"]), shape)


def _sparse(table: _Object, options: ReadOptions, notes: Notes) -> Raw:
    shape = tuple(table.numbers("Dim"))
    limits.check_size(8 * max(shape))
    matrix = _stored_cells(table, shape)
    axes = _axis_names(table, "Dimnames")
    if options.transpose:
        matrix, axes = matrix.T, axes[::-1]
    limits.check_width(matrix.shape[1])
    rows = pd.DataFrame(index=axes[0] or range(matrix.shape[0]))
    columns = pd.DataFrame(index=axes[1] or numbered_names(matrix.shape[1]))
    raw = replace(from_matrix(matrix, rows, columns, options), ids=_ids(axes[0]))
    hint_at_transpose(replace(raw, oriented=options.transpose), notes)
    return raw
