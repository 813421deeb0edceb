"""Run other Pythons, and other checkouts of this package, with this process's threads."""

import compileall
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch

import gpuvarsel
from experiments.data import Dataset
from experiments.speed.meters import Time
from gpuvarsel import InputError

THIS_CHECKOUT = Path(gpuvarsel.__file__).resolve().parents[1]
_SCRIPTS = Path(__file__).with_name("scripts")
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


def run(command: Sequence[str | Path], checkout: Path | None = None) -> Time:
    """Time a command from start to finish. It imports the package from ``checkout``, if given."""
    environment = _environment()
    if checkout is not None:
        environment["PYTHONPATH"] = str(checkout)
    wall, cpu = time.perf_counter(), _children_seconds()
    done = subprocess.run(command, cwd=checkout, env=environment, capture_output=True, check=False)
    if done.returncode:
        last = "".join(done.stderr.decode(errors="replace").strip().splitlines()[-1:])
        raise InputError(
            f"`{' '.join(map(str, command))}` ended with status {done.returncode}: {last}"
        )
    return Time(time.perf_counter() - wall, _children_seconds() - cpu)


def cost(command: Sequence[str | Path], checkout: Path | None = None) -> dict[str, Any]:
    """A command's ``seconds``, ``cpu_seconds`` and ``peak_bytes``, from start to finish."""
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder) / "cost.json"
        run([sys.executable, _SCRIPTS / "measured.py", answer, *command], checkout)
        return json.loads(answer.read_text(encoding="utf-8"))


def watched(command: Sequence[str | Path]) -> tuple[dict[str, Any], int]:
    """The ``cost`` and the status of a command that may fail. What it prints is shown at once."""
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder) / "cost.json"
        words: list[str | Path] = [sys.executable, _SCRIPTS / "measured.py", answer, *command]
        status = subprocess.run(words, env=_environment(), check=False).returncode
        return json.loads(answer.read_text(encoding="utf-8")), status


def _environment() -> dict[str, str]:
    return os.environ | dict.fromkeys(_THREADS, str(torch.get_num_threads()))


def compile_package() -> None:
    """An installed package has its bytecode, as torch has, even where Python writes none."""
    compileall.compile_dir(THIS_CHECKOUT / "gpuvarsel", quiet=2)


def check_checkout(key: str, folder: str) -> None:
    """Refuse a folder that is no checkout of this package."""
    if not (Path(folder).expanduser() / "gpuvarsel" / "__init__.py").is_file():
        raise InputError(
            f"{key}={folder} holds no package gpuvarsel. Give the root of a checkout, or null."
        )


def _children_seconds() -> float:
    """The CPU time of the processes that have ended. Windows reports none."""
    times = os.times()
    return times.children_user + times.children_system


def script(
    name: str, table: Path, job: dict[str, Any], python: str, checkout: Path | None = None
) -> Any:
    """Run one of ``scripts/`` on a table's file, and return the JSON that it writes."""
    command = script_command(name, table, job, python)
    run(command, checkout)
    return json.loads(Path(command[-1]).read_text(encoding="utf-8"))


def script_command(name: str, table: Path, job: dict[str, Any], python: str) -> list[str | Path]:
    """The script's answer goes to ``answer.json``, beside the table."""
    return [python, _SCRIPTS / f"{name}.py", table, json.dumps(job), table.with_name("answer.json")]


def fit_command(dataset: Dataset, folder: Path, device: str) -> list[str | Path]:
    """Save a table and its groups in the folder, and give the ``gpuvarsel fit`` that reads it."""
    file = folder / "table.csv"
    dataset.table.assign(**{"class": dataset.truth}).to_csv(file, index=False)
    return [sys.executable, "-m", "gpuvarsel", "fit", file, "--truth", "class", "--device", device]
