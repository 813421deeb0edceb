"""The test of dependence within clusters."""

import numpy as np
import pandas as pd
import pytest
import scipy

from gpuvarsel import AutoMixture, VarSelMixture, fit_many, from_labels, residuals

CLASSES = VarSelMixture(2, support="all", n_init=4, random_state=0)


def answers(seed, n_rows, n_trials=1, copied=0.0):
    random = np.random.default_rng(seed)
    chances = np.where(random.random((n_rows, 1)) < 0.4, 0.6 + 0.15 / n_trials, 0.25)
    values = random.binomial(n_trials, chances, (n_rows, 6))
    values[:, 4] = np.where(random.random(n_rows) < copied, values[:, 1], values[:, 4])
    return pd.DataFrame(values, columns=list("abcdef"))


@pytest.mark.parametrize("estimator", [VarSelMixture, AutoMixture])
def test_a_planted_pair_comes_first_and_the_summary_names_it(estimator):
    table = answers(0, 1000, copied=0.4)
    table = table.mask(np.random.default_rng(0).random(table.shape) < 0.05)
    model = estimator(2, n_init=4, random_state=0).fit(table)
    found = residuals(model, table)
    assert found.iloc[0][["variable", "other"]].tolist() == ["b", "e"]
    assert len(found) == 15 and found["p_value"].is_monotonic_increasing
    assert found.attrs["notes"][0] in model.warnings_
    assert "'b' and 'e'" in model.summary()


@pytest.mark.parametrize("n_trials", [1, 4], ids=["two categories", "five, with rare ones"])
def test_independent_pairs_keep_the_level(n_trials):
    tables = [answers(seed, 300, n_trials) for seed in range(25)]
    pairs = zip(fit_many(CLASSES, tables), tables, strict=True)
    p_values = np.concatenate([residuals(model, table)["p_value"] for model, table in pairs])
    assert 0.01 < np.mean(p_values < 0.05) < 0.07
    assert p_values.min() > 1e-5


def test_known_labels_give_the_cochran_mantel_haenszel_test():
    random, group = np.random.default_rng(1), np.arange(4000) % 2
    first = random.random(4000) < 0.3 + 0.4 * group
    second = random.random(4000) < 0.3 + 0.3 * group + 0.05 * first
    table = pd.DataFrame({"first": first, "second": second})
    excess = variance = 0
    for _, own in table.groupby(group):
        law = scipy.stats.hypergeom(len(own), *own.sum())
        excess, variance = excess + own.all(axis=1).sum() - law.mean(), variance + law.var()
    found = residuals(from_labels(table, group), table)
    assert found["statistic"].item() == pytest.approx(excess**2 / variance, rel=0.05)


def test_a_covariance_matrix_is_no_misfit():
    random = np.random.default_rng(2)
    values = random.normal(6.0 * (np.arange(300) % 2)[:, None], size=(300, 3))
    values[:, 2] += values[:, 0]
    model = VarSelMixture(2, covariance="tied", support="all", n_init=4, random_state=0).fit(values)
    found = residuals(model, values)
    assert (found["p_value"] < 1e-6).tolist() == [True, False, False]
    assert not found.attrs["notes"]
