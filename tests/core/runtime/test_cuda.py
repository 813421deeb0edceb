"""CUDA gives what the CPU gives: on a real GPU where there is one, and else on the stand-in."""

from unittest.mock import Mock

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import load_wine

from experiments.speed.counting import count
from gpuvarsel import VarSelMixture, integrated_likelihood, load, significance, stability
from gpuvarsel.core.runtime import devices
from tests.core.cases import MODELS, VARIANTS, fitted, table

FEW = {"n_components": (1, 2), "n_init": 6}


def assert_agree(cuda, cpu):
    assert cuda.device_.startswith("cuda")
    assert cuda.micl_ == pytest.approx(cpu.micl_, rel=1e-10)
    np.testing.assert_array_equal(cuda.support_, cpu.support_)
    np.testing.assert_array_equal(cuda.partition_, cpu.partition_)
    np.testing.assert_array_equal(cuda.labels_, cpu.labels_)


@pytest.mark.parametrize(
    ("case", "options", "form"),
    [(*each, np.asarray) for each in VARIANTS] + [(case, {}, sparse.csr_array) for case in MODELS],
)
def test_fit_predict_save_and_load(gpu, case, options, form, tmp_path):
    cpu, X = fitted(case, form=form, **FEW | options)
    with gpu():
        cuda, _ = fitted(case, form=form, device="cuda", **FEW | options)
        cuda.save(tmp_path / "model")
        loaded = load(tmp_path / "model", device="cuda")
        probabilities, densities = loaded.predict_proba(form(X)), loaded.score_samples(X)
        labels, filled = loaded.predict(X), loaded.impute(X)
    assert_agree(cuda, cpu)
    np.testing.assert_allclose(probabilities, cpu.predict_proba(X), atol=1e-3)
    np.testing.assert_allclose(densities, cpu.score_samples(X), atol=1e-2)
    np.testing.assert_allclose(filled, cpu.impute(X), atol=1e-2)
    np.testing.assert_array_equal(labels, cpu.labels_)
    np.testing.assert_array_equal(load(tmp_path / "model", device="cpu").predict(X), labels)


@pytest.mark.parametrize("case", MODELS)
def test_the_checks(gpu, case):
    def checked():
        gain = None if model._fitted.is_full else significance(model, X, 1).gain
        return gain, *stability(model, X, 1).cluster_stability

    model, X = fitted(case, n_components=2, n_init=3)
    expected = checked()
    with gpu():
        model.set_params(device="cuda")
        assert checked() == pytest.approx(expected)


@pytest.mark.parametrize("case", MODELS)
@pytest.mark.parametrize("n_columns", [1, 4])
def test_one_column_and_noise_need_no_compiler(gpu, case, n_columns):
    X, settings = table(case, 40, n_columns)
    X = np.random.default_rng(0).permuted(X, axis=0)
    model = VarSelMixture(2, n_init=4, estimate="map", random_state=0, **settings)
    expected, density = model.fit(X).micl_, model.score_samples(X[:1])
    with gpu():
        assert model.set_params(device="cuda").fit(X).micl_ == pytest.approx(expected)
        assert model.score_samples(X[:1]) == pytest.approx(density, abs=1e-2)


@pytest.mark.parametrize("seed", range(3))
def test_ties_in_binary_data_do_not_part_the_devices(gpu, seed):
    random = np.random.default_rng(seed)
    X = random.random((24, 40)) < 0.35 + 0.3 * np.outer(np.arange(24) % 2, np.arange(40) < 12)
    X = np.tile(X, (2, 1)).astype(float)
    model = VarSelMixture(3, n_init=6, prior="paper", random_state=seed)
    cpu = VarSelMixture(**model.get_params()).set_params(device="cpu").fit(X)
    with gpu():
        cuda = model.set_params(device="cuda").fit(X)
    assert_agree(cuda, cpu)
    assert cuda.occurrence_ == cpu.occurrence_


@pytest.mark.parametrize("case", MODELS)
def test_the_paths_for_large_tables(gpu, case, monkeypatch):
    for name, value in {
        "SAMPLE_ROWS": 40,
        "SAMPLE_VARIABLES": 4,
        "MANY_CELLS": 1,
        "FOCUS_MIN_CELLS": 1,
        "SORTED_WHOLE": 1,
    }.items():
        monkeypatch.setattr(f"gpuvarsel.core.settings.{name}", value)
    cpu, _ = fitted(case, 100, 12, n_components=2)
    with gpu():
        assert_agree(fitted(case, 100, 12, n_components=2, device="cuda")[0], cpu)


def test_full_covariances_predict_any_number_of_rows(gpu):
    model, X = fitted("full", n_components=2)
    many = np.tile(X, (10_000, 1))
    with gpu():
        labels = model.set_params(device="cuda", memory_budget=2**33).predict(many)
    np.testing.assert_array_equal(labels, np.tile(model.labels_, 10_000))


def test_the_criterion_of_a_given_partition(gpu, monkeypatch):
    model, X = fitted("continuous")
    monkeypatch.setattr("gpuvarsel.core.runtime.devices.GPU_MIN_CELLS", 1)
    with gpu():
        found = integrated_likelihood(X, model.partition_, model.support_)
    assert found == pytest.approx(model.micl_)


def test_a_default_fit_of_wine_waits_at_most_300_times():
    X = load_wine().data
    counts = [count(lambda s=s: VarSelMixture(random_state=s).fit(X)) for s in range(2)]
    assert max(each.synchronisations for each in counts) <= 300


@pytest.mark.parametrize("case", MODELS)
def test_the_benchmark_counts_every_wait_that_the_stand_in_sees(stand_in, case, monkeypatch):
    for _ in range(2):  # Constants reach a device once for all.
        counted = count(lambda: fitted(case, n_components=2, n_init=3)).synchronisations
        choose = Mock(wraps=devices.choose_device)
        with monkeypatch.context() as patch, stand_in() as log:
            patch.setattr(devices, "choose_device", choose)
            fitted(case, n_components=2, n_init=3, device="cuda")
    # Each choice of a named GPU tries it out. A CPU cannot tell the host's few operations apart.
    assert log.waits.total() - choose.call_count <= counted <= log.waits.total() + 10
