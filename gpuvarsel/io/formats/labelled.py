"""Codes with value labels, as SPSS, Stata, SAS and R's haven keep them."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gpuvarsel.io.common.options import ReadOptions
from gpuvarsel.io.common.raw import Notes, Raw, listing, quote
from gpuvarsel.io.tidying.numeric import missing_codes
from gpuvarsel.kinds import numeric_kinds

Labels = Mapping[Any, str]

_LABELLED_SHARE = 2 / 3


def with_labels(raw: Raw, labels: Mapping[int, Labels], options: ReadOptions, notes: Notes) -> Raw:
    """Make categories of the columns whose values have labels.

    A scale with labels at its ends alone stays numeric, and so does a quantity with a label for a
    special code. The user's ``kinds`` decide otherwise.
    """
    columns: dict[int, Any] = {}
    numeric, suspects = [], {}
    for position, known in labels.items():
        name, column = raw.names[position], raw.frame.iloc[:, position]
        gaps = [code for code, label in known.items() if label in options.na_values]
        column = columns[position] = column.mask(
            column.isin([*gaps, *missing_codes(options), *options.na_values, ""])
        )
        seen = column.dropna().unique().tolist()
        labelled = [code for code in seen if code in known]
        kind = options.kind_of(name)
        if kind in numeric_kinds() or not labelled:
            continue
        if kind or column.dtype.kind == "O" or len(labelled) > _LABELLED_SHARE * len(seen):
            columns[position] = _categories(column, seen, known)
            continue
        numeric.append(name)
        if (code := _special_code(seen, known)) is not None and name not in options.keep:
            suspects[name] = f"{code:g} means {quote(known[code])}"
    if named := [raw.names[j] for j, new in columns.items() if isinstance(new, pd.Categorical)]:
        notes.add(f"Read {listing(named)} as categories, by their value labels.")
    if numeric:
        notes.add(f"Kept the numbers of {listing(numeric)}, where only some values have labels.")
    for name, meaning in list(suspects.items())[:1]:
        also = f" The same goes for {listing(list(suspects)[1:])}." if len(suspects) > 1 else ""
        notes.caution(
            f"In {quote(name)}, {meaning}, and was read as a number. If it is a missing value, "
            f"pass that label to --na.{also}"
        )
    raw = raw.with_columns(columns)
    return replace(raw, frame=raw.frame.set_axis(range(len(raw.names)), axis=1))


def _categories(column: pd.Series, seen: list[Any], known: Labels) -> pd.Categorical:
    """Return a column as its labels, in the codes' order. Two codes with one label stay apart."""
    uses = Counter(known.values())
    codes, names = sorted(seen), []
    for code in codes:
        label, plain = known.get(code), str(code).removesuffix(".0")
        names.append(plain if not label else label if uses[label] == 1 else f"{label} ({plain})")
    places = pd.Index(codes).get_indexer(column)
    return pd.Categorical(np.array([*names, None], object)[places], list(dict.fromkeys(names)))


def _special_code(seen: list[float], known: Labels) -> float | None:
    """Find a labelled value that is negative among positive ones, or a large one such as 99."""
    plain = [value for value in seen if value not in known]
    for code in (value for value in seen if value in known):
        is_nines = code > max(plain) + 1 and f"{code:g}"[0] in "789" and code % 1 == 0
        if is_nines or code < 0 <= min(plain):
            return code
    return None
