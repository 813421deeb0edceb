"""A GPU that is small, full or broken, and a host that runs out of memory."""

import pickle
import subprocess

import numpy as np
import pytest
import torch

from gpuvarsel import FitWarning, InputError, VarSelMixture, significance
from gpuvarsel.core.table.features import Table
from tests.core.cases import fitted


def raising(error):
    def hook(*_, **__):
        raise error.with_traceback(None)

    return hook


FAULTS = {
    "needs about": {"free": 1000},
    "nvrtc": {"lgamma": raising(RuntimeError("nvrtc: error: failed to open libnvrtc-builtins.so"))},
    "gcc": {"digamma": raising(subprocess.CalledProcessError(1, "gcc"))},
    "no kernel image": {"sum": raising(RuntimeError("CUDA error: no kernel image is available"))},
    "smallest chunks": {"mm": raising(RuntimeError("CUBLAS_STATUS_ALLOC_FAILED in cublasCreate"))},
    "request for 2.00 GiB": {
        "mm": raising(torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB."))
    },
}


@pytest.fixture(autouse=True)
def _any_table_is_worth_a_gpu(monkeypatch):
    monkeypatch.setattr("gpuvarsel.core.runtime.devices.GPU_MIN_CELLS", 1)


@pytest.mark.parametrize("cause", FAULTS)
def test_auto_finishes_on_the_cpu_and_says_why(stand_in, cause):
    expected, _ = fitted("continuous", n_components=2)
    with stand_in(**FAULTS[cause]), pytest.warns(FitWarning, match=f"on the CPU.*{cause}"):
        found, _ = fitted("continuous", n_components=2, device="auto")
    assert found.device_ == "cpu"
    assert cause in found.warnings_[0]
    assert found.micl_ == expected.micl_


@pytest.mark.parametrize("cause", FAULTS)
def test_a_named_gpu_gives_the_cause_and_the_remedy(stand_in, cause):
    with stand_in(**FAULTS[cause]), pytest.raises(InputError, match=f"{cause}.*'cpu'") as raised:
        fitted("continuous", device="cuda")
    # A parallel sweep sends its errors back by pickle.
    assert str(pickle.loads(pickle.dumps(raised.value))) == str(raised.value)


def test_a_driver_that_cannot_start(stand_in, monkeypatch):
    with stand_in(), monkeypatch.context() as patch:
        patch.setattr(torch.cuda, "mem_get_info", raising(AssertionError("driver too old")))
        found, _ = fitted("continuous", n_components=2, device="auto")
    assert found.device_ == "cpu"
    assert "driver too old" in found.warnings_[0]


def test_predictions_and_checks_fall_back_too(stand_in):
    model, X = fitted("continuous", n_components=2)
    expected = significance(model, X, 2).null_gains
    with stand_in(**FAULTS["no kernel image"], log=raising(RuntimeError("no kernel image"))):
        with pytest.warns(FitWarning, match="on the CPU"):
            labels = model.set_params(device="auto").predict(X)
        with pytest.warns(FitWarning, match="on the CPU") as caught:
            gains = significance(model, X, 2).null_gains
    assert len(caught) == 1
    np.testing.assert_array_equal(labels, model.labels_)
    np.testing.assert_array_equal(gains, expected)


def test_a_bad_table_is_not_blamed_on_the_gpu(stand_in):
    X = np.random.default_rng(0).normal(size=(30, 2))[:, [0, 1, 1]]
    with stand_in(), pytest.raises(InputError, match="collinear"):
        VarSelMixture(2, covariance="full").fit(X)


def allocate_too_much(*_):
    torch.empty(2**60, dtype=torch.uint8)


def allocate_too_much_in_numpy(*_):
    np.empty(2**60, np.uint8)


@pytest.mark.parametrize("allocate", [allocate_too_much, allocate_too_much_in_numpy])
def test_the_host_retries_with_smaller_chunks_and_then_names_the_size(allocate, monkeypatch):
    expected, statistics = fitted("continuous", n_components=2)[0], Table.statistics
    monkeypatch.setattr(
        Table,
        "statistics",
        lambda self, w: allocate() if self.budget.total > 2**22 else statistics(self, w),
    )
    assert fitted("continuous", n_components=2)[0].micl_ == expected.micl_
    monkeypatch.setattr(Table, "statistics", allocate)
    with pytest.raises(InputError, match=r"needs about [\d.]+ MiB, and a request for \S+ \w+ fail"):
        fitted("continuous")
