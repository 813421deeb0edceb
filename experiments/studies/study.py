"""What the studies share: their checks, their data, and a scored fit of the estimator."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from experiments.batched import batched_fit
from experiments.data import Dataset, load_all, refuse_own_data
from experiments.framework.config import check_list
from experiments.framework.experiment import Experiment, Row, SettingsT, Steps
from experiments.methods import check_methods, estimator
from gpuvarsel import InputError, VarSelMixture


@dataclass
class NoSettings:
    """For a study that has no keys of its own."""


class Study(Experiment[SettingsT]):
    """An experiment on our estimator alone, whose tables are simulated."""

    def prepare(self) -> dict[str, str]:
        refuse_own_data(self.config.data)
        self.check_methods()
        return {}

    def check_methods(self) -> None:
        """Refuse the rivals, and options of the estimator that the study sets itself."""
        check_list("methods", self.config.methods, ["micl"])
        check_methods(self.config)

    def fit(self, dataset: Dataset, seed: int, **options: Any) -> Steps[tuple[VarSelMixture, Row]]:
        """Fit the estimator, with ``options`` over those of the config, and score it."""
        model = estimator(self.config, seed, **options)
        _, row = yield from batched_fit(model, dataset)
        return model, row

    def first_replicates(self, count: int | None) -> list[int]:
        """This run's replicates among the study's first ``count``. None stands for all."""
        return [each for each in self.replicates if count is None or each < count]


class DataStudy(Study[SettingsT]):
    """A study that runs on the data sets of the config, or on a user's file."""

    @cached_property
    def datasets(self) -> dict[str, Dataset]:
        return load_all(self.config.data)

    def prepare(self) -> dict[str, str]:
        self.check_methods()
        for dataset in self.datasets.values():
            self.check_data(dataset)
        return {name: dataset.digest() for name, dataset in self.datasets.items()}

    def check_data(self, dataset: Dataset) -> None:
        """Refuse a data set that the study cannot use. Most need its known groups."""
        if (dataset.n_groups or 0) < 2:
            raise InputError(
                f"{dataset.name} does not come with two known groups or more. "
                "Give data.truth=COLUMN."
            )


def group_sums(hits: pd.Series) -> str:
    """How many runs succeeded, as in "19 of 20"."""
    known = hits.dropna().astype(bool)
    return f"{known.sum()} of {len(known)}"
