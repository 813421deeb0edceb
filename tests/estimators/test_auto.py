"""AutoMixture as an estimator: new rows, files, pickles, checks and devices."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import torch
from scipy import sparse
from sklearn.utils.estimator_checks import parametrize_with_checks

from experiments.auto import artefact_tables
from gpuvarsel import AutoMixture, load, significance, stability
from gpuvarsel.fitting.auto_request import DEFAULTS
from tests.auto.tables import ari, as_counts, auto, planted, with_factors

NARROW, WIDE = planted(60, 8)[0], planted(60, 120, 50, shift=2)[0]
BATCH = np.arange(60) // 30
GAINS = np.random.default_rng(1).lognormal(0, 0.4, (60, 1))
#: Between them they take every step and every route.
ROUTES = {
    "counts": (as_counts(WIDE), {}, ["Depth", "Logarithm"]),
    "intensities": (
        np.exp(WIDE * GAINS * (-1) ** np.arange(120)),
        {},
        ["Logarithm", "RowCentring"],
    ),
    "gradients": (with_factors(WIDE, 2), {}, ["LatentFactors"]),
    "floor": (NARROW.clip(-0.3), {}, ["Bins"]),
    "tied": (NARROW[:, 2:5] + np.outer(np.arange(60) % 2, [5, 0, 0]) + 20 * NARROW[:, 7:], {}, []),
    "adjusted": (NARROW + 9 * BATCH[:, None], {"covariates": BATCH}, ["Adjustment"]),
    "weighted": (NARROW, {"sample_weight": GAINS[:, 0]}, []),
}


def fitted(route, **options):
    X, extras, _ = ROUTES[route]
    some = {"covariates": extras["covariates"]} if "covariates" in extras else {}
    return auto(X, **{"n_init": 6, "n_views": 2} | extras | options), X, some


@pytest.mark.parametrize("route", ROUTES)
def test_new_rows_are_prepared_alike_one_at_a_time_and_after_saving(route, tmp_path):
    model, X, extras = fitted(route)
    assert [type(step).__name__ for step in model._fitted.preparation.steps] == ROUTES[route][2]
    assert ari(np.arange(60) % 2, model.labels_) > 0.9
    new = X + 1 if route == "counts" else X * 1.001
    together = model.predict_proba(new, **extras)
    assert ari(model.labels_, together.argmax(1)) > 0.9
    for row in (0, 45):
        one = model.predict_proba(new[[row]], **{k: v[[row]] for k, v in extras.items()})
        np.testing.assert_allclose(one[0], together[row], atol=1e-9)

    model.save(tmp_path / "model")
    for back in (load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert isinstance(back, AutoMixture)
        assert back.summary() == model.summary()
        assert [view.splits for view in back.views_] == [view.splits for view in model.views_]
        np.testing.assert_array_equal(back.predict_proba(new, **extras), together)
        np.testing.assert_array_equal(back.predict(X, **extras), model.labels_)
        pd.testing.assert_frame_equal(back.markers_, model.markers_)


@pytest.mark.parametrize("route", ROUTES)
def test_holes_are_predicted_and_filled_in_the_users_units(route):
    model, X, extras = fitted(route, n_components=2)
    incomplete = X.copy()
    incomplete[:, 1] = np.nan
    filled = model.impute(incomplete, **extras)
    assert np.isfinite(model.predict_proba(incomplete, **extras)).all()
    assert np.abs(filled - X)[:, 1].mean() < X[:, 1].std()


@pytest.mark.parametrize("route", ROUTES)
def test_cuda_agrees_with_the_cpu(gpu, route):
    few = {"n_components": None if route == "gradients" else 2, "n_init": 3}
    cpu, X, extras = fitted(route, **few)
    with gpu():
        cuda, _, _ = fitted(route, device="cuda", **few)
        probabilities = cuda.predict_proba(X + 1, **extras)
    assert cuda.device_.startswith("cuda")
    np.testing.assert_array_equal(cuda.labels_, cpu.labels_)
    np.testing.assert_array_equal(cuda.support_, cpu.support_)
    np.testing.assert_allclose(probabilities, cpu.predict_proba(X + 1, **extras), atol=1e-3)


def test_sparse_counts_and_crossed_views_on_cuda(gpu, monkeypatch):
    monkeypatch.setattr("gpuvarsel.fitting.storage.THIN_CELLS", 1)
    monkeypatch.setattr("gpuvarsel.fitting.storage.THIN_SHARE", 2)
    X = WIDE + 3 * np.outer(BATCH, np.arange(120) >= 100)
    counts = sparse.csr_array(as_counts(X))
    for table in (counts, X):
        cpu = auto(table, 2, n_init=3, n_views=2)
        with gpu():
            cuda = auto(table, 2, n_init=3, n_views=2, device="cuda")
        assert len(cuda.views_) == 2
        for ours, theirs in zip(cuda.views_, cpu.views_, strict=True):
            np.testing.assert_array_equal(ours.labels_, theirs.labels_)


def test_every_tensor_is_made_on_the_datas_device():
    expected, X, _ = fitted("counts")
    with torch.device("meta"):
        found = fitted("counts")[0].predict_proba(X + 1)
    np.testing.assert_array_equal(found, expected.predict_proba(X + 1))


def test_the_order_of_the_rows_changes_nothing():
    order = np.random.default_rng(0).permutation(60)
    first, second = auto(WIDE, 4), auto(WIDE[order], 4)
    np.testing.assert_array_equal(first.predict_proba(WIDE), second.predict_proba(WIDE))


def test_the_checks_take_it():
    model, X, extras = fitted("adjusted")
    assert significance(model, X, 4, **extras).p_value == 0.2
    refits = stability(model, X, 2, **extras)
    assert refits.cluster_stability.tolist() == [1, 1]
    assert refits.selection_frequency.tolist() == [1] * 3 + [0] * 5


def test_the_command_line_has_its_defaults():
    assert AutoMixture().get_params() == DEFAULTS


# The checks of sparse input take any ``predict_proba`` for a classifier's, and want two columns.
@parametrize_with_checks([AutoMixture(2, n_init=3, random_state=0)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("weights", [None, np.arange(200) % 3 + 1])
def test_the_entropy_is_that_of_the_probabilities_shown(weights):
    X = planted(200, 6, shift=2)[0]
    model = auto(X, 2, sample_weight=weights)
    each = scipy.stats.entropy(model.predict_proba(X), axis=1)
    assert model.entropy_ == pytest.approx(each.sum() if weights is None else each @ weights)
    assert model.entropy_ > 10


@pytest.mark.parametrize(
    "draw",
    [
        artefact_tables.on_and_off,
        artefact_tables.detection_limit,
        artefact_tables.said_twice,
        artefact_tables.counts_and_antibodies,
        artefact_tables.expression_and_clinic,
    ],
)
def test_holes_repeats_and_blocks_on_cuda(gpu, draw):
    table = draw(np.random.default_rng(2))[0][:120]
    with gpu():
        model = auto(table, n_init=3, device="cuda")
    assert model.n_components_ > 1
    np.testing.assert_array_equal(model.labels_, auto(table, n_init=3).labels_)
