"""Clusters inside the clusters."""

import pickle

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import sparse

from experiments.auto.tables import nested as simulated_families
from gpuvarsel import InputError, load
from gpuvarsel.core.explore.distances import distances
from gpuvarsel.core.explore.graph import Graph
from gpuvarsel.core.explore.kmeans import kmeans
from gpuvarsel.core.explore.partitions import sharpened, spectral_points
from gpuvarsel.core.runtime.budget import Budget
from gpuvarsel.results.nesting import at_levels
from tests.auto.tables import ari, as_counts, auto, planted

TYPES = np.arange(120) % 4
FAMILIES = TYPES // 2


def nested(seed=0):
    """Two families in columns 0 to 39, with two types in 40 to 51, and two in 52 to 63."""
    X = np.random.default_rng(seed).normal(size=(120, 300))
    X[:, :40] += 8 * FAMILIES[:, None] * (-1) ** np.arange(40)
    X[TYPES == 1, 40:52] += 3 * (-1) ** np.arange(12)
    X[TYPES == 3, 52:64] += 3 * (-1) ** np.arange(12)
    return X


def sliced(seed=0):
    """The same, with a gradient inside each type."""
    random = np.random.default_rng(seed + 1)
    return nested(seed) + np.outer(random.exponential(size=120), np.arange(300) >= 250)


@pytest.fixture(scope="module")
def model():
    return auto(nested())


@pytest.fixture(scope="module")
def deep():
    return auto(sliced())


def test_one_level_has_the_families_and_the_next_their_types(model):
    families, types = model.levels_
    assert (ari(FAMILIES, families.labels_), ari(TYPES, types.labels_)) == (1, 1)
    assert [(v.n_components_, v.n_separate_) for v in model.levels_] == [(2, 2), (4, 4)]
    assert model.level_ == 1
    np.testing.assert_array_equal(types.labels_, model.labels_)


def test_a_levels_variables_and_markers_part_its_clusters_from_their_siblings(model):
    types = model.levels_[1]
    assert np.flatnonzero(types.support_).tolist() == list(range(40, 64))
    markers = types.markers_[types.markers_["cluster"] == types.labels_[3]].set_index("variable")
    assert set(markers.index) == {f"x{j}" for j in range(52, 64)}
    assert markers.loc["x52", "direction"] == "higher"
    assert markers.loc["x52", "elsewhere"] == pytest.approx(nested()[TYPES == 2, 52].mean())
    assert model.support_[:64].all()


def test_the_table_of_splits(model):
    splits, (families, types) = model.splits_, model.levels_
    assert splits[["level", "size", "apart"]].to_numpy().tolist() == [[0, 60, True]] * 2
    for split in splits.itertuples():
        assert split.parts == tuple(np.unique(types.labels_[families.labels_ == split.cluster]))
        first = 40 + 12 * FAMILIES[families.labels_ == split.cluster][0]
        assert set(split.variables) <= {f"x{j}" for j in range(first, first + 12)}


def test_a_finer_level_without_gaps_is_called_slices(deep):
    finest = deep.levels_[-1]
    assert finest.n_components_ > finest.n_separate_
    assert max(level.n_separate_ for level in deep.levels_) <= 4
    assert not deep.splits_["apart"].iloc[-1]
    assert all(f"{each.n_components_} clusters" in deep.summary() for each in deep.levels_)


def test_new_rows_get_nested_labels_and_probabilities_that_add_up(deep):
    between = (sliced(5) + sliced(6)[::-1] * np.linspace(0, 1.5, 120)[:, None]) / 1.7
    for X in (sliced(), between):
        each = [deep.predict_proba(X, level=i) for i in range(len(deep.levels_))]
        np.testing.assert_array_equal(each[deep.level_], deep.predict_proba(X))
        for i in range(1, len(each)):
            parent = np.zeros(each[i].shape[1], int)
            parent[deep.levels_[i].labels_] = deep.levels_[i - 1].labels_
            np.testing.assert_allclose(each[i] @ np.eye(parent.max() + 1)[parent], each[i - 1])
            np.testing.assert_array_equal(parent[deep.predict(X, level=i)], each[i - 1].argmax(1))
    for i, level in enumerate(deep.levels_):
        np.testing.assert_array_equal(deep.predict(sliced(), level=i), level.labels_)


