"""Call the R packages VarSelLCM and clustvarsel, where R has them installed."""

import os
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

_SCRIPT = """
arguments <- commandArgs(TRUE)
suppressMessages(library({package}))
x <- read.csv(arguments[1], colClasses = readLines(arguments[2]))
set.seed({seed})
seconds <- system.time(fit <- {call})[["elapsed"]]
writeLines(format(c(seconds, {score}, {labels}), digits = 15), arguments[3])
"""
_CLASSES = {"continuous": "numeric", "count": "integer", "categorical": "factor"}


class PeerFit(NamedTuple):
    """``seconds`` is for the call alone, without starting R or reading the table."""

    seconds: float
    score: float
    labels: np.ndarray


@cache
def version(package: str) -> str | None:
    """The installed version of an R package, if any."""
    if shutil.which("Rscript") is None:
        return None
    command = ["Rscript", "-e", f'cat(format(packageVersion("{package}")))']
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout or None


def varsellcm(table: pd.DataFrame, kinds: list[str], n_clusters: int, seed: int) -> PeerFit:
    """Select by MICL on every core, with the package's other defaults."""
    call = f'VarSelCluster(x, {n_clusters}, crit.varsel = "MICL", nbcores = {os.cpu_count()})'
    fields = {"call": call, "score": "fit@criteria@MICL", "labels": "0"}
    return _run("VarSelLCM", table, kinds, seed, fields)


def clustvarsel(table: pd.DataFrame, seed: int) -> PeerFit:
    """Choose the clusters and the variables with the package's defaults."""
    call = "clustvarsel(x, verbose = FALSE)"
    fields = {"call": call, "score": "fit$model$bic", "labels": "fit$model$classification"}
    return _run("clustvarsel", table, ["continuous"] * table.shape[1], seed, fields)


def _run(
    package: str, table: pd.DataFrame, kinds: list[str], seed: int, fields: dict[str, str]
) -> PeerFit:
    with tempfile.TemporaryDirectory() as folder:
        script, data, classes, result = (Path(folder) / name for name in ("a.R", "b", "c", "d"))
        script.write_text(_SCRIPT.format(package=package, seed=seed, **fields))
        table.to_csv(data, index=False)
        classes.write_text("".join(f"{_CLASSES[kind]}\n" for kind in kinds))
        subprocess.run(["Rscript", script, data, classes, result], capture_output=True, check=True)
        seconds, score, *labels = np.genfromtxt(result)
    return PeerFit(float(seconds), float(score), np.array(labels, dtype=np.int64))
