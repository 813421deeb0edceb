"""Run the units of an experiment that are not yet done, then report on all of them."""

import logging
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from tqdm import tqdm

from experiments.framework.config import Config
from experiments.framework.experiment import Experiment, build
from experiments.framework.folder import RunFolder, write_text
from experiments.framework.hardware import find_device
from experiments.framework.provenance import describe
from experiments.framework.replicates import run_units
from gpuvarsel import InputError
from gpuvarsel.data.scheduler import connected

log = logging.getLogger(__name__)


def run(config: Config, out: Path) -> pd.DataFrame:
    """Run or resume an experiment in the folder ``out``, and return all its rows."""
    with connected(config.scheduler):
        return _run(config, out)


def _run(config: Config, out: Path) -> pd.DataFrame:
    experiment = build(config, out)
    device = find_device(config.device.name)
    if config.device.threads is not None:
        torch.set_num_threads(config.device.threads)
    inputs = experiment.prepare()
    units = list(experiment.units())
    if not units:
        raise InputError("This config leaves nothing to run. Check `methods` and `experiment`.")

    folder = RunFolder(out)
    folder.claim(config, inputs, describe(device))
    pending = [unit for unit in units if folder.load(unit) is None]
    done = len(units) - len(pending)
    log.info("%s: %d units to run, %d already done", out, len(pending), done)
    finished = run_units(experiment, pending)
    try:
        for unit, rows in tqdm(finished, initial=done, total=len(units), unit="unit", disable=None):
            folder.save(unit, rows)
    except InputError:
        folder.release_if_empty()
        raise

    results = pd.DataFrame([row for unit in units for row in folder.load(unit) or []])
    report(experiment, results, out)
    return results


def report(experiment: Experiment[Any], results: pd.DataFrame, out: Path) -> None:
    """Write results.csv, table.md and the plots."""
    write_text(out / "results.csv", results.to_csv(index=False))
    write_text(out / "table.md", experiment.table(results).rstrip() + "\n")
    for name, figure in experiment.plots(results).items():
        figure.savefig(out / f"{name}.png", dpi=130)
    log.info("Wrote %s and %s", out / "results.csv", out / "table.md")
