"""The measures of a partition and of a gap, against independent values and planted shapes."""

import numpy as np
import pytest
import torch
from scipy import stats
from sklearn.metrics import silhouette_score

from gpuvarsel.auto import settings
from gpuvarsel.core.explore import bends
from gpuvarsel.core.explore.components import n_above_noise
from gpuvarsel.core.explore.gap_test import all_apart
from gpuvarsel.core.explore.modes import spacing_evidence
from gpuvarsel.core.explore.partitions import ward_cut
from gpuvarsel.core.explore.scores import gaussianised
from tests.auto.tables import ari, planted, replicated
from tests.auto.test_rules import candidates, noise, without_gradients  # noqa: F401


def test_the_separation_is_the_silhouette_and_a_share_of_the_modularity():
    X, truth = replicated(4, 20)
    space = candidates(X).space
    measures = space.measures(np.array([truth, truth // 2, truth % 2]))
    (silhouette, modularity), separations = measures[0], space.separation(measures)
    points = space.geometry.compared[0].numpy()
    assert silhouette == pytest.approx(silhouette_score(points, truth), abs=1e-3)
    # No edge leaves a cluster, and each has about a quarter of the weight.
    assert modularity == pytest.approx(1 - settings.RESOLUTION / 4, abs=0.01)
    expected = silhouette + settings.GRAPH_WEIGHT * modularity
    assert separations[0] == pytest.approx(expected, abs=1e-3)
    assert separations[0] > max(separations[1:])


def test_a_rows_profile_ignores_its_brightness():
    X, truth = replicated(3, 20)
    gains, levels = np.random.default_rng(1).uniform(1, 3, (2, 60, 1))
    assert candidates(X * gains + 10 * levels).space.measures(truth)[0] > 0.8


def test_gain_gaps_and_holding_tell_true_clusters_from_random_ones():
    X, truth = planted(80, 300, 60, shift=2)
    offered = candidates(X)
    true, shuffled = (
        offered.measured(2, labels, offered.one.scorer)
        for labels in (truth, np.random.default_rng(0).permutation(truth))
    )
    assert (true.gain > 0, true.is_apart, true.holds) == (True, True, True)
    assert (shuffled.gain > 0, shuffled.is_apart, shuffled.holds) == (False, False, False)


def test_equal_components_do_not_hide_each_other():
    variances = np.array([140.0] * 5 + [100.0] * 9) * 1e4
    assert n_above_noise(variances, variances.sum(), (15, 100_000)) == 5
    assert n_above_noise(variances[5:], variances[5:].sum(), (10, 100_000)) == 0


def test_normal_scores_keep_the_order_and_fill_missing_cells():
    X = np.exp(noise((200, 2)))
    X[:80, 1] = np.nan
    scores = gaussianised(torch.from_numpy(X), None).numpy()
    np.testing.assert_allclose(
        scores[:, 0], stats.norm.ppf((stats.rankdata(X[:, 0]) - 0.5) / 200), 1e-5
    )
    assert stats.ks_2samp(scores[:80, 1], scores[80:, 1]).pvalue > 0.01


def test_wards_tree_is_cut_only_at_a_clear_step():
    X, truth = replicated(30, 5)
    assert ari(truth, ward_cut(torch.from_numpy(X), 13, 100)) == 1
    assert ward_cut(torch.from_numpy(noise((150, 20))), 13, 100) is None


def ring(n_rows=400):
    angle = np.random.default_rng(0).uniform(0, 2 * np.pi, n_rows)
    points = np.c_[np.cos(angle), np.sin(angle)] + 0.03 * noise((n_rows, 2))
    return points, (points[:, 0] > 0).astype(int)


def test_an_arc_is_bent_and_a_gaussian_is_not():
    (points, half), cloud, axis = ring(), noise((200, 2)), np.array([1.0, 0])
    assert bends.bend(points[half == 1], points[half == 1, 0], axis) > 0.9
    assert abs(bends.bend(cloud, cloud[:, 0], axis)) < 0.2


def test_the_halves_of_a_ring_are_joined_until_they_are_drawn_apart():
    points, half = ring()
    assert bends.are_joined(points[half == 0], points[half == 1])
    assert not all_apart(points, half)
    points[:, 0] += half
    assert not bends.are_joined(points[half == 0], points[half == 1])
    assert all_apart(points, half)


@pytest.mark.parametrize(("scatter", "expected"), [(0.3, True), (3, False)])
def test_a_path_is_crowded_and_stray_rows_are_not(scatter, expected):
    places = np.repeat([0, 0.5, 1], [100, 10, 100])
    points = noise((210, 5)) * np.where(places == 0.5, scatter, 1)[:, None]
    assert bends.is_crowded(points, places, 0.5) is expected


def test_a_compact_group_is_told_from_a_heavy_tail():
    random = np.random.default_rng(0)
    tails = np.sort(random.standard_t(2, (500, 310)))
    by_chance = [spacing_evidence(each[:300], each[300:]) for each in tails]
    assert np.mean(np.greater(by_chance, -np.log(0.001))) < 0.01
    bulk, group = np.sort(random.normal(size=300)), np.sort(random.normal(8, 1, 10))
    assert spacing_evidence(bulk, group) > -np.log(0.001)