def test_types_behind_gradients_are_found_inside_their_families():
    families, types = simulated_families(1, 180, [3, 3], 800)
    model = auto(types.table)
    assert [type(step).__name__ for step in model._fitted.auto.classifier.branches[0].steps] == [
        "LatentFactors"
    ]
    assert (ari(families.truth, model.levels_[0].labels_), ari(types.truth, model.labels_)) == (
        1,
        1,
    )
    assert ari(types.truth, model.predict(types.table + 1e-3)) > 0.9
    np.testing.assert_array_equal(auto(types.table, 6).labels_, model.labels_)
    assert (pd.crosstab(types.truth, auto(types.table, 5).labels_) > 0).sum(axis=1).max() == 1


def test_new_rows_find_their_types(model):
    assert (
        ari(TYPES, model.predict(nested(3)))
        == ari(FAMILIES, model.predict(nested(3), level=0))
        == 1
    )


def test_a_torn_row_is_moved_no_more_than_its_labels_need():
    groups = np.array([[0, 0, 1], [0, 1, 2]])
    finest = np.array([[0.3, 0.25, 0.45], [0.6, 0.3, 0.1]])
    coarse, fine = at_levels(finest, groups, own=0)
    np.testing.assert_allclose(coarse, [[0.55, 0.45], [0.9, 0.1]])
    np.testing.assert_allclose(fine, [[0.45, 0.1, 0.45], [0.6, 0.3, 0.1]], atol=1e-6)
    assert fine.argmax(1).tolist() == [0, 0]
    assert [each.argmax(1)[0] for each in at_levels(finest, groups, own=1)] == [1, 2]


@pytest.mark.parametrize("level", [2, -3, 0.0, "fine", True])
def test_a_level_that_is_not_there_is_refused(model, level):
    with pytest.raises(InputError, match="from 0 to 1"):
        model.predict(nested(), level=level)


def test_levels_survive_a_file_and_a_pickle(deep, tmp_path):
    deep.save(tmp_path / "model")
    for back in (load(tmp_path / "model"), pickle.loads(pickle.dumps(deep))):
        assert (back.level_, back.summary()) == (deep.level_, deep.summary())
        pd.testing.assert_frame_equal(back.splits_, deep.splits_)
        for i, (ours, theirs) in enumerate(zip(deep.levels_, back.levels_, strict=True)):
            pd.testing.assert_frame_equal(ours.markers_, theirs.markers_)
            each = (m.predict_proba(sliced(2), level=i) for m in (deep, back))
            np.testing.assert_array_equal(*each)


def test_a_table_without_structure_has_one_level_with_one_cluster():
    model = auto(planted(60, 8, 0)[0])
    assert [(v.n_components_, v.n_separate_) for v in model.levels_] == [(1, 1)]
    assert (model.level_, len(model.splits_), model.predict([[0] * 8], level=0)[0]) == (0, 0, 0)


def test_asking_for_the_number_that_was_chosen_changes_nothing(deep):
    again = auto(sliced(), deep.n_components_)
    np.testing.assert_array_equal(again.predict_proba(sliced(2)), deep.predict_proba(sliced(2)))


@pytest.mark.parametrize("asked", [2, 3, 5, (3, 4, 5)])
def test_a_number_that_is_asked_for_respects_the_nesting(asked):
    model = auto(nested(), asked)
    assert model.n_components_ == len(np.unique(model.labels_)) == np.median(asked)
    assert (pd.crosstab(model.labels_, FAMILIES) > 0).sum(axis=1).max() == 1
    assert len(model.levels_) <= 4


