"""Which tables of the bench a study takes."""

import hashlib
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TypeVar

import numpy as np
import pandas as pd

from experiments.auto.study import AutoStudy
from experiments.data import Dataset
from experiments.data.bench import KINDS, Bench
from experiments.framework.config import check_at_least, check_list
from experiments.framework.experiment import Row
from gpuvarsel import InputError

PARTS = {"design": "Design tables", "held_aside": "Tables held aside"}


@dataclass
class Selection:
    kinds: list[str]
    parts: list[str]
    tables: list[str]
    per_kind: int | None

    def __post_init__(self) -> None:
        check_list("experiment.kinds", self.kinds, KINDS)
        check_list("experiment.parts", self.parts, PARTS)
        check_at_least("experiment.per_kind", self.per_kind, 1)


SelectionT = TypeVar("SelectionT", bound=Selection)


class OnBench(AutoStudy[SelectionT]):
    """A study of the bench's tables, beside the analyst."""

    methods: Collection[str] = ("auto", "analyst")
    subset_keys: tuple[str, ...] = ("kinds", "parts", "tables", "per_kind")

    @cached_property
    def bench(self) -> Bench:
        return Bench.beside(self.config.data.folder)

    @cached_property
    def load(self) -> Callable[[str], Dataset]:
        """Load a table. The last one is kept, since its units run one after another."""
        return lru_cache(maxsize=1)(self.bench.load)

    @cached_property
    def index(self) -> pd.DataFrame:
        """The index of the tables that the settings pick, with the ``part`` of each."""
        index, settings = self.bench.index(), self.settings
        held_aside = index.groupby("kind").cumcount() % 3 == 2
        index["part"] = np.where(held_aside, "held_aside", "design")
        index = index[index["kind"].isin(settings.kinds) & index["part"].isin(settings.parts)]
        if settings.tables:
            check_list("experiment.tables", settings.tables, list(index.index))
            return index.loc[settings.tables]
        return index.groupby("kind").head(settings.per_kind or len(index))

    def prepare(self) -> dict[str, str]:
        if self.config.data.path is not None:
            raise InputError(
                "This experiment reads the bench. Leave out data.path, or run "
                "experiment=benchmarks to compare the methods on your file."
            )
        self.check_methods()
        digests = {}
        for name, file in self.index["file"].items():
            if not (path := self.bench.folder / file).is_file():
                raise InputError(f"There is no {path}. Put it there, or take it out of the index.")
            digests[name] = hashlib.sha256(path.read_bytes()).hexdigest()
        return digests

    def describe(self, name: str) -> Row:
        """The columns of results.csv that tell of the table itself."""
        dataset = self.load(name)
        n_rows, n_variables = dataset.table.shape
        sizes = {"n_rows": n_rows, "n_variables": n_variables, "n_groups": dataset.n_groups}
        return {**self.index.loc[name, ["kind", "part"]], **sizes}
