"""Find a data set by name or by path."""

from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.datasets import load_breast_cancer, load_wine

import gpuvarsel
from experiments.data import download
from experiments.data.dataset import Dataset
from experiments.framework.config import DataConfig
from gpuvarsel import InputError

_BUNDLED = {"wine": load_wine, "cancer": load_breast_cancer}
_GROUP_COLUMN = "class"


def load_all(config: DataConfig) -> dict[str, Dataset]:
    """The user's file if ``data.path`` is set, or else each data set of ``data.names``."""
    if config.path is not None:
        dataset = _load_file(Path(config.path).expanduser(), config)
        return {dataset.name: dataset}
    if not config.names:
        raise InputError("No data was named. Give data.path=FILE, or a data set as in data=wine.")
    if config.truth or config.exclude or config.id or config.transpose:
        raise InputError(
            "data.truth, data.exclude, data.id and data.transpose describe a file of your own. "
            "Give data.path=FILE too, or leave them out."
        )
    return {name: load_named(name, config) for name in config.names}


def refuse_own_data(config: DataConfig) -> None:
    """For an experiment that simulates its data, and would otherwise ignore a user's file."""
    if config.path is not None:
        raise InputError(
            "This experiment simulates its data. Leave out data.path, or run "
            "experiment=benchmarks to compare the methods on your file."
        )


def load_named(name: str, config: DataConfig) -> Dataset:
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


def _load_file(path: Path, config: DataConfig) -> Dataset:
    table = gpuvarsel.read_table(path, id=config.id, transpose=config.transpose)
    set_aside = [*config.exclude, *([config.truth] if config.truth else [])]
    for column in set_aside:
        if column not in table:
            raise InputError(
                f"{path} has no column {column!r}. Check data.truth and data.exclude against its "
                f"columns, which begin {', '.join(map(str, table.columns[:8]))}."
            )
    groups = table[config.truth] if config.truth else None
    return _dataset(path.stem, table.drop(columns=set_aside), groups)


def _dataset(name: str, table: pd.DataFrame, groups: pd.Series | None) -> Dataset:
    truth = None if groups is None else pd.factorize(groups)[0].astype(np.int64)
    return Dataset(name, table, truth)
