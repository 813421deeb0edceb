"""The Markdown of the part ``streamed``."""

import json
from collections.abc import Iterator

import pandas as pd

from experiments.speed import layout
from experiments.speed.settings import TENTH

_MIB = 2**20
_FIGURES = [
    *("ari", "rarest_f1", "missed_variables", "wrong_variables", "peak_bytes"),
    *("passes", "bytes_sent", "bytes_returned"),
    *("agreement", "loaded_seconds", "loaded_peak_bytes", "loaded_ari", "loaded_passes"),
]


def blocks(rows: pd.DataFrame) -> Iterator[str]:
    rows = rows.reindex(columns=rows.columns.union([*_FIGURES, "levels", "stopped"], sort=False))
    rows = rows.astype(dict.fromkeys(_FIGURES, float))
    is_peer = rows["case"].str.startswith("scanpy")
    ours = rows[~is_peer]
    yield "## Larger than memory"
    if len(ours):
        yield from _streamed(ours)
        yield from _cautions(ours)
        yield from _growth(ours.set_index("case"))
        yield from _loaded(ours.dropna(subset="agreement"))
    if is_peer.any():
        yield from _scanpy(rows[is_peer], ours.set_index("case")["seconds"])


def _outcome(rows: pd.DataFrame) -> layout.Columns:
    return {
        **layout.named(rows),
        "seconds": (rows["seconds"], 1),
        "peak, MiB": (rows["peak_bytes"] / _MIB, 0),
        "clusters by level": rows["levels"].fillna("–"),
        "best ARI": (rows["ari"], 3),
        "rarest group's F1": (rows["rarest_f1"], 3),
    }


def _streamed(rows: pd.DataFrame) -> Iterator[str]:
    yield layout.table(
        {
            **_outcome(rows),
            "variables missed": (rows["missed_variables"], 0),
            "wrong": (rows["wrong_variables"], 0),
            "passes": (rows["passes"], 1),
            "sent, MiB": (rows["bytes_sent"] / _MIB, 1),
            "returned, MiB": (rows["bytes_returned"] / _MIB, 1),
        }
    )


def _cautions(rows: pd.DataFrame) -> Iterator[str]:
    if cases := ", ".join(rows.loc[rows["passes"].isna(), "case"]):
        yield f"Too small to be streamed under `experiment.streamed.memory`, so loaded: {cases}."
    if cases := ", ".join(rows.loc[rows["loaded_passes"].notna(), "case"]):
        yield f"Streamed even under `experiment.streamed.loaded_memory`, for want of room: {cases}."


def _growth(rows: pd.DataFrame) -> Iterator[str]:
    cases = [case for case in rows.index if case + TENTH in rows.index]
    if not cases:
        return
    whole, tenth = rows.loc[cases], rows.loc[[case + TENTH for case in cases]].set_axis(cases)
    yield "### Ten times the rows or the columns"
    yield layout.table(
        {
            "table": pd.Series(cases),
            "times the time": (whole["seconds"] / tenth["seconds"], 1),
            "further peak, MiB": ((whole["peak_bytes"] - tenth["peak_bytes"]) / _MIB, 0),
        }
    )


def _loaded(rows: pd.DataFrame) -> Iterator[str]:
    if rows.empty:
        return
    yield "### Tables that also fit in memory"
    yield layout.table(
        {
            **layout.named(rows),
            "streamed, s": (rows["seconds"], 1),
            "loaded, s": (rows["loaded_seconds"], 1),
            "streamed over loaded": (rows["seconds"] / rows["loaded_seconds"], 2),
            "ARI between the two": (rows["agreement"], 3),
            "loaded: best ARI": (rows["loaded_ari"], 3),
            "loaded: peak, MiB": (rows["loaded_peak_bytes"] / _MIB, 0),
        }
    )


def _scanpy(rows: pd.DataFrame, our_seconds: pd.Series) -> Iterator[str]:
    yield f"### scanpy {rows['peer'].iloc[0]} on Dask"
    ours = rows["case"].str.replace("scanpy", "cells").map(our_seconds).astype(float)
    yield layout.table(
        {
            **_outcome(rows),
            "stopped": rows["stopped"].fillna("no"),
            "its time over ours": (rows["seconds"] / ours, 2),
        }
    )
    for row in rows.itertuples():
        stages = (f"{stage} {seconds:.1f}" for stage, seconds in json.loads(row.stages).items())
        yield f"Seconds by stage, for {row.case}: {', '.join(stages) or 'none ended'}."
