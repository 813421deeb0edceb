"""Codes for a missing value that hold in some columns only, written as in ``Q*=0``."""

import numpy as np

from gpuvarsel.errors import InputError
from gpuvarsel.io.common.cells import any_number
from gpuvarsel.io.common.options import Options
from gpuvarsel.io.common.patterns import HOW, matching
from gpuvarsel.io.common.raw import Raw, quote
from gpuvarsel.io.steps.ids import as_labels


def without_column_codes(raw: Raw, options: Options) -> Raw:
    """Blank them. Text such as ``<=LOD`` names no column, and is a code like any other."""
    for given in sorted(code for code in options.na_values if "=" in code):
        pattern, _, code = given.rpartition("=")
        names, number = set(matching(pattern, raw.names)), any_number(code)
        if not names and number is not None and ("*" in pattern or pattern[-1:].isalnum()):
            raise InputError(f"--na {quote(given)} matches no column. {HOW}")
        columns = {}
        for j in (j for j, name in enumerate(raw.names) if name in names):
            column = raw.frame.iloc[:, j]
            cells = as_labels(column)
            codes = {
                c for c in {*cells} if c == code or (number is not None and any_number(c) == number)
            }
            columns[j] = column.mask(np.isin(cells, list(codes))).array
        raw = raw.with_columns(columns)
    return raw
