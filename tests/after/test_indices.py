"""Fit indices, against published fits, scikit-learn and the formulas."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from sklearn.mixture import GaussianMixture

from gpuvarsel import FitWarning, InputError, VarSelMixture, fit_indices
from gpuvarsel.after import bootstrap
from tests import tables
from tests.auto.tables import auto

#: poLCA's log-likelihoods and numbers of parameters, by the number of classes.
PUBLISHED = {
    "carcinoma": {2: (-317.2568, 15), 3: (-293.705, 23), 4: (-289.2858, 31)},
    "values": {1: (-543.6498, 4), 2: (-504.4677, 9), 3: (-503.3011, 14)},
    "gss82": {2: (-2783.268, 13), 3: (-2754.545, 20), 4: (-2746.621, 27)},
}


def items(n_rows=200, n_items=6, missing=0.0, seed=0):
    """Two classes, which agree with four in five and with one in five of the items."""
    random = np.random.default_rng(seed)
    chance = np.where(np.arange(n_rows)[:, None] % 3, 0.8, 0.2)
    X = (random.random((n_rows, n_items)) < chance).astype(float)
    return np.where(random.random(X.shape) < missing, np.nan, X)


def whole(X, n_components=2, **settings):
    return tables.fit(X, n_components, support="all", **settings)


@pytest.mark.parametrize("name", PUBLISHED)
@pytest.mark.parametrize("seed", range(3))
def test_it_reaches_the_published_fits(data_dir, name, seed):
    X, published = pd.read_csv(data_dir / "classes" / f"{name}.csv"), PUBLISHED[name]
    found = fit_indices(whole(X, random_state=seed), X, list(published))
    log_likelihoods, n_parameters = zip(*published.values(), strict=True)
    np.testing.assert_allclose(found["log_likelihood"], log_likelihoods, rtol=0, atol=1e-3)
    assert tuple(found["n_parameters"]) == n_parameters


@pytest.mark.parametrize("covariance", ["diag", "tied", "full"])
def test_it_agrees_with_scikit_learn(covariance):
    X = tables.blobs(150)[0][:, 1:4]
    X[:, :2] -= 2.5 * (np.arange(150) % 3 == 2)[:, None]
    found = fit_indices(whole(X, covariance=covariance), X, [1, 2])
    for count, line in found.iterrows():
        peer = GaussianMixture(count, covariance_type=covariance, tol=1e-10, random_state=0).fit(X)
        assert line["log_likelihood"] == pytest.approx(150 * peer.score(X), abs=1e-3)
        assert [line["AIC"], line["BIC"]] == pytest.approx([peer.aic(X), peer.bic(X)], abs=2e-3)
    entropy = stats.entropy(peer.predict_proba(X), axis=1, base=2).mean()
    assert line["relative_entropy"] == pytest.approx(1 - entropy, abs=1e-3)
    assert line["smallest_share"] == pytest.approx(peer.weights_.min(), abs=1e-3)
    assert line["CAIC"] == pytest.approx(line["BIC"] + line["n_parameters"])
    assert line["SABIC"] == pytest.approx(line["AIC"] + line["n_parameters"] * -0.154173)
    assert np.isnan(found["relative_entropy"][1])
    assert "p_value" not in found


def test_every_line_has_the_selected_variables(mixed_fit):
    model, table = mixed_fit
    found = fit_indices(model, table[table.columns[::-1]], [1, 2], n_bootstrap=19)
    assert found.attrs["variables"] == tables.RELEVANT
    assert "the 5 selected variables" in found.attrs["about"]
    few = table[tables.RELEVANT]
    for count, line in found.iterrows():
        alone = whole(few, count, kinds={"visits": "count"})
        assert line["log_likelihood"] == pytest.approx(alone.log_likelihood_, abs=1e-3)
        assert line["n_parameters"] == alone.n_parameters_
    assert found["p_value"].tolist() == pytest.approx([np.nan, 0.05], nan_ok=True)


@pytest.mark.parametrize("fit", [lambda X: tables.fit(X, (1, 2)), auto])
def test_a_fit_without_clusters_gets_all_its_columns(fit):
    X = tables.named(np.random.default_rng(0).normal(size=(80, 4))).assign(same=1.0)
    model = fit(X)
    found = fit_indices(model, X, [1, 2], n_bootstrap=19)
    assert not model.support_.any()
    assert found.attrs["variables"] == list("abcd")
    assert found["BIC"].idxmin() == 1
    assert found["p_value"][2] > 0.05


def test_a_rejection_that_selection_could_explain_is_flagged():
    X = np.random.default_rng(0).normal(size=(100, 50))
    model = auto(X, 2)
    with pytest.warns(FitWarning, match="may come from the selection of the variables"):
        assert fit_indices(model, X, 2, n_bootstrap=19)["p_value"][2] == 0.05
    assert fit_indices(whole(X), X, 2, n_bootstrap=19)["p_value"][2] > 0.05


def test_an_automatic_model_is_fitted_to_its_prepared_values():
    values = tables.blobs(150)[0]
    model = auto(X := np.exp(values / 1.5), 2, prepare="log")
    found = fit_indices(model, X, [1, 2])
    assert "prepared values" in found.attrs["about"]
    predictor, columns = model._predictor, np.flatnonzero(model.support_)
    prepared = predictor.prepared(predictor.encode(X), columns)[~predictor.result.auto.outliers]
    assert prepared.max() < X[:, columns].max() / 5
    alike = whole(prepared, covariance=predictor.result.covariance)
    assert found["log_likelihood"][2] == pytest.approx(alike.log_likelihood_, abs=1e-3)


def test_the_likelihood_never_falls_and_a_saturated_model_is_flagged():
    model = whole(X := items(n_items=3))
    with pytest.warns(FitWarning, match="With 3, 4 and 5 clusters, the model is not identified"):
        found = fit_indices(model, X, range(1, 6), n_bootstrap=19)
    counts = np.unique(X, axis=0, return_counts=True)[1]
    assert (found["log_likelihood"].diff()[1:] >= 0).all()
    assert found["log_likelihood"][5] == pytest.approx(counts @ np.log(counts / len(X)), abs=2e-3)
    assert found.loc[5, ["smallest_share", "p_value"]].tolist() == [0, 1]


def test_a_collapsed_variance_is_no_fit():
    X = np.random.default_rng(0).integers(3, size=(90, 2)).astype(float)
    model = whole(X, 1, kinds="continuous")
    with pytest.warns(FitWarning) as caught:
        found = fit_indices(model, X, [1, 3])
    assert any("a variance fell to zero" in str(each.message) for each in caught)
    assert found["log_likelihood"][3] < found["log_likelihood"][1] + 60


def test_counted_rows_are_repeated_rows():
    X = items()
    distinct, counts = np.unique(X, axis=0, return_counts=True)
    model = VarSelMixture(2, support="all", random_state=0).fit(distinct, sample_weight=counts)
    found = fit_indices(model, distinct, [2, 3], n_bootstrap=19, sample_weight=counts)
    pd.testing.assert_frame_equal(found, fit_indices(whole(X), X, [2, 3], n_bootstrap=19))
    with pytest.raises(InputError, match="if, and only if, the fit had it"):
        fit_indices(model, distinct)


@pytest.mark.parametrize("X", [items(90), tables.blobs()[0]], ids=["levels", "numbers"])
def test_survey_weights_give_the_criteria_and_no_test(X):
    weights = np.random.default_rng(0).lognormal(0, 0.5, 90)
    model = VarSelMixture(2, support="all", random_state=0).fit(X, sample_weight=weights)
    found = fit_indices(model, X, 2, sample_weight=weights)
    assert found["BIC"][2] == pytest.approx(-2 * model.bic_, abs=1e-3)
    assert "pseudo-likelihood" in found.attrs["about"]
    with pytest.raises(InputError, match="not valid under survey weights"):
        fit_indices(model, X, n_bootstrap=19, sample_weight=weights)


def test_covariates_are_subtracted_first():
    X, age = tables.blobs()[0], pd.DataFrame({"age": np.linspace(0, 9, 90)})
    X += age.to_numpy()
    model = VarSelMixture(2, support="all", random_state=0).fit(X, covariates=age)
    found = fit_indices(model, X, 2, covariates=age)
    assert found["log_likelihood"][2] == pytest.approx(model.log_likelihood_, abs=1e-3)
    with pytest.raises(InputError, match="adjusted for 'age'"):
        fit_indices(model, X)


def test_a_long_table_is_finished_on_all_its_rows():
    X = tables.blobs(4200)[0][:, 2:4]
    model = whole(X, 1)
    with pytest.warns(FitWarning, match="no p-value can reach 0.05"):
        found = fit_indices(model, sparse.csr_array(X), 2, n_bootstrap=2)
    assert found["log_likelihood"][2] == pytest.approx(whole(X).log_likelihood_, abs=1e-3)
    assert found["p_value"][2] == 1 / 3


def test_simulated_tables_keep_the_holes():
    X = items(missing=0.2)
    drawn = bootstrap.simulated(whole(X)._predictor.result.mixture, X, np.random.default_rng(0))
    np.testing.assert_array_equal(np.isnan(drawn), np.isnan(X))
    assert 0.3 < np.mean(drawn == X) < 0.6


@pytest.mark.parametrize(
    ("X", "covariance"), [(items(missing=0.1), "diag"), (tables.blobs()[0], "pooled")]
)
def test_a_batch_gains_what_its_tables_gain_alone(monkeypatch, X, covariance):
    gains, own = [], bootstrap._gains
    monkeypatch.setattr(bootstrap, "_gains", lambda *a: gains.append(own(*a)) or gains[-1])
    model = whole(X, covariance=covariance)
    together = fit_indices(model, X, 3, n_bootstrap=19)
    assert [len(each) for each in gains] == [1, 19]
    expected = np.concatenate(gains)
    for size, budget in ((1, None), (19, 200_000)):
        gains.clear()
        monkeypatch.setattr(bootstrap, "tables_per_batch", lambda *_, size=size: size)
        found = fit_indices(model.set_params(memory_budget=budget), X, 3, n_bootstrap=19)
        np.testing.assert_allclose(np.concatenate(gains), expected, atol=0.02)
        assert found["p_value"][3] == together["p_value"][3]


def test_p_values_of_a_true_number_are_spread_evenly():
    draws = (items(150, 5, 0.05, seed) for seed in range(16))
    found = [fit_indices(whole(X), X, 3, n_bootstrap=19)["p_value"][3] for X in draws]
    assert stats.kstest(found, "uniform").pvalue > 0.05


@pytest.mark.parametrize(
    ("X", "covariance"),
    [(items(60, missing=0.1), "diag"), (tables.blobs()[0], "diag"), (tables.blobs()[0], "tied")],
)
def test_a_gpu_gives_the_same_table(gpu, X, covariance):
    model = whole(X, covariance=covariance, device="cpu")
    with pytest.warns(FitWarning, match="no p-value"):
        on_cpu = fit_indices(model, X, [1, 2, 3], n_bootstrap=3)
    with gpu(), pytest.warns(FitWarning, match="no p-value"):
        on_gpu = fit_indices(model.set_params(device="cuda"), X, [1, 2, 3], n_bootstrap=3)
    pd.testing.assert_frame_equal(on_gpu, on_cpu, atol=1e-3)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"n_components": []}, "n_components must be"),
        ({"n_components": [0, 1]}, "n_components must be"),
        ({"n_components": 500}, "Too few rows"),
        ({"n_bootstrap": -1}, "n_bootstrap must be"),
        ({"n_bootstrap": True}, "n_bootstrap must be"),
    ],
)
def test_bad_arguments_are_named(mixed_fit, given, message):
    with pytest.raises(InputError, match=message):
        fit_indices(*mixed_fit, **given)


def test_a_constant_table_has_nothing_to_fit():
    model = whole(X := items())
    with pytest.raises(InputError, match="nothing to fit"):
        fit_indices(model, X[[0] * 9])


def test_many_clusters_reach_the_likelihood_of_the_planted_ones_and_fewer():
    """Beyond twelve clusters, the starts come only from the neighbouring fits."""
    random, truth = np.random.default_rng(0), np.arange(480) % 16
    X = random.normal(0, 4, (16, 6))[truth] + random.normal(size=(480, 6))
    model = VarSelMixture(16, support="all", random_state=0).fit(X)
    table = fit_indices(model, X, range(13, 18))
    for count in 13, 16:
        peer = GaussianMixture(count, covariance_type="diag", n_init=20, random_state=0).fit(X)
        assert table.loc[count, "log_likelihood"] > peer.score(X) * len(X) - 0.5
    assert table["log_likelihood"].is_monotonic_increasing
