"""Whether the true model of a mixed table with missing values is found, and how well they are
filled.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from experiments.framework import markdown
from experiments.framework.config import check_at_least, check_list
from experiments.framework.experiment import Row, Steps, Unit
from experiments.studies.mixed_tables import KINDS, mixed_table
from experiments.studies.study import Study, group_sums
from gpuvarsel import InputError

# For each set of variables whose filled cells are scored: its heading.
_SCORED = {
    "continuous": "relevant measurements, RMSE",
    "count": "relevant counts, RMSE",
    "categorical": "relevant categories, share wrong",
    "numeric": "all numeric variables, RMSE in standard deviations",
}


@dataclass
class MixedSettings:
    n_rows: int
    n_relevant: int
    n_irrelevant: int
    missing: float
    counts: list[str]

    def __post_init__(self) -> None:
        check_at_least("experiment.n_rows", self.n_rows, 30)
        check_at_least("experiment.n_relevant", self.n_relevant, 1)
        check_at_least("experiment.n_irrelevant", self.n_irrelevant, 0)
        check_list("experiment.counts", self.counts, ("declared", "undeclared"))
        if not 0 < self.missing < 1:
            raise InputError(f"experiment.missing={self.missing} must lie between 0 and 1.")


class Mixed(Study[MixedSettings]):
    Settings = MixedSettings

    def units(self) -> Iterator[Unit]:
        for counts, replicate in product(self.settings.counts, self.replicates):
            yield {"counts": counts, "replicate": replicate}

    def run(self, unit: Unit, seed: int) -> Steps[list[Row]]:
        settings, data_seed = self.settings, self.seed("data", unit["replicate"])
        whole, kinds = mixed_table(
            data_seed, settings.n_rows, settings.n_relevant, settings.n_irrelevant
        )
        draws = np.random.default_rng(self.seed("holes", data_seed)).random(whole.table.shape)
        table = whole.table.mask(draws < settings.missing)
        declared = kinds[kinds == "count"].to_dict() if unit["counts"] == "declared" else None
        model, row = yield from self.fit(replace(whole, table=table), seed, kinds=declared)
        row["true_model"] = model.n_components_ == 3 and (model.support_ == whole.relevant).all()

        typical = {
            name: column.mode()[0] if kinds[name] == "categorical" else column.mean()
            for name, column in table.items()
        }
        for filler, filled in (("model", model.impute(table)), ("column", table.fillna(typical))):
            loss = _losses(whole.table, filled, kinds).where(table.isna())
            for kind in KINDS:
                mean = np.nanmean(loss.loc[:, whole.relevant & (kinds == kind)])
                row[f"{kind}_by_{filler}"] = mean if kind == "categorical" else np.sqrt(mean)
            variances = whole.table.loc[:, kinds != "categorical"].var()
            row[f"numeric_by_{filler}"] = np.sqrt(np.nanmean(loss[variances.index] / variances))
        return [{**row, "data_seed": data_seed}]

    def table(self, results: pd.DataFrame) -> str:
        runs = dict(list(results.groupby("counts", sort=False)))
        found = [
            [
                counts,
                group_sums(rows["n_components"] == 3),
                group_sums(rows["true_model"]),
                markdown.mean_and_error(rows["ari"]),
            ]
            for counts, rows in runs.items()
        ]
        # Both ways of reading the counts see the same tables, and so the same column means.
        fillers = {"column mean or mode": (next(iter(runs.values())), "column")}
        fillers |= {f"`impute`, counts {counts}": (rows, "model") for counts, rows in runs.items()}
        errors = [
            [title]
            + [markdown.mean_and_error(rows[f"{key}_by_{by}"], 3) for rows, by in fillers.values()]
            for key, title in _SCORED.items()
        ]
        parts = [
            "# Mixed tables with missing cells",
            markdown.table(["counts", "true g", "true g and variables", "ARI"], found),
            markdown.table(["error in the missing cells", *fillers], errors),
        ]
        return "\n\n".join(parts)


def _losses(truth: pd.DataFrame, filled: pd.DataFrame, kinds: pd.Series) -> pd.DataFrame:
    """Each cell's squared error, or for a category 1 where it is wrong."""
    losses = {
        name: filled[name] != column if kinds[name] == "categorical" else filled[name] - column
        for name, column in truth.items()
    }
    return pd.DataFrame(losses).astype(float) ** 2
