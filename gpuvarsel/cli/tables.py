"""The tables that the commands write, and CSV."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd

from gpuvarsel.cli.spreadsheet import safe_cell
from gpuvarsel.kinds import numeric_kinds
from gpuvarsel.results.names import Names
from gpuvarsel.results.panel import Panel
from gpuvarsel.results.run import Run
from gpuvarsel.results.tables import moments, names_of

_WRITTEN_ROWS = 50_000


def label_table(membership: np.ndarray, ids: pd.Index, names: Names) -> pd.DataFrame:
    """Return each row's id, its cluster, and its probability of every cluster."""
    rounded = np.round(membership, 12).T
    probabilities = {f"probability_{names.short(k)}": p for k, p in enumerate(rounded)}
    return pd.DataFrame({"id": ids, "cluster": names.labels(membership.argmax(1))} | probabilities)


def label_tables(
    memberships: Iterable[np.ndarray], ids: pd.Index, names: Names
) -> Iterator[pd.DataFrame]:
    """Yield a ``label_table`` for each run of rows, indexed by the rows' places."""
    first = 0
    for membership in memberships:
        rows = pd.RangeIndex(first, first := first + len(membership))
        yield label_table(membership, ids[rows.start : rows.stop], names).set_axis(rows)


def fitted_label_tables(run: Run) -> Iterator[pd.DataFrame]:
    """Yield the fitted rows' ``label_tables``, with any outliers, views and levels."""
    further = {}
    if (auto := run.result.auto) is not None:
        further = {"outlier": auto.outliers, "separate": auto.views[0].separate_labels_}
        further |= {f"view_{place}": view.labels_ for place, view in enumerate(auto.views[1:], 2)}
        further |= {f"level_{i}": auto.names.labels(v.labels_) for i, v in enumerate(run.levels, 1)}
    for labels in label_tables(run.memberships(), run.table.index, names_of(run.result)):
        yield labels.assign(**{name: each[labels.index] for name, each in further.items()})


def variable_table(run: Run) -> pd.DataFrame:
    """Return ``Run.variables``, with the mean in each cluster wherever a mean makes sense."""
    variables = run.variables.copy()
    for name in variables.columns.intersection(["follows", "views"]):
        variables[name] = variables[name].map("; ".join)
    is_number = variables["kind"].isin(numeric_kinds()).to_numpy()
    for k, means in enumerate(moments(run.result)[0]):
        variables[f"mean_{names_of(run.result).short(k)}"] = np.where(is_number, means, np.nan)
    # The columns of earlier versions keep their places.
    variables["inclusion_probability"] = variables.pop("inclusion_probability")
    return variables.reset_index()


def profile_table(profiles: pd.DataFrame) -> pd.DataFrame:
    """Return the clusters' proportions, which have no variable, and then their profiles."""
    shares = profiles.attrs["shares"].assign(variable=None, category=None)
    return pd.concat([shares, profiles], ignore_index=True)[profiles.columns.drop("column")]


def curve_table(panel: Panel) -> pd.DataFrame:
    """Return each size of panel, the variable that it adds, and its agreement."""
    table = panel.curve.reset_index()
    table.insert(1, "variable", panel.added)
    return table.assign(in_panel=table["n_variables"] <= len(panel.variables))


def write_csv(tables: pd.DataFrame | Iterable[pd.DataFrame], stream: TextIO) -> None:
    """Write one table, or its runs of rows."""
    is_first = True
    for table in [tables] if isinstance(tables, pd.DataFrame) else tables:
        for first in range(0, max(len(table), 1), _WRITTEN_ROWS):
            safe = table.iloc[first : first + _WRITTEN_ROWS].copy(deep=False)
            for j in (j for j, dtype in enumerate(table.dtypes) if dtype.kind in "OU"):
                safe.isetitem(j, _safe_texts(safe.iloc[:, j]))
            if floats := [j for j, dtype in enumerate(table.dtypes) if dtype == np.float64]:
                for j, words in zip(floats, _spelt(safe.iloc[:, floats].to_numpy().T), strict=True):
                    safe.isetitem(j, pd.Series(words, safe.index, dtype=object))
            header = is_first and [safe_cell(name) for name in table.columns]
            safe.to_csv(stream, index=False, header=header, lineterminator="\n")
            is_first = False


def _safe_texts(column: pd.Series) -> pd.Series:
    """Return the column with each text as a ``safe_cell``. Most are so already."""
    cells = column.to_numpy(object).tolist()
    if all(safe_cell(text) == text for text in {cell for cell in cells if isinstance(cell, str)}):
        return column
    return pd.Series(list(map(safe_cell, cells)), column.index, dtype=object)


def _spelt(numbers: np.ndarray) -> np.ndarray:
    """Return numbers as text. That is slow and many repeat, so each is spelt only once."""
    codes, distinct = pd.factorize(numbers.ravel().view(np.int64))
    values = distinct.view(np.float64)
    words = np.array(list(map(repr, values.tolist())), object)
    words[np.isnan(values)] = ""
    return words[codes].reshape(numbers.shape)


def save_csv(tables: pd.DataFrame | Iterable[pd.DataFrame], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as stream:
        write_csv(tables, stream)