def test_a_row_of_no_weight_is_labelled_at_every_level():
    model = auto(nested(), sample_weight=np.arange(120) >= 4)
    assert [ari(t, v.labels_) for t, v in zip((FAMILIES, TYPES), model.levels_, strict=True)] == [
        1,
        1,
    ]


@pytest.mark.parametrize("fault", ["small", "constant", "holes"])
def test_a_cluster_that_cannot_be_split_is_left_whole(fault):
    X = planted(66, 6, 0)[0]
    inside = np.arange(66) < (6 if fault == "small" else 30)
    X[inside] = 20 + X[inside] * (fault != "constant")
    X[inside, 3:] = np.nan if fault == "holes" else X[inside, 3:]
    assert len(np.unique(auto(X).levels_[-1].labels_[inside])) == 1


@pytest.mark.parametrize("n_bulk", [1, 2])
def test_a_rare_far_group_among_many_rows_becomes_a_cluster(n_bulk):
    X, truth = planted(40_000, 8, 3 * (n_bulk - 1), shift=6)
    is_rare = np.arange(40_000) < 60
    X[is_rare, 4:] += 6
    model = auto(X)
    assert not set(model.labels_[is_rare]) & set(model.labels_[~is_rare])
    assert ari(truth[~is_rare] * (n_bulk - 1), model.labels_[~is_rare]) > 0.99


def test_a_rare_far_group_in_sparse_counts():
    random = np.random.default_rng(0)
    rates = np.full((6000, 300), 0.2) * random.lognormal(0, 0.3, (6000, 1))
    rates[:30, :20] = 12
    labels = auto(sparse.csr_array(random.poisson(rates))).labels_
    assert ari(np.arange(6000) < 30, labels) == 1


@pytest.mark.parametrize("tail", ["normal", "standard_cauchy", "exponential"])
def test_the_tails_of_a_long_table_are_no_far_group(tail):
    X = getattr(np.random.default_rng(0), tail)(size=(5000, 3))
    assert auto(X).n_components_ == 1


def test_spectral_clusters_follow_shapes_that_k_means_cuts():
    truth, angle = np.arange(300) % 2, np.random.default_rng(0).uniform(0, 2 * np.pi, 300)
    points = torch.from_numpy(np.c_[np.cos(angle), np.sin(angle)] * (1 + 3 * truth[:, None]))
    budget, n_rows = Budget(1 << 26, 1 << 20), np.array([300])
    graph = Graph.of(distances(points[None].float(), points[None].float()), n_rows, budget)
    directions = spectral_points(graph.eigenvectors(1, 2), [2])
    labels, _ = kmeans(directions, torch.ones(1, 300), n_rows, [2], 4, 0, budget)
    assert ari(truth, labels[0, 0]) == 1


def test_sharpening_turns_a_boundary_along_the_clusters():
    X, truth = planted(400, 2, 1, shift=8)
    X[:, 1] *= 10
    askew = torch.from_numpy(X[:, 0] + 0.2 * X[:, 1] > 0).long()
    mass = torch.ones(1, 400, dtype=torch.float64)
    assert ari(truth, askew) < 0.9
    assert ari(truth, sharpened(torch.from_numpy(X)[None], mass, askew[None, None], 2)[0, 0]) == 1


@pytest.mark.parametrize("form", [np.asarray, as_counts])
def test_levels_on_cuda(gpu, form):
    cpu = auto(X := form(nested()), n_init=4)
    with gpu():
        cuda = auto(X, n_init=4, device="cuda")
        labels = cuda.predict(X + 1, level=-1)
    assert len(cuda.levels_) == len(cpu.levels_) > 1
    np.testing.assert_array_equal(labels, cpu.predict(X + 1, level=-1))


def test_types_are_found_in_counts_whose_rows_and_columns_differ_in_noise():
    families, types = simulated_families(1, 180, [3, 3], 800, "counts")
    model = auto(types.table)
    assert ari(families.truth, model.levels_[0].labels_) == 1
    assert ari(types.truth, model.labels_) > 0.9
