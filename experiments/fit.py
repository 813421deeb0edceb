"""Fit the estimator to a table, with any of its arguments from the config."""

import json
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from experiments.batched import batched_fit
from experiments.data import Dataset, digests, load_all
from experiments.framework import markdown
from experiments.framework.config import check_list
from experiments.framework.experiment import Experiment, Row, Steps, Unit
from experiments.framework.folder import file_name
from experiments.methods import ESTIMATORS, Estimator
from gpuvarsel.fitting.request import Request

log = logging.getLogger(__name__)

SettingsT = TypeVar("SettingsT")

_SHOWN_VARIABLES = 30
_COLUMNS = {
    "n_components": ("g", 0),
    "nrv": ("selected", 0),
    "ari": ("ARI", 2),
    "micl": ("MICL", 1),
    "icl": ("ICL", 1),
    "bic": ("BIC", 1),
    "log_likelihood": ("ln L", 1),
    "occurrence": ("occurrence", 0),
    "seconds": ("seconds", 2),
}


class Fitting(Experiment[SettingsT]):
    """One fit for each data set, method and replicate, each with its model and tables saved."""

    methods: tuple[str, ...] = ("micl",)
    """What the config's ``methods`` may list."""

    @cached_property
    def datasets(self) -> dict[str, Dataset]:
        return load_all(self.config.data, self.config.lazy_above)

    def overrides(self, dataset: Dataset) -> dict[str, Any]:
        """Arguments of the estimator that replace those of the config."""
        return {}

    def prepare(self) -> dict[str, str]:
        check_list("methods", self.config.methods, self.methods)
        if "micl" in self.config.methods:
            for dataset in self.datasets.values():
                model = self._estimator("micl", dataset, self.config.seed)
                if not dataset.is_lazy:
                    Request.of(dataset.table, model.get_params())
        return digests(self.datasets)

    def units(self) -> Iterator[Unit]:
        for data, method, replicate in product(self.datasets, self.config.methods, self.replicates):
            yield {"data": data, "method": method, "replicate": replicate}

    def run(self, unit: Unit, seed: int) -> Steps[list[Row]]:
        dataset = self.datasets[unit["data"]]
        model = self._estimator(unit["method"], dataset, seed)
        outcome, row = yield from batched_fit(model, dataset)
        alone = len(self.datasets) == len(self.config.methods) == len(self.replicates) == 1
        folder = "." if alone else file_name(f"{_title(unit)}-{unit['replicate']}")
        _save(model, dataset.table, self.out / folder)
        for text in model.warnings_:
            log.warning("%s: %s", dataset.name, text)
        selected = [str(name) for name in dataset.table.columns[outcome.support]]
        return [{**row, "selected": json.dumps(selected), "folder": folder}]

    def table(self, results: pd.DataFrame) -> str:
        lines, selections, cautions = [], [], []
        for row in results.to_dict("records"):
            cells = [markdown.number(row[key], digits) for key, (_, digits) in _COLUMNS.items()]
            lines.append([_title(row), row["replicate"], *cells])
            names = json.loads(row["selected"])
            shown = ", ".join(names[:_SHOWN_VARIABLES]) or "none"
            if len(names) > _SHOWN_VARIABLES:
                shown += f", and {len(names) - _SHOWN_VARIABLES} more"
            selections.append([_title(row), row["replicate"], shown])
            cautions += [f"- {_title(row)}: {text}" for text in json.loads(row["warnings"])]
        header = ["data", "replicate", *(heading for heading, _ in _COLUMNS.values())]
        return "\n\n".join(
            [
                "# Fitted models",
                markdown.table(header, lines),
                markdown.table(["data", "replicate", "selected variables"], selections),
                *(["## Warnings", "\n".join(dict.fromkeys(cautions))] if cautions else []),
            ]
        )

    def _estimator(self, method: str, dataset: Dataset, seed: int) -> Estimator:
        return ESTIMATORS[method](self.config, seed, **self.overrides(dataset))


@dataclass
class FitSettings:
    """``fit`` has no keys of its own: ``method`` and ``data`` say everything."""


class Fit(Fitting[FitSettings]):
    Settings = FitSettings
    methods = tuple(ESTIMATORS)


def _title(unit: Unit) -> str:
    return unit["data"] if unit["method"] == "micl" else f"{unit['data']}-{unit['method']}"


def _save(model: Estimator, table: pd.DataFrame, folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    model.save(folder / "model.safetensors")
    labels = pd.DataFrame(model.predict_proba(table), index=table.index).add_prefix("p_")
    labels.insert(0, "cluster", model.labels_)
    labels.to_csv(folder / "labels.csv", index_label="id")
    for name, frame in {
        "variables": model.variables_,
        "models": model.models_,
        **{f"parameters-{kind}": frame for kind, frame in model.parameters_.items()},
    }.items():
        frame.to_csv(folder / f"{name}.csv", index=any(frame.index.names))
