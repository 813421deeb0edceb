"""The output folder of a run: its config, its finished units and its reports."""

import hashlib
import json
import os
import re
from collections.abc import Collection, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from experiments.data.dataset import UNREAD
from experiments.framework.config import Config, absent_groups, restore
from experiments.framework.experiment import Row, Unit, experiment_class
from gpuvarsel import InputError

PLACEMENT_KEYS = (
    "out",
    "scheduler",
    "device.threads",
    "device.memory_budget",
    "data.folder",
    "data.cache",
    "data.mirror",
    "data.lazy_above",
    "method.micl.verbose",
    "method.auto.verbose",
)
"""Keys that do not change a result, and so may change when a run resumes."""


_LONGEST_NAME = 120


def file_name(text: str) -> str:
    """A name that any file system accepts, and that differs whenever ``text`` does."""
    name = re.sub(r"[^\w=,.+-]+", "_", text, flags=re.ASCII)
    if name == text and len(name) <= _LONGEST_NAME:
        return name
    return f"{name[:_LONGEST_NAME]}-{hashlib.sha256(text.encode()).hexdigest()[:8]}"


def write_text(path: Path, text: str) -> None:
    """Write a file whole or not at all, wherever the process is stopped."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    with partial.open("w", encoding="utf-8", newline="") as stream:
        stream.write(text)
        stream.flush()
        os.fsync(stream.fileno())
    partial.replace(path)


def differences(old: Config, new: Config, ignore: Collection[str]) -> list[str]:
    """Each key on which two configs disagree, with both values. ``ignore`` has keys or groups."""
    before, after = values_of(old), values_of(new)
    ignored = tuple(f"{key}." for key in ignore)
    return [
        f"{key}: {before.get(key)!r} there, {after.get(key)!r} here"
        for key in sorted(before.keys() | after.keys())
        if not f"{key}.".startswith(ignored) and before.get(key) != after.get(key)
    ]


def values_of(config: Config) -> dict[str, Any]:
    """Return every key that a run reads, by its dotted name."""
    tree, experiment = asdict(config), experiment_class(config)
    settings = experiment.settings_of(config)
    tree["experiment"] |= asdict(settings)
    for key in experiment.idle_keys(settings):
        del tree["experiment"][key]
    return _flatten(tree)


def _flatten(tree: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat = {}
    for key, value in tree.items():
        branch = isinstance(value, Mapping)
        flat.update(_flatten(value, f"{prefix}{key}.") if branch else {f"{prefix}{key}": value})
    return flat


class RunFolder:
    """Reads and writes the files under one run's ``out``."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def config(self) -> Config:
        """The resolved config of the run that this folder holds, whichever version wrote it."""
        stored = self._stored()
        try:
            config = restore(stored)
            experiment_class(config).settings_of(config)
        except InputError as error:
            raise InputError(
                f"{self.path / 'config.yaml'} is not the config of a run of this version or an "
                f"earlier one. Use another folder. ({error})"
            ) from None
        return config

    def unused_groups(self) -> list[str]:
        """The groups of keys for methods that are newer than this run, and so played no part."""
        return absent_groups(self._stored())

    def provenance(self) -> dict[str, Any]:
        """The digests of the inputs, and a record of each time that the run was started."""
        file = self.path / "provenance.json"
        return json.loads(file.read_text(encoding="utf-8")) if file.is_file() else {}

    def claim(self, config: Config, inputs: dict[str, str], attempt: dict[str, Any]) -> None:
        """Start a run here, or resume one. Anything else is refused, and left as it is."""
        attempts = []
        if (self.path / "config.yaml").exists():
            earlier = self.provenance()
            attempts = earlier.get("attempts", [])
            ignore = (*PLACEMENT_KEYS, *self.unused_groups())
            changes = differences(self.config(), config, ignore) or [
                f"the contents of {name} have changed"
                for name, digest in earlier.get("inputs", {}).items()
                if inputs.get(name) != digest and UNREAD not in (inputs.get(name), digest)
            ]
            if changes:
                raise InputError(
                    f"{self.path} holds a run with a different config ({'; '.join(changes)}). "
                    "Give another `out`, or delete the folder to start again."
                )
            known = earlier.get("inputs", {}).items()
            inputs = inputs | {name: digest for name, digest in known if digest != UNREAD}
        elif any((self.path / name).exists() for name in ("units", "results.csv", "table.md")):
            raise InputError(
                f"{self.path} holds results but no config.yaml, so they cannot be resumed. "
                "Give another `out`, or delete the folder to start again."
            )
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            write_text(self.path / "config.yaml", OmegaConf.to_yaml(asdict(config)))
            (self.path / "units").mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot write to {self.path}: {error.strerror}. Give another `out`."
            ) from None
        record = {"seed": config.seed, "inputs": inputs, "attempts": [*attempts, attempt]}
        write_text(self.path / "provenance.json", json.dumps(record, indent=2) + "\n")

    def release_if_empty(self) -> None:
        """Give up a claim under which nothing finished, so that a corrected config can start."""
        units = self.path / "units"
        if not any(units.iterdir()):
            units.rmdir()
            (self.path / "provenance.json").unlink()
            (self.path / "config.yaml").unlink()

    def load(self, unit: Unit) -> list[Row] | None:
        """The rows of a finished unit. None if it has yet to run, or its file is damaged."""
        try:
            rows: list[Row] = json.loads(self._file(unit).read_text(encoding="utf-8"))
        except (FileNotFoundError, ValueError):
            return None
        return rows

    def save(self, unit: Unit, rows: list[Row]) -> None:
        """Keep the rows of a finished unit. NumPy and torch scalars become plain numbers."""
        write_text(self._file(unit), json.dumps(rows, default=lambda scalar: scalar.item()))

    def _stored(self) -> Any:
        file = self.path / "config.yaml"
        if not file.is_file():
            raise InputError(f"{self.path} holds no config.yaml. Give the `out` folder of a run.")
        return OmegaConf.load(file)

    def _file(self, unit: Unit) -> Path:
        labels = ",".join(f"{key}={value}" for key, value in unit.items())
        return self.path / "units" / f"{file_name(labels)}.json"
