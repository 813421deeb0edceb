"""A file's cells as it has them, for ``impute`` to hand back.

The table of ``read_source`` will not do for that: it leaves out spare id columns, makes 7 of 007,
and may round the seventeenth digit of a number.
"""

import os
from argparse import Namespace
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from gpuvarsel.cli.reading import reading_options
from gpuvarsel.io import Source
from gpuvarsel.io.common.names import unique_names
from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Notes, Raw
from gpuvarsel.io.formats import delimited
from gpuvarsel.io.formats.detect import format_of
from gpuvarsel.io.formats.file import InputFile
from gpuvarsel.io.layouts.shared import padded
from gpuvarsel.io.text.dialect import iter_lines, split_rows
from gpuvarsel.io.tidying.margins import drop_empty_columns


def as_written(
    arguments: Namespace, source: Source, variables: set[str]
) -> tuple[pd.DataFrame, list[str]]:
    """Return the rows of ``source`` with all of the file's columns, and its names for those.

    A file that was turned or pivoted comes back as it was read, with its samples in rows.
    """
    if source.rows is None:
        table, names = source.table.copy(deep=False), source.table.columns.tolist()
        ids = None if source.id_column is None else table.index
    else:
        raw = drop_empty_columns(_read_again(arguments, source))
        raw = raw.rows(raw.frame.index.isin(source.rows))
        names, ids = unique_names(raw.names, Notes()), raw.ids
        table = raw.frame.copy()
        for j, name in enumerate(names):
            if name in source.table and table.dtypes.iloc[j].kind == "O":
                cells = _with_plain_numbers(table.iloc[:, j], source.table[name], name in variables)
                table.isetitem(j, cells)
        table.columns = raw.names if raw.has_header else names
    if ids is not None:
        table.insert(0, ids.name or "id", ids.to_numpy(), allow_duplicates=True)
        names = ["", *names]
    return table.reset_index(drop=True), names


def _read_again(arguments: Namespace, source: Source) -> Raw:
    # Value labels must come back as codes wherever the table has numbers.
    is_numeric = {name: dtype.kind in "iuf" for name, dtype in source.table.dtypes.items()}
    kinds = {name: "continuous" if flag else "categorical" for name, flag in is_numeric.items()}
    options = ReadOptions.checked(**reading_options(arguments), kinds=kinds)
    with InputFile(Path(os.path.expanduser(arguments.file)), options, Notes()) as file:
        raw = (found := format_of(file)).read(file)
        if found is not delimited:
            return raw
        # The same rows are split again from their lines, and not parsed.
        first, sep = int(raw.frame.index[0]), delimited.separator_of(file.text, options)
        lines = dict(split_rows(islice(iter_lines(file.text), first - 1, None), sep, first))
    rows = [padded(lines[number], len(raw.names)) for number in raw.frame.index]
    return replace(raw, frame=pd.DataFrame(rows, raw.frame.index, dtype=object))


def _with_plain_numbers(cells: pd.Series, read: pd.Series, is_variable: bool) -> pd.Series:
    """Respell the numbers that CSV cannot carry: 1,5 anywhere, and 12% among imputed values."""
    if read.dtype.kind not in "iuf":
        return cells
    numbers = read.to_numpy(float, na_value=np.nan)
    literal = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    is_foreign = ~np.isnan(numbers) & ~np.isclose(literal, numbers, atol=0)
    if is_foreign.any() and not is_variable:
        is_foreign &= cells.astype(str).str.fullmatch(r"[-+\d.,eE ]+").to_numpy(bool)
    spelt = np.where(is_foreign, read.to_numpy(object), cells.to_numpy(object))
    return pd.Series(spelt, cells.index, dtype=object)
