"""The tests of outcomes under survey weights, and the intervals of rare outcomes."""

import numpy as np
import pytest
import scipy

from gpuvarsel.after import differences, intervals


def test_true_nulls_keep_the_level_where_weights_follow_the_cluster_and_the_outcome():
    random, rejected = np.random.default_rng(0), []
    cells = np.array([[4, 16], [1, 4.0]])
    for _ in range(800):
        drawn = random.choice(4, 400, p=(1 / cells / (1 / cells).sum()).ravel())
        labels, stratum = np.divmod(drawn, 2)
        weights = cells[labels, stratum] * random.lognormal(0, 0.4, 400)
        values, times = random.normal(1.5 * stratum), random.exponential(1 / (1 + 2 * stratum))
        p_values = (
            differences.welch(values, labels, weights),
            differences.pearson(np.digitize(values, [0, 1.5]), labels, weights),
            differences.log_rank(times.clip(max=1), 1.0 * (times < 1), labels, weights),
        )
        rejected.append(np.array(p_values) < 0.05)
    assert np.mean(rejected, 0) == pytest.approx(0.05, abs=0.02)


def test_equal_weights_give_pearsons_test():
    random = np.random.default_rng(1)
    codes, labels = random.integers(4, size=2000), random.integers(3, size=2000)
    counts = scipy.stats.contingency.crosstab(codes, labels).count
    expected = scipy.stats.chi2_contingency(counts).pvalue
    assert differences.pearson(codes, labels, np.ones(2000)) == pytest.approx(expected)
    assert differences.pearson(codes, labels, np.full(2000, 7.0)) == pytest.approx(
        expected, abs=0.02
    )


@pytest.mark.parametrize("estimate", [0.0, 1e-5, 1e-3, 1 - 1e-5, 1.0])
def test_a_share_near_a_bound_has_a_short_interval_that_allows_for_its_error(estimate):
    low, high = intervals.for_shares(np.array(estimate), np.array(0.01), np.array(300.0))
    assert 0 <= low <= estimate <= high <= 1
    assert 1.96 * 0.01 <= high - low < 0.04
