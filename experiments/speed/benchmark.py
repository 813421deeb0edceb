"""The benchmark's parts. Every time is for a whole ``fit``, beside its peer in the same run."""

import platform
from collections.abc import Callable, Iterator
from dataclasses import asdict
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure
from sklearn.metrics import adjusted_rand_score

from experiments.data import Dataset
from experiments.data.load import load_named, refuse_own_data
from experiments.framework.experiment import Experiment, Row, Unit
from experiments.framework.hardware import find_device
from experiments.methods import estimator, fit_estimator
from experiments.paper.scenarios import paper_designs
from experiments.speed import batch, meters, peers, reading, report
from experiments.speed.beside_analyst import BesideAnalyst
from experiments.speed.beside_earlier import BesideEarlier
from experiments.speed.beside_scanpy import BesideScanpy
from experiments.speed.command import Command
from experiments.speed.counting import count
from experiments.speed.host import Host
from experiments.speed.large import fit_large
from experiments.speed.maps import Maps
from experiments.speed.part import LeftOut, Part
from experiments.speed.scaling import Scaling
from experiments.speed.settings import DEFAULTS_PARTS, SpeedSettings
from experiments.speed.streamed import Streamed
from experiments.speed.whole import Whole
from gpuvarsel import InputError, VarSelMixture

_PARTS: dict[str, type[Part[Any]]] = {
    "batch": batch.Batch,
    "host": Host,
    "scanpy": BesideScanpy,
    "analyst": BesideAnalyst,
    "earlier": BesideEarlier,
    "command": Command,
    "whole": Whole,
    "maps": Maps,
    "streamed": Streamed,
    "scaling": Scaling,
}


