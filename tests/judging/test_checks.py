"""``significance`` and ``stability``."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.pipeline import make_pipeline

from gpuvarsel import InputError, significance, stability
from gpuvarsel.judging import permutations
from tests.tables import KINDS, RELEVANT, blobs, fit, mixed

X, TRUTH = blobs()


@pytest.mark.parametrize("criterion", ["micl", "icl", "bic"])
def test_real_clusters_get_the_least_p_value(criterion):
    model = fit(X, (1, 2), criterion=criterion)
    result = significance(model, X, 4)
    assert result.p_value == 1 / 5
    assert result.null_gains.shape == (4,)
    assert result.gain == pytest.approx(model.models_[criterion].diff().iloc[1], abs=0.01)


@pytest.mark.parametrize(("name", "n_clusters"), [("wine", 3), ("coffee", 2), ("golub", 2)])
def test_public_data_sets_are_confirmed(public, name, n_clusters):
    table, _ = public(name)
    result = significance(fit(table, n_clusters), table, 3)
    assert result.p_value == 1 / 4
    assert result.gain > 2 * abs(result.null_gains).max()


def test_the_clusters_of_skewed_noise_are_not_confirmed():
    p_values = []
    for seed in range(4):
        noise = np.random.default_rng(seed).lognormal(size=(60, 4))
        model = fit(noise)
        assert model.support_.any()
        p_values.append(significance(model, noise, 4).p_value)
    assert np.mean(p_values) > 0.35


def test_clusters_in_one_column_survive_shuffling():
    assert significance(fit(X[:, :1]), X[:, :1], 3).p_value == 1


def test_a_clear_result_is_stable(mixed_fit):
    model, table = mixed_fit
    result = stability(model, table, 5)
    assert result.n_resamples == 5
    assert result.selection_frequency.to_dict() == {name: name in RELEVANT for name in table}
    assert result.cluster_stability.index.tolist() == [0, 1]
    assert (result.cluster_stability > 0.95).all()


def test_an_arbitrary_split_is_unstable():
    noise = np.random.default_rng(0).normal(size=(60, 6))
    model = fit(noise, 3, criterion="aic")
    result = stability(model, noise, 5)
    assert result.cluster_stability.min() < 0.7
    assert result.selection_frequency.between(0, 1, inclusive="neither").any()


def test_full_covariances(full_fit):
    model, table = full_fit
    assert stability(model, table, 2).selection_frequency.tolist() == [1, 1, 0, 0, 0]
    with pytest.raises(InputError, match="no null for a model that allows correlation"):
        significance(model, table)


def test_the_checks_repeat_with_their_seed():
    model = fit(X, random_state=None)
    gains = [significance(model, X, 2, random_state=seed).null_gains for seed in (None, None, 1)]
    assert gains[0].tolist() == gains[1].tolist() != gains[2].tolist()


def test_a_sparse_table():
    table = sparse.csr_array(np.where(abs(X) < 0.3, 0, X))
    before, model = table.copy(), fit(table)
    assert significance(model, table, 3).p_value == 1 / 4
    assert stability(model, table, 2).selection_frequency.iloc[:3].tolist() == [1, 1, 1]
    assert (table != before).nnz == 0


def test_the_table_may_come_in_any_form_that_predict_takes():
    table, _ = mixed()
    model = fit(table, kinds=KINDS, support=RELEVANT)
    gain, stable = significance(model, table, 1).gain, stability(model, table, 1)
    for other in table.iloc[:, ::-1].assign(extra=1), table.to_numpy():
        assert significance(model, other, 1).gain == gain
        pd.testing.assert_series_equal(
            stability(model, other, 1).selection_frequency, stable.selection_frequency
        )


def test_as_many_clusters_as_rows():
    assert len(stability(fit(X[:4], 4), X[:4], 2).cluster_stability) == 4


@pytest.mark.parametrize("check", [significance, stability])
def test_bad_arguments(check):
    model = fit(X, 1)
    with pytest.raises(InputError, match="must be a whole number, 1 or more"):
        check(model, X, 0)
    with pytest.raises(InputError, match=r"fitted VarSelMixture.* pipeline"):
        check(make_pipeline(model), X)


def test_a_test_that_is_lost_stops_early_with_besag_and_cliffords_p_value():
    noise = np.random.default_rng(3).lognormal(size=(40, 3))
    model = fit(noise, n_init=2)
    whole, early = (significance(model, noise, 39, stop_early=stop) for stop in (False, True))
    n_tables = 1 + np.flatnonzero(whole.null_gains >= whole.gain - 1e-4)[9]
    assert early.null_gains.tolist() == whole.null_gains[:n_tables].tolist()
    assert (early.p_value, early.stopped_early) == (10 / n_tables, True)
    assert (len(whole.null_gains), whole.stopped_early) == (39, False)


def test_a_table_that_stands_out_spares_the_others_their_search(monkeypatch):
    searched, gains = [], permutations._Tables.gains
    monkeypatch.setattr(
        permutations._Tables, "gains", lambda *given: searched.extend(given[1]) or gains(*given)
    )
    result = significance(fit(X), X, 49, stop_early=True)
    assert (result.p_value, len(result.null_gains), len(searched)) == (1 / 50, 49, 2)


def test_clusters_that_a_glance_misses_are_still_confirmed(monkeypatch):
    monkeypatch.setattr(permutations, "brief_search", lambda *given: np.zeros(len(given[2])))
    assert significance(fit(X), X, 4).p_value == 1 / 5


def test_refits_that_agree_stop_early():
    model = fit(X)
    assert stability(model, X, 30, stop_early=True).n_resamples == 10
    assert stability(model, X, 12).n_resamples == 12
