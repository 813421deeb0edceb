"""Experiments on a GPU, or on its stand-in."""

import time

import numpy as np
import pandas as pd
import pytest
import torch

from experiments.speed import gpu_report
from experiments.speed.gpu_report import WORKLOADS, Line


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


def test_a_fit_is_timed_on_both_devices():
    small = WORKLOADS[2]._replace(size=2)
    line = gpu_report.timing_line(small, 300, not torch.cuda.is_available())
    *name, on_gpu, on_cpu, _, verdict = line.text.split()
    assert " ".join(name) == "fit_many, 2 of 300 x 25"
    assert float(on_gpu) > 0 and float(on_cpu) > 0
    assert verdict == "yes" and line.is_good


@pytest.mark.parametrize("workload", WORKLOADS, ids=lambda each: each.make.__name__)
def test_every_workload_agrees_between_the_devices(gpu, workload):
    table = workload.make(2 if workload.size <= 1000 else 60)
    with gpu():
        labels = workload.labels(table, "cuda")
    assert gpu_report.compared(labels, workload.labels(table, "cpu")).text == "yes"


def test_work_is_stopped_at_its_time_limit():
    start = time.monotonic()
    line = gpu_report.timing_line(WORKLOADS[-1], 1, not torch.cuda.is_available())
    assert time.monotonic() - start < 7
    assert line.text.endswith("not compared: stopped after 1 s") and not line.is_good


def test_work_that_fails_is_told_from_work_that_ends():
    assert gpu_report.messages([(repr,), (int,)], 300) == ([], "ended with an error")


def test_clusterings_are_compared_whatever_their_numbers():
    labels = np.arange(3000) % 3
    one_moved = np.r_[1, labels[1:]]
    assert gpu_report.compared(labels, 2 - labels) == ("yes", True)
    assert gpu_report.compared(labels, one_moved) == ("nearly, ARI 0.9990", True)
    batches = np.stack([labels] * 500), np.stack([labels] * 499 + [np.sort(labels)])
    assert not gpu_report.compared(*batches).is_good


def test_the_outcomes_of_the_tests_are_counted(tmp_path):
    (tmp_path / "test_some.py").write_text(
        "import pytest\n"
        "@pytest.mark.cuda\n"
        "@pytest.mark.parametrize('n', range(4))\n"
        "def test_it(n):\n"
        "    assert n < 2 or (n == 2 and pytest.skip('no'))\n"
        "def test_unmarked():\n"
        "    assert False\n"
    )
    line = gpu_report.tests_line(300, 2, [str(tmp_path)])
    assert line == ("2 passed, 1 failed, 1 skipped", False)


@pytest.mark.parametrize("is_good", [True, False])
def test_the_block_and_the_exit_status(monkeypatch, capsys, is_good):
    limits = []

    def timed(workload, seconds, is_stand_in):
        limits.append(seconds)
        return Line(workload.name.format(workload.size), is_good)

    monkeypatch.setattr(gpu_report, "tests_line", lambda *_: Line("all passed", True))
    monkeypatch.setattr(gpu_report, "timing_line", timed)
    status = gpu_report.main([] if torch.cuda.is_available() else ["--stand-in"])
    block = capsys.readouterr().out.partition("```text")[2]
    assert status == (0 if is_good else 1)
    assert all(size in block for size in ("200 x 200,000", "100,000 cells", "1,000 of 300 x 25"))
    assert limits == sorted(limits) and limits[-1] <= gpu_report.SECONDS < 8 * 60


def test_no_gpu_is_an_error(monkeypatch, capsys):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    with pytest.raises(SystemExit):
        gpu_report.main([])
    assert "finds no CUDA device" in capsys.readouterr().err
