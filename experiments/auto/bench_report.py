"""The table.md of the bench study."""

import json
from itertools import combinations

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from experiments.auto.on_bench import PARTS
from experiments.auto.study import MODES
from experiments.framework import markdown

_ARIS = [f"{who}, g {mode}" for mode in MODES for who in ("ours", "analyst", "published")]
_MARGINS = [f"ours − analyst, g {mode}" for mode in MODES]
_AGREEMENT = "seeds agree"
_SECONDS = ["our seconds", "analyst's seconds"]


def report(results: pd.DataFrame) -> str:
    """The means by kind, the times, and every table."""
    scores = by_table(results)
    parts = [
        "# Raw tables, beside an analyst",
        "Adjusted Rand index against the known groups. Ours gets the values alone; the analyst is "
        'told the kind. "Published" is the analyst\'s figure in the index. With g chosen ours is '
        'the mean over seeds, and "seeds agree" is the mean ARI between two seeds\' labels.',
        "## All tables",
        _means(scores),
    ]
    for part, title in PARTS.items():
        if len(of_part := scores[scores["part"] == part]):
            parts += [f"## {title}", _means(of_part)]
    parts += [
        "## Time, with g chosen",
        "Geometric means over tables. The analyst's time includes the preparation.",
        _times(scores),
        "## Every table",
        _tables(scores),
    ]
    return "\n\n".join(parts)


def by_table(results: pd.DataFrame) -> pd.DataFrame:
    """A row of figures for each table, with missing values for what was not run."""

    def runs(method: str, mode: str) -> pd.api.typing.DataFrameGroupBy:
        return results[(results["method"] == method) & (results["clusters"] == mode)].groupby(
            "data"
        )

    results = results.astype({"ari": float, "published": float})
    facts = ["kind", "part", "n_rows", "n_variables", "n_groups"]
    scores = results.groupby("data", sort=False)[facts].first()
    for mode, margin in zip(MODES, _MARGINS, strict=True):
        of_mode = results[results["clusters"] == mode]
        scores[f"ours, g {mode}"] = runs("auto", mode)["ari"].mean()
        scores[f"analyst, g {mode}"] = runs("analyst", mode)["ari"].mean()
        scores[f"published, g {mode}"] = of_mode.groupby("data")["published"].first()
        scores[margin] = scores[f"ours, g {mode}"] - scores[f"analyst, g {mode}"]
    for method, seconds in zip(("auto", "analyst"), _SECONDS, strict=True):
        scores[seconds] = runs(method, "chosen")["seconds"].mean()
        counts = runs(method, "chosen")["n_components"]
        scores[f"g of {method}"] = pd.Series({data: markdown.span(g, 0) for data, g in counts})
    by_data = {data: agreement(rows["labels"]) for data, rows in runs("auto", "chosen")}
    scores[_AGREEMENT] = pd.Series(by_data, dtype=float)
    return scores


def agreement(labellings: pd.Series) -> float:
    """The mean ARI between two of these, which are lists in JSON."""
    pairs = combinations(map(json.loads, labellings), 2)
    return pd.Series([adjusted_rand_score(*pair) for pair in pairs], dtype=float).mean()


def _means(scores: pd.DataFrame) -> str:
    columns = [*_ARIS, *_MARGINS, _AGREEMENT]
    kinds = scores.groupby("kind", sort=False)
    means = kinds[columns].mean()
    rows = {f"{kind} ({count})": means.loc[kind] for kind, count in kinds.size().items()}
    rows["**mean of the kinds**"] = means.mean(skipna=False)
    lines = [[name, *(markdown.number(value, 3) for value in row)] for name, row in rows.items()]
    return markdown.table(["kind (tables)", *columns], lines)


def _times(scores: pd.DataFrame) -> str:
    lines = []
    for kind, rows in [*scores.groupby("kind", sort=False), ("all", scores)]:
        ours, theirs = np.exp(np.log(rows[_SECONDS].dropna()).mean())
        lines.append([kind, *map(markdown.number, (ours, theirs, ours / theirs))])
    return markdown.table(["kind", *_SECONDS, "ours ÷ analyst's"], lines)


def _tables(scores: pd.DataFrame) -> str:
    figures = [*_ARIS, _AGREEMENT, *_SECONDS]
    lines = [
        [
            data,
            row["kind"],
            row["part"],
            f"{row['n_rows']:,} × {row['n_variables']:,}",
            row["n_groups"],
            *(markdown.ABSENT if pd.isna(g) else g for g in row[["g of auto", "g of analyst"]]),
            *map(markdown.number, row[figures]),
        ]
        for data, row in scores.iterrows()
    ]
    header = ["table", "kind", "part", "size", "groups", "our g", "analyst's g", *figures]
    return markdown.table(header, lines)
