"""The rules that make a fit cheap on a GPU, and torch's settings around it."""

import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import sparse

from experiments.speed.counting import count
from experiments.speed.meters import one_core_busy
from gpuvarsel import InputError, significance, stability
from gpuvarsel.core.models.diagonal import Diagonal
from gpuvarsel.core.refit import em
from gpuvarsel.core.runtime import devices, threads
from gpuvarsel.core.search import ascent
from gpuvarsel.core.search.population import Population
from tests.core.cases import CASES, VARIANTS, fitted, model, random_state


@pytest.mark.parametrize(("case", "options"), VARIANTS)
def test_every_tensor_is_made_on_the_datas_device(case, options):
    expected, X = fitted(case, **options)
    with torch.device("meta"):
        found, _ = fitted(case, **options)
        probabilities, densities = found.predict_proba(X), found.score_samples(X)
    np.testing.assert_array_equal(probabilities, expected.predict_proba(X))
    np.testing.assert_array_equal(densities, expected.score_samples(X))


def test_so_it_is_for_large_and_sparse_tables_and_the_checks(monkeypatch):
    monkeypatch.setattr("gpuvarsel.core.settings.SAMPLE_ROWS", 70)
    monkeypatch.setattr("gpuvarsel.core.settings.SAMPLE_VARIABLES", 4)
    monkeypatch.setattr("gpuvarsel.core.settings.MANY_CELLS", 1)
    with torch.device("meta"):
        found, X = fitted(
            "mixed with holes", 200, 12, sparse.csr_array, memory_budget=400_000, n_components=2
        )
        assert significance(found, X, 1).p_value == 0.5
        assert stability(found, X, 1).selection_frequency.iloc[0] == 1


@pytest.mark.parametrize("case", ["continuous", "mixed with holes", "full"])
def test_sixteen_times_the_starts_cost_at_most_three_times_the_operations(case):
    few, many = (count(lambda n=n: fitted(case, 150, 12, n_init=n)) for n in (12, 192))
    assert many.operations <= 3 * few.operations
    assert many.synchronisations <= 3 * few.synchronisations


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("prior", ["paper", "adaptive"])
@pytest.mark.parametrize("exact", [False, True])
def test_an_iteration_of_the_search_waits_for_the_device_at_most_twice(
    case, prior, exact, monkeypatch
):
    core = model(case, 100, prior=prior)
    steps, step, most = [], type(core).step, 1 if core.factors else 2
    start = Population.of(*random_state(core, 30, 3))
    mover = ascent.move_exactly(10) if exact else ascent.move_boldly
    ascent.ascend(core, start, 3, mover, 1)  # Constants reach the device once for all.
    monkeypatch.setattr(type(core), "step", lambda *a: steps.append(1) or step(*a))
    counts = count(lambda: ascent.ascend(core, start, 3, mover, 5))
    assert len(steps) <= counts.synchronisations <= 1 + most * len(steps)


@pytest.mark.parametrize("case", CASES)
def test_the_operations_of_an_iteration_do_not_grow_with_starts_or_rows(case):
    def counts(n_starts, n_rows):
        core = model(case, n_rows)
        labels, support = random_state(core, n_starts, 3)
        weights = torch.full((n_starts, 3, n_rows), 1 / 3, dtype=torch.float64)

        def iterate():
            core.move_gains(labels, core.step(weights, support, "best"), 8)
            em.run_em(core.likelihood(False), weights, support, limit=1)

        iterate()
        found = count(iterate)
        return found.operations, found.synchronisations

    assert counts(2, 50) == counts(32, 50) == counts(2, 800)


def test_the_tf32_setting_is_off_during_a_fit_and_put_back(monkeypatch):
    backend, seen, step = torch.backends.cuda.matmul, set(), Diagonal.step
    expected, _ = fitted("continuous")
    monkeypatch.setattr(Diagonal, "step", lambda *a: seen.add(backend.fp32_precision) or step(*a))
    torch.set_float32_matmul_precision("medium")
    try:
        found, _ = fitted("continuous")
        assert torch.get_float32_matmul_precision() == "medium"
    finally:
        torch.set_float32_matmul_precision("highest")
    assert seen == {"ieee"}
    assert (found.micl_, found.occurrence_) == (expected.micl_, expected.occurrence_)


def test_auto_keeps_a_small_table_on_the_cpu(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    assert devices.choose_device("auto", 178 * 13).type == "cpu"
    assert devices.choose_device("auto", 100 * 20_000).type == "cuda"


def test_an_inherited_precision_stays_inherited():
    backend = torch.backends.cuda.matmul
    backend.fp32_precision, torch.backends.fp32_precision = "none", "tf32"
    try:
        fitted("continuous")
        assert backend.fp32_precision == "tf32"
    finally:
        torch.backends.fp32_precision = "none"
    assert backend.fp32_precision == "none"


def test_mps_is_refused_with_the_reason():
    with pytest.raises(InputError, match="MPS has no float64"):
        fitted("continuous", device="mps")


def test_threads_follow_the_idle_cores(monkeypatch):
    monkeypatch.setattr(threads.os, "cpu_count", lambda: 8)
    monkeypatch.setattr(threads, "_other_running_tasks", lambda: 3)
    assert [threads.useful_threads(allowed, 10**7) for allowed in (1, 4, 8)] == [1, 4, 5]
    assert threads.useful_threads(8, 100) == 1


@pytest.mark.skipif(not Path("/proc/loadavg").exists(), reason="only Linux tells of other tasks")
def test_another_programs_work_is_noticed():
    with one_core_busy():
        assert max(threads._other_running_tasks() for _ in range(20)) >= 1


def test_threads_wait_for_one_first_call_of_the_cuda_solvers(monkeypatch):
    calls = []

    def first_call(matrix):
        calls.append("begun")
        time.sleep(0.05)
        calls.append("done")

    def work(_):
        devices.load_linear_algebra(torch.device("meta"))
        return calls[-1]

    monkeypatch.setattr(torch.linalg, "cholesky_ex", first_call)
    monkeypatch.setattr(devices, "_WARMED_UP", set())
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, range(4))) == ["done"] * 4
    assert calls == ["begun", "done"]
