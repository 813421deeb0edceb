"""Read Weka's ARFF, dense or sparse, with the names and types that ``@attribute`` gives."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpuvarsel.errors import InputError, counted
from gpuvarsel.io.common import limits
from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Raw, quote
from gpuvarsel.io.formats.file import InputFile
from gpuvarsel.io.text.dialect import iter_lines

OPTIONS = ("skip_lines",)
_START = re.compile(rb"(?i)(?>(?:\s*+%[^\n]*+)*)\s*+@(?:relation|attribute)\s")
# To Weka a comma is a space, and % starts a comment anywhere outside quotation marks.
_TOKEN = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|%.*|[{}]|[^\s,{}%]+""")
_SPECIAL = re.compile(r"""['"%{]""")
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t"}
_NUMERIC = ("numeric", "real", "integer")
_DATE_FIELDS = {"yyyy": "%Y", "yy": "%y", "MMM": "%b", "MM": "%m", "dd": "%d", "HH": "%H"}
_DATE_FIELDS |= {"mm": "%M", "ss": "%S", "SSS": "%f", "'": ""}
_WEIGHT = "instance_weight"


class _Attribute(NamedTuple):
    """A column, as its ``@attribute`` line declares it."""

    name: str
    type: str
    details: list[str]
    """The levels of a nominal attribute, or the pattern of a date."""


def recognises(file: InputFile) -> bool:
    """Return whether this is an ARFF file."""
    return _START.match(file.text) is not None


def read(file: InputFile) -> Raw:
    """Read an ARFF file."""
    options, notes = file.options, file.notes
    lines = _token_lines(file.text)
    attributes = _header(lines)
    limits.check_width(len(attributes))
    # What a sparse row leaves out is 0, which for a nominal attribute is its first level.
    zeros = [repr(each.details[0]) if each.type == "nominal" else "0" for each in attributes]
    rows = dict(lines)
    if any(tokens[0] == "{" for tokens in rows.values()):
        _check_filled_size(len(rows), len(attributes))
    numbers, weights = list(rows), []
    cells = np.empty((len(rows), len(attributes)), dtype=object)
    for row, number in enumerate(numbers):
        tokens = rows.pop(number)
        is_weighted = len(tokens) > 3 and tokens[-3] == "{" and tokens[-1] == "}"
        weights.append(tokens[-2] if is_weighted else "1")
        cells[row] = _cells(tokens[:-3] if is_weighted else tokens, zeros, number)
    columns = {j: _column(cells[:, j], each, numbers, options) for j, each in enumerate(attributes)}

    annotations = None
    if set(weights) - {"1"}:
        annotations = pd.DataFrame({_WEIGHT: weights}, dtype=object)
        if not options.claims(_WEIGHT):
            notes.caution(f"The rows have weights. To use them, pass --weights {_WEIGHT}.")
    names = [each.name for each in attributes]
    texts = frozenset(each.name for each in attributes if each.type == "string")
    frame = pd.DataFrame(columns, numbers)
    return Raw(frame, names, "line", annotations=annotations, texts=texts)


def _check_filled_size(n_rows: int, n_columns: int) -> None:
    try:
        limits.check_size(8 * n_rows * n_columns)
    except InputError as error:
        raise InputError(
            f"Sparse ARFF is read with its zeros, here as {n_rows:,} rows of {n_columns:,} cells. "
            f"{error} A sparse matrix in an .h5ad file stays sparse."
        ) from None


def _token_lines(data: bytes) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(iter_lines(data), start=1):
        if _SPECIAL.search(line):
            tokens = [token for token in _TOKEN.findall(line) if token[0] != "%"]
        else:
            tokens = line.replace(",", " ").split()
        if tokens:
            yield number, tokens


def _unquoted(token: str) -> str:
    if len(token) < 2 or token[0] not in "'\"" or token[-1] != token[0]:
        return token
    return re.sub(r"\\(.)", lambda found: _ESCAPES.get(found[1], found[1]), token[1:-1])


def _header(lines: Iterator[tuple[int, list[str]]]) -> list[_Attribute]:
    attributes: list[_Attribute] = []
    for number, (keyword, *rest) in lines:
        if keyword.lower() == "@data" and attributes:
            return attributes
        # KEEL's dialect also lists the inputs and the outputs.
        if keyword.lower() in ("@relation", "@inputs", "@input", "@outputs", "@output"):
            continue
        if keyword.lower() != "@attribute" or len(rest) < 2:
            raise InputError(f"Line {number} should be an ARFF @attribute, with a name and a type.")
        name, kind = _unquoted(rest[0]), rest[1].lower().partition("[")[0]
        details = [_unquoted(token) for token in rest[2:] if token != "}"]
        if kind == "{" and details and rest[-1] == "}":
            kind = "nominal"
        elif kind not in (*_NUMERIC, "string", "date"):
            raise InputError(
                f"Line {number} gives {quote(name)} the type {quote(rest[1])}. Only numeric, "
                "string, date and {listed} attributes are read. Quote a name that has spaces."
            )
        attributes.append(_Attribute(name, kind, details))
    raise InputError("The ARFF file ends before its @data. Download it again.")


def _cells(tokens: list[str], zeros: list[str], number: int) -> list[str]:
    if tokens[0] != "{":
        if len(tokens) != len(zeros):
            raise InputError(
                f"Line {number} has {counted(len(tokens), 'value')} for {len(zeros):,} attributes. "
                "Write ? for a missing value, quote values that have spaces or commas, and check "
                f"that the file is complete. --skip-lines {number} leaves it out."
            )
        return tokens
    places, values = tokens[1:-1:2], tokens[2:-1:2]
    are_places = all(place.isdecimal() and int(place) < len(zeros) for place in places)
    if tokens[-1] != "}" or len(places) != len(values) or not are_places:
        raise InputError(
            f"Line {number} is not a whole sparse row, such as {{0 1.5, 3 yes}}, with attributes "
            f"from 0 to {len(zeros) - 1}. Check that the file is complete."
        )
    cells = zeros.copy()
    for place, value in zip(places, values, strict=True):
        cells[int(place)] = value
    return cells


def _column(
    tokens: np.ndarray, attribute: _Attribute, numbers: list[int], options: ReadOptions
) -> Any:
    codes, distinct = pd.factorize(tokens)
    texts = [None if token == "?" else _unquoted(token) for token in distinct]
    texts = [None if text in options.na_values else text for text in texts]
    values = pd.Series(texts, dtype=object)
    if attribute.type == "string":
        return values.to_numpy()[codes]
    if attribute.type == "nominal":
        levels = list(dict.fromkeys(attribute.details))
        typed = pd.Series(pd.Categorical.from_codes(pd.Index(levels).get_indexer(values), levels))
    elif attribute.type == "date":
        pattern = "".join(attribute.details[:1]) or "ISO8601"
        form = re.sub("|".join(_DATE_FIELDS), lambda found: _DATE_FIELDS[found[0]], pattern)
        typed = pd.to_datetime(values, format=form, errors="coerce")
        if typed.isna().sum() > values.isna().sum():
            return values.to_numpy()[codes]
    else:
        values[values == "NaN"] = None
        typed = pd.to_numeric(values, errors="coerce")
    for stray in np.flatnonzero(typed.isna() & values.notna())[:1]:
        what = "one of its listed values" if attribute.type == "nominal" else "a number"
        raise InputError(
            f"{quote(texts[stray])} on line {numbers[np.argmax(codes == stray)]}, in "
            f"{quote(attribute.name)}, is not {what}. Correct it, or pass it to --na."
        )
    return typed.iloc[codes].set_axis(numbers)
