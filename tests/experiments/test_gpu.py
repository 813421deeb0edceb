"""Experiments on a GPU, or on its stand-in."""

from functools import partial

import pandas as pd

from experiments.speed.cells import simulated_cells
from experiments.speed.gpu_report import WORKLOADS, block, stack_of
from gpuvarsel import VarSelMixture
from tests.tables import blobs


def test_a_hydra_run_on_cuda_gives_the_cpus_results(gpu, run, tmp_path):
    words = ("experiment=fit", "data=wine", "method.micl.n_components=3", "method.micl.n_init=6")
    run(*words, out="cpu")
    with gpu():
        run(*words, "device=cuda", out="cuda")
    cpu, cuda = (pd.read_csv(tmp_path / out / "results.csv") for out in ("cpu", "cuda"))
    assert "name: cuda" in (tmp_path / "cuda" / "config.yaml").read_text()
    pd.testing.assert_frame_equal(
        *(each.drop(columns=["seconds", "cpu_seconds"]) for each in (cpu, cuda))
    )


def test_the_block_for_a_report(gpu, tmp_path):
    junit = tmp_path / "tests.xml"
    junit.write_text('<r><testsuite tests="9" failures="1" errors="1" skipped="3"/></r>')
    small = {"blobs": (lambda: blobs()[0], partial(VarSelMixture, 2, n_init=2))}
    with gpu():
        lines = block(junit, small).splitlines()
    assert [line.split()[0] for line in lines] == [
        "device",
        "host",
        "versions",
        "tests",
        "table",
        "blobs",
    ]
    assert lines[3].endswith("4 passed, 2 failed, 3 skipped")
    assert lines[5].endswith("yes")


def test_the_block_times_the_commands_fit_and_a_batch(gpu, tmp_path):
    tables = {
        "auto, 10,000 cells": lambda: simulated_cells(0, 60, 100)[0],
        "fit_many, 100 tables": partial(stack_of, 3, 30, 12),
    }
    small = {name: (make, partial(WORKLOADS[name][1], n_init=2)) for name, make in tables.items()}
    with gpu():
        lines = block(tmp_path / "absent.xml", small).splitlines()[5:]
    assert [line[:24].strip() for line in lines] == list(tables)
    assert all(line.endswith("yes") for line in lines)


def test_its_tables_can_be_made():
    assert [make().ndim for make, _ in WORKLOADS.values()] == [2, 2, 2, 2, 2, 3]
