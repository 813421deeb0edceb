"""The benchmark's config keys."""

from dataclasses import dataclass, field

from experiments.data.bench import KINDS
from experiments.framework.config import check_at_least, check_choice, check_list
from experiments.speed import tables
from gpuvarsel import InputError

#: The parts that time the defaults. Each has a group of keys under its own name.
DEFAULTS_PARTS = (
    *("batch", "host", "scanpy", "analyst", "earlier"),
    *("command", "whole", "maps", "streamed", "scaling"),
)
PARTS = ("varsellcm", "clustvarsel", "work", "large", "reading", *DEFAULTS_PARTS)
#: Ends the name of a case of the part ``streamed`` that has a tenth of the rows or columns.
TENTH = "-tenth"
STREAMED_CASES = tuple(
    case + size
    for case in ("cells", "dosages", "dosages-fit", "gaussian", "gaussian-fit", "scanpy")
    for size in ("", TENTH)
)


@dataclass
class Large:
    form: str
    n_rows: int
    n_columns: int
    rival: bool = False

    def __post_init__(self) -> None:
        check_choice("A large table's form", self.form, tables.FORMS)


@dataclass
class BatchSettings:
    scenarios: list[int]
    tables: int
    rounds: int

    def __post_init__(self) -> None:
        check_at_least("experiment.batch.tables", self.tables, 1)
        check_at_least("experiment.batch.rounds", self.rounds, 1)


@dataclass
class HostSettings:
    tables: list[str]
    forms: list[str]
    rounds: int

    def __post_init__(self) -> None:
        check_at_least("experiment.host.rounds", self.rounds, 1)


@dataclass
class PeerSettings:
    python: str | None


@dataclass
class ScanpySettings(PeerSettings):
    tables: list[str]
    cells: list[int]
    genes: int

    def __post_init__(self) -> None:
        check_at_least("experiment.scanpy.genes", self.genes, 100)
        for n_cells in self.cells:
            check_at_least("experiment.scanpy.cells", n_cells, 20)


@dataclass
class AnalystSettings:
    tables: list[str]
    rounds: int
    kinds: list[str] = field(default_factory=lambda: ["expression"])

    def __post_init__(self) -> None:
        check_list("experiment.analyst.kinds", self.kinds, KINDS)
        check_at_least("experiment.analyst.rounds", self.rounds, 1)


@dataclass
class EarlierSettings:
    folder: str | None
    tables: list[str]
    seeds: int
    check: list[str]

    def __post_init__(self) -> None:
        check_at_least("experiment.earlier.seeds", self.seeds, 1)


@dataclass
class CommandSettings:
    rounds: int

    def __post_init__(self) -> None:
        check_at_least("experiment.command.rounds", self.rounds, 1)


@dataclass
class CountsFile:
    """A table of the bench, or so many simulated cells."""

    format: str
    table: str | None = None
    cells: int | None = None
    batches: int = 1

    def __post_init__(self) -> None:
        if self.batches > 1 and (self.cells is None or self.format != "h5ad"):
            raise InputError("In experiment.whole.files, only cells in an h5ad can have batches.")
        check_choice("A format in experiment.whole.files", self.format, ("h5ad", "csv"))
        if (self.table is None) == (self.cells is None):
            raise InputError("Give each of experiment.whole.files either a table or its cells.")
        if self.cells is not None:
            check_at_least("The cells in experiment.whole.files", self.cells, 20)


@dataclass
class WholeSettings(PeerSettings):
    files: list[CountsFile]
    genes: int
    rounds: int

    def __post_init__(self) -> None:
        check_at_least("experiment.whole.genes", self.genes, 100)
        check_at_least("experiment.whole.rounds", self.rounds, 1)


@dataclass
class MapsSettings(PeerSettings):
    counts: list[str]
    expression: list[str]


@dataclass
class StreamedSettings(PeerSettings):
    cases: list[str]
    folder: str | None
    cells: int
    genes: int
    dosage_rows: int
    gaussian_rows: int
    columns: int
    memory: str
    loaded_memory: str
    limit: float

    def __post_init__(self) -> None:
        check_list("experiment.streamed.cases", self.cases, STREAMED_CASES)
        least = {"cells": 1000, "genes": 100, "dosage_rows": 20, "gaussian_rows": 20}
        for key, value in (least | {"columns": 100, "limit": 1}).items():
            check_at_least(f"experiment.streamed.{key}", getattr(self, key), value)


@dataclass
class ScalingSettings:
    dosage_rows: int
    dosage_columns: int
    index_rows: int
    clusters: list[int]

    def __post_init__(self) -> None:
        least = {"dosage_rows": 60, "dosage_columns": 200, "index_rows": max([20, *self.clusters])}
        for key, value in least.items():
            check_at_least(f"experiment.scaling.{key}", getattr(self, key), value)


@dataclass
class SpeedSettings:
    parts: list[str]
    peers: bool
    varsellcm: list[str]
    clustvarsel: list[str]
    work: list[str]
    large: list[Large]
    memory: bool
    reading_scale: float
    batch: BatchSettings | None = None
    host: HostSettings | None = None
    scanpy: ScanpySettings | None = None
    analyst: AnalystSettings | None = None
    earlier: EarlierSettings | None = None
    command: CommandSettings | None = None
    whole: WholeSettings | None = None
    maps: MapsSettings | None = None
    streamed: StreamedSettings | None = None
    scaling: ScalingSettings | None = None

    def __post_init__(self) -> None:
        check_list("experiment.parts", self.parts, PARTS)
        for part in DEFAULTS_PARTS:
            if part in self.parts and getattr(self, part) is None:
                raise InputError(
                    f"experiment.{part} is null. Give its keys, or take it out of experiment.parts."
                )