class Speed(Experiment[SpeedSettings]):
    Settings = SpeedSettings
    subset_keys = ("streamed.cases",)

    @classmethod
    def idle_keys(cls, settings: SpeedSettings) -> list[str]:
        return [part for part in DEFAULTS_PARTS if part not in settings.parts]

    @cached_property
    def _parts(self) -> dict[str, Part[Any]]:
        return {
            name: part(self.config, getattr(self.settings, name), self.settings.memory)
            for name, part in _PARTS.items()
            if name in self.settings.parts
        }

    def prepare(self) -> dict[str, str]:
        refuse_own_data(self.config.data)
        for part in self._parts.values():
            part.check()
        return {}

    def units(self) -> Iterator[Unit]:
        for part in self.settings.parts:
            if part in self._parts:
                yield from ({"part": part, **unit} for unit in self._parts[part].units())
            elif part == "reading":
                yield {"part": part}
            elif part == "large":
                yield from ({"part": part, **asdict(each)} for each in self.settings.large)
            else:
                yield from ({"part": part, "case": case} for case in getattr(self.settings, part))

    def run(self, unit: Unit, seed: int) -> list[Row]:
        if unit["part"] in self._parts:
            try:
                return [self._parts[unit["part"]].run(unit, seed)]
            except LeftOut as reason:
                return [{"left_out": str(reason)}]
        if unit["part"] == "reading":
            return reading.measure(self.settings.reading_scale)
        if unit["part"] == "large":
            model = estimator(self.config, seed, n_components=3)
            shape, repeat = (unit["n_rows"], unit["n_columns"]), self.config.replicates > 1
            arguments = model, unit["form"], *shape, repeat, unit["rival"]
            if not self.settings.memory:
                return [fit_large(*arguments) | {"peak_bytes": float("nan")}]
            return [meters.in_new_process(fit_large, *arguments)]
        try:
            dataset = self._dataset(unit["case"])
        except InputError as error:
            return [{"left_out": str(error)}]
        return [getattr(self, f"_{unit['part']}")(dataset, seed)]

    def _dataset(self, case: str) -> Dataset:
        scenarios = {f"scenario {name}": design for name, design in paper_designs().items()}
        if case in scenarios:
            return scenarios[case].simulate(self.seed(case))
        return load_named(case, self.config.data)

    def _fitter(self, dataset: Dataset, **options: Any) -> Callable[[int], VarSelMixture]:
        """A function from a seed to a fit; by default with the paper's prior and g known."""
        assert dataset.truth is not None
        kinds = {"Age": "count"} if dataset.name == "heart" else None
        known = {"n_components": len(set(dataset.truth)), "prior": "paper", "kinds": kinds}

        def fit(seed: int) -> VarSelMixture:
            model = estimator(self.config, seed, **known | options)
            fit_estimator(model, dataset)
            return model

        return fit

    def _fits(self, fit: Callable[[int], VarSelMixture]) -> tuple[list[VarSelMixture], float]:
        """One fit for each replicate, after one to warm up, and their mean time."""
        fit(0)
        models, seconds = meters.timed(lambda: [fit(self.seed(r)) for r in self.replicates])
        return models, seconds / len(models)

    def _peer_version(self, package: str) -> str | None:
        return peers.version(package) if self.settings.peers else None

    def _varsellcm(self, dataset: Dataset, seed: int) -> Row:
        models, seconds = self._fits(self._fitter(dataset))
        row = {"seconds": seconds, "micl": min(model.micl_ for model in models)}
        seeds = [self.seed(r) for r in range(batch.N_SEEDS)]
        row |= batch.of_seeds(models[0], dataset.table, seeds, rounds=min(len(models), 3))
        if version := self._peer_version("VarSelLCM"):
            kinds = models[0].variables_["kind"].tolist()
            peer = peers.varsellcm(dataset.table, kinds, models[0].n_components_, seed)
            return row | {"peer": version, "peer_seconds": peer.seconds, "peer_micl": peer.score}
        return row

    def _clustvarsel(self, dataset: Dataset, seed: int) -> Row:
        options = {"n_components": range(1, 7), "prior": "adaptive", "covariance": "full"}
        models, seconds = self._fits(self._fitter(dataset, **options))
        ari = partial(adjusted_rand_score, dataset.truth)
        row = {"seconds": seconds, "ari": float(np.mean([ari(each.labels_) for each in models]))}
        if version := self._peer_version("clustvarsel"):
            peer = peers.clustvarsel(dataset.table, seed)
            return row | {
                "peer": version,
                "peer_seconds": peer.seconds,
                "peer_ari": ari(peer.labels),
            }
        return row

    def _work(self, dataset: Dataset, seed: int) -> Row:
        """What one fit is made of, and what choosing g or a busy core adds to it."""
        fit, device = self._fitter(dataset), find_device(self.config.device.name)
        row: Row = {"seconds": self._fits(fit)[1]}
        with meters.one_core_busy():
            row["busy_seconds"] = self._fits(fit)[1]
        row["range_seconds"] = self._fits(self._fitter(dataset, n_components=range(1, 7)))[1]
        apart = [self._fitter(dataset, n_components=g) for g in range(1, 7)]
        row["apart_seconds"] = meters.timed(lambda: [each(seed) for each in apart])[1]

        once = partial(fit, seed)
        row |= {"once_seconds": min(meters.timed(once)[1] for _ in range(3))}
        row |= asdict(count(once)) | meters.stage_shares(once)
        more = self._fitter(dataset, n_init=16 * once().n_init)
        row["operations_16"] = count(partial(more, seed)).operations
        default = VarSelMixture(range(1, 7), device=self.config.device.name, random_state=seed)
        counts = count(partial(fit_estimator, default, dataset))
        row |= {"default_operations": counts.operations, "default_waits": counts.synchronisations}
        size = 256 if self.config.preset == "quick" else 2048
        return row | {"product_rate": meters.product_rate(device, torch.float32, size)}

    def table(self, results: pd.DataFrame) -> str:
        device = find_device(self.config.device.name)
        name = torch.cuda.get_device_name(device) if device.type == "cuda" else platform.machine()
        heading = f"# Speed on {device.type} ({name}), {torch.get_num_threads()} threads"
        sections = {name: part.section for name, part in _PARTS.items()}
        return f"{heading}\n\n{report.text(results, sections)}"

    def plots(self, results: pd.DataFrame) -> dict[str, Figure]:
        return {"growth": report.growth(results)} if "large" in self.settings.parts else {}
