"""What an experiment owes the runner."""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Self, TypeAlias, TypeVar

import pandas as pd
from hydra.utils import get_class

from experiments.framework.config import Config, check_choice, typed
from experiments.registry import EXPERIMENTS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SettingsT = TypeVar("SettingsT")
T = TypeVar("T")

Unit = Mapping[str, Any]
"""The labels of one piece of work, such as ``{"scenario": 2, "replicate": 7}``."""

Row = dict[str, Any]
"""One line of results.csv: numbers, strings, booleans or None, by column."""


class Task(ABC):
    """Work on one table that is quicker beside the same work of other replicates."""

    @property
    @abstractmethod
    def n_cells(self) -> int:
        """The size of the table."""

    @classmethod
    @abstractmethod
    def together(cls, tasks: Sequence[Self]) -> Sequence[Any]:
        """The answer to each task."""


Steps: TypeAlias = Generator[Task, Any, T]
"""Work that yields tasks, is sent the answer to each, and returns a ``T``."""


class Experiment(ABC, Generic[SettingsT]):
    """A list of units of work, a way to run one, and a way to tabulate the rows of all."""

    Settings: type[SettingsT]
    """A dataclass for the keys under ``experiment``, other than ``name``."""

    subset_keys: tuple[str, ...] = ()
    """The keys of ``Settings`` that only pick units. Runs that differ in them can be pooled."""

    def __init__(self, config: Config, out: Path) -> None:
        self.config = config
        self.out = out
        self.settings = self.settings_of(config)

    @classmethod
    def settings_of(cls, config: Config) -> SettingsT:
        """The checked keys under ``experiment``. One that is absent takes its field's default."""
        keys = {key: value for key, value in config.experiment.items() if key != "name"}
        return typed(cls.Settings, keys, "experiment.")

    @classmethod
    def idle_keys(cls, settings: SettingsT) -> list[str]:
        """The keys that no unit reads under these settings. Runs may differ in them."""
        return []

    @property
    def replicates(self) -> range:
        """The numbers of the replicates that this run covers."""
        first = self.config.first_replicate
        return range(first, first + self.config.replicates)

    def seed(self, *labels: object) -> int:
        """A seed that depends on the config's seed and these labels, and on nothing else."""
        text = json.dumps([self.config.seed, *labels], sort_keys=True)
        return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4], "big") >> 1

    def prepare(self) -> dict[str, str]:
        """Check the config and load the inputs, before anything is written.

        Returns a digest of each input, so that a run does not resume on data that has changed.
        """
        return {}

    @abstractmethod
    def units(self) -> Iterable[Unit]:
        """Every unit of work. Each is saved as it finishes, and its labels become columns."""

    @abstractmethod
    def run(self, unit: Unit, seed: int) -> list[Row] | Steps[list[Row]]:
        """Run one unit. ``seed`` is its own; ``self.seed`` gives seeds that units can share.

        Successive units that differ only in their replicate have their tasks done together, so
        they must yield the same kinds in the same order.
        """

    @abstractmethod
    def table(self, results: pd.DataFrame) -> str:
        """The Markdown of table.md, from the rows of all units."""

    def plots(self, results: pd.DataFrame) -> dict[str, "Figure"]:
        """Figures to save beside the table, by file name without the suffix."""
        return {}


def experiment_class(config: Config) -> type[Experiment[Any]]:
    """The class of the experiment that the config names."""
    name = config.experiment.get("name")
    check_choice("experiment.name", name, EXPERIMENTS)
    return get_class(EXPERIMENTS[name])


def build(config: Config, out: Path) -> Experiment[Any]:
    """The experiment that the config names."""
    return experiment_class(config)(config, out)
