"""What a part that times the defaults owes the benchmark."""

import os
import shutil
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar, Generic, TypeVar

import pandas as pd

from experiments.data import Dataset
from experiments.data.bench import Bench
from experiments.framework.config import Config
from experiments.framework.experiment import Row, Unit
from experiments.speed.settings import PeerSettings
from gpuvarsel import InputError

SettingsT = TypeVar("SettingsT")
PeerT = TypeVar("PeerT", bound=PeerSettings)


class LeftOut(Exception):
    """A table cannot be had. The message becomes a note in the report."""


class Part(ABC, Generic[SettingsT]):
    """``own_process`` says whether a fit whose peak memory is reported gets a new process."""

    def __init__(self, config: Config, settings: SettingsT, own_process: bool) -> None:
        self.config = config
        self.settings = settings
        self.own_process = own_process

    def check(self) -> None:
        """Refuse a peer that is named and is not there, before any work is done."""

    @abstractmethod
    def units(self) -> Iterator[Unit]:
        """The labels of each measurement, of which ``case`` is one."""

    @abstractmethod
    def run(self, unit: Unit, seed: int) -> Row:
        """Measure ours and the peer. Raises ``LeftOut`` if there is no table."""

    @staticmethod
    @abstractmethod
    def section(rows: pd.DataFrame) -> Iterator[str]:
        """The blocks of Markdown for this part's rows."""

    def bench_table(self, name: str) -> Dataset:
        try:
            return Bench.beside(self.config.data.folder).load(name)
        except InputError as error:
            raise LeftOut(error) from None


class ScanpyPart(Part[PeerT]):
    """A part whose peer is scanpy, in an environment of its own. ``name`` heads its keys."""

    name: ClassVar[str]

    @property
    def python(self) -> str | None:
        return self.settings.python and os.path.expanduser(self.settings.python)

    def check(self) -> None:
        if self.python and shutil.which(self.python) is None:
            raise InputError(
                f"experiment.{self.name}.python={self.python} is not a program. Give the Python of "
                "an environment that has scanpy and igraph, or null."
            )

    @classmethod
    def heading(cls, title: str, rows: pd.DataFrame) -> Iterator[str]:
        """The title, which scanpy's version ends."""
        versions = rows["peer"].dropna()
        yield f"## {title} {versions.iloc[0] if len(versions) else ''}".rstrip()
        if versions.empty:
            yield f"scanpy was left out: `experiment.{cls.name}.python` names no Python."
