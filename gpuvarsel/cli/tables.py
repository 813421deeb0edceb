"""The tables that the commands write, and CSV."""

from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd

from gpuvarsel.cli.spreadsheet import inert
from gpuvarsel.results.panel import Panel
from gpuvarsel.results.run import Run
from gpuvarsel.results.tables import moments


def label_table(membership: np.ndarray, ids: pd.Index) -> pd.DataFrame:
    """Each row's id, its cluster, and its probability of every cluster."""
    probabilities = {f"probability_{k}": p for k, p in enumerate(np.round(membership, 12).T)}
    return pd.DataFrame({"id": ids, "cluster": membership.argmax(1)} | probabilities)


def fitted_label_table(run: Run) -> pd.DataFrame:
    """``label_table``, and what only the fitted rows of an automatic model have."""
    labels, auto = label_table(run.membership, run.table.index), run.result.auto
    if auto is None:
        return labels
    further = {f"view_{place}": view.labels_ for place, view in enumerate(auto.views[1:], 2)}
    further |= {f"level_{place}": each.labels_ for place, each in enumerate(run.levels, 1)}
    return labels.assign(outlier=auto.outliers, separate=auto.views[0].separate_labels_, **further)


def variable_table(run: Run) -> pd.DataFrame:
    """``Run.variables``, with the mean in each cluster wherever a mean makes sense."""
    variables = run.variables()
    for name in variables.columns.intersection(["follows", "views"]):
        variables[name] = variables[name].map("; ".join)
    is_number = variables["kind"].isin(["continuous", "count"]).to_numpy()
    for k, means in enumerate(moments(run.result)[0]):
        variables[f"mean_{k}"] = np.where(is_number, means, np.nan)
    return variables.reset_index()


def curve_table(panel: Panel) -> pd.DataFrame:
    """For each size, the variable that it adds and its agreement."""
    table = panel.curve.reset_index()
    table.insert(1, "variable", panel.added)
    return table.assign(in_panel=table["n_variables"] <= len(panel.variables))


def write_csv(table: pd.DataFrame, stream: TextIO) -> None:
    safe = table.copy(deep=False)
    for j, dtype in enumerate(table.dtypes):
        if dtype.kind in "OU":
            cells = table.iloc[:, j].to_numpy(object)
            safe.isetitem(j, pd.Series([inert(cell) for cell in cells], table.index, dtype=object))
    header = [inert(name) for name in table.columns]
    safe.to_csv(stream, index=False, header=header, lineterminator="\n")


def save_csv(table: pd.DataFrame, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as stream:
        write_csv(table, stream)
