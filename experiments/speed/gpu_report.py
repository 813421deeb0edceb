"""What ``make gpu`` ends with: one short block that a GPU's owner can paste into a report."""

import platform
import sys
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import torch
from sklearn.datasets import load_wine

from experiments.speed import cells, meters, tables
from gpuvarsel import AutoMixture, InputError, VarSelMixture, __version__, fit_many

#: Each table, made when its turn comes, and the estimator to time on it.
Workloads = Mapping[str, tuple[Callable[[], Any], Callable[..., Any]]]


class Many:
    """``fit_many`` of a ``VarSelMixture``, in the guise of one estimator."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        self.estimator = VarSelMixture(*arguments, **options)

    def fit(self, stack: np.ndarray) -> None:
        self.labels_ = np.stack([model.labels_ for model in fit_many(self.estimator, stack)])


def stack_of(n_tables: int, n_rows: int, n_columns: int) -> np.ndarray:
    """Different tables of the paper's design."""
    return np.stack([tables.dense_clusters(i, n_rows, n_columns)[0] for i in range(n_tables)])


WORKLOADS: Workloads = {
    "wine, 178 x 13": (lambda: load_wine().data, VarSelMixture),
    "200 x 20,000": (lambda: tables.FORMS["dense"](0, 200, 20_000)[0], VarSelMixture),
    "100,000 x 100": (lambda: tables.FORMS["dense"](0, 100_000, 100)[0], VarSelMixture),
    "sparse, 10,000 x 5,000": (
        lambda: tables.FORMS["sparse"](0, 10_000, 5_000)[0],
        partial(VarSelMixture, 3, kinds="count"),
    ),
    "auto, 10,000 cells": (lambda: cells.simulated_cells(0, 10_000, 10_000)[0], AutoMixture),
    "fit_many, 100 tables": (partial(stack_of, 100, 300, 25), partial(Many, 3)),
}


def block(junit: Path, workloads: Workloads = WORKLOADS) -> str:
    """``junit`` is pytest's record of the CUDA tests."""
    memory = torch.cuda.mem_get_info()[1] / 2**30
    return "\n".join(
        [
            f"device    {torch.cuda.get_device_name()}, {memory:.0f} GiB",
            f"host      {platform.platform(terse=True)}, {torch.get_num_threads()} threads",
            f"versions  gpuvarsel {__version__}, Python {platform.python_version()}, "
            f"torch {torch.__version__}, CUDA {torch.version.cuda}",
            f"tests     {_tests(junit)}",
            f"{'table':<24}{'GPU, s':>8}{'CPU, s':>8}{'CPU/GPU':>9}  same labels",
            *(f"{name:<24}{_times(make(), model)}" for name, (make, model) in workloads.items()),
        ]
    )


def _tests(junit: Path) -> str:
    suite = ElementTree.parse(junit).find("testsuite") if junit.is_file() else None
    if suite is None:
        return "did not run"
    total, failed, broken, skipped = (
        int(suite.attrib[key]) for key in ("tests", "failures", "errors", "skipped")
    )
    return (
        f"{total - failed - broken - skipped} passed, {failed + broken} failed, {skipped} skipped"
    )


def _times(table: Any, estimator: Callable[..., Any]) -> str:
    """The second of two fits, since a GPU compiles and allocates during the first."""
    labels, seconds = [], []
    for device in ("cuda", "cpu"):
        model = estimator(device=device, random_state=0)
        try:
            model.fit(table)
        except InputError as error:
            return str(error)
        seconds.append(meters.timed(partial(model.fit, table))[1])
        labels.append(model.labels_)
    same = "yes" if np.array_equal(*labels) else "NO"
    return f"{seconds[0]:>8.2f}{seconds[1]:>8.2f}{seconds[1] / seconds[0]:>9.1f}  {same}"


if __name__ == "__main__":
    print(f"Paste this into your report:\n\n```text\n{block(Path(sys.argv[1]))}\n```")
