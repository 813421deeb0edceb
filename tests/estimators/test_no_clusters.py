"""Finding no clusters is a result like any other."""

import numpy as np
import pandas as pd
import pytest

from gpuvarsel import VarSelMixture, integrated_likelihood, load, significance, stability
from tests.tables import assert_sound, fit, named

NOISE = named(np.random.default_rng(0).normal(size=(60, 5)))

CASES = {
    "chosen": {"n_components": (1, 2)},
    "one asked for": {"n_components": 1},
    "three asked for": {"n_components": 3},
    "empty support": {"n_components": 2, "support": []},
    "bic": {"n_components": (1, 2), "criterion": "bic"},
    "icl": {"n_components": (1, 2), "criterion": "icl"},
    "map": {"n_components": 2, "estimate": "map"},
    "full": {"n_components": (1, 2), "covariance": "full"},
    "full, two asked for": {"n_components": 2, "covariance": "full"},
}


@pytest.fixture(scope="module", params=CASES)
def model(request):
    return fit(NOISE, **CASES[request.param])


def test_the_attributes(model):
    assert_sound(model, NOISE)
    assert not model.labels_.any()
    assert not model.partition_.any()
    assert not model.support_.any()
    assert set(model.roles_) == {"independent"}
    assert model.summary().startswith("No clusters found")
    assert np.isfinite(model.parameters_["continuous"][["mean", "variance"]]).all(axis=None)
    value = integrated_likelihood(
        NOISE, model.partition_, [], n_components=model.n_components_, covariance=model.covariance
    )
    assert value == pytest.approx(model.micl_)


def test_the_methods(model):
    assert model.transform(NOISE).shape == (60, 0)
    assert model.inverse_transform(model.transform(NOISE)).shape == NOISE.shape
    assert len(model.get_feature_names_out()) == 0
    assert np.isfinite(model.sample(5)[0]).all(axis=None)
    if model.covariance == "full":
        assert model.covariances_.shape == (model.n_components_, 0, 0)
    else:
        incomplete = NOISE.assign(a=np.nan)
        np.testing.assert_allclose(model.impute(incomplete).a, NOISE.a.mean())
        assert model.impute(incomplete, method="sample").notna().all(axis=None)


def test_saving(model, tmp_path):
    model.save(tmp_path / "model")
    assert_sound(load(tmp_path / "model"), NOISE)


def test_the_checks(model):
    result = stability(model, NOISE, 1)
    assert result.cluster_stability[0] > 0.9
    assert not result.cluster_stability[1:].any()
    if model.n_components_ == 1:
        assert not result.selection_frequency.any()
    if model.covariance == "diag":
        assert significance(model, NOISE, 1).p_value == 1


def test_pandas_output():
    selected = VarSelMixture(1).set_output(transform="pandas").fit_transform(NOISE)
    assert isinstance(selected, pd.DataFrame)
    assert selected.shape == (60, 0)


@pytest.mark.parametrize("shape", [(30, 25), (40, 1000), (300, 10)])
def test_the_defaults_find_nothing_in_noise(shape):
    model = VarSelMixture(random_state=0).fit(np.random.default_rng(1).normal(size=shape))
    assert (model.n_components_, model.support_.sum(), model.warnings_) == (1, 0, [])
