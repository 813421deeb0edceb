"""A table of one assay is prepared as a whole, whatever is odd about a few cells or columns."""

import numpy as np
import pandas as pd
import pytest
import torch

from gpuvarsel.preparation.intensities import looks_like_intensities
from tests.auto.tables import ari, auto, replicated

LOGS, TRUTH = replicated(3, 15, 400, 60)
LOGS = 0.4 * LOGS + np.random.default_rng(1).normal(3, 1.5, 400)
FORMS = {
    "logarithms": LOGS,
    "intensities": np.exp(LOGS + 7),
    "counts": np.random.default_rng(2).poisson(np.exp(LOGS)).astype(float),
}


def with_zeros(table):
    return table * (np.random.default_rng(3).random(table.shape) > 0.01)


CHANGES = {
    "a few zeros": with_zeros,
    "one odd column": lambda table: table.assign(x399=table["x399"] * 1000.1),
    "a column of three values": lambda table: table.assign(x7=np.arange(45.0) // 15),
    "a few prefixed names": lambda table: table.rename(
        columns={f"x{j}": f"CON:{j}" for j in range(8)}
    ),
    "columns that were never seen": lambda table: table * (np.arange(400) < 380),
}


def steps_of(model):
    return [type(step).__name__ for step in model._fitted.preparation.steps]


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("form", FORMS)
def test_a_small_change_makes_no_block_and_changes_no_step(form, change):
    table = pd.DataFrame(FORMS[form]).add_prefix("x")
    plain, changed = auto(table), auto(CHANGES[change](table))
    assert steps_of(changed) == steps_of(plain)
    assert not any("blocks" in choice for choice in changed.choices_)
    assert ari(TRUTH, changed.labels_) == 1


def test_a_stray_zero_in_a_new_row_is_missing_too():
    model, new = auto(with_zeros(FORMS["intensities"])), FORMS["intensities"] * 1.01
    is_lost = np.random.default_rng(4).random(new.shape) < 0.05
    np.testing.assert_allclose(
        *(model.predict_proba(np.where(is_lost, x, new)) for x in (0, np.nan))
    )


@pytest.mark.parametrize("zeros", [0, 0.01, 0.7])
def test_zeros_do_not_decide_on_logarithms(zeros):
    is_kept = np.random.default_rng(0).random(LOGS.shape) >= zeros
    assert looks_like_intensities(torch.from_numpy(np.exp(LOGS) * is_kept))
    assert not looks_like_intensities(torch.from_numpy((LOGS + 5) * is_kept))


def test_intensities_whose_baseline_is_noise_about_zero_are_logged():
    noise = np.random.default_rng(0).normal(size=(45, 600))
    assert looks_like_intensities(torch.from_numpy(np.c_[np.exp(LOGS), noise]))
    assert not looks_like_intensities(torch.from_numpy(noise**3))


def test_columns_at_a_floor_are_numbers_though_one_cell_lies_below_it():
    table = FORMS["intensities"].round().clip(np.quantile(FORMS["intensities"], 0.4).round())
    table[0, 0] = 1
    model = auto(table)
    assert "categorical" not in set(model.variables_["kind"])
    assert ari(TRUTH, model.labels_) == 1
