"""The benchmark's batches and shares. Nothing here depends on how long anything takes."""

import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import torch

from experiments.speed import batch, report, shares
from gpuvarsel import InputError, fit_many
from gpuvarsel.core.runtime import kernels

BATCH = ("experiment=speed", "experiment.parts=[batch]", "method.micl.n_init=4")


def test_the_batch_is_counted_and_its_optima_are_held_to_the_loops(run, monkeypatch, tmp_path):
    def with_three_changed(model, tables):
        fits = zip(fit_many(model, tables), (-1, -1, 1, 0), strict=True)
        return [SimpleNamespace(micl_=fit.micl_ + change) for fit, change in fits]

    monkeypatch.setattr(batch, "fit_many", with_three_changed)
    row = run(*BATCH).iloc[0]
    assert (row["n_tables"], row["n_lower"], row["n_higher"]) == (4, 2, 1)
    assert 0 < row["operations"] < 3 * row["one_operations"]
    assert 0 < row["one_synchronisations"] < row["synchronisations"] < row["operations"]
    assert "| scenario 2 | 30 × 25 | 4 |" in (tmp_path / "run" / "table.md").read_text("utf-8")


@pytest.mark.parametrize(("part", "key"), [("batch", "scenarios=[9]"), ("host", "forms=[list]")])
def test_a_bad_key_is_refused_at_once(run, tmp_path, part, key):
    with pytest.raises(InputError, match="Choose from"):
        run("experiment=speed", f"experiment.parts=[{part}]", f"experiment.{part}.{key}")
    assert not (tmp_path / "run").exists()


def test_the_mean_of_batches_is_over_the_continuous_tables_that_have_one():
    shared = {"part": "varsellcm", "seconds": 1, "micl": -3, "peer": "2", "peer_seconds": 80}
    times = {"wine": 0.1, "golub": 0.4, "heart": 9, "cancer": None}
    rows = pd.DataFrame(
        {**shared, "case": case, "batch_seconds": seconds, "batch_micl": -2, "peer_micl": -4}
        for case, seconds in times.items()
    )
    text = report.text(rows)
    assert "| wine | 0.1000 | 800 |" in text
    assert "continuous tables (2), in batches: 400 times" in text
    assert "batches" not in report.text(rows.drop(columns=["batch_seconds", "batch_micl"]))


def test_numpy_is_outside_torch_unless_a_kernel_calls_it(monkeypatch):
    """On this clock a sort takes a second, and in the end watching a call takes a tenth."""
    now, sort, watched = [0.0], np.sort, shares._Stopwatch.__torch_function__

    def slow_sort(values):
        now[0] += 1
        return sort(values)

    def slow_watch(watch, *arguments):
        now[0] += 0.1
        return watched(watch, *arguments)

    def work():
        for _ in range(3):
            kernels.sort(torch.ones(3))
        np.sort(torch.ones(3).numpy())

    monkeypatch.setattr(shares, "perf_counter", lambda: now[0])
    monkeypatch.setattr(np, "sort", slow_sort)
    assert shares.outside_torch(work) == 1 / 4
    assert sys.getprofile() is None
    monkeypatch.setattr(shares._Stopwatch, "__torch_function__", slow_watch)
    assert shares.outside_torch(lambda: (np.sort([1]), torch.ones(1))) == 1
    assert shares._overhead() == pytest.approx((0, 0.1))


def test_the_float64_share_counts_the_elements_of_pointwise_work():
    single, double = torch.ones(6), torch.ones(1, dtype=torch.float64)
    with shares.Elementwise() as counted:
        single.exp(), double.mul_(2), double > 0, double.sum(), single @ single
    assert (counted.elements, counted.float64_share) == (8, 1 / 4)
