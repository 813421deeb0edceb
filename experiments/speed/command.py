"""``gpuvarsel fit`` on wine from start to finish, beside a Python that only imports torch."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from experiments.data.load import load_named
from experiments.framework.experiment import Row, Unit
from experiments.speed import layout, processes
from experiments.speed.meters import Time
from experiments.speed.part import Part
from experiments.speed.settings import CommandSettings


class Command(Part[CommandSettings]):
    def units(self) -> Iterator[Unit]:
        yield {"case": "wine"}

    def run(self, unit: Unit, seed: int) -> Row:
        dataset = load_named(unit["case"], self.config.data)
        processes.compile_package()
        with tempfile.TemporaryDirectory() as folder:
            fit = processes.fit_command(dataset, Path(folder), self.config.device.name)
            commands: dict[str, list[str | Path]] = {
                "peer_": [sys.executable, "-c", "import torch"],
                "": fit,
                "out_": [*fit, "--out", Path(folder) / "out"],
            }
            rounds = [
                [processes.run(command, processes.THIS_CHECKOUT) for command in commands.values()]
                for _ in range(self.settings.rounds)
            ]
        row: Row = {}
        for prefix, times in zip(commands, zip(*rounds, strict=True), strict=True):
            row |= Time.median(times).columns(prefix)
        return row

    @staticmethod
    def section(rows: pd.DataFrame) -> Iterator[str]:
        yield "## The command, from start to finish"
        plain = rows.assign(case="`gpuvarsel fit` on " + rows["case"])
        saving = plain.assign(
            case=plain["case"] + ", with `--out`",
            seconds=rows["out_seconds"],
            cpu_seconds=rows["out_cpu_seconds"],
        )
        both = pd.concat([plain, saving], ignore_index=True)
        yield layout.table({"command": both["case"], **layout.times(both, "`import torch`")})
