"""Each variable's test, and its probability of differing between the clusters."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy

from gpuvarsel import AutoMixture, VarSelMixture, fit_many

SETTINGS = {"n_init": 4, "random_state": 0}


def faint_and_strong(seed):
    random = np.random.default_rng(seed)
    shifts = np.concatenate([np.full(6, 3.0), random.uniform(0.15, 0.6, 44), np.zeros(150)])
    return random.normal(shifts * (np.arange(200) % 2)[:, None])


def chances(model):
    return model.variables_["inclusion_probability"].to_numpy()


@pytest.mark.parametrize("estimator", [VarSelMixture, AutoMixture])
def test_it_is_calibrated_and_beats_the_selection(estimator):
    models = [estimator(2, **SETTINGS).fit(faint_and_strong(seed)) for seed in range(6)]
    found, is_real = np.concatenate(list(map(chances, models))), np.tile(np.arange(200) < 50, 6)
    bins = pd.DataFrame({"said": found, "real": is_real}).groupby(
        np.digitize(found, [0.1, 0.4, 0.9])
    )
    assert bins.mean()["said"].tolist() == pytest.approx(bins.mean()["real"], abs=0.08)
    selected = np.concatenate([model.support_ for model in models])
    assert np.mean((found - is_real) ** 2) < 0.8 * np.mean(selected != is_real)


def test_the_statistics_are_the_textbook_ones():
    random, truth = np.random.default_rng(0), np.arange(150) % 3
    table = pd.DataFrame(random.normal(30 * np.eye(3)[truth])).add_prefix("x")
    table["faint"] = pd.Series(random.normal(0.2 * truth)).mask(random.random(150) < 0.3 * truth)
    table["answer"], table["same"] = random.choice(list("abc"), 150), 1.0
    freedom, statistics, _ = VarSelMixture(3, **SETTINGS).fit(table)._result.differences
    anova = scipy.stats.f_oneway(*(each.dropna() for _, each in table["faint"].groupby(truth)))
    pearson = scipy.stats.chi2_contingency(pd.crosstab(truth, table["answer"]))
    p_values = scipy.stats.chi2.sf(statistics[3:5], freedom[3:5])
    assert p_values == pytest.approx([anova.pvalue, pearson.pvalue], rel=0.01)
    assert freedom[5] == 0


def test_a_difference_in_spread_counts_where_the_model_has_one():
    values = faint_and_strong(0)[:, [0, 1, 2, 100, 101, 102, 103]]
    values[::2, 3] *= 4
    assert chances(VarSelMixture(2, **SETTINGS).fit(values))[3] > 0.99
    assert chances(VarSelMixture(2, covariance="pooled", **SETTINGS).fit(values))[3] < 0.7


def test_slices_have_none_and_one_cluster_has_zeros():
    random = np.random.default_rng(1)
    cloud = random.normal(random.standard_normal((200, 1)), size=(200, 5))
    assert np.isnan(chances(AutoMixture(2, **SETTINGS).fit(cloud))).all()
    assert not chances(VarSelMixture(1).fit(cloud)).any()


def test_a_batch_and_a_pickle_give_the_same():
    tables = [faint_and_strong(seed)[:60, :20] for seed in range(3)]
    alone = VarSelMixture(2, **SETTINGS).fit(tables[1])
    together = fit_many(VarSelMixture(2, **SETTINGS), tables)[1]
    assert chances(pickle.loads(pickle.dumps(together))) == pytest.approx(chances(alone))
