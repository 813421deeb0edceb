"""Every level of ``auto`` on the bench and its further tables, beside the published rivals."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from experiments.auto.bench_report import agreement
from experiments.auto.on_bench import OnBench
from experiments.auto.study import MODES
from experiments.framework import markdown
from experiments.framework.config import check_list
from experiments.framework.experiment import Row, Unit
from experiments.rivals.analyst import best_ari
from experiments.rivals.recipe import recipe_labels
from gpuvarsel.wording import suspects

#: The rivals' ARIs, where an index has them.
_PUBLISHED = ["analyst_known", "analyst_chosen", "leiden", "leiden_best"]
#: The kinds of table for which Leiden is the usual tool.
_CELLS = ["singlecell", "cytometry"]
#: A table is wide if it has more columns than this, and is none of these kinds.
_WIDE, _NEVER_WIDE = 100, ["mixed", "cytometry", "multiomics"]


@dataclass
class LevelSettings:
    tables: list[str]
    held_aside: list[str]
    clusters: list[str]
    fresh_held_aside: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        check_list("experiment.clusters", self.clusters, MODES)


class Levels(OnBench[LevelSettings]):  # type: ignore[type-var]
    Settings = LevelSettings
    methods = ("auto",)
    subset_keys = ("tables", "clusters")

    @cached_property
    def index(self) -> pd.DataFrame:
        index = self.bench.with_more()
        index["part"] = index["part"].mask(index.index.isin(self.settings.held_aside), "held aside")
        if self.settings.tables:
            check_list("experiment.tables", self.settings.tables, list(index.index))
        return index.loc[self.settings.tables or index.index].reindex(
            columns=index.columns.union(_PUBLISHED)
        )

    def units(self) -> Iterator[Unit]:
        for data in self.index.index:
            for clusters in self.settings.clusters:
                for replicate in self.first_replicates(None if clusters == "chosen" else 1):
                    yield {"data": data, "clusters": clusters, "replicate": replicate}

    def run(self, unit: Unit, seed: int) -> list[Row]:
        dataset = self.load(unit["data"])
        count = dataset.n_groups if unit["clusters"] == "known" else None
        model, row = self.fit_auto(dataset, seed, n_components=count)
        row["labels"] = json.dumps(model.labels_.tolist(), separators=(",", ":"))
        row["best_ari"] = max(row[f"level_{place + 1}_ari"] for place in range(row["n_levels"]))
        row["suspects"] = " ".join(suspects.found(model.warnings_))
        if _is_wide(self.index.loc[unit["data"], "kind"], dataset.table.shape[1]):
            labels = recipe_labels(dataset.table.select_dtypes("number").to_numpy(float), 0, count)
            row["recipe_ari"] = best_ari([labels], np.asarray(dataset.truth))
        published = self.index.loc[unit["data"], _PUBLISHED].dropna().to_dict()
        return [{**self.describe(unit["data"]), **row, **dict.fromkeys(_PUBLISHED), **published}]

    def table(self, results: pd.DataFrame) -> str:
        results = results.reindex(columns=results.columns.union(["recipe_ari"]))
        known, chosen = (results[results["clusters"] == mode].groupby("data") for mode in MODES)
        facts = results.groupby("data", sort=False)[
            ["kind", "part", "n_variables", *_PUBLISHED]
        ].first()
        scores = (
            pd.DataFrame(
                {
                    "g chosen": chosen["ari"].mean(),
                    "best level": chosen["best_ari"].mean(),
                    "g known": known["ari"].mean(),
                    "seeds agree": pd.Series({name: agreement(r["labels"]) for name, r in chosen}),
                    "recipe_chosen": chosen["recipe_ari"].mean(),
                    "recipe_known": known["recipe_ari"].mean(),
                },
                facts.index,
            )
            .join(facts[_PUBLISHED])
            .astype(float)
        )
        is_wide = np.array(list(map(_is_wide, facts["kind"], facts["n_variables"])))
        is_older = facts["part"] != "fresh"
        is_aside = facts.index.isin(self.settings.fresh_held_aside)
        sets = {
            "all": scores,
            "wide, older": scores[is_wide & is_older],
            "wide, fresh": scores[is_wide & ~is_older],
            "wide, fresh, held aside": scores[is_wide & is_aside],
            "not wide": scores[~is_wide],
            "not wide, fresh, held aside": scores[~is_wide & is_aside],
            "cells": scores[facts["kind"].isin(_CELLS)],
        }
        means = [
            [f"{name} ({len(rows)})", *(markdown.number(v, 3) for v in rows.mean(skipna=False))]
            for name, rows in sets.items()
        ]
        each = [[name, *map(markdown.number, row)] for name, row in scores.iterrows()]
        header = ["tables", *scores.columns]
        title = "# Levels on raw tables\n\nMean ARI. The best level is picked with the labels."
        tables = markdown.table(header, means), markdown.table(header, each)
        return "\n\n".join([title, *tables, _suspected(results[results["clusters"] == "chosen"])])


def _is_wide(kind: str, n_columns: int) -> bool:
    return n_columns > _WIDE and kind not in _NEVER_WIDE


def _suspected(fits: pd.DataFrame) -> str:
    """The fits whose warnings name something that should not explain the clusters."""
    rows = [
        [fit.data, str(fit.replicate), markdown.number(fit.ari), " ".join(facts.values())]
        for fit in fits.itertuples()
        if (facts := suspects.found(json.loads(fit.warnings)))
    ]
    count = f"With g chosen, a confounder is named in {len(rows)} of {len(fits)} fits."
    table = markdown.table(["table", "replicate", "ARI", "the warning"], rows)
    return "\n\n".join(["## Suspected artefacts", count, *[table] * bool(rows)])
