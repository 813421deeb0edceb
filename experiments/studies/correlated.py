"""Full covariances: the roles of simulated variables, and real data beside the diagonal model."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import pandas as pd

from experiments.data import Dataset
from experiments.framework import markdown
from experiments.framework.config import check_at_least, check_list
from experiments.framework.experiment import Row, Steps, Unit
from experiments.studies.correlated_tables import DESIGNS, N_VARIABLES
from experiments.studies.study import DataStudy, group_sums
from gpuvarsel import VarSelMixture, integrated_likelihood

COVARIANCES = ("diag", "full")
#: The known groups are scored under every support of a table with up to this many variables.
_MOST_ENUMERATED = 8


@dataclass
class CorrelatedSettings:
    designs: list[str]
    n_rows: int
    data_replicates: int
    choose_clusters: list[str]

    def __post_init__(self) -> None:
        check_list("experiment.designs", self.designs, DESIGNS)
        check_at_least("experiment.n_rows", self.n_rows, N_VARIABLES + 1)
        check_at_least("experiment.data_replicates", self.data_replicates, 0)


class Correlated(DataStudy[CorrelatedSettings]):
    Settings = CorrelatedSettings

    def units(self) -> Iterator[Unit]:
        seeds = self.first_replicates(self.settings.data_replicates)
        for source, cases in (
            ("simulated", product(self.settings.designs, ["full"], self.replicates)),
            ("real", product(self.datasets, COVARIANCES, seeds)),
        ):
            for case in cases:
                labels = zip(("data", "covariance", "replicate"), case, strict=True)
                yield {"source": source, **dict(labels)}

    def run(self, unit: Unit, seed: int) -> Steps[list[Row]]:
        work = self._real if unit["source"] == "real" else self._simulated
        return [(yield from work(unit, seed))]

    def _simulated(self, unit: Unit, seed: int) -> Steps[Row]:
        data_seed = self.seed("data", unit["data"], unit["replicate"])
        dataset, roles = DESIGNS[unit["data"]](data_seed, self.settings.n_rows)
        model, row = yield from self.fit(dataset, seed, covariance="full")
        return {
            **row,
            "true_clusters": model.n_components_ == dataset.n_groups,
            "wrong_roles": int((model.roles_ != roles).sum()),
            "known_micl": _score_of_groups(dataset, dataset.relevant, model),
            "data_seed": data_seed,
        }

    def _real(self, unit: Unit, seed: int) -> Steps[Row]:
        dataset = self.datasets[unit["data"]]
        count = None if unit["data"] in self.settings.choose_clusters else dataset.n_groups
        model, row = yield from self.fit(
            dataset, seed, n_components=count, covariance=unit["covariance"]
        )
        row["known_micl"], n_variables = None, dataset.table.shape[1]
        # It is the same for every seed.
        first = (unit["covariance"], unit["replicate"]) == ("full", 0)
        if first and n_variables <= _MOST_ENUMERATED:
            supports = product((False, True), repeat=n_variables)
            row["known_micl"] = max(_score_of_groups(dataset, list(s), model) for s in supports)
        return row

    def table(self, results: pd.DataFrame) -> str:
        is_real = results["source"] == "real"
        simulated = [
            [
                f"`{design}`",
                group_sums(rows["true_clusters"]),
                group_sums(rows["true_clusters"].astype(bool) & (rows["wrong_roles"] == 0)),
                markdown.mean_and_error(rows["ari"]),
            ]
            for design, rows in results[~is_real].groupby("data", sort=False)
        ]
        real = [
            [
                data,
                covariance,
                *(markdown.span(rows[measure], 0) for measure in ("n_components", "nrv")),
                markdown.span(rows["ari"]),
                markdown.span(rows["micl"], 1),
                markdown.number(rows["known_micl"].max(), 1),
            ]
            for (data, covariance), rows in results[is_real].groupby(
                ["data", "covariance"], sort=False
            )
        ]
        header = ["data", "covariance", "g", "NRV", "ARI", "MICL", "score of the known groups"]
        parts = [
            "# Correlated variables",
            markdown.table(["design", "true g", "true g and every role", "ARI"], simulated),
            "Real data. A range is given where seeds disagree.",
            markdown.table(header, real),
        ]
        return "\n\n".join(parts)


def _score_of_groups(dataset: Dataset, support: object, model: VarSelMixture) -> float:
    """The criterion of the known groups. A fit that scores less has missed a better optimum."""
    options = {key: getattr(model, key) for key in ("prior", "kinds", "covariance")}
    return integrated_likelihood(dataset.table, dataset.truth, support, **options)
