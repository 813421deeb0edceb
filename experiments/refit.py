"""Estimate the parameters of a given model by EM: no choice of clusters or of variables."""

import hashlib
import json
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from experiments.data import Dataset, load_all
from experiments.fit import Fitting
from experiments.framework.folder import RunFolder
from gpuvarsel import InputError

_INHERITED = ("prior", "kinds", "covariance")


@dataclass
class RefitSettings:
    source: str | None


class Refit(Fitting[RefitSettings]):
    """What the config gives wins, and what it leaves null comes from the run in ``source``."""

    Settings = RefitSettings

    @cached_property
    def source(self) -> RunFolder | None:
        given = self.settings.source
        return None if given is None else RunFolder(Path(given).expanduser())

    @cached_property
    def datasets(self) -> dict[str, Dataset]:
        data = self.config.data
        if self.source is not None and data.path is None and not data.names:
            places = {"folder": data.folder, "cache": data.cache, "mirror": data.mirror}
            data = replace(self.source.config().data, **places)  # type: ignore[arg-type]
        return load_all(data, self.config.lazy_above)

    def prepare(self) -> dict[str, str]:
        inputs = super().prepare()
        if self.source is not None:
            models = json.dumps([self.overrides(dataset) for dataset in self.datasets.values()])
            inputs["experiment.source"] = hashlib.sha256(models.encode()).hexdigest()
        return inputs

    def overrides(self, dataset: Dataset) -> dict[str, Any]:
        earlier = {} if self.source is None else _earlier_model(self.source, dataset.name)
        options = {}
        for key in ("n_components", "support", *_INHERITED):
            given = getattr(self.config.method.micl, key)
            options[key] = earlier.get(key) if given is None else given
        if options["n_components"] is None or options["support"] is None:
            raise InputError(
                "refit needs a model. Give experiment.source=FOLDER of an earlier run, or both "
                "method.micl.n_components=G and method.micl.support (all, or a list of columns)."
            )
        if isinstance(options["n_components"], list):
            raise InputError(
                "refit takes one number of clusters. Give one in method.micl.n_components, or "
                "run experiment=fit to choose among several."
            )
        return options


def _earlier_model(source: RunFolder, data: str) -> dict[str, Any]:
    """The best model that a finished run found for this data set, or for its only one."""
    micl = source.config().method.micl
    file = source.path / "results.csv"
    if not file.is_file():
        raise InputError(f"{source.path} has not finished. Run its command again to resume it.")
    results = pd.read_csv(file, dtype={"data": str})
    if {"data", "selected", micl.criterion} <= set(results):
        results = results[results["method"] == "micl"]
        if results["data"].nunique() > 1:
            results = results[results["data"] == data]
        if len(results):
            best = results.loc[results[micl.criterion].idxmax()]
            model = {
                "n_components": int(best["n_components"]),
                "support": json.loads(best["selected"]),
            }
            return model | {key: getattr(micl, key) for key in _INHERITED}
    raise InputError(
        f"{source.path} holds no model of ours for {data}. Give the folder of a fit, refit or "
        "benchmarks run on that data."
    )
