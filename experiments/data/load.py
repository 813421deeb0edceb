"""Find a data set by name or by path."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from sklearn.datasets import load_breast_cancer, load_wine

from experiments.data import download, files
from experiments.data.dataset import Dataset
from gpuvarsel import FitWarning, InputError
from gpuvarsel.io import read_source

if TYPE_CHECKING:
    from experiments.framework.config import DataConfig

_BUNDLED = {"wine": load_wine, "cancer": load_breast_cancer}
_GROUP_COLUMN = "class"


def load_all(config: "DataConfig", lazy_above: int | None = None) -> dict[str, Dataset]:
    """The user's file if ``data.path`` is set, or else each data set of ``data.names``.

    A file whose matrix takes more than ``lazy_above`` bytes stays on disk, if its format allows.
    """
    if config.path is not None:
        dataset = _load_file(Path(config.path).expanduser(), config, lazy_above)
        return {dataset.name: dataset}
    if not config.names:
        raise InputError("No data was named. Give data.path=FILE, or a data set as in data=wine.")
    if config.truth or config.exclude or config.id or config.transpose:
        raise InputError(
            "data.truth, data.exclude, data.id and data.transpose describe a file of your own. "
            "Give data.path=FILE too, or leave them out."
        )
    return {name: load_named(name, config) for name in config.names}


def refuse_own_data(config: "DataConfig") -> None:
    """For an experiment that simulates its data, and would otherwise ignore a user's file."""
    if config.path is not None:
        raise InputError(
            "This experiment simulates its data. Leave out data.path, or run "
            "experiment=benchmarks to compare the methods on your file."
        )


def load_named(name: str, config: "DataConfig") -> Dataset:
    """One of the paper's data sets, or NAME.csv of the data folder with its groups in ``class``."""
    if name in _BUNDLED:
        return _dataset(name, *_BUNDLED[name](return_X_y=True, as_frame=True))
    if config.folder and (file := Path(config.folder).expanduser() / f"{name}.csv").is_file():
        table = pd.read_csv(file, float_precision="round_trip")
        groups = table.pop(_GROUP_COLUMN) if _GROUP_COLUMN in table else None
        return _dataset(name, table, groups)
    if name in download.SOURCES:
        return _dataset(name, *download.read(name, download.fetch(name, config)))
    raise InputError(
        f"There is no data set {name!r}. Choose from {', '.join([*download.SOURCES, *_BUNDLED])}, "
        f"put {name}.csv in the folder that GPUVARSEL_DATA names, or give data.path=FILE."
    )


def _load_file(path: Path, config: "DataConfig", lazy_above: int | None) -> Dataset:
    set_aside = [*config.exclude, *([config.truth] if config.truth else [])]
    may_stream = path.suffix in files.SUFFIXES
    streaming = {"lazy_above": lazy_above} if may_stream else {}
    source = read_source(
        path, id=config.id, transpose=config.transpose, keep=set_aside, **streaming
    )
    for caution in source.cautions:
        warnings.warn(caution, FitWarning, stacklevel=2)
    table = source.table
    variables = source.matrix or table.drop(columns=set_aside, errors="ignore")
    for column in set_aside:
        if column not in table:
            raise InputError(
                f"{path} has no column {column!r}. Check data.truth and data.exclude against its "
                f"columns, which begin {', '.join(map(str, (source.matrix or table).columns[:8]))}."
            )
    groups = table[config.truth] if config.truth else None
    dataset = _dataset(path.stem, variables, groups)
    return replace(dataset, file_digest=files.sampled_digest(path)) if may_stream else dataset


def _dataset(name: str, table: pd.DataFrame, groups: pd.Series | None) -> Dataset:
    truth = None if groups is None else pd.factorize(groups)[0].astype(np.int64)
    return Dataset(name, table, truth)
